//! Codes and tokens: issuing them, spending them once, and reading them back.

mod active;
mod claims;
mod code;
mod issue;
mod refresh;
mod stored;

use doorward_session::random_hex;
use serde::{Deserialize, Serialize};
use serde_json::json;

pub use active::{ActiveToken, TokenKind};
pub use claims::Holder;
pub use code::{CodeTerms, Redemption};
pub use issue::Issued;
pub use stored::StoredTokens;

use crate::database::{Json, sql};
use crate::failure::{Failure, Result};
use crate::realm::Realm;
use crate::users::{Account, Authentication};

/// What one user has allowed one client, on one occasion. All of its tokens end with it.
#[derive(Deserialize)]
pub struct Grant {
    pub id: String,
    pub client_id: String,
    pub user_id: String,
    pub session_id: Option<String>,
    pub terms: Terms,
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Terms {
    pub scopes: Vec<String>,
    /// Of the realm's URLs, the one at which it began.
    pub issuer: String,
    pub client_epoch: u64,
    pub authentication: Authentication,
}

impl Account<'_> {
    /// It lapses with the lifetime of a code, unless tokens are issued from it.
    pub async fn create_grant(
        &mut self,
        client_id: &str,
        session_id: Option<&str>,
        terms: Terms,
    ) -> Result<Grant> {
        let (realm, id) = (self.realm, random_hex());
        sql!(
            "INSERT INTO grants (id, realm, client_id, user_id, session_id, terms_json, expires_at) VALUES ($1, $2, $3, $4, $5, $6, $7)",
            id, realm.name(), client_id, self.user.id, session_id, Json(&terms), realm.after(realm.lifetimes().code)
        )
        .run(&mut self.transaction)
        .await?;
        Ok(Grant {
            id,
            client_id: client_id.into(),
            user_id: self.user.id.clone(),
            session_id: session_id.map(Into::into),
            terms,
        })
    }

    /// Two parties hold the same code or token, and there is no telling which one is the thief.
    async fn revoke_for_reuse(mut self, grant: &Grant, what: &'static str) -> Result<Failure> {
        sql!("DELETE FROM grants WHERE id = $1", grant.id).run(&mut self.transaction).await?;
        self.actor.clone_from(&grant.client_id);
        self.record("ReuseDetected", json!({"client": grant.client_id, "of": what})).await?;
        tracing::warn!(
            realm = self.realm.name(),
            client = grant.client_id,
            subject = grant.user_id,
            what,
            "a second use revoked a grant"
        );
        metrics::counter!("doorward_identity_reuses_total", "of" => what).increment(1);
        self.commit().await?;
        Ok(invalid_grant("It was used before, so every token that came from it is now revoked."))
    }
}

impl Realm {
    async fn account_for(&self, grant: &Grant) -> Result<Account<'_>> {
        if grant.terms.client_epoch != self.catalog.epoch_of(&grant.client_id) {
            return Err(unknown_grant());
        }
        self.lock(&grant.user_id)
            .await?
            .filter(|account| account.user.profile.enabled)
            .ok_or_else(unknown_grant)
    }
}

pub fn split_scopes(text: &str) -> Vec<String> {
    let mut scopes: Vec<String> = Vec::new();
    // More than any client may have, so that the surplus is refused and not dropped.
    for scope in text.split(' ').filter(|scope| !scope.is_empty()) {
        if scopes.len() < 64 && !scopes.iter().any(|known| known == scope) {
            scopes.push(scope.into());
        }
    }
    scopes
}

fn invalid_grant(detail: &'static str) -> Failure {
    Failure::refused("invalid_grant", detail)
}

fn unknown_grant() -> Failure {
    invalid_grant("It is unknown, has expired, was revoked, or was issued to another client.")
}
