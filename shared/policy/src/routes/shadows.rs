//! Rules that lose to another although they are, in one respect, the more specific.

use std::borrow::Cow;

use super::{Route, Routes};
use crate::Policies;

impl Routes {
    /// Each shadowed rule, with a rule that takes some of its requests and admits more.
    pub fn shadowed<'a>(
        &'a self,
        policies: &'a Policies,
    ) -> impl Iterator<Item = (&'a Route, &'a Route)> {
        self.sorted.iter().enumerate().filter_map(move |(position, loser)| {
            let earlier = &self.sorted[..position];
            let shadows = |winner: &&Route| {
                loser.is_narrower_somehow_than(winner)
                    && winner.admits_more_than(loser, policies)
                    && winner.takes_requests_of(loser, earlier)
            };
            Some((loser, earlier.iter().find(shadows)?))
        })
    }

    /// Each rule whose app `StripPath` also makes reachable under a rule that admits more, with that rule.
    pub fn bypassed<'a>(
        &'a self,
        policies: &'a Policies,
    ) -> impl Iterator<Item = (&'a Route, &'a Route)> {
        self.sorted.iter().filter(|route| route.upstream.is_some()).filter_map(move |strict| {
            let (strict_prefix, in_app) = strict.split_path();
            let bypasses = |lax: &&Route| {
                let prefix = lax.split_path().0;
                if lax.upstream != strict.upstream
                    || prefix == strict_prefix
                    || !lax.admits_more_than(strict, policies)
                {
                    return false;
                }
                let path: Vec<_> = prefix.iter().chain(in_app).map(Cow::from).collect();
                let method =
                    lax.methods.first().or(strict.methods.first()).map_or("", String::as_str);
                let host = lax.host.as_deref().unwrap_or_default();
                let first = self.sorted.iter().find(|route| route.matches(host, method, &path));
                first.is_some_and(|first| std::ptr::eq(first, *lax))
            };
            Some((strict, self.sorted.iter().find(bypasses)?))
        })
    }
}

impl Route {
    /// What is taken off, and what the app sees.
    pub fn split_path(&self) -> (&[String], &[String]) {
        self.segments
            .split_at(self.terms.app.stripped_segments.unwrap_or(0).min(self.segments.len()))
    }

    fn is_narrower_somehow_than(&self, other: &Self) -> bool {
        self.segments.len() > other.segments.len()
            || (!self.methods.is_empty() && other.methods.is_empty())
    }

    fn admits_more_than(&self, other: &Self, policies: &Policies) -> bool {
        let both = policies.get(&self.terms.policy).zip(policies.get(&other.terms.policy));
        both.is_some_and(|(own, theirs)| own.admits_more_than(theirs))
            || self.terms.providers().any(|name| !other.terms.admits_provider(name))
            || self.terms.bearer.admit_more_than(&other.terms.bearer)
            || (!self.terms.needs_xsrf_token && other.terms.needs_xsrf_token)
    }

    /// Tries the widest requests that both rules cover.
    fn takes_requests_of(&self, loser: &Self, in_order: &[Self]) -> bool {
        let host = self.host.as_deref().unwrap_or_default();
        let longer = if self.segments.len() > loser.segments.len() { self } else { loser };
        let path: Vec<Cow<'_, str>> = longer.segments.iter().map(Cow::from).collect();
        // The empty method stands for all that no rule names.
        let methods = self.methods.iter().chain(&loser.methods).map(String::as_str).chain([""]);
        methods.into_iter().any(|method| {
            let covers = |route: &Self| route.matches(host, method, &path);
            covers(loser)
                && covers(self)
                && in_order
                    .iter()
                    .find(|route| covers(route))
                    .is_some_and(|first| std::ptr::eq(first, self))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Terms;

    /// Each rule is `host path method policy`, with `-` for any.
    fn shadowed(rules: &[&str]) -> Vec<String> {
        let mut routes = Routes::default();
        for rule in rules {
            let [host, path, method, policy] = rule.split(' ').collect::<Vec<_>>()[..] else {
                panic!("{rule}")
            };
            let methods = Vec::from_iter((method != "-").then(|| method.to_owned()));
            let terms = Terms { policy: policy.into(), ..Terms::default() };
            let host = Some(host).filter(|host| *host != "-");
            routes.add(Route::new(host, path, &methods, terms).unwrap()).unwrap();
        }
        let policies = Policies::default();
        routes.shadowed(&policies).map(|(loser, _)| loser.terms.policy.clone()).collect()
    }

    #[test]
    fn a_host_shadows_a_path_or_a_method_and_a_path_shadows_a_method() {
        for rules in [
            ["a /app - Authenticated", "- /app/admin - IsAdmin"],
            ["a / GET CanEdit", "- /app/admin - IsAdmin"],
            ["a /app - CanView", "- /app POST IsAdmin"],
            ["- /app/docs - Anonymous", "- /app DELETE IsAdmin"],
        ] {
            assert_eq!(shadowed(&rules), ["IsAdmin"], "{rules:?}");
        }
    }

    #[test]
    fn a_stricter_winner_a_plain_exception_and_a_mended_gap_are_no_shadows() {
        for rules in [
            &["a /app - IsAdmin", "- /app/docs - CanView"][..],
            &["- /app - IsAdmin", "- /app/public - Anonymous"],
            &["a /other - Anonymous", "- /app/admin - IsAdmin"],
            &["a /app GET Anonymous", "- /app/admin POST IsAdmin"],
            &["a /app - Authenticated", "- /app/admin - IsAdmin", "a /app/admin - IsAdmin"],
        ] {
            assert!(shadowed(rules).is_empty(), "{rules:?}");
        }
    }
}
