//! From a request's host to a configured origin. The host only ever picks among those.

use std::net::IpAddr;

use doorward_config::GuardSettings;
use doorward_policy::{host_matches, host_name};
use url::Url;

use crate::Edge;

const INTERNAL_SUFFIXES: [&str; 3] = [".svc", ".local", ".internal"];

impl Edge {
    /// `Services.PublicUrl`, an allowed origin, or a rule's host with the scheme and port of the former.
    pub(crate) fn origin_of(&self, guard: &GuardSettings, host: &str) -> Option<Url> {
        let name = host_name(host);
        if !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._[:]".contains(&byte)) {
            return None;
        }
        let with_name = |origin: &Url| {
            let mut origin = origin.clone();
            origin.set_host(Some(&name)).ok().map(|()| origin)
        };
        let known = [&self.site.public_url].into_iter().chain(&self.site.allowed_origins);
        let fitting =
            known.filter(|origin| origin.host_str().is_some_and(|own| host_matches(own, &name)));
        let fitting: Vec<Url> = fitting.filter_map(with_name).collect();
        let with_port = fitting.iter().find(|origin| origin.authority().eq_ignore_ascii_case(host));
        let of_rule =
            || guard.routes.has_rule_for_host(&name).then(|| with_name(&self.site.public_url))?;
        with_port.or(fitting.first()).cloned().or_else(of_rule)
    }

    /// The same, where a proxy in front may have put login-edge's own address in place of the public host.
    pub(crate) fn public_origin(&self, guard: &GuardSettings, host: &str) -> Option<Url> {
        self.origin_of(guard, host)
            .or_else(|| is_internal(host).then(|| self.site.public_url.clone()))
    }

    /// The origin that `host` stands for, if that is not the one of the login.
    pub(crate) fn app_origin(&self, guard: &GuardSettings, host: &str) -> Option<Url> {
        self.origin_of(guard, host).filter(|origin| origin.host() != self.site.public_url.host())
    }

    pub(crate) fn is_known_origin(&self, guard: &GuardSettings, url: &Url) -> bool {
        let origin = self.origin_of(guard, url.authority());
        origin.is_some_and(|origin| {
            origin.scheme() == url.scheme() && origin.origin() == url.origin()
        })
    }

    pub(crate) fn cookie_reaches(&self, url: &Url) -> bool {
        let is_in_domain = |(domain, host): (&str, &str)| {
            host == domain || host_matches(&format!("*.{domain}"), host)
        };
        url.host() == self.site.public_url.host()
            || self.cookies.domain().zip(url.host_str()).is_some_and(is_in_domain)
    }
}

/// An address, or a name that only a cluster or a machine knows.
pub fn is_internal(host: &str) -> bool {
    let name = host_name(host);
    !name.contains('.')
        || name.parse::<IpAddr>().is_ok()
        || INTERNAL_SUFFIXES.iter().any(|suffix| name.ends_with(suffix))
}
