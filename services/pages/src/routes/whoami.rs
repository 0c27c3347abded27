//! The JSON route for machine clients. `?policy=` also holds the token's roles to a policy.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, Uri};
use doorward_policy::names::AUTHENTICATED;
use doorward_web::{Params, Problem, identity_json, machine_credential, validate_bearer};
use serde_json::{Value, json};

use crate::Pages;

pub async fn whoami(
    State(pages): State<Arc<Pages>>,
    uri: Uri,
    headers: HeaderMap,
    params: Result<Params, Problem>,
) -> Result<Json<Value>, Problem> {
    describe(&pages, &uri, &headers, params).await.map(Json).map_err(Problem::in_json)
}

async fn describe(
    pages: &Pages,
    uri: &Uri,
    headers: &HeaderMap,
    params: Result<Params, Problem>,
) -> Result<Value, Problem> {
    let token = machine_credential(headers, uri.query().unwrap_or_default())
        .ok_or_else(|| Problem::not_authenticated().with_challenge("Bearer"))?;
    let valid = validate_bearer(&pages.token_refresh, &token).await?;
    let identity = valid.identity.unwrap_or_default();

    let policies = pages.policies.get();
    let policy = policies.get(params?.get("policy").unwrap_or(AUTHENTICATED));
    let policy = policy.ok_or_else(|| Problem::bad_request("There is no such policy."))?;
    if !policy.allows(Some(&identity)) {
        return Err(Problem::access_denied(policy.name())
            .with_challenge(r#"Bearer error="insufficient_scope""#));
    }
    let mut answer = identity_json(&identity);
    answer["client_id"] = json!(valid.client_id);
    answer["scopes"] = json!(valid.scopes);
    answer["expires_at"] = json!(valid.expires_at_ms / 1000);
    Ok(answer)
}
