//! The pages on which users sign in and look after their account.

mod login;
mod overview;

use askama::Template;
use axum::http::Method;
use axum::response::{IntoResponse, Response};
use doorward_web::page;

use crate::failure::{Advice, Failure, Result};
use crate::http::{Access, Call, Route};

pub const LOGIN_PATH: &str = "/login";
pub const ACCOUNT_PATH: &str = "/account";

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
    use Access::{Anonymous, Session};
    vec![
        Route::page(Method::GET, "/", async |call: Call| Ok(call.lead_to(ACCOUNT_PATH, &[])))
            .access(Anonymous),
        Route::page(Method::GET, LOGIN_PATH, login::form).access(Anonymous),
        Route::page(Method::POST, LOGIN_PATH, login::submit).access(Anonymous),
        Route::page(Method::GET, ACCOUNT_PATH, overview::show).access(Session),
        Route::page(Method::POST, "/account/consents/withdraw", overview::withdraw_consent)
            .access(Session),
    ]
}

/// Shows a form again, with what was typed and why it was refused.
pub fn with_refusal<T: Template>(
    failure: Failure,
    form: impl FnOnce(String) -> T,
) -> Result<Response> {
    if !failure.is_refusal() {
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
