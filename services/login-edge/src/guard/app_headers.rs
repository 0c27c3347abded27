//! The headers in which an app learns who is asking: six with oauth2-proxy's names, and the rule's own.

use std::borrow::Cow;
use std::cell::LazyCell;
use std::sync::Arc;

use axum::http::{HeaderMap, HeaderName, HeaderValue};
use doorward_policy::{Field, HeaderTemplate, Policies, Terms};
use doorward_proto::Identity;
use percent_encoding::utf8_percent_encode;
use serde_json::{Map, Value};

use crate::roles::{ESCAPED, roles_that_fit};

const EMPTY: HeaderValue = HeaderValue::from_static("");
const MAX_NAME_BYTES: usize = 1024;
const MAX_LIST_BYTES: usize = 4096;
const USUAL_NAMES: [HeaderName; 6] = [
    HeaderName::from_static("x-auth-request-user"),
    HeaderName::from_static("x-auth-request-email"),
    HeaderName::from_static("x-auth-request-preferred-username"),
    HeaderName::from_static("x-auth-request-groups"),
    HeaderName::from_static("x-auth-request-access-token"),
    HeaderName::from_static("x-auth-request-identity-token"),
];

/// Each is empty if there is none, or if it may not leave this way.
#[derive(Default)]
pub struct Tokens {
    pub access: String,
    pub id: String,
    pub identity: Arc<str>,
}

#[derive(Clone, Copy, PartialEq)]
enum Encoding {
    Percent,
    Plain,
}

/// Every header is present, and empty where there is nothing to say, so that it replaces a client's copy.
pub fn of(
    identity: &Identity,
    policies: &Policies,
    terms: &Terms,
    tokens: &Tokens,
    is_private: bool,
) -> HeaderMap {
    let encoding =
        if terms.app.plain_headers == Some(true) { Encoding::Plain } else { Encoding::Percent };
    let roles = encoding.list(roles_that_fit(identity, policies, MAX_LIST_BYTES));
    let claims = LazyCell::new(|| {
        serde_json::from_str::<Map<String, Value>>(&identity.claims_json).unwrap_or_default()
    });
    let value_of = |field: &Field| match field {
        Field::Subject => encoding.name(Some(&identity.subject)),
        Field::Email => encoding.name(identity.email.as_deref()),
        Field::Username => encoding.name(identity.username.as_deref()),
        Field::Name => encoding.name(identity.name.as_deref()),
        Field::Roles => Cow::from(&*roles),
        Field::Provider if identity.subject.is_empty() => "".into(),
        Field::Provider => identity.provider_name().into(),
        Field::Claim(path) => match &path.values(&claims)[..] {
            [one] if !path.is_list(&claims) => encoding.name(Some(one)).into_owned().into(),
            many => encoding.list(many.iter().map(String::as_str)).into_owned().into(),
        },
        Field::AccessToken => tokens.access.as_str().into(),
        Field::IdToken => tokens.id.as_str().into(),
        Field::IdentityToken => Cow::from(&*tokens.identity),
    };
    let usual = [
        value_of(&Field::Subject),
        value_of(&Field::Email),
        value_of(&Field::Username),
        value_of(&Field::Roles),
        if terms.access_token.is_some() { value_of(&Field::AccessToken) } else { "".into() },
        value_of(&Field::IdentityToken),
    ];
    // With room for the few that an answer to a proxy adds.
    let mut headers = HeaderMap::with_capacity(2 * USUAL_NAMES.len());
    for (name, text) in USUAL_NAMES.into_iter().zip(usual) {
        headers.insert(name, header_value(&text));
    }
    for (name, template) in &terms.app.headers {
        // Fixed text may be what the app knows its proxy by.
        let may_be_shown = is_private || !template.has_fixed_text();
        let text = template.fill(value_of).filter(|_| may_be_shown).unwrap_or_default();
        let Ok(name) = HeaderName::try_from(name) else { continue };
        // Where only another rule of the app redefines one of the usual six, that one stays as it is.
        if *template != HeaderTemplate::default() || !headers.contains_key(&name) {
            headers.insert(name, header_value(&text));
        }
    }
    headers
}

fn header_value(text: &str) -> HeaderValue {
    if text.is_empty() { EMPTY } else { HeaderValue::from_bytes(text.as_bytes()).unwrap_or(EMPTY) }
}

impl Encoding {
    /// `None` for a plain text that a parser would cut or trim, since what is left could be someone else's.
    fn encode(self, text: &str) -> Option<Cow<'_, str>> {
        match self {
            Self::Percent => Some(utf8_percent_encode(text, ESCAPED).into()),
            Self::Plain => {
                let is_break = |c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}');
                (text.trim() == text && !text.contains(is_break)).then(|| text.into())
            }
        }
    }

    /// Left out rather than cut, for the same reason.
    fn name(self, name: Option<&str>) -> Cow<'_, str> {
        name.and_then(|name| self.encode(name))
            .filter(|text| text.len() <= MAX_NAME_BYTES)
            .unwrap_or_default()
    }

    fn list<'a>(self, items: impl IntoIterator<Item = &'a str>) -> Cow<'a, str> {
        let mut list = Cow::from("");
        for item in items.into_iter().filter_map(|item| self.encode(item)) {
            if item.contains(',') || list.len() + item.len() >= MAX_LIST_BYTES {
                continue;
            }
            if list.is_empty() {
                list = item;
            } else {
                list.to_mut().extend([",", &item]);
            }
        }
        list
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn headers(identity: &Identity, terms: &Terms) -> HeaderMap {
        of(identity, &Policies::default(), terms, &Tokens::default(), true)
    }

    #[test]
    fn long_names_are_left_out_and_roles_that_policies_ask_for_are_kept() {
        let roles =
            (0..300).map(|number| format!("{number:036}")).chain(["Admin".into()]).collect();
        let identity = Identity { roles, email: Some("é".repeat(200)), ..Identity::default() };
        let headers = headers(&identity, &Terms::default());
        let groups = headers["x-auth-request-groups"].to_str().unwrap();
        assert!(groups.starts_with("Admin,") && (4000..=4096).contains(&groups.len()));
        assert_eq!(headers["x-auth-request-email"], "");
    }

    #[test]
    fn plain_text_that_could_be_read_as_another_is_left_out() {
        let identity = Identity {
            subject: "Zoë".into(),
            username: Some("admin ".into()),
            email: Some("a\r\nx: y".into()),
            roles: ["Domain Admins", "x,Admin", " Admin", "b\u{85}"].map(String::from).into(),
            claims_json: r#"{"one": ["x,Admin"], "text": "Lovelace, Ada"}"#.into(),
            ..Identity::default()
        };
        let mut terms = Terms::default();
        terms.app.plain_headers = Some(true);
        terms.app.headers = ["one", "text"]
            .map(|name| (name.into(), format!("{{claim:{name}}}").parse().unwrap()))
            .into();
        let headers = headers(&identity, &terms);
        let values: Vec<_> =
            headers.values().map(|value| str::from_utf8(value.as_bytes()).unwrap()).collect();
        assert_eq!(values, ["Zoë", "", "", "Domain Admins", "", "", "", "Lovelace, Ada"]);
    }
}
