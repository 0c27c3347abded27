//! From a token that someone shows to what it stands for, if it still holds.

use std::sync::Arc;

use doorward_realm::API_KEY_PREFIX;
use serde::Deserialize;

use super::stored::{StoredHolder, StoredToken, TokenWithHolder};
use super::{Holder, split_scopes};
use crate::database::sql;
use crate::failure::Result;
use crate::keys::TokenType;
use crate::realm::Realm;

/// One token in sixteen million begins like an API key by chance. A key is longer.
const REFERENCE_LENGTH: usize = 43;

#[derive(Clone)]
pub struct ActiveToken {
    pub kind: TokenKind,
    pub client_id: String,
    pub issuer: String,
    pub scopes: Vec<String>,
    pub issued_at: u64,
    pub expires_at: u64,
    /// `None` for a client's own token.
    pub holder: Option<Holder>,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum TokenKind {
    Access,
    Refresh,
    ApiKey,
}

#[derive(Deserialize)]
struct SignedToken {
    iss: String,
    client_id: String,
    #[serde(default)]
    client_epoch: u64,
    #[serde(default)]
    scope: String,
    iat: u64,
    exp: u64,
    grant_id: Option<String>,
}

#[derive(Deserialize)]
struct RevokedGrant {
    id: String,
    user_id: String,
}

impl Realm {
    /// The user's profile and roles are today's, and not those of the day it was issued.
    pub async fn active_token(&self, token: &str) -> Result<Option<ActiveToken>> {
        let active = match token.len() {
            REFERENCE_LENGTH => {
                match self.service.tokens.reads.ask(self.hash("token", token)).await? {
                    Some(stored) => self.activate(Arc::unwrap_or_clone(stored)).await?,
                    None => None,
                }
            }
            _ if token.starts_with(API_KEY_PREFIX) => Box::pin(self.active_key(token)).await?,
            _ => Box::pin(self.active_jwt(token)).await?,
        };
        Ok(active.filter(|token| {
            self.now() < token.expires_at && self.catalog.client(&token.client_id).is_some()
        }))
    }

    /// A refresh token takes its whole grant along, spent or not. A JWT has no row, and stays valid.
    pub async fn revoke(&self, client_id: &str, token: &str) -> Result {
        let hash = self.hash("token", token);
        let text = "SELECT id, user_id FROM tokens JOIN grants ON id = grant_id WHERE hash = $1 AND kind = 'refresh' AND tokens.client_id = $2";
        let Some(RevokedGrant { id, user_id }) =
            sql!(text, hash, client_id).first(self.database()).await?
        else {
            return sql!("DELETE FROM tokens WHERE hash = $1 AND client_id = $2", hash, client_id)
                .run(self.database())
                .await
                .map(drop);
        };
        let Some(mut account) = self.lock(&user_id).await? else { return Ok(()) };
        sql!("DELETE FROM grants WHERE id = $1", id).run(&mut account.transaction).await?;
        account.commit().await.map(drop)
    }

    async fn active_jwt(&self, token: &str) -> Result<Option<ActiveToken>> {
        let Some(SignedToken { iss, client_id, client_epoch, scope, iat, exp, grant_id }) =
            self.verify(TokenType::Access, token)
        else {
            return Ok(None);
        };
        let holder = match &grant_id {
            Some(id) => self.holder_of(id).await?,
            None => None,
        };
        let (hash, realm, kind) = (String::new(), self.name().into(), TokenKind::Access);
        let token = StoredToken {
            hash,
            realm,
            kind,
            client_id,
            client_epoch,
            grant_id,
            issuer: iss,
            scope,
            issued_at: iat * 1000,
            expires_at: exp * 1000,
        };
        self.activate(TokenWithHolder { token, holder }).await
    }

    async fn activate(
        &self,
        TokenWithHolder { token, holder }: TokenWithHolder,
    ) -> Result<Option<ActiveToken>> {
        let StoredToken {
            kind,
            client_id,
            client_epoch,
            grant_id,
            issuer,
            scope,
            issued_at,
            expires_at,
            ..
        } = token;
        let Some(client) = self
            .catalog
            .client(&client_id)
            .filter(|_| self.catalog.epoch_of(&client_id) == client_epoch)
        else {
            return Ok(None);
        };
        let mut scopes = split_scopes(&scope);
        scopes.retain(|scope| client.may_ask_for(scope));
        let holder = match (grant_id, holder) {
            (None, _) => None,
            (Some(_), None) => return Ok(None),
            (
                Some(grant_id),
                Some(StoredHolder { user_id, session_id, terms, profile, memberships }),
            ) => {
                let memberships = if memberships > 0 {
                    self.memberships(&user_id, self.database()).await?
                } else {
                    Vec::new()
                };
                Some(Holder {
                    grant_id,
                    user_id,
                    session_id,
                    profile,
                    memberships,
                    authentication: terms.authentication,
                })
            }
        };
        Ok(Some(ActiveToken { kind, client_id, issuer, scopes, issued_at, expires_at, holder }))
    }
}

impl ActiveToken {
    pub fn has_scope(&self, wanted: &str) -> bool {
        self.scopes.iter().any(|scope| scope == wanted)
    }
}

impl TokenKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Access => "access",
            Self::Refresh => "refresh",
            Self::ApiKey => "apikey",
        }
    }
}
