use serde::Deserialize;
use serde_json::json;

use super::Account;
use crate::database::{Json, sql};
use crate::failure::{Failure, Result};
use crate::realm::Realm;

#[derive(Deserialize)]
pub struct Consent {
    pub client_id: String,
    pub scopes: Vec<String>,
    pub granted_at: u64,
}

impl Realm {
    pub async fn consents(&self, user_id: &str) -> Result<Vec<Consent>> {
        sql!("SELECT * FROM consents WHERE user_id = $1 ORDER BY client_id", user_id)
            .all(self.database())
            .await
    }
}

impl Account<'_> {
    pub async fn consented_scopes(&mut self, client_id: &str) -> Result<Vec<String>> {
        let consent = sql!(
            "SELECT * FROM consents WHERE user_id = $1 AND client_id = $2",
            self.user.id,
            client_id
        );
        Ok(consent
            .first::<Consent>(&mut self.transaction)
            .await?
            .map(|consent| consent.scopes)
            .unwrap_or_default())
    }

    /// The answer replaces earlier ones for the scopes that were `asked`, and leaves the others.
    pub async fn consent(
        &mut self,
        client_id: &str,
        asked: &[String],
        approved: &[String],
    ) -> Result {
        let before = self.consented_scopes(client_id).await?;
        let scopes: Vec<&String> =
            before.iter().filter(|scope| !asked.contains(scope)).chain(approved).collect();
        if before.iter().any(|scope| !scopes.contains(&scope)) {
            self.revoke_grants_of(client_id).await?;
        }
        sql!(
            "INSERT INTO consents VALUES ($1, $2, $3, $4, $5) ON CONFLICT (user_id, client_id) \
             DO UPDATE SET scopes_json = excluded.scopes_json, granted_at = excluded.granted_at",
            self.user.id,
            self.realm.name(),
            client_id,
            Json(&scopes),
            self.realm.now()
        )
        .run(&mut self.transaction)
        .await?;
        self.record("ConsentGiven", json!({"client": client_id, "scopes": scopes})).await
    }

    pub async fn withdraw_consent(&mut self, client_id: &str) -> Result {
        let consent = sql!(
            "DELETE FROM consents WHERE user_id = $1 AND client_id = $2",
            self.user.id,
            client_id
        );
        if consent.run(&mut self.transaction).await? == 0 {
            return Err(Failure::not_found("consent"));
        }
        self.revoke_grants_of(client_id).await?;
        self.record("ConsentWithdrawn", json!({"client": client_id})).await
    }

    async fn revoke_grants_of(&mut self, client_id: &str) -> Result {
        let grants = sql!(
            "DELETE FROM grants WHERE user_id = $1 AND client_id = $2",
            self.user.id,
            client_id
        );
        grants.run(&mut self.transaction).await.map(drop)
    }
}
