use axum::Json;
use axum::response::{IntoResponse, Response};
use doorward_realm::scopes;

use crate::failure::Result;
use crate::http::{Call, insufficient_scope};

pub async fn user_info(call: Call) -> Result<Response> {
    let token = call.token()?;
    if !token.has_scope(scopes::OPENID) {
        return Err(insufficient_scope(
            "UserInfo takes only a token with the scope openid.".into(),
        ));
    }
    Ok(Json(call.realm.subject_claims(call.client()?, token)).into_response())
}
