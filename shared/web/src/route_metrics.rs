//! Each route's metrics, looked up once: the recorder hashes a name and its labels on every use.

use std::time::Duration;

use metrics::{Counter, Histogram};
use parking_lot::RwLock;

pub(crate) struct RouteMetrics {
    pub route: String,
    seconds: Histogram,
    by_status: RwLock<Vec<(u16, Counter)>>,
}

impl RouteMetrics {
    pub fn new(route: &str) -> Self {
        let seconds =
            metrics::histogram!("doorward_http_request_seconds", "route" => route.to_owned());
        Self { route: route.into(), seconds, by_status: RwLock::default() }
    }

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
