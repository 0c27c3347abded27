//! Asking the user. The request waits in a ticket, so the form can only choose among its scopes.

use std::time::Duration;

use askama::Template;
use axum::response::Response;
use doorward_realm::{Client, Scope, scopes};
use doorward_web::page;
use serde::{Deserialize, Serialize};

use super::authorization::Authorization;
use crate::failure::{Failure, Result};
use crate::http::Call;
use crate::users::{Ticket, User};

#[derive(Deserialize, Serialize)]
pub struct Pending {
    pub request: Authorization,
    /// The one that met the request's demands on the sign-in.
    pub session_id: String,
}

impl Ticket for Pending {
    const PURPOSE: &str = "consent";
    const LIFE: Duration = Duration::from_secs(15 * 60);
}

#[derive(Template)]
#[template(path = "consent.html")]
struct ConsentPage<'a> {
    call: &'a Call,
    user: &'a User,
    client: &'a Client,
    scopes: Vec<Scope>,
    ticket: &'a str,
    destination: String,
}

pub async fn ask(call: Call) -> Result<Response> {
    let ((session, user), ticket) = (call.signed_in()?, call.require("ticket")?);
    let held = call
        .realm
        .ticket::<Pending>(ticket)
        .await?
        .filter(|held| held.user_id == user.id && held.content.session_id == session.id);
    let request = held.ok_or_else(spent)?.content.request;
    let address = url::Url::parse(&request.code.redirect_uri).map_err(Failure::internal)?;
    Ok(page(&ConsentPage {
        call: &call,
        user,
        client: request.client(&call.realm)?,
        scopes: call.realm.catalog.describe(&request.scopes),
        ticket,
        destination: address.host_str().unwrap_or(address.scheme()).into(),
    }))
}

pub async fn answer(call: Call) -> Result<Response> {
    let (session, user) = call.signed_in()?;
    let mut account = call.realm.account(&user.id).await?;
    let pending = account.take_ticket::<Pending>(call.require("ticket")?).await?;
    let request =
        pending.filter(|pending| pending.session_id == session.id).ok_or_else(spent)?.request;
    if !account.has_session(&session.id).await? {
        return Err(spent());
    }
    let is_ticked = |scope: &&String| {
        *scope == scopes::OPENID || call.params.get(&format!("scope:{scope}")).is_some()
    };
    let approved: Vec<String> = request.scopes.iter().filter(is_ticked).cloned().collect();

    let outcome = match request.check_against(request.client(&call.realm)?) {
        Ok(()) if call.params.get("decision") == Some("allow") && !approved.is_empty() => {
            account.consent(&request.client_id, &request.scopes, &approved).await?;
            Ok(account.issue_code(&request.client_id, session, approved, &request.code).await?)
        }
        Ok(()) => Err(Failure::refused("access_denied", "The user did not allow it.")),
        Err(failure) => Err(failure),
    };
    account.commit().await?;
    request.answer(&call, outcome)
}

fn spent() -> Failure {
    Failure::invalid(
        "This request was answered already, has expired, or is someone else's. Go back to the app and start again.",
    )
}
