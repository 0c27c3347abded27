//! From a request to a realm, a caller and a handler. The route table drives both the router and
//! the OpenAPI document.

mod access;
mod call;
mod caller;
mod client_auth;
mod cookies;
mod cors;
mod limiter;
mod needs;
mod openapi;
mod peer;
mod render;
mod route;
mod signature;

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use axum::routing::{MethodFilter, MethodRouter};
use doorward_web::{FormTargets, envelop_with_own_fallback};

pub use access::{Access, insufficient_scope};
pub use call::Call;
pub use caller::Caller;
pub use cors::Cors;
pub use limiter::Limiters;
pub use needs::Need;
pub use openapi::openapi;
pub use peer::network_of;
pub use route::{Nothing, Route};

use crate::failure::{Advice, Failure, Result};
use crate::{Service, account, admin, api, oauth};

pub fn routes() -> Vec<Route> {
    let mut routes: Vec<Route> =
        [oauth::routes(), account::routes(), api::routes(), admin::routes(), openapi::routes()]
            .into_iter()
            .flatten()
            .collect();
    routes.extend(cors::preflights(&routes));
    routes
}

pub fn router(service: &Arc<Service>, is_private: bool) -> Router {
    let mut paths: BTreeMap<String, MethodRouter> = BTreeMap::new();
    for route in routes().into_iter().filter(|route| route.is_private() == is_private).map(Arc::new)
    {
        let filter =
            MethodFilter::try_from(route.method.clone()).expect("routes use the usual methods");
        let (path, style, service) = (route.path.clone(), route.style, service.clone());
        let wrong_method = Failure::new(
            StatusCode::METHOD_NOT_ALLOWED,
            "invalid_request",
            "This address does not take that method.",
        );
        let methods = paths.remove(&path).unwrap_or_else(|| {
            MethodRouter::new().fallback(async move || render::failure(style, wrong_method))
        });
        paths.insert(
            path,
            methods.on(filter, async move |request| answer(&service, &route, request).await),
        );
    }
    let router = paths
        .into_iter()
        .fold(Router::new(), |router, (path, methods)| router.route(&path, methods));
    let not_found = async |headers: HeaderMap| {
        let is_page = doorward_web::Caller::of(&headers) == doorward_web::Caller::Navigation;
        render::failure(
            if is_page { route::Style::Page } else { route::Style::Api },
            Failure::not_found("address"),
        )
    };
    // A form's answer leads on to a client.
    envelop_with_own_fallback(
        router.fallback(not_found),
        FormTargets::Anywhere,
        service.settings.runtime.limits,
    )
}

async fn answer(service: &Arc<Service>, route: &Route, request: Request) -> Response {
    let call = match Call::begin(service, route, request).await {
        Ok(call) => call,
        Err(failure) => return render::failure(route.style, failure),
    };
    let (allowed_origin, new_cookie) =
        (cors::allowed_origin(route.cors, &call.0), cookies::new_browser_cookie(route, &call.0));
    let mut response =
        serve(route, call).await.unwrap_or_else(|failure| render::failure(route.style, failure));
    cors::share(route.cors, allowed_origin, response.headers_mut());
    match new_cookie {
        Some(cookie) if response.status().is_success() => {
            doorward_web::with_cookies(vec![cookie], response)
        }
        _ => response,
    }
}

async fn serve(route: &Route, (mut call, body): (Call, axum::body::Body)) -> Result<Response> {
    call.read(route, body).await?;
    let next = call
        .params
        .get("next")
        .map(|next| url::form_urlencoded::byte_serialize(next.as_bytes()).collect::<String>());
    let outcome = match access::admit(route, &mut call).await {
        Ok(None) => (route.handler)(call).await,
        Ok(Some(detour)) => Ok(detour),
        Err(failure) => Err(failure),
    };
    // Whoever has to start over still gets to where they were going.
    outcome.map_err(|mut failure| {
        if let (Some(Advice::Link(_, address)), Some(next)) = (&mut failure.advice, next) {
            address.extend(["?next=", &next]);
        }
        failure
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_route_declares_who_may_call_it() {
        let undeclared: Vec<_> = routes()
            .into_iter()
            .filter(|route| route.access.is_none())
            .map(|route| route.path)
            .collect();
        assert_eq!(undeclared, Vec::<String>::new());
    }

    #[test]
    fn every_json_route_for_a_token_or_a_signature_names_a_role_or_a_permission() {
        let is_open = |route: &Route| {
            !route.needs.iter().any(|need| matches!(need, Need::Role(_) | Need::Permission(_)))
        };
        for route in
            routes().iter().filter(|route| route.style == route::Style::Api && is_open(route))
        {
            assert!(
                matches!(
                    route.access,
                    Some(Access::Anonymous | Access::MfaToken | Access::Private)
                ),
                "{}",
                route.path
            );
        }
    }

    #[test]
    fn every_route_under_admin_needs_a_permission() {
        for route in routes().iter().filter(|route| {
            route.path.starts_with("/admin/oauth/") && route.path != "/admin/oauth/"
        }) {
            assert!(
                matches!(route.needs[..], [Need::Permission(_)])
                    || route.path.ends_with("openapi.json"),
                "{}",
                route.path
            );
        }
    }
}
