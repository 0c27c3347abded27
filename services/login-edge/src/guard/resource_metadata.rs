//! Protected-resource metadata (RFC 9728), from which a client such as an agent learns where to get a token.

use axum::Json;
use axum::http::Method;
use axum::http::header::{ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_ORIGIN};
use axum::response::{IntoResponse, Response};
use doorward_config::GuardSettings;
use doorward_policy::{Policy, Terms};
use doorward_web::Problem;
use serde_json::json;
use url::Url;

use super::request::GuardedRequest;
use crate::Edge;

const WELL_KNOWN: &str = "/.well-known/oauth-protected-resource";

impl Edge {
    /// `None` unless the request is for the metadata of a rule that publishes some.
    pub(super) fn resource_metadata(
        &self,
        guard: &GuardSettings,
        request: &GuardedRequest<'_>,
    ) -> Option<Response> {
        let path =
            request.target.strip_prefix(WELL_KNOWN)?.split('?').next()?.trim_end_matches('/');
        let target = format!("{path}/");
        let routes = ["POST", "GET"]
            .map(|method| guard.routes.find(request.host, method, &target).ok().flatten());
        let route =
            routes.into_iter().flatten().find(|route| route.terms.app.resource() == Some(path))?;
        let providers = route.terms.providers().filter_map(|name| self.providers.get(name));
        let mut metadata = json!({
            "resource": identifier(&self.resource_url(guard, &route.terms, request.host, "")?),
            "authorization_servers": providers.map(|provider| &provider.settings().authority).collect::<Vec<_>>(),
            "bearer_methods_supported": ["header"],
        });
        if let Some(name) = &route.name {
            metadata["resource_name"] = json!(name);
        }
        if let scopes @ [_, ..] = scopes_of(guard, &route.terms) {
            metadata["scopes_supported"] = json!(scopes);
        }
        // It is public, and clients that run in a browser need it too.
        let for_anyone = [(ACCESS_CONTROL_ALLOW_ORIGIN, "*"), (ACCESS_CONTROL_ALLOW_HEADERS, "*")];
        [Method::GET, Method::HEAD, Method::OPTIONS]
            .contains(request.method)
            .then(|| (for_anyone, Json(metadata)).into_response())
    }

    pub(super) fn with_resource_metadata(
        &self,
        guard: &GuardSettings,
        terms: &Terms,
        host: &str,
        problem: Problem,
    ) -> Problem {
        let Some(url) = self.resource_url(guard, terms, host, WELL_KNOWN) else { return problem };
        let problem = problem.with_challenge_parameter("resource_metadata", url.as_str());
        match scopes_of(guard, terms) {
            [] => problem,
            scopes => problem.with_challenge_parameter("scope", &scopes.join(" ")),
        }
    }

    /// A client asks for a token for the resource's address (RFC 8707), and some add a slash to it.
    pub(super) fn resource_audiences(
        &self,
        guard: &GuardSettings,
        terms: &Terms,
        host: &str,
    ) -> Option<Vec<String>> {
        let resource = identifier(&self.resource_url(guard, terms, host, "")?).to_owned();
        Some(vec![resource.clone(), resource + "/"])
    }

    fn resource_url(
        &self,
        guard: &GuardSettings,
        terms: &Terms,
        host: &str,
        prefix: &str,
    ) -> Option<Url> {
        let path = terms.app.resource()?;
        let mut url = self.origin_of(guard, host).unwrap_or_else(|| self.site.public_url.clone());
        url.set_path(&format!("{prefix}{path}"));
        Some(url)
    }
}

fn identifier(resource: &Url) -> &str {
    resource.as_str().trim_end_matches('/')
}

fn scopes_of<'a>(guard: &'a GuardSettings, terms: &Terms) -> &'a [String] {
    guard.policies.get(&terms.policy).map_or(&[], Policy::scopes)
}
