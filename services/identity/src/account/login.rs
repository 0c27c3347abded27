use askama::Template;
use axum::response::Response;
use doorward_web::{page, with_cookies};
use url::Url;

use super::{ACCOUNT_PATH, second_factor, with_refusal};
use crate::failure::Result;
use crate::http::Call;
use crate::users::Account;

#[derive(Template)]
#[template(path = "login.html")]
struct Login<'a> {
    call: &'a Call,
    username: &'a str,
    refusal: Option<String>,
}

pub async fn form(call: Call) -> Result<Response> {
    Ok(page(&Login { call: &call, username: call.typed("login_hint"), refusal: None }))
}

pub async fn submit(call: Call) -> Result<Response> {
    let username = call.typed("username");
    match call.realm.check_password(username, call.typed("password")).await {
        Ok(account) => after_password(&call, account, call.typed("next")).await,
        Err(failure) => {
            with_refusal(failure, |refusal| Login { call: &call, username, refusal: Some(refusal) })
        }
    }
}

pub async fn after_password(call: &Call, mut account: Account<'_>, next: &str) -> Result<Response> {
    match account.demand_second_factor().await? {
        Some(mfa_token) => {
            second_factor::ask(call, &account.commit().await?.id, &mfa_token, next).await
        }
        None => finish(call, account, &["pwd"], next).await,
    }
}

pub async fn finish(
    call: &Call,
    mut account: Account<'_>,
    methods: &[&str],
    next: &str,
) -> Result<Response> {
    let earlier = call.session_cookie().unwrap_or_default();
    let cookie = account
        .start_session(methods, call.header("user-agent").unwrap_or_default(), earlier)
        .await?;
    account.commit().await?;
    // If the old cookie still leads somewhere, that is to another user's session.
    if let Some(other) = call.session_to_end().await? {
        call.realm.sign_out(&other).await?;
    }
    Ok(with_cookies(vec![call.set_session_cookie(&cookie)], call.redirect(&call.own_url(next))))
}

impl Call {
    /// One of our pages, carrying along where the user is going.
    pub fn link(&self, path: &str) -> Url {
        self.realm.url(path, self.params.get("next").map(|next| ("next", next)).as_slice())
    }

    /// Anything that a browser would take off this realm is dropped.
    fn own_url(&self, address: &str) -> Url {
        let origin = self.realm.origin();
        let url = origin
            .join(address)
            .ok()
            .filter(|url| !address.is_empty() && url.as_str().starts_with(origin.as_str()));
        url.unwrap_or_else(|| self.realm.url(ACCOUNT_PATH, &[]))
    }
}
