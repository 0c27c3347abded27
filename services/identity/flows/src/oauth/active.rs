//! From a token that someone shows to what it stands for, if it still holds.

use std::sync::Arc;

use doorward_identity_store::organizations;
use doorward_identity_store::tokens::{StoredToken, TokenWithOwner};
use doorward_realm::{API_KEY_PREFIX, ActiveToken, ResourceOwner, TokenKind, split_scopes};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::api_keys;
use crate::failure::Result;
use crate::key_set::TokenType;
use crate::realm::Realm;

/// One token in sixteen million begins like an API key by chance. A key is longer.
const REFERENCE_LENGTH: usize = 43;

#[derive(Deserialize)]
struct SignedToken {
    iss: String,
    client_id: String,
    #[serde(default)]
    client_epoch: u64,
    #[serde(default)]
    scope: String,
    aud: Value,
    iat: u64,
    exp: u64,
    grant_id: Option<String>,
}

/// The user's profile and roles are today's, and not those of the day it was issued.
pub async fn find(realm: &Realm, token: &str) -> Result<Option<ActiveToken>> {
    let token = super::jwt_shape::strip(token);
    let active = match token.len() {
        REFERENCE_LENGTH => match realm.service.tokens.reads.ask(realm.hash("token", token)).await?
        {
            Some(stored) => activate(realm, Arc::unwrap_or_clone(stored)).await?,
            None => None,
        },
        _ if token.starts_with(API_KEY_PREFIX) => {
            Box::pin(api_keys::activate(realm, token)).await?
        }
        _ => Box::pin(activate_jwt(realm, token)).await?,
    };
    Ok(active.filter(|token| {
        realm.now() < token.expires_at && realm.catalog.client(&token.client_id).is_some()
    }))
}

/// The claims of a token that this realm signed. Its expiry is for the caller to judge.
pub(crate) fn verify<T: DeserializeOwned>(
    realm: &Realm,
    kind: TokenType,
    token: &str,
) -> Option<T> {
    let claims = realm.keys.verify(kind, token)?;
    realm.has_issuer(claims["iss"].as_str()?).then(|| serde_json::from_value(claims).ok())?
}

async fn activate_jwt(realm: &Realm, token: &str) -> Result<Option<ActiveToken>> {
    let Some(signed) = verify::<SignedToken>(realm, TokenType::Access, token) else {
        return Ok(None);
    };
    let owner = match &signed.grant_id {
        Some(id) => realm.service.tokens.owners.ask(id.clone()).await?,
        None => None,
    };
    let audiences = signed.aud.as_array().map_or(std::slice::from_ref(&signed.aud), Vec::as_slice);
    let token = StoredToken {
        hash: String::new(),
        realm: realm.name().into(),
        kind: TokenKind::Access,
        client_id: signed.client_id,
        client_epoch: signed.client_epoch,
        grant_id: signed.grant_id,
        issuer: signed.iss,
        scopes: split_scopes(&signed.scope),
        resources: audiences.iter().filter_map(Value::as_str).map(String::from).collect(),
        issued_at: signed.iat * 1000,
        expires_at: signed.exp * 1000,
    };
    activate(realm, TokenWithOwner { token, owner }).await
}

async fn activate(realm: &Realm, stored: TokenWithOwner) -> Result<Option<ActiveToken>> {
    let StoredToken {
        kind, client_id, issuer, mut scopes, resources, issued_at, expires_at, ..
    } = stored.token;
    let is_current = realm.catalog.epoch_of(&client_id) == stored.token.client_epoch;
    let Some(client) = realm.catalog.client(&client_id).filter(|_| is_current) else {
        return Ok(None);
    };
    scopes.retain(|scope| client.may_ask_for(scope));
    let owner = match (stored.token.grant_id, stored.owner) {
        (None, _) => None,
        (Some(_), None) => return Ok(None),
        (_, Some(owner)) if !realm.catalog.admits(client, &owner.profile) => return Ok(None),
        (Some(grant_id), Some(owner)) => Some(ResourceOwner {
            memberships: match owner.has_memberships {
                true => organizations::memberships(realm.database(), &owner.user_id).await?,
                false => Vec::new(),
            },
            grant_id,
            user_id: owner.user_id,
            session_id: owner.session_id,
            profile: owner.profile,
            authentication: owner.details.authentication,
        }),
    };
    Ok(Some(ActiveToken {
        kind,
        client_id,
        issuer,
        scopes,
        resources,
        issued_at,
        expires_at,
        owner,
    }))
}
