//! Second factors. Each one's secrets are sealed in its row, and change only under the user's lock.

mod enrol;
mod prove;
mod totp;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

pub use prove::Proof;

use super::standing::MFA;
use super::{Account, Standing};
use crate::database::{Statement, sql};
use crate::failure::{Failure, Result};
use crate::realm::Realm;

#[derive(Clone, Copy, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum FactorKind {
    TotpAuthenticator,
    OobSms,
    OobEmail,
    RecoveryCodes,
}

pub struct Factor {
    pub id: String,
    pub kind: FactorKind,
    pub created_at: u64,
    /// Set until it is confirmed.
    expires_at: Option<u64>,
    state: State,
}

#[derive(Default, Deserialize, Serialize)]
#[serde(default)]
struct State {
    totp_secret: Vec<u8>,
    /// Of the last code that was taken. None up to it works again.
    totp_step: u64,
    phone_number: Option<String>,
    sent: Option<SentCode>,
    /// Those that are left. A factor that is not confirmed holds the ones that it will bring.
    recovery_codes: Vec<String>,
    /// Who began setting it up. Nobody else sees it or can confirm it.
    begun_by: Option<String>,
}

#[derive(Deserialize, Serialize)]
struct SentCode {
    oob_code: String,
    code: String,
    expires_at: u64,
}

#[derive(Deserialize)]
struct Stored {
    id: String,
    kind: FactorKind,
    sealed: String,
    created_at: u64,
    expires_at: Option<u64>,
}

impl FactorKind {
    const ALL: [Self; 4] =
        [Self::TotpAuthenticator, Self::OobSms, Self::OobEmail, Self::RecoveryCodes];

    /// In any letter case.
    pub fn parse(text: &str) -> Result<Self> {
        let found = Self::ALL.into_iter().find(|kind| kind.name().eq_ignore_ascii_case(text));
        found.ok_or_else(|| {
            Failure::invalid(
                "The type must be TotpAuthenticator, OobSms, OobEmail or RecoveryCodes.",
            )
        })
    }

    pub fn name(self) -> &'static str {
        ["totpAuthenticator", "oobSms", "oobEmail", "recoveryCodes"][self as usize]
    }

    pub fn label(self) -> &'static str {
        ["Authenticator app", "Text message", "Email", "Recovery codes"][self as usize]
    }

    pub fn is_sent(self) -> bool {
        matches!(self, Self::OobSms | Self::OobEmail)
    }

    /// The claim `amr` after the password and this.
    pub fn methods(self) -> [&'static str; 3] {
        ["pwd", if self == Self::OobSms { "sms" } else { "otp" }, MFA]
    }
}

impl Factor {
    pub fn is_active(&self) -> bool {
        self.expires_at.is_none()
    }

    pub fn recovery_codes(&self) -> &[String] {
        &self.state.recovery_codes
    }

    /// Names the code that was sent last. It is no use without the code itself.
    pub fn oob_code(&self) -> Option<&str> {
        self.state.sent.as_ref().map(|sent| sent.oob_code.as_str())
    }

    /// Enough to recognise the number by.
    pub fn phone_ending(&self) -> Option<&str> {
        self.state
            .phone_number
            .as_ref()
            .and_then(|number| number.get(number.len().saturating_sub(3)..))
    }

    /// Recovery codes only stand in for one.
    fn counts(&self) -> bool {
        self.is_active() && self.kind != FactorKind::RecoveryCodes
    }
}

impl Realm {
    /// The active ones, and the one that this caller is setting up.
    pub async fn factors(&self, user_id: &str, standing: &Standing) -> Result<Vec<Factor>> {
        let (mut factors, own) = (
            self.open_factors(self.find_factors(user_id).all(self.database()).await?)?,
            self.mark_of(standing),
        );
        factors.retain(|factor| factor.is_active() || factor.state.begun_by == own);
        Ok(factors)
    }

    /// In the order in which pages offer them.
    pub async fn active_factors(&self, user_id: &str) -> Result<Vec<Factor>> {
        let mut factors =
            self.open_factors(self.find_factors(user_id).all(self.database()).await?)?;
        factors.retain(Factor::is_active);
        factors.sort_by_key(|factor| factor.kind as usize);
        Ok(factors)
    }

    fn find_factors(&self, user_id: &str) -> Statement {
        sql!(
            "SELECT * FROM factors WHERE user_id = $1 AND (expires_at IS NULL OR expires_at > $2) ORDER BY created_at, kind",
            user_id,
            self.now()
        )
    }

    fn open_factors(&self, stored: Vec<Stored>) -> Result<Vec<Factor>> {
        let open = |Stored { id, kind, sealed, created_at, expires_at }| {
            Ok(Factor { state: self.unseal(&id, &sealed)?, id, kind, created_at, expires_at })
        };
        stored.into_iter().map(open).collect()
    }

    fn mark_of(&self, standing: &Standing) -> Option<String> {
        Some(self.hash("enrolment", standing.key()))
    }
}

impl Account<'_> {
    pub async fn has_second_factor(&mut self) -> Result<bool> {
        Ok(sql!(
            "SELECT COUNT(*) FROM factors WHERE user_id = $1 AND expires_at IS NULL",
            self.user.id
        )
        .number(&mut self.transaction)
        .await?
            > 0)
    }

    /// The recovery codes go with the last one.
    pub async fn remove_factor(&mut self, id: &str) -> Result {
        let factors = self.factors().await?;
        let factor = factors
            .iter()
            .find(|factor| factor.id == id)
            .ok_or_else(|| Failure::not_found("authenticator"))?;
        if factor.kind == FactorKind::RecoveryCodes {
            return Err(Failure::conflict(
                "The recovery codes stay as long as there is a second factor.",
            ));
        }
        if factor.counts() && factors.iter().filter(|other| other.counts()).count() == 1 {
            return self.want_second_factor(false).await;
        }
        sql!("DELETE FROM factors WHERE id = $1", id).run(&mut self.transaction).await?;
        self.record("FactorRemoved", json!({"type": factor.kind})).await?;
        if factor.counts() {
            self.notify("A second factor was removed from your account").await
        } else {
            Ok(())
        }
    }

    /// On, the next sign-in has to set one up. Off removes them all.
    pub async fn want_second_factor(&mut self, is_wanted: bool) -> Result {
        if is_wanted
            == (self.user.wants_second_factor_since.is_some() || self.has_second_factor().await?)
            && (is_wanted || !self.must_have_second_factor())
        {
            return Ok(());
        }
        if is_wanted {
            sql!(
                "UPDATE users SET wants_second_factor_since = $2 WHERE id = $1",
                self.user.id,
                self.realm.now()
            )
            .run(&mut self.transaction)
            .await?;
            return self.record("SecondFactorTurnedOn", json!({})).await;
        }
        if self.must_have_second_factor() {
            return Err(Failure::forbidden(
                "This account must have a second factor. Add another before you remove the last.",
            ));
        }
        self.drop_factors("SecondFactorTurnedOff").await
    }

    /// For support staff. Whoever has the lost device is signed out, and unlinked from other providers.
    pub async fn reset_factors(&mut self) -> Result {
        self.end_everything(None).await?;
        self.forget_guesses().await?;
        sql!("DELETE FROM upstream_links WHERE user_id = $1", self.user.id)
            .run(&mut self.transaction)
            .await?;
        self.drop_factors("FactorsReset").await
    }

    async fn drop_factors(&mut self, action: &'static str) -> Result {
        sql!("UPDATE users SET wants_second_factor_since = NULL WHERE id = $1", self.user.id)
            .run(&mut self.transaction)
            .await?;
        if sql!("DELETE FROM factors WHERE user_id = $1", self.user.id)
            .run(&mut self.transaction)
            .await?
            > 0
        {
            self.notify("Your account's second factors were removed").await?;
        }
        self.record(action, json!({})).await
    }

    async fn factors(&mut self) -> Result<Vec<Factor>> {
        self.realm
            .open_factors(self.realm.find_factors(&self.user.id).all(&mut self.transaction).await?)
    }

    async fn store_factor(&mut self, factor: &Factor) -> Result {
        sql!(
            "INSERT INTO factors VALUES ($1, $2, $3, $4, $5, $6, $7) \
             ON CONFLICT (id) DO UPDATE SET sealed = excluded.sealed, expires_at = excluded.expires_at",
            factor.id, self.realm.name(), self.user.id, factor.kind.name(), self.realm.seal(&factor.id, &factor.state)?, factor.created_at, factor.expires_at
        )
        .run(&mut self.transaction)
        .await
        .map(drop)
    }
}
