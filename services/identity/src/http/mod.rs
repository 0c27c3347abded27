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

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::Method;
use axum::response::Response;
use axum::routing::{MethodFilter, on};
use doorward_web::{FormTargets, envelop};

pub use access::{Access, insufficient_scope};
pub use call::Call;
pub use caller::Caller;
pub use cors::Cors;
pub use limiter::Limiters;
pub use needs::Need;
pub use openapi::openapi;
pub use peer::network_of;
pub use route::{Nothing, Route};

use crate::failure::Result;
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
    let mut router = Router::new();
    for route in routes().into_iter().filter(|route| route.is_private() == is_private).map(Arc::new)
    {
        let filter =
            MethodFilter::try_from(route.method.clone()).expect("routes use the usual methods");
        let (path, service) = (route.path.clone(), service.clone());
        router = router
            .route(&path, on(filter, async move |request| answer(&service, &route, request).await));
    }
    // A form's answer leads on to a client.
    envelop(router, FormTargets::Anywhere, service.settings.runtime.limits)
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
    match access::admit(route, &mut call).await? {
        Some(detour) => Ok(detour),
        None => (route.handler)(call).await,
    }
}

fn is_safe(method: &Method) -> bool {
    [Method::GET, Method::HEAD, Method::OPTIONS].contains(method)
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
