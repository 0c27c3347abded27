//! Lets scripts on the allowed origins, and on those alone, read answers that needed the cookie.

use axum::http::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS,
    ACCESS_CONTROL_REQUEST_METHOD, CONTENT_LENGTH, ORIGIN, TRANSFER_ENCODING, UPGRADE, VARY,
};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use doorward_config::Site;
use doorward_policy::{Route, Routes};

use super::request::GuardedRequest;

pub fn share_with_allowed_origin(
    site: &Site,
    origin: Option<&HeaderValue>,
    response: &mut HeaderMap,
) {
    response.remove(ACCESS_CONTROL_ALLOW_CREDENTIALS);
    if !site.allowed_origins.is_empty() {
        response.append(VARY, HeaderValue::from_static("origin"));
    }
    if let Some(origin) = origin.filter(|origin| is_allowed(site, origin)) {
        response.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
        response.insert(ACCESS_CONTROL_ALLOW_CREDENTIALS, HeaderValue::from_static("true"));
    }
}

/// The method that a preflight asks leave for. Such a request has no body, and never carries the cookie.
pub fn preflight_method<'a>(method: &Method, headers: &'a HeaderMap) -> Option<&'a str> {
    let is_preflight = method == Method::OPTIONS
        && headers.contains_key(ORIGIN)
        && !headers.contains_key(TRANSFER_ENCODING)
        && !headers.contains_key(UPGRADE)
        && headers.get(CONTENT_LENGTH).is_none_or(|length| length == "0");
    is_preflight.then(|| headers.get(ACCESS_CONTROL_REQUEST_METHOD)?.to_str().ok())?
}

/// The rule for the method that a preflight asks about, if its app answers preflights itself.
pub fn rule_of_apps_preflight<'a>(
    routes: &'a Routes,
    request: &GuardedRequest<'_>,
) -> Option<&'a Route> {
    let route = routes
        .find(request.host, preflight_method(request.method, request.headers)?, request.target)
        .ok()??;
    (route.terms.app.answers_cors == Some(true)).then_some(route)
}

pub fn preflight_answer(request: &HeaderMap) -> Response {
    let mut headers =
        HeaderMap::from_iter([(ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("600"))]);
    for (requested, granted) in [
        (ACCESS_CONTROL_REQUEST_METHOD, ACCESS_CONTROL_ALLOW_METHODS),
        (ACCESS_CONTROL_REQUEST_HEADERS, ACCESS_CONTROL_ALLOW_HEADERS),
    ] {
        headers.extend(request.get(requested).map(|value| (granted, value.clone())));
    }
    (StatusCode::NO_CONTENT, headers).into_response()
}

pub fn is_allowed(site: &Site, origin: &HeaderValue) -> bool {
    origin.to_str().ok().and_then(|text| text.parse().ok()).is_some_and(|url| site.trusts(&url))
}
