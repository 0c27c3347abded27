//! The trail of what happened to each user. It outlasts the user.

use serde_json::Value;

use super::Account;
use crate::catalog::{Event, HISTORY_PAGE};
use crate::database::{Json, Statement, sql};
use crate::failure::Result;
use crate::realm::Realm;

impl Account<'_> {
    /// `details` is an object, and never holds a secret.
    pub async fn record(&mut self, action: &'static str, details: Value) -> Result {
        self.realm
            .audit(&self.user.id, &self.actor, action, details)
            .run(&mut self.transaction)
            .await
            .map(drop)
    }
}

impl Realm {
    pub fn audit(
        &self,
        user_id: &str,
        actor: &str,
        action: &'static str,
        details: Value,
    ) -> Statement {
        tracing::info!(realm = self.name(), subject = user_id, action, "account event");
        sql!(
            "INSERT INTO audit (realm, user_id, action, actor, address, at, change_json, expires_at) \
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8)",
            self.name(),
            user_id,
            action,
            actor,
            self.address.map(|address| address.to_string()),
            self.now(),
            Json(details),
            self.after(self.lifetimes().audit)
        )
    }

    /// Newest first: of one user, or of all.
    pub async fn audit_trail(&self, user_id: Option<&str>, before: u64) -> Result<Vec<Event>> {
        let statement = match user_id {
            Some(id) => sql!(
                "SELECT *, user_id AS name FROM audit WHERE realm = $1 AND sequence < $2 AND user_id = $4 ORDER BY sequence DESC LIMIT $3",
                self.name(),
                before,
                HISTORY_PAGE,
                id
            ),
            None => sql!(
                "SELECT *, user_id AS name FROM audit WHERE realm = $1 AND sequence < $2 ORDER BY sequence DESC LIMIT $3",
                self.name(),
                before,
                HISTORY_PAGE
            ),
        };
        statement.all(self.database()).await
    }
}
