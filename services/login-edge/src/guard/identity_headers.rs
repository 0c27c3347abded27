//! The headers in which an app learns who is asking. The names are oauth2-proxy's.

use std::borrow::Cow;

use axum::http::{HeaderMap, HeaderName, HeaderValue};
use doorward_policy::Policies;
use doorward_proto::Identity;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

pub const PREFIX: &str = "x-auth-request-";
const EMPTY: HeaderValue = HeaderValue::from_static("");
const MAX_NAME_BYTES: usize = 1024;
const MAX_GROUPS_BYTES: usize = 4096;
/// With everything outside ASCII. Parsers trim spaces, and split lists at commas.
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%').add(b',').add(b' ');

pub fn of(
    identity: &Identity,
    policies: &Policies,
    access_token: &str,
    identity_token: &str,
) -> HeaderMap {
    const NAMES: [HeaderName; 6] = [
        HeaderName::from_static("x-auth-request-user"),
        HeaderName::from_static("x-auth-request-email"),
        HeaderName::from_static("x-auth-request-preferred-username"),
        HeaderName::from_static("x-auth-request-groups"),
        HeaderName::from_static("x-auth-request-access-token"),
        HeaderName::from_static("x-auth-request-identity-token"),
    ];
    let mut groups = Cow::from("");
    for (index, role) in
        roles_that_fit(identity, policies, MAX_GROUPS_BYTES).into_iter().enumerate()
    {
        match index {
            0 => groups = escape(role),
            _ => groups.to_mut().extend([",", &escape(role)]),
        }
    }
    let texts = [
        whole_name(Some(&identity.subject)),
        whole_name(identity.email.as_deref()),
        whole_name(identity.username.as_deref()),
        groups,
        access_token.into(),
        identity_token.into(),
    ];
    // With room for the few that an answer to a proxy adds.
    let mut headers = HeaderMap::with_capacity(2 * NAMES.len());
    for (name, text) in NAMES.into_iter().zip(texts) {
        let value = if text.is_empty() { None } else { HeaderValue::from_str(&text).ok() };
        headers.insert(name, value.unwrap_or(EMPTY));
    }
    headers
}

/// Left out rather than cut: a shortened name could be someone else's.
fn whole_name(name: Option<&str>) -> Cow<'_, str> {
    name.map(escape).filter(|text| text.len() <= MAX_NAME_BYTES).unwrap_or_default()
}

/// Frameworks take these for the user, the path or the method, after the rule has been applied.
pub fn could_mislead_app(name: &HeaderName) -> bool {
    const PREFIXES: [&str; 8] = [
        "x-forwarded-user",
        "x-forwarded-email",
        "x-forwarded-groups",
        "x-forwarded-preferred-username",
        "x-forwarded-access-token",
        "x-rewrite-url",
        "x-http-method",
        "x-method-override",
    ];
    if !name.as_str().starts_with('x') {
        return false;
    }
    let plain = plain_spelling(name);
    PREFIXES.iter().any(|prefix| plain.starts_with(prefix)) && plain != "x-forwarded-user-agent"
}

/// The name as servers read it that turn headers into variables, where `_` and `.` equal `-`.
pub fn plain_spelling(name: &HeaderName) -> Cow<'_, str> {
    match name.as_str() {
        name if name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-') => {
            name.into()
        }
        name => name.replace(|c: char| !c.is_ascii_alphanumeric(), "-").into(),
    }
}

/// Those that policies ask for come first, so that they are not the ones left out.
pub fn roles_that_fit<'a>(
    identity: &'a Identity,
    policies: &Policies,
    max_bytes: usize,
) -> Vec<&'a str> {
    let (mut roles, mut bytes): (Vec<&str>, _) =
        (identity.roles.iter().map(String::as_str).collect(), 0);
    roles.sort_by_cached_key(|role| !policies.mentions(role));
    roles.retain(|role| {
        bytes += escape(role).len() + 1;
        bytes <= max_bytes
    });
    roles
}

fn escape(text: &str) -> Cow<'_, str> {
    utf8_percent_encode(text, ESCAPED).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_names_are_left_out_and_roles_that_policies_ask_for_are_kept() {
        let roles =
            (0..300).map(|number| format!("{number:036}")).chain(["Admin".into()]).collect();
        let identity = Identity { roles, email: Some("é".repeat(200)), ..Identity::default() };
        let headers = of(&identity, &Policies::default(), "", "");
        let groups = headers["x-auth-request-groups"].to_str().unwrap();
        assert!(groups.starts_with("Admin,") && (4000..=4096).contains(&groups.len()));
        assert_eq!(headers["x-auth-request-email"], "");
    }
}
