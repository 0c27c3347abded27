//! A browser's sign-in at the provider, which serves every client of the realm.

use doorward_session::{random_hex, random_token};
use serde::Deserialize;
use serde_json::json;

use super::{Account, Authentication};
use crate::database::{Json, sql};
use crate::failure::{Failure, Result};
use crate::outbox::{LogoutNotice, Message};
use crate::realm::Realm;

const MAX_BROWSER_CHARACTERS: usize = 200;

#[derive(Clone, Deserialize)]
pub struct Session {
    /// The claim `sid`. It is no secret.
    pub id: String,
    pub user_id: String,
    pub authentication: Authentication,
    /// Its User-Agent.
    pub browser: String,
    pub signed_in_until: u64,
}

#[derive(Deserialize)]
struct Visited {
    client_id: String,
    issuer: String,
}

impl Realm {
    /// Also one whose sign-in has expired: its clients may still have sessions of their own.
    pub async fn session(&self, cookie: &str) -> Result<Option<Session>> {
        sql!(
            "SELECT * FROM sessions WHERE hash = $1 AND expires_at > $2",
            self.hash("session", cookie),
            self.now()
        )
        .first(self.database())
        .await
    }

    /// The newest hundred.
    pub async fn sessions(&self, user_id: &str) -> Result<Vec<Session>> {
        let text = "SELECT * FROM sessions WHERE user_id = $1 AND signed_in_until > $2 ORDER BY created_at DESC LIMIT 100";
        sql!(text, user_id, self.now()).all(self.database()).await
    }

    pub async fn sign_out(&self, session: &Session) -> Result {
        let Some(mut account) = self.lock(&session.user_id).await? else { return Ok(()) };
        if account.end_session(&session.id).await? {
            account.record("SignedOut", json!({})).await?;
        }
        account.commit().await.map(drop)
    }
}

impl Account<'_> {
    /// Gives the cookie, which is always new. Signing in again keeps the session that clients know.
    pub async fn start_session(
        &mut self,
        methods: &[&str],
        browser: &str,
        earlier_cookie: &str,
    ) -> Result<String> {
        let (realm, cookie) = (self.realm, random_token());
        let authentication = Authentication::new(realm.now(), methods);
        let earlier = sql!(
            "SELECT id FROM sessions WHERE hash = $1 AND user_id = $2 AND expires_at > $3",
            realm.hash("session", earlier_cookie),
            self.user.id,
            realm.now()
        );
        let id: String =
            earlier.column(&mut self.transaction).await?.pop().unwrap_or_else(random_hex);
        sql!(
            "INSERT INTO sessions VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9) ON CONFLICT (id) DO UPDATE SET \
             hash = excluded.hash, authentication_json = excluded.authentication_json, \
             signed_in_until = excluded.signed_in_until, expires_at = excluded.expires_at",
            id, realm.hash("session", &cookie), realm.name(), self.user.id, Json(&authentication),
            browser.chars().take(MAX_BROWSER_CHARACTERS).collect::<String>(), authentication.at, realm.after(realm.lifetimes().session), realm.after(realm.lifetimes().session + realm.lifetimes().refresh_token)
        )
        .run(&mut self.transaction)
        .await?;
        self.note_sign_in(methods).await?;
        Ok(cookie)
    }

    pub async fn note_sign_in(&mut self, methods: &[&str]) -> Result {
        metrics::counter!("doorward_identity_sign_ins_total", "outcome" => "signed_in")
            .increment(1);
        self.record("SignedIn", json!({"methods": methods})).await
    }

    pub async fn has_session(&mut self, id: &str) -> Result<bool> {
        let text =
            "SELECT COUNT(*) FROM sessions WHERE id = $1 AND user_id = $2 AND signed_in_until > $3";
        Ok(sql!(text, id, self.user.id, self.realm.now()).number(&mut self.transaction).await? > 0)
    }

    /// Tells the session's clients, and revokes its codes and tokens. As OpenID Connect advises,
    /// a grant with `offline_access` stays. Gives whether there was such a session.
    pub async fn end_session(&mut self, id: &str) -> Result<bool> {
        let text = "SELECT client_id, issuer FROM session_clients JOIN sessions ON id = session_id WHERE id = $1 AND user_id = $2";
        for Visited { client_id, issuer } in
            sql!(text, id, self.user.id).all(&mut self.transaction).await?
        {
            if self
                .realm
                .catalog
                .client(&client_id)
                .is_some_and(|client| client.back_channel_logout_uri.is_some())
            {
                let notice = LogoutNotice {
                    client_id,
                    issuer,
                    user_id: self.user.id.clone(),
                    session_id: id.into(),
                };
                self.send(&Message::Logout(notice)).await?;
            }
        }
        sql!(
            "DELETE FROM grants WHERE session_id = $1 AND user_id = $2 AND offline_since IS NULL",
            id,
            self.user.id
        )
        .run(&mut self.transaction)
        .await?;
        let session = sql!("DELETE FROM sessions WHERE id = $1 AND user_id = $2", id, self.user.id);
        Ok(session.run(&mut self.transaction).await? > 0)
    }

    /// For a browser that is lost: its refresh tokens end too.
    pub async fn revoke_session(&mut self, id: &str) -> Result {
        sql!("DELETE FROM grants WHERE session_id = $1 AND user_id = $2", id, self.user.id)
            .run(&mut self.transaction)
            .await?;
        if self.end_session(id).await? { Ok(()) } else { Err(Failure::not_found("session")) }
    }

    pub(super) async fn end_sessions_except(&mut self, spared: &str) -> Result {
        let ids: Vec<String> = sql!("SELECT id FROM sessions WHERE user_id = $1", self.user.id)
            .column(&mut self.transaction)
            .await?;
        for id in ids.iter().filter(|id| *id != spared) {
            self.end_session(id).await?;
        }
        Ok(())
    }
}
