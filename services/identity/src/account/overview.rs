use askama::Template;
use axum::response::Response;
use doorward_realm::Scope;
use doorward_web::{Moment, page};

use super::ACCOUNT_PATH;
use crate::failure::Result;
use crate::http::Call;
use crate::users::{Consent, User};

#[derive(Template)]
#[template(path = "account.html")]
struct Overview<'a> {
    call: &'a Call,
    user: &'a User,
    consents: Vec<(Consent, &'a str, Vec<Scope>)>,
}

pub async fn show(call: Call) -> Result<Response> {
    let ((_, user), catalog) = (call.browser()?, &call.realm.catalog);
    let describe = |consent: Consent| {
        let (label, scopes) = (
            catalog.client(&consent.client_id).map_or("A disabled app", |client| client.label()),
            catalog.describe(&consent.scopes),
        );
        (consent, label, scopes)
    };
    let consents = call.realm.consents(&user.id).await?.into_iter().map(describe).collect();
    Ok(page(&Overview { call: &call, user, consents }))
}

pub async fn withdraw_consent(call: Call) -> Result<Response> {
    let mut account = call.realm.account(&call.browser()?.1.id).await?;
    account.withdraw_consent(call.require("client_id")?).await?;
    account.commit().await?;
    Ok(call.lead_to(ACCOUNT_PATH, &[]))
}

impl Call {
    pub fn moment(&self, at_ms: &u64) -> Moment {
        Moment { at_ms: *at_ms, now_ms: self.realm.now() }
    }

    /// Who is signed in, for the top of the page.
    pub fn viewer(&self) -> Option<&User> {
        self.browser().ok().map(|(_, user)| user)
    }
}
