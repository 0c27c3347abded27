use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::tokens::{SignedIn, Tokens, sign_in};
use crate::admin::reset_factors;
use crate::failure::Result;
use crate::http::{Call, Nothing};
use crate::users::{FactorKind, Proof, Standing};

/// The route's guard reads it.
#[derive(Deserialize, JsonSchema)]
pub struct WithMfaToken {
    /// While signing in. Someone who is signed in sends their access token instead.
    #[serde(rename = "mfaToken")]
    _mfa_token: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct NewFactor {
    #[serde(flatten)]
    _caller: WithMfaToken,
    /// TotpAuthenticator, OobSms or OobEmail.
    r#type: String,
    /// For OobSms, unless the profile has one.
    phone_number: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Code {
    #[serde(flatten)]
    _caller: WithMfaToken,
    /// For a code that was sent.
    oob_code: Option<String>,
    confirmation_code: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Switch {
    is_enabled: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct OfUser {
    user_id: String,
}

#[derive(JsonSchema, Serialize)]
pub struct Authenticators {
    authenticators: Vec<Authenticator>,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
struct Authenticator {
    id: String,
    r#type: FactorKind,
    is_active: bool,
}

#[derive(JsonSchema, Serialize)]
pub struct Associated {
    authenticator: Association,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
struct Association {
    #[serde(flatten)]
    challenge: Challenge,
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    bar_code_uri: Option<String>,
    /// With the first authenticator only.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    recovery_codes: Vec<String>,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Challenge {
    r#type: FactorKind,
    #[serde(skip_serializing_if = "Option::is_none")]
    oob_code: Option<String>,
}

#[derive(JsonSchema, Serialize)]
pub struct Confirmed {
    /// For a caller who was signing in.
    #[serde(skip_serializing_if = "Option::is_none")]
    tokens: Option<Tokens>,
}

pub async fn list(call: Call, _: WithMfaToken) -> Result<Authenticators> {
    let (user_id, standing) = call.standing()?;
    let factors = call.realm.factors(user_id, &standing).await?.into_iter();
    Ok(Authenticators {
        authenticators: factors
            .map(|factor| Authenticator {
                is_active: factor.is_active(),
                r#type: factor.kind,
                id: factor.id,
            })
            .collect(),
    })
}

pub async fn associate(call: Call, sent: NewFactor) -> Result<Associated> {
    let (kind, (mut account, standing)) =
        (FactorKind::parse(&sent.r#type)?, call.recently_guarded_account().await?);
    let factor = account
        .associate(
            &standing,
            kind,
            sent.phone_number.as_deref().filter(|number| !number.trim().is_empty()),
        )
        .await?;
    let authenticator = Association {
        challenge: Challenge { r#type: kind, oob_code: factor.oob_code().map(Into::into) },
        secret: factor.totp_secret(),
        bar_code_uri: factor.totp_uri(&call.realm, &account.commit().await?),
        recovery_codes: factor.recovery_codes().into(),
    };
    Ok(Associated { authenticator })
}

pub async fn confirm(call: Call, sent: Code) -> Result<Confirmed> {
    let (kind, (account, standing)) =
        (FactorKind::parse(call.path_value(0))?, call.guarded_account().await?);
    let account = account.confirm(&standing, kind, sent.proof()).await?;
    match standing {
        Standing::MfaToken(_) => {
            Ok(Confirmed { tokens: Some(sign_in(account, &kind.methods()).await?.tokens) })
        }
        _ => account.commit().await.map(|_| Confirmed { tokens: None }),
    }
}

pub async fn challenge(call: Call, _: WithMfaToken) -> Result<Challenge> {
    let (mut account, _) = call.guarded_account().await?;
    let factor = account.challenge(call.path_value(0)).await?;
    account.commit().await?;
    Ok(Challenge { r#type: factor.kind, oob_code: factor.oob_code().map(Into::into) })
}

pub async fn verify(call: Call, sent: Code) -> Result<SignedIn> {
    let (kind, (account, standing)) =
        (FactorKind::parse(call.path_value(0))?, call.guarded_account().await?);
    sign_in(account.verify(&standing, kind, sent.proof()).await?, &kind.methods()).await
}

pub async fn remove(call: Call, _: Nothing) -> Result {
    let (mut account, _) = call.recently_guarded_account().await?;
    account.remove_factor(call.path_value(0)).await?;
    account.commit().await.map(drop)
}

pub async fn switch(call: Call, sent: Switch) -> Result {
    let (mut account, _) = call.recently_guarded_account().await?;
    account.want_second_factor(sent.is_enabled).await?;
    account.commit().await.map(drop)
}

pub async fn reset(call: Call, sent: OfUser) -> Result {
    // Or staff who hold only a password could reset their own.
    drop(call.guarded_account().await?);
    reset_factors(&call, &sent.user_id).await
}

impl Code {
    fn proof(&self) -> Proof<'_> {
        Proof { code: &self.confirmation_code, oob_code: self.oob_code.as_deref() }
    }
}
