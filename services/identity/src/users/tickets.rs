//! Secrets that stand for one step which one user may take once.

use std::time::Duration;

use doorward_session::random_token;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Account;
use crate::database::{Json, sql};
use crate::failure::Result;
use crate::realm::Realm;

/// Of one purpose, for one user. The oldest make way.
const MAX_OPEN: u64 = 32;

/// What a ticket holds. It stays on the server, so its bearer cannot change it.
pub trait Ticket: DeserializeOwned + Serialize + Send + Sync {
    const PURPOSE: &str;
    const LIFE: Duration;
}

#[derive(Deserialize)]
pub struct Held<T> {
    pub user_id: String,
    pub content: T,
}

impl Realm {
    /// Looks, and leaves it in place.
    pub async fn ticket<T: Ticket>(&self, secret: &str) -> Result<Option<Held<T>>> {
        sql!(
            "SELECT * FROM tickets WHERE hash = $1 AND expires_at > $2",
            self.hash(T::PURPOSE, secret),
            self.now()
        )
        .first(self.database())
        .await
    }
}

impl Account<'_> {
    pub async fn issue_ticket<T: Ticket>(&mut self, content: &T) -> Result<String> {
        let (realm, secret) = (self.realm, random_token());
        let oldest = "DELETE FROM tickets WHERE user_id = $1 AND purpose = $2 AND hash NOT IN \
            (SELECT hash FROM tickets WHERE user_id = $1 AND purpose = $2 ORDER BY expires_at DESC LIMIT $3)";
        sql!(oldest, self.user.id, T::PURPOSE, MAX_OPEN - 1).run(&mut self.transaction).await?;
        sql!(
            "INSERT INTO tickets VALUES ($1, $2, $3, $4, $5, $6)",
            realm.hash(T::PURPOSE, &secret),
            realm.name(),
            T::PURPOSE,
            self.user.id,
            Json(content),
            realm.after(T::LIFE)
        )
        .run(&mut self.transaction)
        .await?;
        Ok(secret)
    }

    /// `None` if it is spent, has expired, or is someone else's.
    pub async fn take_ticket<T: Ticket>(&mut self, secret: &str) -> Result<Option<T>> {
        let text =
            "DELETE FROM tickets WHERE hash = $1 AND user_id = $2 AND expires_at > $3 RETURNING *";
        let taken = sql!(text, self.realm.hash(T::PURPOSE, secret), self.user.id, self.realm.now());
        Ok(taken.first::<Held<T>>(&mut self.transaction).await?.map(|held| held.content))
    }
}
