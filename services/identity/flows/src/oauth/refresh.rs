//! Spending a refresh token, and revoking a token.

use std::sync::Arc;

use doorward_identity_store::tokens::{self, StoredOwner, StoredRefresh, TokenWithOwner};
use doorward_identity_store::{Transaction, grants};
use doorward_realm::{Client, Grant, TokenKind};
use serde_json::json;

use super::issue::{self, Issued, RefreshToken, Wanted, hash_of_family};
use super::spending::{lock_owner, revoke_for_reuse, unknown_grant};
use super::{family, grace, jwt_shape};
use crate::account::Account;
use crate::failure::{Failure, Result};
use crate::realm::Realm;
use crate::sessions;

/// For the tokens of the JSON API for accounts.
pub async fn refresh_own(realm: &Realm, token: &str) -> Result<Issued> {
    match refresh(realm, issue::own_client(&realm.catalog)?, token, None, Vec::new()).await {
        Err(failure) if failure.is_refusal() => Err(Failure::wrong(failure.code, failure.detail)),
        refreshed => refreshed,
    }
}

/// A refresh token takes its whole grant along, spent or not. A JWT has no row, and stays valid.
pub async fn revoke(realm: &Realm, client_id: &str, token: &str) -> Result {
    let token = jwt_shape::strip(token);
    let Some(StoredRefresh { grant, .. }) = find(realm, None, client_id, token, 0).await? else {
        return Ok(tokens::delete(realm.database(), &realm.hash("token", token), client_id).await?);
    };
    let Some(mut account) = Account::lock(realm, &grant.user_id).await? else { return Ok(()) };
    grants::delete(&mut account.transaction, &grant.id).await?;
    account.commit().await
}

/// Ends the grant, and the session in which it began. A client that registered itself ends only its grant.
pub async fn sign_out(realm: &Realm, client_id: &str, token: &str) -> Result {
    let found = find(realm, None, client_id, jwt_shape::strip(token), realm.now()).await?;
    let StoredRefresh { grant, .. } = found.ok_or_else(unknown_grant)?;
    let mut account = lock_owner(realm, &grant).await?;
    grants::delete(&mut account.transaction, &grant.id).await?;
    let is_vouched_for =
        realm.catalog.client(client_id).is_some_and(|client| !client.self_registered);
    if let Some(session_id) = grant.session_id.filter(|_| is_vouched_for)
        && sessions::end(&mut account, &session_id).await?
    {
        account.record("SignedOut", json!({"client": client_id})).await?;
    }
    account.commit().await
}

/// `scopes` and `resources` narrow the new access token, and not the grant.
pub(super) async fn refresh(
    realm: &Realm,
    client: &Client,
    token: &str,
    scopes: Option<Vec<String>>,
    resources: Vec<&str>,
) -> Result<Issued> {
    let client_id = &client.client_id;
    let token = jwt_shape::strip(token);
    let grant = grant_of(realm, client_id, token).await?;
    let mut account = lock_owner(realm, &grant.ok_or_else(unknown_grant)?).await?;
    // Again, now that nobody else can be spending it.
    let found = find(realm, Some(&mut account.transaction), client_id, token, realm.now()).await?;
    let StoredRefresh { grant, is_spent } = found.ok_or_else(unknown_grant)?;
    let refresh_token = if is_spent {
        let Some(newest) = grace::successor(&mut account, token).await? else {
            return Err(revoke_for_reuse(account, &grant, "refresh token").await?);
        };
        RefreshToken::Again(newest)
    } else {
        let hash = realm.hash("token", token);
        match family::of(token) {
            Some(_) => tokens::delete(&mut account.transaction, &hash, client_id).await?,
            None => tokens::mark_spent(&mut account.transaction, &hash, realm.now()).await?,
        }
        RefreshToken::After(token)
    };
    if let Some(scope) = scopes.iter().flatten().find(|scope| !grant.details.scopes.contains(scope))
    {
        return Err(Failure::refused(
            "invalid_scope",
            format!("A refresh cannot ask for the scope {scope}, which was not granted."),
        ));
    }
    if scopes.as_ref().is_some_and(Vec::is_empty) {
        return Err(Failure::refused("invalid_scope", "scope has none that was granted."));
    }
    issue::to_user(
        account,
        client,
        &grant,
        Wanted { scopes, resources, nonce: None, refresh_token },
    )
    .await
}

/// A token that is not spent is found by a statement that concurrent requests share.
async fn grant_of(realm: &Realm, client_id: &str, token: &str) -> Result<Option<Grant>> {
    let unspent = realm.service.tokens.reads.ask(realm.hash("token", token)).await?;
    if let Some(TokenWithOwner { token, owner: Some(owner) }) = unspent.map(Arc::unwrap_or_clone)
        && token.kind == TokenKind::Refresh
        && token.client_id == client_id
        && let Some(id) = token.grant_id
    {
        let StoredOwner { user_id, session_id, details, .. } = owner;
        return Ok(Some(Grant { id, client_id: token.client_id, user_id, session_id, details }));
    }
    Ok(find(realm, None, client_id, token, realm.now()).await?.map(|found| found.grant))
}

/// Its own row, or else the one that stands for all spent tokens of its family.
async fn find(
    realm: &Realm,
    mut within: Option<&mut Transaction>,
    client_id: &str,
    token: &str,
    now: u64,
) -> Result<Option<StoredRefresh>> {
    let of_family = family::of(token).map(|family| hash_of_family(realm, family));
    for hash in [realm.hash("token", token)].into_iter().chain(of_family) {
        let found = match within.as_deref_mut() {
            Some(transaction) => tokens::find_refresh(transaction, &hash, client_id, now).await?,
            None => tokens::find_refresh(realm.database(), &hash, client_id, now).await?,
        };
        if found.is_some() {
            return Ok(found);
        }
    }
    Ok(None)
}
