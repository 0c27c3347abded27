//! What a rule takes over from the rules around it.

use std::collections::{BTreeSet, HashMap};

use super::{AppTerms, Route, Routes};
use crate::{HeaderTemplate, host_matches};

impl Routes {
    /// A rule within another is part of the same app, unless it names another upstream.
    pub fn fill_in_defaults(&mut self) {
        for index in (0..self.sorted.len()).rev() {
            let Some((route, wider)) = self.sorted[index..].split_first_mut() else { continue };
            let mut around: Vec<&Route> =
                wider.iter().filter(|other| other.covers(route)).collect();
            around.sort_by_key(|other| {
                std::cmp::Reverse((other.segments.len(), other.methods.is_empty()))
            });
            let app = around
                .iter()
                .find(|other| other.host == route.host)
                .filter(|app| route.upstream.is_none() || route.upstream == app.upstream);
            let own_address = || {
                format!(
                    "{}/{}",
                    route.host.as_deref().unwrap_or_default(),
                    route.segments.join("/")
                )
            };
            route.terms.audience = route
                .terms
                .audience
                .take()
                .or_else(|| app?.terms.audience.clone())
                .or_else(|| Some(own_address()));
            route.terms.needs_xsrf_token =
                route.xsrf.unwrap_or(app.is_some_and(|app| app.terms.needs_xsrf_token));
            // A limit on tokens holds for all below its path, whatever the app. A caller is let into one app.
            let (own, outer) =
                (&mut route.terms.bearer, around.iter().map(|other| &other.terms.bearer));
            own.allowed = own.allowed.or_else(|| outer.clone().find_map(|outer| outer.allowed));
            own.audiences = own
                .audiences
                .take()
                .or_else(|| outer.clone().find_map(|outer| outer.audiences.clone()));
            own.callers = own.callers.take().or_else(|| app?.terms.bearer.callers.clone());
            route.upstream = route.upstream.take().or_else(|| app?.upstream.clone());
            if let Some(app) = app {
                route.terms.app.follow(&app.terms.app);
                route.enclosing_providers = Some(app.terms.providers.clone());
            }
        }
        self.reserve_headers();
        self.index.take();
    }

    /// An app believes a header on all of its paths, so no rule that leads there may pass on a client's copy.
    fn reserve_headers(&mut self) {
        let mut by_app: HashMap<_, BTreeSet<String>> = HashMap::new();
        for route in &self.sorted {
            // An app checks this one itself, and elsewhere it may carry the client's own credential.
            let names = route.terms.app.headers.iter().map(|(name, _)| name);
            for name in names.filter(|name| *name != "authorization") {
                by_app
                    .entry((route.upstream.clone(), route.host.clone()))
                    .or_default()
                    .insert(name.clone());
            }
        }
        for route in &mut self.sorted {
            let apps = by_app.iter().filter(|((upstream, host), _)| {
                route.may_lead_to(upstream.as_deref(), host.as_deref())
            });
            for name in apps.flat_map(|(_, names)| names).collect::<BTreeSet<_>>() {
                route.terms.app.add_header(name, &HeaderTemplate::default());
            }
        }
    }
}

impl Route {
    /// Where another proxy picks the app, any two rules that can meet on a host may share one.
    fn may_lead_to(&self, upstream: Option<&str>, host: Option<&str>) -> bool {
        match (self.upstream.as_deref(), upstream) {
            (Some(own), Some(theirs)) => own == theirs,
            (None, None) => self
                .host()
                .zip(host)
                .is_none_or(|(own, theirs)| host_matches(own, theirs) || host_matches(theirs, own)),
            _ => false,
        }
    }

    fn covers(&self, inner: &Self) -> bool {
        self.host
            .as_ref()
            .is_none_or(|own| inner.host.as_ref().is_some_and(|inner| host_matches(own, inner)))
            && (self.methods.is_empty() || self.segments.len() < inner.segments.len())
            && inner.segments.starts_with(&self.segments)
    }
}

impl AppTerms {
    fn follow(&mut self, outer: &Self) {
        for (name, template) in &outer.headers {
            self.add_header(name, template);
        }
        self.token_in_headers = self.token_in_headers.or(outer.token_in_headers);
        self.plain_headers = self.plain_headers.or(outer.plain_headers);
        self.stripped_segments = self.stripped_segments.or(outer.stripped_segments);
        self.timeout = self.timeout.or(outer.timeout);
        self.keeps_fragment = self.keeps_fragment.or(outer.keeps_fragment);
        self.answers_cors = self.answers_cors.or(outer.answers_cors);
        self.resource = self.resource.take().or_else(|| outer.resource.clone());
        // A rule that repeats the address of its app need not repeat how to connect to it.
        self.upstream = match (self.upstream.take(), outer.upstream.clone()) {
            (Some(own), Some(outer)) if own.is_https == outer.is_https => {
                Some(super::UpstreamTerms {
                    is_http2: own.is_http2 || outer.is_http2,
                    ca_pem: own.ca_pem.or(outer.ca_pem),
                    ..outer
                })
            }
            (own, outer) => own.or(outer),
        };
    }

    fn add_header(&mut self, name: &str, template: &HeaderTemplate) {
        if self.headers.iter().all(|(own, _)| own != name) {
            self.headers.push((name.into(), template.clone()));
        }
    }
}
