use askama::Template;
use axum::response::Response;
use doorward_web::page;

use crate::failure::{Failure, Result};
use crate::http::Call;
use crate::outbox::Mail;

#[derive(Template)]
#[template(path = "messages.html")]
struct Messages<'a> {
    call: &'a Call,
    messages: Vec<(u64, Mail)>,
}

pub async fn show(call: Call) -> Result<Response> {
    if !call.realm.is_in_development() {
        return Err(Failure::not_found("page"));
    }
    Ok(page(&Messages { call: &call, messages: call.realm.previews() }))
}
