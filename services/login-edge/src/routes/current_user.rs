//! `/auth/self`: who is asking, for single-page apps and machine clients.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::header::ORIGIN;
use axum::http::{HeaderMap, Method, Uri};
use axum::response::{IntoResponse, Response};
use doorward_web::{Problem, identity_json, machine_credential, with_cookies};

use crate::Edge;
use crate::credentials_cache::TokenRequirements;
use crate::guard::{preflight_answer, share_with_allowed_origin};
use crate::resolver::Resolved;

pub async fn current_user(
    State(edge): State<Arc<Edge>>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
) -> Response {
    let mut response = match method {
        Method::OPTIONS => preflight_answer(&headers),
        _ => describe(&edge, &headers, uri.query().unwrap_or_default())
            .await
            .map_err(Problem::in_json)
            .into_response(),
    };
    share_with_allowed_origin(&edge.site, headers.get(ORIGIN), response.headers_mut());
    response
}

async fn describe(edge: &Edge, headers: &HeaderMap, query: &str) -> Result<Response, Problem> {
    if let Some(token) = machine_credential(headers, query) {
        let names = edge.providers.iter().filter(|_| edge.providers.are_several());
        let providers: Vec<String> =
            names.map(|provider| provider.name().as_str().into()).collect();
        let accepted = TokenRequirements { providers: &providers, audiences: &[] };
        let valid = edge.bearers.validate(&edge.providers, &token, accepted).await?;
        return Ok(Json(identity_json(valid.identity())).into_response());
    }
    let jar = edge.cookies.jar_at(headers, None);
    let Resolved { session, mut set_cookies } = edge.resolver.resolve(&jar, false).await?;
    set_cookies.extend(session.as_ref().and_then(|session| edge.xsrf_cookie(&jar, session)));
    let answer = session.map(|session| Json(identity_json(session.identity())));
    Ok(with_cookies(set_cookies, answer.ok_or_else(|| Problem::not_authenticated().in_json())))
}
