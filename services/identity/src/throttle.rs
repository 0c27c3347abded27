//! Counts guesses in the database, so that a limit holds across replicas.

use std::time::Duration;

use serde::Deserialize;

use crate::database::{Statement, Target, sql};
use crate::failure::{Failure, Result};
use crate::realm::Realm;

/// At most `attempts` in a window that begins with the first.
pub struct Throttle {
    hash: String,
    attempts: u64,
    window: Duration,
}

#[derive(Deserialize)]
struct Counted {
    attempts: u64,
    expires_at: u64,
}

impl Realm {
    /// `subject` is hashed, since people type their password where their name belongs.
    pub fn throttle(
        &self,
        purpose: &str,
        subject: &str,
        attempts: usize,
        window: Duration,
    ) -> Throttle {
        Throttle { hash: self.hash(purpose, subject), attempts: attempts as u64, window }
    }

    /// With the configured bounds on guessing.
    pub fn lockout(&self, purpose: &str, subject: &str) -> Throttle {
        let rates = self.service.settings.rates;
        self.throttle(purpose, subject, rates.lockout_attempts, rates.lockout)
    }

    /// For all that one address can try without an account.
    pub fn guesses_from_caller(&self) -> Throttle {
        let (rates, network) =
            (self.service.settings.rates, self.address.map(crate::http::network_of));
        self.throttle(
            "address",
            &format!("{network:?}"),
            rates.address_lockout_attempts,
            rates.lockout,
        )
    }

    /// Comes before a guess is checked, or guesses in parallel would all get through.
    /// Gives whether this was the last that is allowed.
    pub async fn count<'a>(
        &self,
        throttle: &Throttle,
        target: impl Into<Target<'a>>,
    ) -> Result<bool> {
        let text = "INSERT INTO throttles VALUES ($1, 1, $2) ON CONFLICT (hash) DO UPDATE SET \
            attempts = CASE WHEN throttles.expires_at <= $3 THEN 1 ELSE throttles.attempts + 1 END, \
            expires_at = CASE WHEN throttles.expires_at <= $3 THEN $2 ELSE throttles.expires_at END \
            RETURNING attempts, expires_at";
        let now = self.now();
        match sql!(text, throttle.hash, self.after(throttle.window), now)
            .first::<Counted>(target)
            .await?
        {
            Some(counted) if counted.attempts <= throttle.attempts => {
                Ok(counted.attempts == throttle.attempts)
            }
            counted => {
                metrics::counter!("doorward_requests_shed_total", "reason" => "lockout")
                    .increment(1);
                Err(Failure::too_many(
                    counted.map_or(0, |counted| counted.expires_at.saturating_sub(now)),
                ))
            }
        }
    }
}

impl Throttle {
    pub fn clear(&self) -> Statement {
        sql!("DELETE FROM throttles WHERE hash = $1", self.hash)
    }

    /// Takes back one attempt, which turned out to be no guess.
    pub fn refund(&self) -> Statement {
        sql!(
            "UPDATE throttles SET attempts = attempts - 1 WHERE hash = $1 AND attempts > 0",
            self.hash
        )
    }
}
