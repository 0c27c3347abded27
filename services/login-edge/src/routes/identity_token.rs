//! `/auth/jwks` and `/auth/reissue`. Neither exists until the identity token has a key.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::HeaderMap;
use doorward_session::millis;
use doorward_web::{Params, Problem, bearer_token};
use serde_json::{Value, json};

use crate::Edge;
use crate::identity_token::{InvalidIdentityToken, PROVIDER_CLAIM};
use crate::principal::Principal;

pub async fn keys(State(edge): State<Arc<Edge>>) -> Result<Json<Value>, Problem> {
    let guard = edge.guard.get();
    let settings = guard.identity_token.as_ref().ok_or_else(|| Problem::not_found().in_json())?;
    Ok(Json(json!({"keys": settings.keys.iter().map(|key| &key.jwk).collect::<Vec<_>>()})))
}

pub async fn reissue(
    State(edge): State<Arc<Edge>>,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Value>, Problem> {
    let token = exchange(&edge, &headers, body).await.map_err(Problem::in_json)?;
    Ok(Json(json!({"token": token})))
}

async fn exchange(edge: &Edge, headers: &HeaderMap, body: Body) -> Result<String, Problem> {
    let (guard, form) = (edge.guard.get(), Params::from_form(body).await?);
    let settings = guard.identity_token.as_ref().ok_or_else(Problem::not_found)?;
    let token = bearer_token(headers).map_or_else(|| form.require("token"), Ok)?;
    let (claims, is_expired) = edge.identity_tokens.verify(settings, token).map_err(refusal)?;
    let text = |name| claims.get(name).and_then(Value::as_str).unwrap_or_default();
    let id =
        text("sid").parse().map_err(|_| refusal(InvalidIdentityToken("belongs to no session")))?;

    // A refresh is what brings fresh claims, and asks the directory whether the user is enabled.
    let time = |name| claims.get(name).and_then(Value::as_u64);
    let recently_ms = edge.clock.now_ms().saturating_sub(millis(settings.lifetime));
    let since_ms =
        if is_expired { recently_ms.max(time("exp").unwrap_or_default() * 1000) } else { 0 };
    let session =
        edge.token_refresh.fresh_since(text(PROVIDER_CLAIM), id, since_ms).await?.filter(
            |session| !edge.resolver.ended.contains(id) && !edge.resolver.is_outdated(session),
        );
    let session = session
        .ok_or_else(|| refusal(InvalidIdentityToken("belongs to a session that has ended")))?;
    if !is_expired {
        return Ok(token.into());
    }
    if edge.providers.has_directory(&session.identity().provider)
        && session.refresh_due_at_ms.is_none()
    {
        return Err(refusal(InvalidIdentityToken("belongs to a session that cannot be refreshed")));
    }
    edge.identity_tokens.issue(settings, text("aud"), Principal::Session(&session), time("old"))
}

fn refusal(error: InvalidIdentityToken) -> Problem {
    tracing::warn!(scheme = "identity token", reason = %error, "authentication failed");
    Problem::invalid_token(error.to_string())
}
