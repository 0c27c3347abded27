//! Each route's metrics, looked up once: the recorder hashes a name and its labels on every use.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use metrics::{Counter, Histogram};
use parking_lot::RwLock;

/// By the route's pattern, of which there are few.
#[derive(Default)]
pub(crate) struct AllRouteMetrics(RwLock<HashMap<String, Arc<RouteMetrics>>>);

pub(crate) struct RouteMetrics {
    pub route: String,
    seconds: Histogram,
    by_status: RwLock<Vec<(u16, Counter)>>,
}

impl AllRouteMetrics {
    pub fn of(&self, route: &str) -> Arc<RouteMetrics> {
        if let Some(known) = self.0.read().get(route) {
            return known.clone();
        }
        let seconds =
            metrics::histogram!("doorward_http_request_seconds", "route" => route.to_owned());
        let new = RouteMetrics { route: route.into(), seconds, by_status: RwLock::default() };
        self.0.write().entry(route.into()).or_insert(new.into()).clone()
    }
}

impl RouteMetrics {
    pub fn record(&self, status: u16, elapsed: Duration) {
        self.seconds.record(elapsed);
        if let Some((_, counter)) = self.by_status.read().iter().find(|(known, _)| *known == status)
        {
            return counter.increment(1);
        }
        let counter = metrics::counter!("doorward_http_requests_total", "route" => self.route.clone(), "status" => status.to_string());
        counter.increment(1);
        self.by_status.write().push((status, counter));
    }
}
