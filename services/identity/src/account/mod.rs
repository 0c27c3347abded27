//! The pages on which users sign in and look after their account.

mod enrolment;
mod login;
mod messages;
mod overview;
mod registration;
mod reset;
mod second_factor;
mod self_service;
mod sso;

use askama::Template;
use axum::http::Method;
use axum::response::{IntoResponse, Response};
use doorward_web::page;

use crate::failure::{Advice, Failure, Result};
use crate::http::{Access, Call, Route};

pub const LOGIN_PATH: &str = "/login";
pub const ACCOUNT_PATH: &str = "/account";
pub const CONFIRM_PATH: &str = "/register/confirm";
pub const RESET_PATH: &str = "/reset";
pub const NEW_PASSWORD_PATH: &str = "/reset/password";
pub const CONFIRM_EMAIL_PATH: &str = "/account/email/confirm";
const SSO_CALLBACK_PATH: &str = "/sso/callback";

/// A page that says one thing.
#[derive(Template)]
#[template(path = "notice.html")]
pub struct Notice<'a> {
    pub call: &'a Call,
    pub title: &'a str,
    pub text: &'a str,
    pub action: Option<(&'a str, &'a str)>,
}

/// A secret that has just been made.
#[derive(Template)]
#[template(path = "shown_once.html")]
pub struct ShownOnce<'a> {
    pub call: &'a Call,
    pub title: &'a str,
    pub secret: String,
    pub back: &'a str,
}

pub fn routes() -> Vec<Route> {
    const GET: Method = Method::GET;
    const POST: Method = Method::POST;
    let for_anyone = [
        Route::page(GET, "/", async |call: Call| Ok(call.lead_to(ACCOUNT_PATH, &[]))),
        Route::page(GET, LOGIN_PATH, login::form),
        Route::page(POST, LOGIN_PATH, login::submit),
        Route::page(GET, "/register", registration::form),
        Route::page(POST, "/register", registration::submit),
        Route::page(GET, CONFIRM_PATH, registration::confirmation_form),
        Route::page(POST, CONFIRM_PATH, registration::confirm),
        Route::page(GET, RESET_PATH, reset::form),
        Route::page(POST, RESET_PATH, reset::submit),
        Route::page(GET, NEW_PASSWORD_PATH, reset::password_form),
        Route::page(POST, NEW_PASSWORD_PATH, reset::complete),
        Route::page(POST, "/sso", sso::begin),
        Route::page(GET, SSO_CALLBACK_PATH, sso::callback),
        Route::page(GET, "/dev/messages", messages::show),
    ];
    let while_signing_in = [
        Route::page(POST, "/login/challenge", second_factor::challenge),
        Route::page(POST, "/login/verify", second_factor::verify),
        Route::page(POST, "/login/factors/choose", enrolment::choose),
        Route::page(POST, "/login/factors/associate", enrolment::associate),
        Route::page(POST, "/login/factors/confirm", enrolment::confirm),
    ];
    let signed_in = [
        Route::page(GET, ACCOUNT_PATH, overview::show),
        Route::page(POST, "/account/profile", overview::change_details),
        Route::page(POST, "/account/email", overview::propose_address),
        Route::page(GET, CONFIRM_EMAIL_PATH, overview::confirm_address),
        Route::page(POST, "/account/password", overview::change_password),
        Route::page(POST, "/account/factors/choose", enrolment::choose),
        Route::page(POST, "/account/factors/associate", enrolment::associate),
        Route::page(POST, "/account/factors/confirm", enrolment::confirm),
        Route::page(POST, "/account/factors/remove", overview::remove_factor),
        Route::page(POST, "/account/links/add", sso::link),
        Route::page(POST, "/account/links/remove", sso::unlink),
        Route::page(POST, "/account/organizations", overview::join_or_leave),
        Route::page(POST, "/account/keys/create", overview::create_key),
        Route::page(POST, "/account/keys/revoke", overview::revoke_key),
        Route::page(POST, "/account/consents/withdraw", overview::withdraw_consent),
        Route::page(POST, "/account/sessions/end", overview::end_sessions),
    ];
    let with = |access| move |route: Route| route.access(access);
    (for_anyone.map(with(Access::Anonymous)).into_iter())
        .chain(while_signing_in.map(with(Access::MfaToken)))
        .chain(signed_in.map(with(Access::Session)))
        .collect()
}

/// Shows a form again, with what was typed and why it was refused.
pub fn with_refusal<T: Template>(
    failure: Failure,
    form: impl FnOnce(String) -> T,
) -> Result<Response> {
    if !failure.is_refusal() || matches!(failure.advice, Some(Advice::Link(..))) {
        return Err(failure);
    }
    let wait = match failure.advice {
        Some(Advice::RetryAfterSeconds(seconds)) => Some([("retry-after", seconds.to_string())]),
        _ => None,
    };
    // 401 is for HTTP's own authentication.
    let status =
        if failure.status == 401 { axum::http::StatusCode::BAD_REQUEST } else { failure.status };
    Ok((status, wait, page(&form(failure.detail.into()))).into_response())
}

fn check_your_mail(call: &Call, text: &str) -> Response {
    let is_previewed = call.realm.service.settings.messages.get().mail.is_none();
    page(&Notice {
        call,
        title: "Check your mail",
        text,
        action: is_previewed.then_some(("Show what would be sent", "/dev/messages")),
    })
}
