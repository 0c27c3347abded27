//! Confirming a user's address, or moving to another.

use std::time::Duration;

use doorward_realm::Profile;
use serde::{Deserialize, Serialize};

use super::{Account, Ticket};
use crate::account::CONFIRM_EMAIL_PATH;
use crate::failure::{Failure, Result};

#[derive(Deserialize, Serialize)]
struct NewAddress(String);

impl Ticket for NewAddress {
    const PURPOSE: &str = "email address";
    const LIFE: Duration = Duration::from_secs(24 * 60 * 60);
}

impl Account<'_> {
    pub async fn propose_address(&mut self, address: &str) -> Result {
        let secret = self.issue_ticket(&NewAddress(address.into())).await?;
        let text = format!(
            "To use this address for your account, open this link within a day:\n\n{}\n\nIf you did not ask for it, ignore this mail.",
            self.realm.url(CONFIRM_EMAIL_PATH, &[("token", &secret)])
        );
        self.write_to(address, "Confirm your email address", &text).await
    }

    /// Only the account's own user can, so nobody confirms their address for a stranger by mistake.
    pub async fn confirm_address(&mut self, secret: &str) -> Result {
        let NewAddress(address) =
            self.take_ticket(secret).await?.ok_or_else(Failure::spent_link)?;
        let old = self.user.profile.clone();
        if old.email.as_ref() != Some(&address) {
            self.notify("Your account has a new email address").await?;
        }
        let name = if old.name.contains('@') { address.clone() } else { old.name.clone() };
        self.save(Profile { name, email: Some(address), email_verified: true, ..old }).await
    }
}
