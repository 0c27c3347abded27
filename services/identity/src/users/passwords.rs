//! Checking a password, and setting one.

use std::time::Duration;

use axum::http::StatusCode;
use doorward_realm::fold;
use serde_json::json;
use tokio::time::{Instant, sleep_until};

use super::Account;
use crate::database::sql;
use crate::failure::{Failure, Result};
use crate::http::network_of;
use crate::realm::Realm;
use crate::throttle::Throttle;

pub const PASSWORD_RULE: &str = "8 to 200 characters, with a digit, a lower-case letter, an upper-case letter and another character.";
/// Every wrong guess takes this long, so that what differs between users does not show.
const TIME_OF_A_REFUSAL: Duration = Duration::from_millis(400);

pub struct PasswordHash(pub(super) String);

impl Realm {
    /// For a password that someone chooses now.
    pub async fn hash_new_password(&self, password: &str) -> Result<PasswordHash> {
        let kinds: [fn(char) -> bool; 4] =
            [char::is_numeric, char::is_lowercase, char::is_uppercase, |c| !c.is_alphanumeric()];
        if !(8..=200).contains(&password.chars().count())
            || !kinds.iter().all(|kind| password.contains(kind))
        {
            return Err(Failure::refused(
                "weak_password",
                format!("A password needs {PASSWORD_RULE}"),
            ));
        }
        self.hash_given_password(password).await
    }

    /// For one from the secrets, which the operator has chosen.
    pub async fn hash_given_password(&self, password: &str) -> Result<PasswordHash> {
        self.service.hasher.turn().await?.hash(password).await.map(PasswordHash)
    }

    /// An unknown name and a wrong password get the same answer, after the same time.
    pub async fn check_password(&self, name: &str, password: &str) -> Result<Account<'_>> {
        // Counted in turn, so that a burst of right passwords does not lock their owner out.
        let turn = self.service.hasher.turn().await?;
        let (refuse_at, by_name, by_address) = (
            Instant::now() + TIME_OF_A_REFUSAL,
            self.guesses_for(name),
            self.guesses_from_caller(),
        );
        self.count(&by_address).await?;
        let is_last = self.count(&by_name).await?;

        let user = self.user_called(name).await?;
        let is_right = turn
            .verify(password, user.as_ref().and_then(|user| user.password_hash.clone()))
            .await?;
        if let Some(user) = user.as_ref().filter(|user| is_right && user.profile.enabled) {
            let mut transaction = self.database().begin().await?;
            by_address.refund().run(&mut transaction).await?;
            by_name.clear().run(&mut transaction).await?;
            transaction.commit().await?;
            if let Some(account) =
                self.lock(&user.id).await?.filter(|account| account.user.epoch == user.epoch)
            {
                return Ok(account);
            }
        }
        drop(turn);
        if let Some(user) = user {
            let action = if is_last { "LockedOut" } else { "PasswordRefused" };
            self.audit(&user.id, "(unknown)", action, json!({})).run(self.database()).await?;
        }
        tracing::warn!(realm = self.name(), scheme = "password", "authentication failed");
        metrics::counter!("doorward_identity_sign_ins_total", "outcome" => "refused").increment(1);
        sleep_until(refuse_at).await;
        Err(Failure::new(
            StatusCode::UNAUTHORIZED,
            "invalid_credentials",
            "The name or the password is not right.",
        ))
    }

    /// By what was typed and not by the user, or a lock-out would show which names are one person.
    fn guesses_for(&self, name: &str) -> Throttle {
        let rates = self.service.settings.rates;
        self.throttle("password", &fold(name), rates.lockout_attempts, rates.lockout)
    }

    fn guesses_from_caller(&self) -> Throttle {
        let (rates, network) = (self.service.settings.rates, self.address.map(network_of));
        self.throttle(
            "address",
            &format!("{network:?}"),
            rates.address_lockout_attempts,
            rates.lockout,
        )
    }
}

impl Account<'_> {
    /// Whoever knew the old password loses what they got with it.
    pub async fn set_password(
        &mut self,
        hash: PasswordHash,
        spared_session: Option<&str>,
    ) -> Result {
        sql!("UPDATE users SET password_hash = $2 WHERE id = $1", self.user.id, hash.0)
            .run(&mut self.transaction)
            .await?;
        self.user.password_hash = Some(hash.0);
        self.end_everything(spared_session).await?;
        for name in self.user.profile.email.iter().chain([&self.user.profile.name]) {
            self.realm.guesses_for(name).clear().run(&mut self.transaction).await?;
        }
        self.record("PasswordChanged", json!({})).await
    }
}
