use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::catalog::{Kind, RESOURCES};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

#[derive(Clone, Copy, PartialEq)]
pub enum Collection {
    Clients,
    Scopes,
    Apis,
    Users,
}

impl Collection {
    pub const ALL: [Self; 4] = [Self::Clients, Self::Scopes, Self::Apis, Self::Users];

    /// Users are not in the catalog: they are many, and their history may expire.
    pub fn kind(self) -> Option<Kind> {
        [Some(Kind::Client), Some(Kind::Scope), Some(Kind::Api), None][self as usize]
    }

    pub fn title(self) -> &'static str {
        ["Clients", "Scopes", "APIs", "Users"][self as usize]
    }

    pub fn noun(self) -> &'static str {
        ["client", "scope", "API", "user"][self as usize]
    }

    pub fn segment(self) -> String {
        self.title().to_lowercase()
    }

    pub fn permission(self, action: &str) -> String {
        format!("{}:{action}", RESOURCES[self as usize])
    }

    pub fn page(self) -> String {
        format!("{}{}", super::HOME, self.segment())
    }

    pub fn page_of(self, id: &str) -> String {
        format!("{}/{}", self.page(), utf8_percent_encode(id, ESCAPED))
    }

    pub fn page_for_new(self) -> String {
        format!("{}new/{}", super::HOME, self.segment())
    }
}
