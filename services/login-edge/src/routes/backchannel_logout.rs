//! Where the provider reports that someone has signed out there.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use doorward_oidc::{EndedAtProvider, ProviderError, possible_issuers};
use doorward_proto::refresh::v1::EndProviderSessionsRequest;
use doorward_proto::refresh::v1::end_provider_sessions_request::Whose;
use doorward_web::{Params, Problem};

use super::sign_in::provider_problem;
use crate::Edge;
use crate::providers::KnownProvider;

pub async fn backchannel_logout(State(edge): State<Arc<Edge>>, body: Body) -> Result<(), Problem> {
    end_sessions(&edge, body).await.map_err(Problem::in_json)
}

async fn end_sessions(edge: &Edge, body: Body) -> Result<(), Problem> {
    let form = Params::from_form(body).await?;
    let token = form.require("logout_token")?;
    let all: Vec<_> = edge.providers.iter().collect();
    let mut outcome = Err(Problem::not_found());
    // Two of them may be clients at one issuer, whose token names one client or both.
    for provider in possible_issuers(&all, token) {
        let ended = end_sessions_of(edge, provider, token).await;
        if weight(&ended) > weight(&outcome) {
            outcome = ended;
        }
    }
    outcome
}

/// A failure counts most, so that the provider tries again.
fn weight(outcome: &Result<(), Problem>) -> u8 {
    match outcome.as_ref().map_err(Problem::code) {
        Err("NOT_FOUND") => 0,
        Err("INVALID_TOKEN") => 1,
        Ok(()) => 2,
        Err(_) => 3,
    }
}

async fn end_sessions_of(
    edge: &Edge,
    provider: &KnownProvider,
    token: &str,
) -> Result<(), Problem> {
    let name = provider.name();
    let _permit = edge.token_refresh.permit_for(name.in_messages())?;
    let (whose, begun_before_ms) = match provider.client.verify_logout_token(token).await {
        Ok(EndedAtProvider::Session { sid }) => (Whose::Sid(sid), None),
        Ok(EndedAtProvider::User { subject, begun_before_ms }) => {
            (Whose::Subject(name.qualify(&subject).into()), Some(begun_before_ms))
        }
        Err(error @ ProviderError::Token { .. }) => {
            tracing::warn!(scheme = "logout token", provider = name.as_str(), reason = %error, "authentication failed");
            return Err(Problem::new(StatusCode::BAD_REQUEST, "INVALID_TOKEN", "invalid_request")
                .because(error.to_string()));
        }
        Err(error) => return Err(provider_problem(&error)),
    };
    let request = EndProviderSessionsRequest {
        whose: Some(whose),
        begun_before_ms,
        provider: name.in_messages().into(),
    };
    Ok(edge.token_refresh.end_provider_sessions(&request).await?)
}
