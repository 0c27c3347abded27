//! What the account's pages and the admin UI both show.

use doorward_web::Moment;

use crate::catalog::Event;
use crate::http::Call;
use crate::users::User;

impl Call {
    pub fn moment(&self, at_ms: &u64) -> Moment {
        Moment { at_ms: *at_ms, now_ms: self.realm.now() }
    }

    /// Who is signed in, for the top of the page.
    pub fn viewer(&self) -> Option<&User> {
        self.signed_in().ok().map(|(_, user)| user)
    }
}

impl Event {
    /// `SignedIn` as "Signed in".
    pub fn headline(&self) -> String {
        let spaced =
            self.action.char_indices().flat_map(|(index, c)| match index > 0 && c.is_uppercase() {
                true => vec![' ', c.to_ascii_lowercase()],
                false => vec![c],
            });
        spaced.collect::<String>().replace("Api ", "API ")
    }

    /// Without the user's id.
    pub fn short_actor(&self) -> &str {
        self.actor.rsplit_once(" (user_").map_or(&self.actor, |(name, _)| name)
    }

    pub fn changes(&self) -> Vec<(&str, String)> {
        let all =
            self.change.iter().map(|(name, value)| (name.as_str(), crate::admin::plain(value)));
        all.filter(|(_, value)| self.action != "Created" || !value.is_empty()).collect()
    }
}
