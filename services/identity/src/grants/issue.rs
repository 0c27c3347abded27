use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use doorward_realm::{AccessTokenType, Client, GrantType, scopes};
use doorward_session::{millis, random_hex, random_token};
use serde_json::{Value, json};

use super::{ActiveToken, Grant, Holder, TokenKind, stored};
use crate::database::sql;
use crate::failure::Result;
use crate::keys::TokenType;
use crate::realm::Realm;
use crate::users::Account;

pub struct Issued {
    pub access_token: String,
    /// What the access token stands for.
    pub access: ActiveToken,
    pub refresh_token: Option<String>,
    pub id_token: Option<String>,
    /// Of the refresh token, if there is one.
    pub last_expiry: u64,
}

impl Account<'_> {
    /// Commits. The signing comes after that, so that it holds no lock.
    pub async fn issue_tokens(
        mut self,
        client: &Client,
        grant: &Grant,
        scopes: &[String],
        nonce: Option<String>,
    ) -> Result<Issued> {
        let (realm, terms) = (self.realm, &grant.terms);
        let holder = Holder {
            grant_id: grant.id.clone(),
            user_id: self.user.id.clone(),
            session_id: grant.session_id.clone(),
            profile: self.user.profile.clone(),
            memberships: realm.memberships(&self.user.id, &mut self.transaction).await?,
            authentication: terms.authentication.clone(),
        };
        // The client may have lost a scope since the grant was made.
        let scopes = scopes.iter().filter(|scope| client.may_ask_for(scope)).cloned().collect();
        let access = realm.new_access(client, &terms.issuer, scopes, Some(holder));
        let (mut reference, mut rows) = (None, Vec::new());
        if client.access_token_type == AccessTokenType::Reference {
            rows.push(realm.row_for(reference.insert(random_token()), &access));
        }

        let (mut refresh_token, mut last_expiry) = (None, access.expires_at);
        if client.may_use(GrantType::RefreshToken)
            && terms.scopes.iter().any(|scope| scope == scopes::OFFLINE_ACCESS)
        {
            let life =
                life(client.refresh_token_lifetime_days, 86_400.0, realm.lifetimes().refresh_token);
            let refresh = ActiveToken {
                kind: TokenKind::Refresh,
                scopes: terms.scopes.clone(),
                expires_at: access.issued_at + life,
                ..access.clone()
            };
            rows.push(realm.row_for(refresh_token.insert(random_token()), &refresh));
            last_expiry = refresh.expires_at;
        }
        if !rows.is_empty() {
            stored::insert(&rows).run(&mut self.transaction).await?;
        }
        sql!(
            "UPDATE grants SET expires_at = CASE WHEN expires_at > $2 THEN expires_at ELSE $2 END, \
             offline_since = COALESCE(offline_since, $3) WHERE id = $1",
            grant.id,
            last_expiry.max(access.expires_at),
            refresh_token.as_ref().map(|_| access.issued_at)
        )
        .run(&mut self.transaction)
        .await?;
        self.commit().await?;

        let access_token = reference.map_or_else(|| realm.sign_access(client, &access), Ok)?;
        let id_token = access
            .has_scope(scopes::OPENID)
            .then(|| realm.sign_id_token(client, &access, &access_token, nonce));
        Ok(Issued {
            id_token: id_token.transpose()?,
            access_token,
            access,
            refresh_token,
            last_expiry,
        })
    }
}

impl Realm {
    pub async fn issue_to_client(&self, client: &Client, scopes: Vec<String>) -> Result<Issued> {
        let access = self.new_access(client, self.issuer(), scopes, None);
        let access_token = match client.access_token_type {
            AccessTokenType::Jwt => self.sign_access(client, &access)?,
            AccessTokenType::Reference => {
                let reference = random_token();
                self.service.tokens.writes.ask(self.row_for(&reference, &access)).await?;
                reference
            }
        };
        Ok(Issued {
            access_token,
            last_expiry: access.expires_at,
            access,
            refresh_token: None,
            id_token: None,
        })
    }

    fn new_access(
        &self,
        client: &Client,
        issuer: &str,
        scopes: Vec<String>,
        holder: Option<Holder>,
    ) -> ActiveToken {
        let issued_at = self.now();
        ActiveToken {
            kind: TokenKind::Access,
            client_id: client.client_id.clone(),
            issuer: issuer.into(),
            scopes,
            issued_at,
            expires_at: issued_at
                + life(client.access_token_lifetime_minutes, 60.0, self.lifetimes().access_token),
            holder,
        }
    }

    /// RFC 9068. The grant's id lets our own endpoints notice that it has been revoked.
    fn sign_access(&self, client: &Client, access: &ActiveToken) -> Result<String> {
        let mut claims = self.access_claims(client, access);
        if let epoch @ 1.. = self.catalog.epoch_of(&client.client_id) {
            claims["client_epoch"] = epoch.into();
        }
        claims["jti"] = random_hex().into();
        if let Some(holder) = &access.holder {
            claims["grant_id"] = holder.grant_id.as_str().into();
        }
        self.sign(client.signing_algorithm, TokenType::Access, &claims)
    }

    fn sign_id_token(
        &self,
        client: &Client,
        access: &ActiveToken,
        access_token: &str,
        nonce: Option<String>,
    ) -> Result<String> {
        let mut claims = self.timed_claims(client, access);
        claims["aud"] = json!(client.client_id);
        claims["azp"] = json!(client.client_id);
        claims["at_hash"] =
            URL_SAFE_NO_PAD.encode(&digest(&SHA256, access_token.as_bytes()).as_ref()[..16]).into();
        if let Some(nonce) = nonce {
            claims["nonce"] = Value::from(nonce);
        }
        self.sign(client.signing_algorithm, TokenType::Id, &claims)
    }
}

/// In milliseconds. `own` is the client's setting, in units of `unit_seconds`.
fn life(own: Option<f64>, unit_seconds: f64, usual: Duration) -> u64 {
    millis(
        own.and_then(|amount| Duration::try_from_secs_f64(amount * unit_seconds).ok())
            .unwrap_or(usual),
    )
}
