//! For apps that run only in a browser. Nothing here takes a cookie, so credentials are never allowed.

use std::collections::BTreeMap;

use axum::http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, VARY,
};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};

use super::{Access, Call, Route};
use crate::failure::Result;

#[derive(Clone, Copy, PartialEq)]
pub enum Cors {
    None,
    /// For documents that hold no secret.
    Everyone,
    /// The origins of the realm's clients.
    Clients,
}

pub(super) fn preflights(routes: &[Route]) -> Vec<Route> {
    let shared = routes.iter().filter(|route| route.cors != Cors::None);
    let paths: BTreeMap<_, _> = shared.map(|route| (&route.path, route.cors)).collect();
    paths
        .into_iter()
        .map(|(path, cors)| {
            Route::oauth(Method::OPTIONS, path, preflight).access(Access::Anonymous).cors(cors)
        })
        .collect()
}

pub(super) fn allowed_origin(cors: Cors, call: &Call) -> Option<HeaderValue> {
    match cors {
        Cors::None => None,
        Cors::Everyone => Some(HeaderValue::from_static("*")),
        Cors::Clients => call
            .header("origin")
            .filter(|origin| call.realm.catalog.allows_origin(origin))?
            .parse()
            .ok(),
    }
}

pub(super) fn share(cors: Cors, origin: Option<HeaderValue>, headers: &mut HeaderMap) {
    if cors == Cors::Clients {
        headers.append(VARY, HeaderValue::from_static("Origin"));
    }
    match origin {
        Some(origin) => {
            headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin);
            headers.insert(
                ACCESS_CONTROL_EXPOSE_HEADERS,
                HeaderValue::from_static("WWW-Authenticate, Retry-After"),
            );
        }
        None => {
            for name in
                [ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_MAX_AGE]
            {
                headers.remove(name);
            }
        }
    }
}

async fn preflight(_: Call) -> Result<Response> {
    let allowed = [
        (ACCESS_CONTROL_ALLOW_METHODS, "GET, POST, PUT, DELETE"),
        (ACCESS_CONTROL_ALLOW_HEADERS, "Authorization, Content-Type"),
        (ACCESS_CONTROL_MAX_AGE, "600"),
    ];
    Ok((StatusCode::NO_CONTENT, allowed).into_response())
}
