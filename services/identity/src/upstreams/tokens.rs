//! A user's tokens at another provider, kept sealed for services that call it in their name.

use doorward_oidc::{Grant, RefreshError};
use doorward_proto::{Identity, Tokens};
use serde::{Deserialize, Serialize};

use crate::database::{Statement, sql};
use crate::failure::{Failure, Result};
use crate::realm::Realm;

const MARGIN_MS: u64 = 30_000;
/// Longer than a refresh may take.
const REFRESH_PATIENCE_MS: u64 = 40_000;

#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct KeptTokens {
    pub access_token: String,
    pub expires_at: u64,
    refresh_token: Option<String>,
    id_token: String,
    id_claims_json: String,
    nonce: String,
    scopes: Vec<String>,
    /// Set, with the refresh token taken out, while some replica is spending it.
    refreshing_since: Option<u64>,
}

#[derive(Deserialize)]
struct Link {
    id: String,
    issuer: String,
    subject: String,
    sealed: String,
}

impl Realm {
    /// Refreshes them if they are about to expire. The refresh token is sent once at most.
    pub async fn upstream_tokens(&self, user_id: &str, name: &str) -> Result<KeptTokens> {
        let upstream = self.upstream(name)?;
        let mut account = self
            .lock(user_id)
            .await?
            .filter(|account| account.user.profile.enabled)
            .ok_or_else(|| Failure::not_found("user"))?;
        let link = sql!(
            "SELECT * FROM upstream_links WHERE user_id = $1 AND upstream = $2",
            user_id,
            upstream.settings.name
        );
        let link: Link = link
            .first(&mut account.transaction)
            .await?
            .ok_or_else(|| Failure::not_found("sign-in of this user at that provider"))?;
        let (kept, now): (KeptTokens, _) = (self.unseal(&link.id, &link.sealed)?, self.now());
        match (&kept.refresh_token, kept.refreshing_since) {
            (Some(_), _) if kept.expires_at <= now + MARGIN_MS => {}
            _ if now < kept.expires_at => return Ok(kept),
            (None, Some(since)) if now < since + REFRESH_PATIENCE_MS => {
                return Err(Failure::unavailable("a user's upstream tokens are being refreshed"));
            }
            _ => return Err(sign_in_again()),
        }
        let taken = KeptTokens { refresh_token: None, refreshing_since: Some(now), ..kept.clone() };
        self.store_tokens(&link.id, &taken)?.run(&mut account.transaction).await?;
        account.commit().await?;

        // In a task of its own, so that a caller who leaves does not lose the new tokens.
        let (realm, name) = (self.clone(), name.to_owned());
        tokio::spawn(async move { realm.refresh_upstream(&name, link, kept).await })
            .await
            .map_err(Failure::internal)?
    }

    fn store_tokens(&self, link_id: &str, tokens: &KeptTokens) -> Result<Statement> {
        Ok(sql!(
            "UPDATE upstream_links SET sealed = $2 WHERE id = $1",
            link_id,
            self.seal(link_id, tokens)?
        ))
    }

    async fn refresh_upstream(
        &self,
        name: &str,
        link: Link,
        kept: KeptTokens,
    ) -> Result<KeptTokens> {
        let KeptTokens {
            access_token, refresh_token, id_token, id_claims_json, nonce, scopes, ..
        } = kept.clone();
        let grant = Grant {
            identity: Identity {
                issuer: link.issuer,
                subject: link.subject,
                scopes,
                ..Identity::default()
            },
            tokens: Tokens {
                access_token,
                refresh_token,
                id_token,
                id_claims_json,
                nonce,
                ..Tokens::default()
            },
        };
        let (next, failure) = match self.upstream(name)?.provider.refresh(grant).await {
            Ok(grant) => (KeptTokens::from(&grant), None),
            Err(RefreshError::NotTried(error) | RefreshError::Unspent(error)) => {
                (kept, Some(Failure::unavailable(error)))
            }
            Err(RefreshError::Spent { .. }) => (KeptTokens::default(), Some(sign_in_again())),
        };
        // A sign-in meanwhile has made a row with another id, which this leaves alone.
        self.store_tokens(&link.id, &next)?.run(self.database()).await?;
        failure.map_or(Ok(next), Err)
    }
}

impl From<&Grant> for KeptTokens {
    fn from(Grant { identity, tokens }: &Grant) -> Self {
        let Tokens {
            access_token,
            refresh_token,
            id_token,
            id_claims_json,
            nonce,
            expires_at_ms,
            ..
        } = tokens.clone();
        Self {
            access_token,
            expires_at: expires_at_ms,
            refresh_token,
            id_token,
            id_claims_json,
            nonce,
            scopes: identity.scopes.clone(),
            refreshing_since: None,
        }
    }
}

fn sign_in_again() -> Failure {
    Failure::conflict("The tokens have expired. The user must sign in at that provider again.")
}
