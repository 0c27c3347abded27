use askama::Template;
use axum::response::Response;
use doorward_web::{page, with_cookies};
use url::Url;

use super::{ACCOUNT_PATH, with_refusal};
use crate::failure::Result;
use crate::http::Call;

#[derive(Template)]
#[template(path = "login.html")]
struct Login<'a> {
    call: &'a Call,
    username: &'a str,
    refusal: Option<String>,
}

pub async fn form(call: Call) -> Result<Response> {
    Ok(page(&Login {
        call: &call,
        username: call.params.get("login_hint").unwrap_or_default(),
        refusal: None,
    }))
}

pub async fn submit(call: Call) -> Result<Response> {
    let (username, password) = (call.typed("username"), call.typed("password"));
    let earlier = call.session().await?;
    let mut account = match call.realm.check_password(username, password).await {
        Ok(account) => account,
        Err(failure) => {
            return with_refusal(failure, |refusal| Login {
                call: &call,
                username,
                refusal: Some(refusal),
            });
        }
    };
    let cookie = account
        .start_session(&["pwd"], call.header("user-agent").unwrap_or_default(), earlier.as_ref())
        .await?;
    let user = account.commit().await?;
    if let Some(earlier) = earlier.filter(|earlier| earlier.user_id != user.id) {
        call.realm.sign_out(&earlier).await?;
    }
    Ok(with_cookies(vec![call.set_session_cookie(&cookie)], call.redirect(&call.next_url())))
}

impl Call {
    /// A field of a form, empty if it is missing.
    pub fn typed(&self, name: &str) -> &str {
        self.params.get(name).unwrap_or_default()
    }

    /// Where to go after signing in. Anything that a browser would take off this realm is dropped.
    fn next_url(&self) -> Url {
        let origin = self.realm.origin();
        let next = self.params.get("next").and_then(|next| origin.join(next).ok());
        next.filter(|url| url.as_str().starts_with(origin.as_str()))
            .unwrap_or_else(|| self.realm.url(ACCOUNT_PATH, &[]))
    }
}
