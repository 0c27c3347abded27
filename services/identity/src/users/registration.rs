//! Signing up. There is no user until the address is confirmed, so nobody can squat on one, and
//! no answer shows whether it is taken.

use std::time::Duration;

use doorward_realm::{Definition, Profile};
use doorward_session::random_token;
use serde::{Deserialize, Serialize};

use super::{Account, PasswordHash, Ticket};
use crate::account::{CONFIRM_PATH, LOGIN_PATH, RESET_PATH};
use crate::failure::{Failure, Result};
use crate::outbox::Message;
use crate::realm::Realm;

#[derive(Deserialize, Serialize)]
pub struct Registration {
    pub profile: Profile,
    password_hash: String,
    /// Where the person was going.
    pub next: Option<String>,
}

impl Ticket for Registration {
    const PURPOSE: &str = "registration";
    const LIFE: Duration = Duration::from_secs(24 * 60 * 60);
}

impl Realm {
    pub fn require_registration(&self) -> Result {
        if self.settings.registration {
            Ok(())
        } else {
            Err(Failure::forbidden("This realm does not take registrations."))
        }
    }

    pub async fn register(
        &self,
        address: &str,
        name: &str,
        password: &str,
        next: Option<&str>,
    ) -> Result {
        self.require_registration()?;
        let (address, name) = (address.trim(), Some(name.trim()).filter(|name| !name.is_empty()));
        doorward_realm::check_email("The address", address)?;
        let profile = Profile {
            name: address.into(),
            email: Some(address.into()),
            display_name: name.map(Into::into),
            ..Profile::default()
        };
        profile.check()?;
        self.check_password_rule(password)?;
        self.allow_mail_to(address, Registration::PURPOSE).await?;
        let password_hash = self.hash_new_password(password).await?.0;

        let (is_taken, secret) = (self.user_called(address).await?.is_some(), random_token());
        let mail = if is_taken {
            let text = format!(
                "Someone tried to register with this address, which already has an account. If that was you, sign in, or choose a new password here:\n\n{}",
                self.url(RESET_PATH, &[])
            );
            self.mail(address, None, "You already have an account", &text)
        } else {
            let text = format!(
                "To finish registering, open this link within a day:\n\n{}\n\nIf you did not register, ignore this mail.",
                self.url(CONFIRM_PATH, &[("token", &secret)])
            );
            self.mail(address, name, "Confirm your email address", &text)
        };
        // Stored in both cases, so that both take as long. Only one mail holds its secret.
        let (registration, mut transaction) = (
            Registration { profile, password_hash, next: next.map(Into::into) },
            self.database().begin().await?,
        );
        self.store_ticket(&secret, None, &registration)?.run(&mut transaction).await?;
        self.enqueue(&Message::Mail(mail))?.run(&mut transaction).await?;
        transaction.commit().await?;
        self.service.outbox.wake();
        Ok(())
    }

    pub async fn registration(&self, secret: &str) -> Result<Registration> {
        self.require_registration()?;
        self.ticket(secret)
            .await?
            .map(|held| held.content)
            .ok_or_else(|| Failure::spent_link().leading_to("Sign in or register", LOGIN_PATH))
    }

    /// It takes the password too. Otherwise a stranger could register someone's address, and own
    /// the account as soon as that person followed the link.
    pub async fn confirm_registration(
        &self,
        secret: &str,
        password: &str,
    ) -> Result<(Account<'_>, Option<String>)> {
        let Registration { profile, password_hash, next } = self.registration(secret).await?;
        let turn = self.service.hasher.turn().await?;
        self.count(&self.lockout("confirmation", secret), self.database()).await?;
        if !turn.verify(password, Some(password_hash.clone())).await? {
            return Err(Failure::wrong(
                "invalid_credentials",
                "That is not the password that was chosen when this link was sent.",
            ));
        }
        let mut account =
            self.create_user(profile, Some(PasswordHash(password_hash)), None).await?;
        account.take_ticket::<Registration>(secret).await?.ok_or_else(Failure::spent_link)?;
        Ok((account, next))
    }
}
