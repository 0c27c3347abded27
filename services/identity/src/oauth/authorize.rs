//! The authorization endpoint. While the user signs in, the request waits sealed in an address,
//! so that nobody can fill the database by only asking.

use axum::http::Method;
use axum::response::Response;
use doorward_realm::ConsentType;

use super::authorization::Authorization;
use super::{CONSENT, RESUME};
use crate::account::LOGIN_PATH;
use crate::failure::{Failure, Result};
use crate::http::Call;
use crate::users::Session;

const SEALED_AS: &str = "authorization request";
/// Long enough to register and wait for a mail.
const TIME_TO_SIGN_IN_MS: u64 = 60 * 60 * 1000;
const TIME_TO_COME_BACK_MS: u64 = 60 * 1000;

pub async fn authorize(call: Call) -> Result<Response> {
    let mut request = Authorization::addressed_by(&call)?;
    if let Err(failure) = request.complete(&call) {
        return request.answer(&call, Err(failure));
    }
    // A post from another site comes without the cookie; the GET that follows has it.
    if call.head.method == Method::POST && call.session_cookie().is_none() {
        return Ok(call.lead_to(RESUME, &[("request", &call.realm.seal(SEALED_AS, &request)?)]));
    }
    proceed(&call, &request).await
}

pub async fn resume(call: Call) -> Result<Response> {
    let expired = || {
        Failure::invalid(
            "This sign-in has expired, or its address is not whole. Go back to the app and start again.",
        )
    };
    let mut request: Authorization =
        call.realm.unseal(SEALED_AS, call.require("request")?).map_err(|_| expired())?;
    if call.realm.now() > request.began_at + TIME_TO_SIGN_IN_MS {
        return Err(expired());
    }
    // Or this address, taken from the browser's history, would pass for a fresh sign-in for an hour.
    if request.signed_in_since > 0 {
        request.signed_in_since +=
            call.realm.now().saturating_sub(request.began_at + TIME_TO_COME_BACK_MS);
    }
    match request.check_against(request.client(&call.realm)?) {
        Ok(()) => proceed(&call, &request).await,
        Err(failure) => request.answer(&call, Err(failure)),
    }
}

async fn proceed(call: &Call, request: &Authorization) -> Result<Response> {
    let refuse = |code, detail| request.answer(call, Err(Failure::refused(code, detail)));
    let is_expected =
        |session: &Session| request.user_id.as_ref().is_none_or(|id| *id == session.user_id);
    let session = match call
        .session()
        .await?
        .filter(|session| session.authentication.at >= request.signed_in_since)
    {
        Some(session) if is_expected(&session) => session,
        Some(session) if session.authentication.at >= request.began_at => {
            return refuse("login_required", "Someone else signed in than id_token_hint names.");
        }
        _ => return ask_to_sign_in(call, request),
    };

    let mut account = call.realm.account(&session.user_id).await?;
    if !account.has_session(&session.id).await? {
        return ask_to_sign_in(call, request);
    }
    if request.client(&call.realm)?.consent_type == ConsentType::Explicit {
        let consented = account.consented_scopes(&request.client_id).await?;
        if request.asks_for_consent || !request.scopes.iter().all(|scope| consented.contains(scope))
        {
            if request.is_silent {
                return refuse("consent_required", "The user has not allowed all of these scopes.");
            }
            let ticket = account
                .issue_ticket(&super::consent::Pending {
                    request: request.clone(),
                    session_id: session.id,
                })
                .await?;
            account.commit().await?;
            return Ok(call.lead_to(CONSENT, &[("ticket", &ticket)]));
        }
    }
    let code = account
        .issue_code(&request.client_id, &session, request.scopes.clone(), &request.code)
        .await?;
    account.commit().await?;
    request.answer(call, Ok(code))
}

fn ask_to_sign_in(call: &Call, request: &Authorization) -> Result<Response> {
    if request.is_silent {
        return request
            .answer(call, Err(Failure::refused("login_required", "The user must sign in.")));
    }
    let next = format!("{RESUME}?request={}", call.realm.seal(SEALED_AS, request)?);
    let hint = request.login_hint.as_deref().map(|hint| ("login_hint", hint));
    Ok(call.lead_to(LOGIN_PATH, &[&[("next", next.as_str())], hint.as_slice()].concat()))
}
