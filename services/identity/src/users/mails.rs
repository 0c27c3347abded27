//! Writing to users, and how often anyone can make us do so.

use std::time::Duration;

use doorward_realm::{Profile, fold};

use super::Account;
use crate::failure::{Failure, Result};
use crate::outbox::{Mail, Message};
use crate::realm::Realm;

const MAILS_TO_ONE_ADDRESS: usize = 5;
const WINDOW: Duration = Duration::from_secs(15 * 60);

impl Realm {
    /// Before a mail that a stranger can ask for. It counts whether or not the address is a user's,
    /// and for each purpose apart, so that nobody can use up the mails that bring a reset link without sending any.
    pub async fn allow_mail_to(&self, address: &str, purpose: &str) -> Result {
        doorward_realm::check_email("The address", address)?;
        if !self.sends_mail() {
            return Err(Failure::forbidden("This realm cannot send mail. Ask an administrator."));
        }
        self.count(&self.guesses_from_caller(), self.database()).await?;
        self.count(
            &self.throttle(purpose, &fold(address), MAILS_TO_ONE_ADDRESS, WINDOW),
            self.database(),
        )
        .await
        .map(drop)
    }

    pub fn mail(&self, to: &str, name: Option<&str>, subject: &str, text: &str) -> Mail {
        // Anyone can register any address under any name, and must not send links in ours.
        let name = name.filter(|name| {
            !name.contains('/')
                && !name.split('.').skip(1).any(|rest| rest.starts_with(char::is_alphabetic))
        });
        let (greeting, realm) =
            (name.map_or("Hello,".into(), |name| format!("Hello {name},")), self.settings.label());
        Mail {
            to: to.into(),
            subject: format!("{realm}: {subject}"),
            text: format!("{greeting}\n\n{text}\n\n{realm}\n{}\n", self.origin()),
        }
    }
}

impl Account<'_> {
    pub(super) async fn write_to(&mut self, address: &str, subject: &str, text: &str) -> Result {
        let mail = self.realm.mail(address, Some(self.user.profile.label()), subject, text);
        self.send(&Message::Mail(mail)).await
    }

    /// Tells the user of a change to how they sign in, where that can be done.
    pub async fn notify(&mut self, what_happened: &str) -> Result {
        let Some(address) =
            verified_address(&self.user.profile).filter(|_| self.realm.sends_mail())
        else {
            return Ok(());
        };
        let text = format!(
            "{what_happened}.\n\nIf you did not expect this, reset your password, check your API keys and second factors, and tell your administrator."
        );
        let address = address.to_owned();
        self.write_to(&address, what_happened, &text).await
    }
}

/// An address that is not confirmed may be a slip, and a stranger's.
pub fn verified_address(profile: &Profile) -> Option<&str> {
    profile.email.as_deref().filter(|_| profile.email_verified)
}
