//! Sending a code, and checking one.

use std::time::Duration;

use doorward_session::{random_bytes, random_token};
use serde_json::json;

use super::{Factor, FactorKind, SentCode, totp};
use crate::failure::{Failure, Result};
use crate::outbox::{CODE_LIFE, Message, Sms};
use crate::secret::are_equal;
use crate::throttle::Throttle;
use crate::users::mails::verified_address;
use crate::users::{Account, Standing};

/// Text messages cost money, and someone else's phone may get them.
const CODES_SENT: (usize, Duration) = (10, Duration::from_secs(60 * 60));

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

pub struct Proof<'a> {
    pub code: &'a str,
    pub oob_code: Option<&'a str>,
}

impl Account<'_> {
    /// Sends a code where the factor needs one. It replaces the one before.
    pub async fn challenge(&mut self, id: &str) -> Result<Factor> {
        let factor =
            self.factors().await?.into_iter().find(|factor| factor.id == id && factor.is_active());
        let mut factor = factor.ok_or_else(|| Failure::not_found("authenticator"))?;
        self.send_code(&mut factor).await?;
        Ok(factor)
    }

    pub async fn verify(
        mut self,
        standing: &Standing,
        kind: FactorKind,
        proof: Proof<'_>,
    ) -> Result<Self> {
        let factor = self
            .factors()
            .await?
            .into_iter()
            .find(|factor| factor.kind == kind && factor.is_active());
        let factor = factor.ok_or_else(|| Failure::not_found("authenticator"))?;
        let left = factor.recovery_codes().len().saturating_sub(1);
        let mut account = self.prove(standing, factor, proof).await?;
        if kind == FactorKind::RecoveryCodes {
            account.record("RecoveryCodeUsed", json!({"left": left})).await?;
            account.notify("A recovery code was used to sign in to your account").await?;
        }
        Ok(account)
    }

    /// Stores the factor with the code used up. A wrong code commits its count, and nothing else.
    pub(super) async fn prove(
        mut self,
        standing: &Standing,
        mut factor: Factor,
        proof: Proof<'_>,
    ) -> Result<Self> {
        let (realm, mut is_last) = (self.realm, false);
        for guesses in self.guesses_of_codes() {
            is_last |= realm.count(&guesses, &mut self.transaction).await?;
        }
        if !factor.take_code(&proof, realm.now()) {
            self.record(
                if is_last { "LockedOut" } else { "CodeRefused" },
                json!({"type": factor.kind}),
            )
            .await?;
            if is_last {
                self.notify("Someone who has your password is guessing at your second factor")
                    .await?;
            }
            self.commit().await?;
            realm.note_refusal("second factor");
            return Err(Failure::wrong(
                "invalid_code",
                "The code is not right, has expired, or was used before.",
            ));
        }
        self.forget_guesses().await?;
        self.store_factor(&factor).await?;
        self.strengthen(standing, factor.kind.methods()).await?;
        Ok(self)
    }

    /// For the user and not for the `MfaToken`, of which the password gives any number.
    /// The second keeps a patient guesser's chance at a few per cent a year.
    fn guesses_of_codes(&self) -> [Throttle; 2] {
        let each_day = 3 * self.realm.service.settings.rates.lockout_attempts;
        [
            self.realm.lockout("second factor", &self.user.id),
            self.realm.throttle("second factor, daily", &self.user.id, each_day, DAY),
        ]
    }

    pub(super) async fn forget_guesses(&mut self) -> Result {
        for guesses in self.guesses_of_codes() {
            guesses.clear().run(&mut self.transaction).await?;
        }
        Ok(())
    }

    /// Stores the factor too.
    pub(super) async fn send_code(&mut self, factor: &mut Factor) -> Result {
        if factor.kind.is_sent() {
            let realm = self.realm;
            realm
                .count(
                    &realm.throttle("codes sent", &self.user.id, CODES_SENT.0, CODES_SENT.1),
                    &mut self.transaction,
                )
                .await?;
            let code = format!("{:06}", u64::from_le_bytes(random_bytes()) % 1_000_000);
            let text = format!(
                "{code} is your code for {}. It works for 10 minutes. Tell it to nobody.",
                realm.settings.label()
            );
            let message = match (&factor.state.phone_number, verified_address(&self.user.profile)) {
                (Some(to), _) => Message::Sms(Sms { to: to.clone(), text }),
                (None, Some(to)) => Message::MailedCode(realm.mail(
                    to,
                    Some(self.user.profile.label()),
                    "Your code",
                    &text,
                )),
                (None, None) => {
                    return Err(Failure::conflict(
                        "This account has no confirmed email address any more. Use another factor.",
                    ));
                }
            };
            self.send(&message).await?;
            factor.state.sent = Some(SentCode {
                oob_code: random_token(),
                code,
                expires_at: realm.after(CODE_LIFE),
            });
        }
        self.store_factor(factor).await
    }
}

impl Factor {
    fn take_code(&mut self, proof: &Proof<'_>, now_ms: u64) -> bool {
        // Apps and people group the digits.
        let (code, state) =
            (proof.code.replace([' ', '-'], "").trim().to_lowercase(), &mut self.state);
        match self.kind {
            FactorKind::TotpAuthenticator => {
                let step = totp::step_of(&state.totp_secret, &code, now_ms)
                    .filter(|&step| step > state.totp_step);
                step.map(|step| state.totp_step = step).is_some()
            }
            FactorKind::RecoveryCodes => {
                let before = state.recovery_codes.len();
                state.recovery_codes.retain(|unused| !are_equal(unused, &code));
                state.recovery_codes.len() < before
            }
            FactorKind::OobSms | FactorKind::OobEmail => state.sent.take().is_some_and(|sent| {
                now_ms < sent.expires_at
                    && are_equal(&sent.oob_code, proof.oob_code.unwrap_or_default())
                    && are_equal(&sent.code, &code)
            }),
        }
    }
}
