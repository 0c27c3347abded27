//! Where the provider sends the browser back with a code.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use doorward_oidc::Grant;
use doorward_proto::storage::v1::PendingLogin;
use doorward_session::SessionId;
use doorward_web::{Params, Problem, with_cookies};
use tokio::time::timeout;

use super::sign_in::{FAILED, provider_problem};
use crate::Edge;
use crate::cookies::Jar;
use crate::resolver::Resolved;

const QUEUE_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_DESCRIPTION_CHARS: usize = 300;

pub async fn posted_callback(
    edge: State<Arc<Edge>>,
    head: Parts,
    body: Body,
) -> Result<Response, Problem> {
    Ok(callback(edge, Params::from_form(body).await?, head).await)
}

pub async fn callback(State(edge): State<Arc<Edge>>, params: Params, head: Parts) -> Response {
    let jar = edge.cookies.jar(&head.headers);
    let pending = params
        .get("state")
        .and_then(|state| edge.cookies.read_pending(&jar, state, edge.clock.now_ms()));
    let Some(pending) = pending else {
        return without_pending_login(&edge, &jar, &params, &head).await;
    };

    let clear_pending = edge.cookies.clear_pending(&pending);
    let id = SessionId::generate(edge.clock.now_ms());
    match sign_in(&edge, &jar, &params, &pending, head.uri.path(), id).await {
        Ok(mut set_cookies) => {
            if let Ok(return_to) = pending.return_to.parse() {
                edge.note_finished_login(&pending.state, &id.to_string(), &return_to).await;
            }
            set_cookies.push(clear_pending);
            with_cookies(
                set_cookies,
                edge.redirect_after_login(&head.method, &pending.return_to).await,
            )
        }
        Err(problem) => with_cookies(
            vec![clear_pending],
            with_description(edge.failed(problem, &pending.return_to), &params),
        ),
    }
}

/// The code is never used here. Someone who is signed in has most likely pressed Back, and goes on to their app.
async fn without_pending_login(
    edge: &Edge,
    jar: &Jar<'_>,
    params: &Params,
    head: &Parts,
) -> Response {
    if let Some(state) = params.get("state")
        && let Ok(Resolved { session: Some(session), set_cookies }) =
            edge.resolver.resolve(jar, false).await
    {
        let return_to = edge.address_of_finished_login(state, &session.id).await;
        return with_cookies(
            set_cookies,
            edge.redirect_after_login(&head.method, return_to.as_str()).await,
        );
    }
    let problem = refusal(
        "LOGIN_NOT_FOUND",
        "This browser has no sign-in waiting for that answer. It may have been used already, be more \
         than 15 minutes old or come from another browser; or cookies are blocked for this site.",
    );
    edge.failed(problem, "/").into_response()
}

async fn sign_in(
    edge: &Edge,
    jar: &Jar<'_>,
    params: &Params,
    pending: &PendingLogin,
    path: &str,
    id: SessionId,
) -> Result<Vec<String>, Problem> {
    let known = edge.providers.require(&pending.provider)?;
    let _share = edge.token_refresh.permit_for(known.name().in_messages())?;
    let provider = &known.client;
    if known.callback_path().await.map_err(|error| provider_problem(&error))? != path {
        return Err(refusal(
            "WRONG_ISSUER",
            "The answer came to the callback of another provider than the one that was asked.",
        ));
    }
    if let Some(error) = params.get("error") {
        return Err(refusal("PROVIDER_REFUSED", provider.explain_refusal(error).await));
    }
    let code = params.require("code")?;
    if !provider.sent_callback(params.get("iss")).await.map_err(|error| provider_problem(&error))? {
        return Err(refusal("WRONG_ISSUER", provider.explain_issuer(params.get("iss"))));
    }

    let _permit = timeout(QUEUE_TIMEOUT, known.login_permits.acquire())
        .await
        .map_err(|_| Problem::unavailable())?;
    // A provider that sees a code twice revokes what the first use gave, and that session with it.
    if !edge.token_refresh.reserve_code(code, id).await? {
        return Err(refusal(
            "CODE_ALREADY_USED",
            "This answer from the provider has been used already.",
        ));
    }
    let callback = edge.site.url(path);
    let finished = provider.finish_login(code, callback, pending).await;
    let Grant { identity, tokens } = finished.map_err(|error| provider_problem(&error))?;
    edge.create_session(jar, id, identity, Some((code, tokens))).await
}

fn refusal(code: &'static str, cause: impl Into<String>) -> Problem {
    Problem::new(StatusCode::BAD_REQUEST, code, FAILED).because(cause.into())
}

/// The provider's own words are for the page alone; they stay out of the log.
fn with_description(problem: Problem, params: &Params) -> Problem {
    let Some(description) = params.get("error").and(params.get("error_description")) else {
        return problem;
    };
    let description: String = description.chars().take(MAX_DESCRIPTION_CHARS).collect();
    let cause = format!("{} It says: “{description}”", problem.cause());
    problem.because(cause)
}
