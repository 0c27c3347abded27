//! From a request's host, path and method to the terms on which it is admitted.

mod defaults;
mod index;
mod shadows;
mod terms;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::fmt;
use std::sync::OnceLock;

use self::index::Index;
pub use self::terms::{AccessToken, AppTerms, BearerTerms, Terms, UpstreamTerms};
use crate::host::{host_matches, host_name, is_plain_host};
use crate::path::{AmbiguousPath, decode, normalize_segment, raw_segments, segments};
use crate::readings::Readings;

#[derive(Clone, Debug, Default)]
pub struct Routes {
    /// The most specific first.
    sorted: Vec<Route>,
    /// Made on first use, and dropped at each change.
    index: OnceLock<Index>,
}

#[derive(Clone, Debug)]
pub struct Route {
    host: Option<String>,
    segments: Vec<String>,
    /// Empty for every method.
    methods: Vec<String>,
    pub terms: Terms,
    /// `host:port`, for the built-in reverse proxy.
    pub upstream: Option<String>,
    /// As written; `None` follows the enclosing rule.
    pub xsrf: Option<bool>,
    /// For the list of apps on the home page.
    pub name: Option<String>,
    /// `None` if no rule of its app is around it.
    enclosing_providers: Option<Vec<String>>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("matches the same requests as an earlier one")]
pub struct RepeatedRoute;

impl Route {
    pub fn new(
        host: Option<&str>,
        path: &str,
        methods: &[String],
        terms: Terms,
    ) -> Result<Self, AmbiguousPath> {
        let mut methods: Vec<String> =
            methods.iter().map(|method| method.to_ascii_uppercase()).collect();
        // Servers answer HEAD with their GET handler, so it must not fall to a laxer rule.
        if methods.iter().any(|method| method == "GET")
            && methods.iter().all(|method| method != "HEAD")
        {
            methods.push("HEAD".into());
        }
        Ok(Self {
            host: host.map(host_name),
            segments: segments(path)?.into_iter().map(Cow::into_owned).collect(),
            methods,
            terms,
            upstream: None,
            xsrf: None,
            name: None,
            enclosing_providers: None,
        })
    }

    /// Whether its path is `/`.
    pub fn is_catch_all(&self) -> bool {
        self.segments.is_empty()
    }

    /// One name, or a wildcard.
    pub fn host(&self) -> Option<&str> {
        self.host.as_deref()
    }

    /// Decoded.
    pub fn segments(&self) -> &[String] {
        &self.segments
    }

    /// Whether it is part of another rule's app.
    pub fn is_enclosed(&self) -> bool {
        self.enclosing_providers.is_some()
    }

    pub fn enclosing_providers(&self) -> &[String] {
        self.enclosing_providers.as_deref().unwrap_or_default()
    }

    fn applies_to(&self, host: &str, method: &str) -> bool {
        self.host.as_ref().is_none_or(|own| host_matches(own, host))
            && (self.methods.is_empty()
                || self.methods.iter().any(|own| own.eq_ignore_ascii_case(method)))
    }

    fn covers_path(&self, path: &[Cow<'_, str>]) -> bool {
        path.get(..self.segments.len()).is_some_and(|start| self.segments.iter().eq(start))
    }

    fn matches(&self, host: &str, method: &str, path: &[Cow<'_, str>]) -> bool {
        self.applies_to(host, method) && self.covers_path(path)
    }
}

impl Routes {
    pub fn add(&mut self, route: Route) -> Result<(), RepeatedRoute> {
        let rivals = |other: &Route| {
            let same_path = other
                .segments
                .iter()
                .map(|own| normalize_segment(own))
                .eq(route.segments.iter().map(|own| normalize_segment(own)));
            let both_any = other.methods.is_empty() && route.methods.is_empty();
            other.host == route.host
                && same_path
                && (both_any || other.methods.iter().any(|method| route.methods.contains(method)))
        };
        if self.sorted.iter().any(rivals) {
            return Err(RepeatedRoute);
        }
        self.index.take();
        self.sorted.push(route);
        self.sorted.sort_by_key(|route| {
            std::cmp::Reverse((
                route
                    .host
                    .as_ref()
                    .map(|host| if host.starts_with('*') { host.len() } else { usize::MAX }),
                route.segments.len(),
                !route.methods.is_empty(),
            ))
        });
        Ok(())
    }

    pub fn depend_on_method(&self) -> bool {
        self.index().depends_on_method
    }

    /// The most specific rule: one with a host, then with the longest wildcard, then the longest path, then one with methods.
    pub fn find(
        &self,
        host: &str,
        method: &str,
        target: &str,
    ) -> Result<Option<&Route>, AmbiguousPath> {
        if !is_plain_host(host) {
            return Err(AmbiguousPath("its host is not one name with an optional port"));
        }
        let host = host_name(host);
        let path = match segments(target) {
            Ok(path) => path,
            Err(oddity) => return self.find_for_every_reading(&host, method, target, oddity),
        };
        let (loose, exact) = self.first_matches(&host, method, &path);
        let Some(position) = exact else { return Ok(None) };
        if loose != exact {
            return Err(AmbiguousPath(
                "a server that ignores letter case or parameters would read it as another rule's",
            ));
        }
        Ok(self.sorted.get(position))
    }

    /// The positions of the first rule that a forgiving server would match, and of the first exact match.
    fn first_matches(
        &self,
        host: &str,
        method: &str,
        path: &[Cow<'_, str>],
    ) -> (Option<usize>, Option<usize>) {
        let (mut loose, mut exact) = (None, None);
        let earlier = |known: Option<usize>, other| Some(known.unwrap_or(other).min(other));
        self.index().along_path(host, path, |position| {
            let route = &self.sorted[position];
            if route.applies_to(host, method) {
                loose = earlier(loose, position);
                if route.covers_path(path) {
                    exact = earlier(exact, position);
                }
            }
        });
        (loose, exact)
    }

    /// For a path that servers disagree on. It passes only if they cannot disagree on its rule.
    fn find_for_every_reading(
        &self,
        host: &str,
        method: &str,
        target: &str,
        oddity: AmbiguousPath,
    ) -> Result<Option<&Route>, AmbiguousPath> {
        let raw = raw_segments(target)?;
        let agreed: Vec<_> = raw.clone().map_while(|segment| decode(segment).ok()).collect();
        let position = self.first_matches(host, method, &agreed).1.unwrap_or(self.sorted.len());
        let route = self.sorted.get(position);
        let is_rival =
            |other: usize| other < position && self.sorted[other].applies_to(host, method);
        let own_segments = route.map_or(0, |route| route.segments.len());
        let app_start = route.and_then(|route| route.terms.app.stripped_segments).unwrap_or(0);
        let is_certain = match Readings::of(raw, app_start) {
            Some(readings) => {
                readings.all_keep(own_segments)
                    && !self.index().along_readings(host, &readings).any(is_rival)
            }
            None => own_segments == 0 && !(0..position).any(is_rival),
        };
        if is_certain { Ok(route) } else { Err(oddity) }
    }

    /// Whether some rule's `Host` stands for this name.
    pub fn has_rule_for_host(&self, name: &str) -> bool {
        self.index().names_host(name)
    }

    fn index(&self) -> &Index {
        self.index.get_or_init(|| Index::of(&self.sorted))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Route> {
        self.sorted.iter()
    }
}

impl fmt::Display for Route {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let methods =
            if self.methods.is_empty() { "any method".into() } else { self.methods.join(", ") };
        write!(
            formatter,
            "/{} on {}, {methods}",
            self.segments.join("/"),
            self.host.as_deref().unwrap_or("any host")
        )
    }
}
