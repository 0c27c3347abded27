use axum::Json;
use axum::response::{IntoResponse, Response};
use doorward_realm::{Algorithm, GrantType};
use serde_json::json;

use super::{AUTHORIZE, END_SESSION, INTROSPECT, JWKS, REVOKE, TOKEN, USER_INFO};
use crate::failure::Result;
use crate::http::Call;

const CLAIMS: [&str; 17] = [
    "sub",
    "iss",
    "aud",
    "exp",
    "iat",
    "auth_time",
    "nonce",
    "amr",
    "sid",
    "name",
    "preferred_username",
    "email",
    "email_verified",
    "realm_access",
    "resource_access",
    "features",
    "organizations",
];

pub async fn metadata(Call { realm, .. }: Call) -> Result<Response> {
    let url = |path| realm.url(path, &[]);
    let methods = ["client_secret_basic", "client_secret_post", "none"];
    let document = json!({
        "issuer": realm.issuer(),
        "authorization_endpoint": url(AUTHORIZE),
        "token_endpoint": url(TOKEN),
        "userinfo_endpoint": url(USER_INFO),
        "introspection_endpoint": url(INTROSPECT),
        "revocation_endpoint": url(REVOKE),
        "end_session_endpoint": url(END_SESSION),
        "jwks_uri": url(JWKS),
        "scopes_supported": realm.catalog.scopes.keys().collect::<Vec<_>>(),
        "claims_supported": CLAIMS,
        "grant_types_supported": GrantType::NAMES,
        "response_types_supported": ["code"],
        "response_modes_supported": ["query", "form_post"],
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": Algorithm::NAMES,
        "code_challenge_methods_supported": ["S256"],
        "prompt_values_supported": super::authorization::PROMPTS,
        "token_endpoint_auth_methods_supported": methods,
        "revocation_endpoint_auth_methods_supported": methods,
        "introspection_endpoint_auth_methods_supported": methods[..2],
        "authorization_response_iss_parameter_supported": true,
        "backchannel_logout_supported": true,
        "backchannel_logout_session_supported": true,
        "claims_parameter_supported": false,
        "request_parameter_supported": false,
        "request_uri_parameter_supported": false,
    });
    Ok(Json(document).into_response())
}

pub async fn keys(call: Call) -> Result<Response> {
    Ok(Json(call.realm.catalog.keys.published()).into_response())
}
