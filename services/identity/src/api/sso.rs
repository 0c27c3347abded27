//! Single sign-on for an app with pages of its own. It sends the browser; the secrets stay here.

use doorward_session::random_token;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::tokens::{SignedIn, sign_in};
use crate::failure::{Failure, Result};
use crate::http::Call;
use crate::upstreams::Departure;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Beginning {
    provider: String,
    /// The app's own address, which must be registered at that provider.
    redirect_uri: String,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Begun {
    authorization_url: String,
    /// The app must check that the provider's answer has it.
    state: String,
    /// To keep until then. It is in no address, so a stolen code is of no use.
    sso_token: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Arrival {
    sso_token: String,
    auth_code: String,
    /// The answer's `iss`, if it has one.
    issuer: Option<String>,
}

pub async fn begin(call: Call, sent: Beginning) -> Result<Begun> {
    let callback = Some(&sent.redirect_uri)
        .filter(|text| text.len() <= 512)
        .and_then(|text| text.parse().ok());
    let callback = callback.ok_or_else(|| {
        Failure::invalid("redirectUri must be a whole address of up to 512 characters.")
    })?;
    let ((url, departure), sso_token) =
        (call.realm.depart(&sent.provider, callback).await?, random_token());
    call.realm.store_ticket(&sso_token, None, &departure)?.run(call.realm.database()).await?;
    Ok(Begun { authorization_url: url.into(), state: departure.state, sso_token })
}

pub async fn authenticate(call: Call, sent: Arrival) -> Result<SignedIn> {
    let departure = call
        .realm
        .take_ticket::<Departure>(&sent.sso_token)
        .await?
        .filter(|departure| departure.browser.is_none());
    let (account, methods) = call
        .realm
        .arrive(
            departure.ok_or_else(Failure::start_again)?,
            &sent.auth_code,
            sent.issuer.as_deref(),
        )
        .await?;
    sign_in(account, &methods).await
}
