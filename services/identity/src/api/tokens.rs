//! The tokens with which every sign-in through the JSON API ends. They are those of a built-in client.

use doorward_realm::{Client, scopes};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::time::Time;
use crate::catalog::OWN_CLIENT;
use crate::failure::{Failure, Result};
use crate::grants::{Issued, Terms};
use crate::http::Call;
use crate::realm::Realm;
use crate::users::{Account, Authentication};

#[derive(JsonSchema, Serialize)]
pub struct SignedIn {
    pub tokens: Tokens,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Tokens {
    access_token: Token,
    refresh_token: Option<Token>,
    user_id: String,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
struct Token {
    value: String,
    r#type: &'static str,
    expires_on: Time,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct RefreshToken {
    refresh_token: String,
}

pub async fn sign_in(mut account: Account<'_>, methods: &[&str]) -> Result<SignedIn> {
    let (realm, client) = (account.realm, own_client(account.realm)?);
    account.note_sign_in(methods).await?;
    // Without openid, so that UserInfo tells these from the tokens of OpenID Connect.
    let scopes = client.scopes.iter().filter(|scope| *scope != scopes::OPENID).cloned().collect();
    let terms = Terms {
        scopes,
        issuer: realm.issuer().into(),
        client_epoch: realm.catalog.epoch_of(OWN_CLIENT),
        authentication: Authentication::new(realm.now(), methods),
    };
    let grant = account.create_grant(OWN_CLIENT, None, terms).await?;
    account.issue_tokens(client, &grant, &grant.terms.scopes, None).await.map(SignedIn::from)
}

pub async fn refresh(call: Call, sent: RefreshToken) -> Result<SignedIn> {
    match call.realm.refresh(own_client(&call.realm)?, &sent.refresh_token, None).await {
        Err(failure) if failure.is_refusal() => Err(Failure::wrong(failure.code, failure.detail)),
        refreshed => refreshed.map(SignedIn::from),
    }
}

pub async fn revoke(call: Call, sent: RefreshToken) -> Result {
    call.realm.revoke(OWN_CLIENT, &sent.refresh_token).await
}

fn own_client(realm: &Realm) -> Result<&Client> {
    realm.catalog.client(OWN_CLIENT).ok_or_else(|| {
        Failure::forbidden("Signing in through the JSON API is turned off in this realm.")
    })
}

impl From<Issued> for SignedIn {
    fn from(issued: Issued) -> Self {
        let token =
            |kind, value, expires_at| Token { value, r#type: kind, expires_on: Time(expires_at) };
        let tokens = Tokens {
            access_token: token("accessToken", issued.access_token, issued.access.expires_at),
            refresh_token: issued
                .refresh_token
                .map(|value| token("refreshToken", value, issued.last_expiry)),
            user_id: issued.access.holder.map(|holder| holder.user_id).unwrap_or_default(),
        };
        Self { tokens }
    }
}
