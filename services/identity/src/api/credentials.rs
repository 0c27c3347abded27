use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::tokens::{SignedIn, sign_in};
use crate::failure::{Advice, Failure, Result};
use crate::http::Call;

#[derive(Deserialize, JsonSchema)]
pub struct Credentials {
    /// The email address, in any letter case. A user name works too.
    username: String,
    password: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct NewUser {
    #[serde(alias = "email", alias = "username")]
    email_address: String,
    password: String,
    display_name: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Address {
    #[serde(alias = "email", alias = "username")]
    email_address: String,
}

#[derive(Deserialize, JsonSchema)]
pub struct TokenAndPassword {
    /// From the link in the mail.
    token: String,
    password: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PasswordChange {
    current_password: String,
    new_password: String,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Registered {
    user_id: String,
}

pub async fn authenticate(call: Call, sent: Credentials) -> Result<SignedIn> {
    let mut account = call.realm.check_password(&sent.username, &sent.password).await?;
    let Some(mfa_token) = account.demand_second_factor().await? else {
        return sign_in(account, &["pwd"]).await;
    };
    account.commit().await?;
    Err(Failure::new(
        StatusCode::FORBIDDEN,
        "mfa_required",
        "Authentication requires another factor.",
    )
    .advising(Advice::MfaToken(mfa_token.into())))
}

pub async fn register(call: Call, sent: NewUser) -> Result {
    call.realm
        .register(&sent.email_address, &sent.display_name.unwrap_or_default(), &sent.password, None)
        .await
}

pub async fn confirm_registration(call: Call, sent: TokenAndPassword) -> Result<Registered> {
    let (account, _) = call.realm.confirm_registration(&sent.token, &sent.password).await?;
    Ok(Registered { user_id: account.commit().await?.id })
}

pub async fn begin_reset(call: Call, sent: Address) -> Result {
    call.realm.begin_reset(&sent.email_address, None).await
}

pub async fn complete_reset(call: Call, sent: TokenAndPassword) -> Result {
    call.realm.complete_reset(&sent.token, &sent.password).await.map(drop)
}

pub async fn change_password(call: Call, sent: PasswordChange) -> Result {
    call.change_password(&sent.current_password, &sent.new_password).await
}
