//! In development, a message with nowhere to go is kept for a page to show.

use std::collections::VecDeque;

use doorward_config::Environment;
use parking_lot::Mutex;

use super::{Mail, Undelivered};
use crate::realm::Realm;

const MAX_KEPT: usize = 50;

/// Newest first, each with its realm and its time.
#[derive(Default)]
pub struct Previews(Mutex<VecDeque<(String, u64, Mail)>>);

impl Realm {
    pub fn is_in_development(&self) -> bool {
        self.service.settings.runtime.environment == Environment::Development
    }

    pub fn sends_mail(&self) -> bool {
        self.is_in_development() || self.service.settings.messages.get().mail.is_some()
    }

    pub fn sends_sms(&self) -> bool {
        self.is_in_development() || self.service.settings.messages.get().sms.is_some()
    }

    pub fn previews(&self) -> Vec<(u64, Mail)> {
        let all = self.service.outbox.previews.0.lock();
        all.iter()
            .filter(|(realm, ..)| realm == self.name())
            .map(|(_, at, mail)| (*at, mail.clone()))
            .collect()
    }

    pub(super) fn preview(&self, message: Mail) -> Result<(), Undelivered> {
        if !self.is_in_development() {
            return Err(Undelivered::ForNow("nothing is configured to send it".into()));
        }
        let mut all = self.service.outbox.previews.0.lock();
        all.push_front((self.name().into(), self.now(), message));
        all.truncate(MAX_KEPT);
        Ok(())
    }
}
