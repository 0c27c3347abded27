//! Secrets that stand for one step which may be taken once.

use std::time::Duration;

use doorward_session::random_token;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Account;
use crate::database::{Statement, sql};
use crate::failure::Result;
use crate::realm::Realm;

/// Of one purpose, for one user. The oldest make way.
const MAX_OPEN: u64 = 32;

/// What a ticket holds. It stays sealed on the server, so its bearer cannot change it.
pub trait Ticket: DeserializeOwned + Serialize + Send + Sync {
    const PURPOSE: &str;
    const LIFE: Duration;
}

pub struct Held<T> {
    /// Empty for a ticket that comes before there is a user.
    pub user_id: String,
    pub content: T,
}

#[derive(Deserialize)]
struct Stored {
    id: String,
    user_id: Option<String>,
    sealed: String,
}

impl Realm {
    /// Looks, and leaves it in place.
    pub async fn ticket<T: Ticket>(&self, secret: &str) -> Result<Option<Held<T>>> {
        self.open_ticket(self.find_ticket::<T>(secret).first(self.database()).await?)
    }

    pub fn store_ticket<T: Ticket>(
        &self,
        secret: &str,
        user_id: Option<&str>,
        content: &T,
    ) -> Result<Statement> {
        let id = self.hash(T::PURPOSE, secret);
        Ok(sql!(
            "INSERT INTO tickets VALUES ($1, $2, $3, $4, $5, $6)",
            id,
            self.name(),
            T::PURPOSE,
            user_id,
            self.seal(&id, content)?,
            self.after(T::LIFE)
        ))
    }

    /// For a ticket that is nobody's yet.
    pub async fn take_ticket<T: Ticket>(&self, secret: &str) -> Result<Option<T>> {
        let taken = self.delete_ticket::<T>(secret, "").first(self.database()).await?;
        Ok(self.open_ticket(taken)?.map(|held| held.content))
    }

    fn find_ticket<T: Ticket>(&self, secret: &str) -> Statement {
        sql!(
            "SELECT * FROM tickets WHERE id = $1 AND expires_at > $2",
            self.hash(T::PURPOSE, secret),
            self.now()
        )
    }

    fn delete_ticket<T: Ticket>(&self, secret: &str, user_id: &str) -> Statement {
        let text = "DELETE FROM tickets WHERE id = $1 AND COALESCE(user_id, $2) = $2 AND expires_at > $3 RETURNING *";
        sql!(text, self.hash(T::PURPOSE, secret), user_id, self.now())
    }

    fn open_ticket<T: Ticket>(&self, stored: Option<Stored>) -> Result<Option<Held<T>>> {
        let open = |stored: Stored| {
            Ok(Held {
                content: self.unseal(&stored.id, &stored.sealed)?,
                user_id: stored.user_id.unwrap_or_default(),
            })
        };
        stored.map(open).transpose()
    }
}

impl Account<'_> {
    pub async fn issue_ticket<T: Ticket>(&mut self, content: &T) -> Result<String> {
        let oldest = "DELETE FROM tickets WHERE user_id = $1 AND purpose = $2 AND id NOT IN \
            (SELECT id FROM tickets WHERE user_id = $1 AND purpose = $2 ORDER BY expires_at DESC LIMIT $3)";
        sql!(oldest, self.user.id, T::PURPOSE, MAX_OPEN - 1).run(&mut self.transaction).await?;
        let secret = random_token();
        self.realm
            .store_ticket(&secret, Some(&self.user.id), content)?
            .run(&mut self.transaction)
            .await?;
        Ok(secret)
    }

    pub async fn holds_ticket<T: Ticket>(&mut self, secret: &str) -> Result<bool> {
        let stored: Option<Stored> =
            self.realm.find_ticket::<T>(secret).first(&mut self.transaction).await?;
        Ok(stored.is_some_and(|stored| stored.user_id.as_ref() == Some(&self.user.id)))
    }

    /// `None` if it is spent, has expired, or is someone else's.
    pub async fn take_ticket<T: Ticket>(&mut self, secret: &str) -> Result<Option<T>> {
        let taken = self
            .realm
            .delete_ticket::<T>(secret, &self.user.id)
            .first(&mut self.transaction)
            .await?;
        Ok(self.realm.open_ticket(taken)?.map(|held| held.content))
    }
}
