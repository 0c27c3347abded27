//! From a token that someone shows to what it stands for, if it still holds.

use doorward_realm::{API_KEY_PREFIX, Profile};
use serde::Deserialize;

use super::{Holder, Terms, split_scopes};
use crate::database::sql;
use crate::failure::Result;
use crate::keys::TokenType;
use crate::realm::Realm;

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
struct StoredToken {
    kind: TokenKind,
    client_id: String,
    issuer: String,
    scope: String,
    issued_at: u64,
    expires_at: u64,
    grant_id: Option<String>,
}

#[derive(Deserialize)]
struct SignedToken {
    iss: String,
    client_id: String,
    #[serde(default)]
    scope: String,
    iat: u64,
    exp: u64,
    grant_id: Option<String>,
}

#[derive(Deserialize)]
struct StoredHolder {
    user_id: String,
    session_id: Option<String>,
    terms: Terms,
    profile: Profile,
}

impl Realm {
    /// The user's profile and roles are today's, and not those of the day it was issued.
    pub async fn active_token(&self, token: &str) -> Result<Option<ActiveToken>> {
        // One token in sixteen million begins like a key by chance, and is shorter.
        if token.starts_with(API_KEY_PREFIX) && token.len() > 43 {
            let key = self.active_key(token).await?;
            return Ok(key.filter(|key| self.catalog.client(&key.client_id).is_some()));
        }
        let stored = match token.contains('.') {
            true => self.verify::<SignedToken>(TokenType::Access, token).map(StoredToken::from),
            false => {
                sql!(
                    "SELECT * FROM tokens WHERE hash = $1 AND spent_at IS NULL",
                    self.hash("token", token)
                )
                .first(self.database())
                .await?
            }
        };
        let holds = |token: &StoredToken| {
            self.now() < token.expires_at && self.catalog.client(&token.client_id).is_some()
        };
        let Some(StoredToken { kind, client_id, issuer, scope, issued_at, expires_at, grant_id }) =
            stored.filter(holds)
        else {
            return Ok(None);
        };
        let mut holder = None;
        if let Some(grant_id) = grant_id {
            let text = "SELECT user_id, session_id, terms_json, profile_json FROM grants JOIN users ON users.id = user_id WHERE grants.id = $1";
            let stored = sql!(text, grant_id).first(self.database()).await?;
            let Some(StoredHolder { user_id, session_id, terms, profile }) = stored else {
                return Ok(None);
            };
            holder = Some(Holder {
                memberships: self.memberships(&user_id, self.database()).await?,
                grant_id,
                user_id,
                session_id,
                profile,
                authentication: terms.authentication,
            });
        }
        Ok(Some(ActiveToken {
            kind,
            client_id,
            issuer,
            scopes: split_scopes(&scope),
            issued_at,
            expires_at,
            holder,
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
}

#[derive(Deserialize)]
struct RevokedGrant {
    id: String,
    user_id: String,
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

impl From<SignedToken> for StoredToken {
    fn from(SignedToken { iss, client_id, scope, iat, exp, grant_id }: SignedToken) -> Self {
        Self {
            kind: TokenKind::Access,
            client_id,
            issuer: iss,
            scope,
            issued_at: iat * 1000,
            expires_at: exp * 1000,
            grant_id,
        }
    }
}
