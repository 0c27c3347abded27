//! Setting a factor up: associate, then confirm.

use std::time::Duration;

use doorward_realm::parse_phone_number;
use doorward_session::random_hex;
use serde_json::json;

use super::{Factor, FactorKind, Proof, State, totp};
use crate::database::sql;
use crate::failure::{Failure, Result};
use crate::realm::Realm;
use crate::users::mails::verified_address;
use crate::users::{Account, Standing};

const TIME_TO_CONFIRM: Duration = Duration::from_secs(10 * 60);
const RECOVERY_CODES: usize = 16;

impl Account<'_> {
    /// Replaces any that is not confirmed, so that a wrong number can be corrected.
    pub async fn associate(
        &mut self,
        standing: &Standing,
        kind: FactorKind,
        phone_number: Option<&str>,
    ) -> Result<Factor> {
        let (realm, factors) = (self.realm, self.factors().await?);
        check_may_add(standing, kind, &factors)?;
        if self.user.password_hash.is_none() {
            return Err(Failure::conflict(
                "A second factor goes with a password, and this account has none.",
            ));
        }
        let mut state = State { begun_by: realm.mark_of(standing), ..State::default() };
        match kind {
            FactorKind::TotpAuthenticator => state.totp_secret = totp::new_secret(),
            FactorKind::OobSms => {
                state.phone_number =
                    Some(realm.reachable_number(
                        phone_number.or(self.user.profile.phone_number.as_deref()),
                    )?)
            }
            FactorKind::OobEmail
                if realm.sends_mail() && verified_address(&self.user.profile).is_some() => {}
            FactorKind::OobEmail => {
                return Err(Failure::invalid(
                    "Codes by email need a confirmed address, and a realm that sends mail.",
                ));
            }
            FactorKind::RecoveryCodes => {
                return Err(Failure::invalid("Recovery codes come with the first authenticator."));
            }
        }
        if !factors.iter().any(Factor::counts) {
            // The user may have written down those of an earlier try. Anyone else's must never become valid.
            let own_try =
                factors.into_iter().find(|factor| factor.state.begun_by == state.begun_by);
            let new_codes = || (0..RECOVERY_CODES).map(|_| random_hex()[..8].into()).collect();
            state.recovery_codes =
                own_try.map_or_else(new_codes, |factor| factor.state.recovery_codes);
        }
        sql!("DELETE FROM factors WHERE user_id = $1 AND expires_at IS NOT NULL", self.user.id)
            .run(&mut self.transaction)
            .await?;
        let mut factor = Factor {
            expires_at: Some(realm.after(TIME_TO_CONFIRM)),
            ..new_factor(realm, kind, state)
        };
        self.send_code(&mut factor).await?;
        Ok(factor)
    }

    pub async fn confirm(
        mut self,
        standing: &Standing,
        kind: FactorKind,
        proof: Proof<'_>,
    ) -> Result<Self> {
        let (factors, own) = (self.factors().await?, self.realm.mark_of(standing));
        check_may_add(standing, kind, &factors)?;
        let is_first = !factors.iter().any(Factor::counts);
        let pending = factors.into_iter().find(|factor| {
            factor.kind == kind && !factor.is_active() && factor.state.begun_by == own
        });
        let mut factor = pending.ok_or_else(|| {
            Failure::conflict(
                "No authenticator of this type is being set up, or the time for it has passed.",
            )
        })?;
        (factor.expires_at, factor.state.begun_by) = (None, None);
        let recovery_codes = std::mem::take(&mut factor.state.recovery_codes);

        let mut account = self.prove(standing, factor, proof).await?;
        if is_first {
            // What rests on the password alone may be an intruder's.
            account.end_everything(Some(standing)).await?;
            account
                .store_factor(&new_factor(
                    account.realm,
                    FactorKind::RecoveryCodes,
                    State { recovery_codes, ..State::default() },
                ))
                .await?;
        }
        account.record("FactorAdded", json!({"type": kind})).await?;
        account.notify("A second factor was added to your account").await?;
        Ok(account)
    }
}

impl Realm {
    fn reachable_number(&self, typed: Option<&str>) -> Result<String> {
        let number = parse_phone_number("PhoneNumber", typed.unwrap_or_default())?;
        let messages = self.service.settings.messages.get();
        let prefixes = messages.sms.as_ref().map_or(&[][..], |sms| &sms.prefixes);
        if !self.sends_sms()
            || !(prefixes.is_empty() || prefixes.iter().any(|prefix| number.starts_with(prefix)))
        {
            return Err(Failure::invalid("This realm does not send text messages to that number."));
        }
        Ok(number)
    }
}

/// Asked at both steps: a factor may have been confirmed in between.
fn check_may_add(standing: &Standing, kind: FactorKind, factors: &[Factor]) -> Result {
    if matches!(standing, Standing::MfaToken(_)) && factors.iter().any(Factor::counts) {
        return Err(Failure::forbidden(
            "This account has a second factor. Sign in with it before you add another.",
        ));
    }
    if factors.iter().any(|factor| factor.counts() && factor.kind == kind) {
        return Err(Failure::conflict(
            "There is an authenticator of this type already. Remove it first.",
        ));
    }
    Ok(())
}

fn new_factor(realm: &Realm, kind: FactorKind, state: State) -> Factor {
    Factor {
        id: format!("mfaauth_{}", random_hex()),
        kind,
        created_at: realm.now(),
        expires_at: None,
        state,
    }
}
