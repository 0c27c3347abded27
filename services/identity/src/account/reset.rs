use askama::Template;
use axum::response::Response;
use doorward_web::page;

use super::{LOGIN_PATH, Notice, check_your_mail, with_refusal};
use crate::failure::Result;
use crate::http::Call;

#[derive(Template)]
#[template(path = "reset.html")]
struct Ask<'a> {
    call: &'a Call,
    refusal: Option<String>,
}

#[derive(Template)]
#[template(path = "new_password.html")]
struct Choose<'a> {
    call: &'a Call,
    refusal: Option<String>,
}

pub async fn form(call: Call) -> Result<Response> {
    Ok(page(&Ask { call: &call, refusal: None }))
}

pub async fn submit(call: Call) -> Result<Response> {
    let address = call.typed("email");
    match call.realm.begin_reset(address, call.params.get("next")).await {
        Ok(()) => Ok(check_your_mail(
            &call,
            &format!(
                "If {} has an account, we have sent it a link to choose a new password.",
                address.trim()
            ),
        )),
        Err(failure) => {
            with_refusal(failure, |refusal| Ask { call: &call, refusal: Some(refusal) })
        }
    }
}

pub async fn password_form(call: Call) -> Result<Response> {
    call.realm.check_reset(call.typed("token")).await?;
    Ok(page(&Choose { call: &call, refusal: None }))
}

pub async fn complete(call: Call) -> Result<Response> {
    match call.realm.complete_reset(call.typed("token"), call.typed("password")).await {
        Ok(next) => {
            let login =
                call.realm.url(LOGIN_PATH, next.as_deref().map(|next| ("next", next)).as_slice());
            let text = "You have been signed out everywhere.";
            Ok(page(&Notice {
                call: &call,
                title: "Your password is changed",
                text,
                action: Some(("Sign in", login.as_str())),
            }))
        }
        Err(failure) => {
            with_refusal(failure, |refusal| Choose { call: &call, refusal: Some(refusal) })
        }
    }
}
