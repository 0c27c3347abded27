use axum::response::Response;

use super::{SSO_CALLBACK_PATH, login, overview};
use crate::failure::{Failure, Result};
use crate::http::Call;
use crate::secret;
use crate::upstreams::Departure;

pub async fn begin(call: Call) -> Result<Response> {
    depart(&call, None).await
}

pub async fn link(call: Call) -> Result<Response> {
    let user_id = call.recently_guarded_account().await?.0.user.id;
    depart(&call, Some(user_id)).await
}

pub async fn unlink(call: Call) -> Result<Response> {
    let unlinked = async {
        let (mut account, _) = call.guarded_account().await?;
        account.unlink(call.typed("provider")).await?;
        account.commit().await.map(drop)
    };
    overview::conclude(&call, "links", unlinked.await).await
}

async fn depart(call: &Call, wanted_by: Option<String>) -> Result<Response> {
    let (url, mut departure) =
        call.realm.depart(call.typed("provider"), call.realm.url(SSO_CALLBACK_PATH, &[])).await?;
    (departure.browser, departure.next) =
        (Some(call.browser_token()), call.params.get("next").map(Into::into));
    departure.wanted_by = wanted_by;
    call.realm.store_ticket(&departure.state, None, &departure)?.run(call.realm.database()).await?;
    Ok(call.redirect(&url))
}

pub async fn callback(call: Call) -> Result<Response> {
    // Or someone could have a victim's browser finish a sign-in of their own.
    let is_own = |departure: &Departure| {
        departure
            .browser
            .as_ref()
            .is_some_and(|browser| secret::are_equal(browser, &call.browser_token()))
    };
    let departure = call
        .realm
        .take_ticket(call.typed("state"))
        .await?
        .filter(is_own)
        .ok_or_else(Failure::start_again)?;
    if let Some(error) = call.params.get("error") {
        let code = doorward_oidc::oauth_error_code(error).unwrap_or("an unknown error");
        return Err(Failure::forbidden(format!(
            "The other provider did not sign you in ({code}). Go back to try again."
        )));
    }
    let next = departure.next.clone().unwrap_or_default();
    let (account, methods) =
        call.realm.arrive(departure, call.require("code")?, call.params.get("iss")).await?;
    login::finish(&call, account, &methods, &next).await
}
