//! On what grounds a caller acts as a user, and how far that reaches.

use std::time::Duration;

use doorward_session::millis;
use serde::{Deserialize, Serialize};

use super::{Account, Authentication, Ticket};
use crate::database::{Json, sql};
use crate::failure::{Failure, Result};
use crate::grants::Terms;
use crate::realm::Realm;

/// In `amr`, for a sign-in with two factors.
pub const MFA: &str = "mfa";

const RECENT: Duration = Duration::from_secs(10 * 60);

#[derive(Clone)]
pub enum Standing {
    /// The password is shown, and a second factor is due.
    MfaToken(String),
    Session(String),
    Grant(String),
}

/// The ticket behind an `MfaToken`.
#[derive(Deserialize, Serialize)]
pub struct PasswordShown;

impl Ticket for PasswordShown {
    const PURPOSE: &str = "second factor";
    const LIFE: Duration = Duration::from_secs(10 * 60);
}

impl Realm {
    /// For changes to how someone signs in. Where the account has a second factor, a sign-in
    /// without one, as at another provider, is not enough.
    pub async fn account_with(&self, user_id: &str, standing: &Standing) -> Result<Account<'_>> {
        let mut account = self.account(user_id).await?;
        if let Standing::MfaToken(token) = standing {
            return if account.holds_ticket::<PasswordShown>(token).await? {
                Ok(account)
            } else {
                Err(Failure::start_again())
            };
        }
        let authentication =
            account.authentication(standing).await?.ok_or_else(Failure::start_again)?;
        if !authentication.methods.iter().any(|method| method == MFA)
            && account.has_second_factor().await?
        {
            return Err(Failure::sign_in_anew(
                "Sign in again, with your password and your second factor, to do this.",
            ));
        }
        Ok(account)
    }
}

impl Account<'_> {
    /// For what outlasts a session and takes no password, so that a stolen one cannot dig itself in.
    pub async fn require_recent_sign_in(&mut self, standing: &Standing) -> Result {
        match self.authentication(standing).await? {
            Some(authentication) if authentication.at + millis(RECENT) < self.realm.now() => {
                Err(Failure::sign_in_anew("This needs a sign-in from the last ten minutes."))
            }
            _ => Ok(()),
        }
    }

    /// After the password. Gives an `MfaToken` if that is not enough.
    pub async fn demand_second_factor(&mut self) -> Result<Option<String>> {
        match self.must_have_second_factor()
            || self.user.wants_second_factor_since.is_some()
            || self.has_second_factor().await?
        {
            true => self.issue_ticket(&PasswordShown).await.map(Some),
            false => Ok(None),
        }
    }

    pub fn must_have_second_factor(&self) -> bool {
        self.realm.settings.mfa_required || self.user.profile.mfa_required
    }

    /// A second factor has been shown: an `MfaToken` is spent, and a session or grant now counts it.
    pub(super) async fn strengthen(&mut self, standing: &Standing, methods: [&str; 3]) -> Result {
        if let Standing::MfaToken(token) = standing {
            return self
                .take_ticket::<PasswordShown>(token)
                .await?
                .map(drop)
                .ok_or_else(Failure::start_again);
        }
        let mut authentication =
            self.authentication(standing).await?.ok_or_else(Failure::start_again)?;
        for method in &methods[1..] {
            if !authentication.methods.iter().any(|known| known == method) {
                authentication.methods.push((*method).into());
            }
        }
        let statement = match (standing, self.terms(standing).await?) {
            (Standing::Grant(id), Some(terms)) => sql!(
                "UPDATE grants SET terms_json = $2 WHERE id = $1",
                id,
                Json(Terms { authentication, ..terms })
            ),
            _ => sql!(
                "UPDATE sessions SET authentication_json = $2 WHERE id = $1",
                standing.key(),
                Json(authentication)
            ),
        };
        statement.run(&mut self.transaction).await.map(drop)
    }

    async fn authentication(&mut self, standing: &Standing) -> Result<Option<Authentication>> {
        let Standing::Session(id) = standing else {
            return Ok(self.terms(standing).await?.map(|terms| terms.authentication));
        };
        Ok(sql!("SELECT authentication_json FROM sessions WHERE id = $1", id)
            .column(&mut self.transaction)
            .await?
            .pop())
    }

    async fn terms(&mut self, standing: &Standing) -> Result<Option<Terms>> {
        let Standing::Grant(id) = standing else { return Ok(None) };
        Ok(sql!("SELECT terms_json FROM grants WHERE id = $1", id)
            .column(&mut self.transaction)
            .await?
            .pop())
    }
}

impl Standing {
    pub(super) fn key(&self) -> &str {
        let (Self::MfaToken(key) | Self::Session(key) | Self::Grant(key)) = self;
        key
    }
}
