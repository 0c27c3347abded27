use askama::Template;
use axum::response::Response;
use doorward_web::page;

use super::{check_your_mail, login, with_refusal};
use crate::failure::Result;
use crate::http::Call;

#[derive(Template)]
#[template(path = "register.html")]
struct Register<'a> {
    call: &'a Call,
    refusal: Option<String>,
}

#[derive(Template)]
#[template(path = "confirm_registration.html")]
struct Confirm<'a> {
    call: &'a Call,
    address: String,
    refusal: Option<String>,
}

pub async fn form(call: Call) -> Result<Response> {
    call.realm.require_registration()?;
    Ok(page(&Register { call: &call, refusal: None }))
}

pub async fn submit(call: Call) -> Result<Response> {
    let address = call.typed("email");
    match call
        .realm
        .register(address, call.typed("name"), call.typed("password"), call.params.get("next"))
        .await
    {
        Ok(()) => Ok(check_your_mail(
            &call,
            &format!("We have written to {}. Open the link in that mail to go on.", address.trim()),
        )),
        Err(failure) => {
            with_refusal(failure, |refusal| Register { call: &call, refusal: Some(refusal) })
        }
    }
}

/// Changes nothing, since mail scanners follow links.
pub async fn confirmation_form(call: Call) -> Result<Response> {
    let address = call.realm.registration(call.typed("token")).await?.profile.name;
    Ok(page(&Confirm { call: &call, address, refusal: None }))
}

pub async fn confirm(call: Call) -> Result<Response> {
    let address = call.realm.registration(call.typed("token")).await?.profile.name;
    match call.realm.confirm_registration(call.typed("token"), call.typed("password")).await {
        Ok((account, next)) => {
            login::after_password(&call, account, &next.unwrap_or_default()).await
        }
        Err(failure) => with_refusal(failure, |refusal| Confirm {
            call: &call,
            address,
            refusal: Some(refusal),
        }),
    }
}
