use std::borrow::Cow;
use std::collections::HashSet;
use std::fmt;
use std::str::FromStr;

use serde_json::{Map, Value};

const MAX_DOTS: usize = 12;

/// A dotted path to a claim, such as `realm_access.roles`. Names may contain dots themselves.
#[derive(Clone, Debug, PartialEq)]
pub struct ClaimPath(String);

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("must be claim names joined by at most {MAX_DOTS} dots, such as realm_access.roles")]
pub struct InvalidClaimPath;

/// Users choose these themselves, so their text is never read as JSON.
pub(crate) const CHOSEN_BY_USERS: [&str; 7] =
    ["name", "given_name", "middle_name", "family_name", "nickname", "preferred_username", "email"];

/// Whether a text that holds JSON stands for that JSON.
#[derive(Clone, Copy, PartialEq)]
enum Text {
    MayHoldJson,
    Literal,
}

impl ClaimPath {
    pub fn is(&self, path: &str) -> bool {
        self.0 == path
    }

    /// The distinct names at this path: a text, the items of a list, or the keys of an object of
    /// grants. Some mappers emit a list or an object as JSON text, which is read too.
    pub fn roles(&self, claims: &Map<String, Value>) -> Vec<String> {
        let first = self.0.split('.').next().unwrap_or_default();
        let text = if CHOSEN_BY_USERS.contains(&first) { Text::Literal } else { Text::MayHoldJson };
        let Some(found) = find(claims, &self.0, text) else { return Vec::new() };
        let json = found.as_str().filter(|_| text == Text::MayHoldJson);
        let list = json.and_then(|json| serde_json::from_str(json).ok()).map(Value::Array);
        distinct_names(list.as_ref().unwrap_or(&found))
    }

    pub fn is_list(&self, claims: &Map<String, Value>) -> bool {
        find(claims, &self.0, Text::Literal)
            .is_some_and(|value| value.is_array() || value.is_object())
    }

    /// What a policy compares. A text stays a text, and a single number or flag counts as one.
    pub fn values(&self, claims: &Map<String, Value>) -> Vec<String> {
        match find(claims, &self.0, Text::Literal).as_deref() {
            Some(value @ (Value::Bool(_) | Value::Number(_))) => vec![value.to_string()],
            found => found.map(distinct_names).unwrap_or_default(),
        }
    }

    /// Whether one of its `values` is wanted, without copying them.
    pub(crate) fn has_value(
        &self,
        claims: &Map<String, Value>,
        is_wanted: impl Fn(&str) -> bool,
    ) -> bool {
        match find(claims, &self.0, Text::Literal).as_deref() {
            Some(value @ (Value::Bool(_) | Value::Number(_))) => is_wanted(&value.to_string()),
            found => found.into_iter().flat_map(names).any(is_wanted),
        }
    }
}

fn distinct_names(value: &Value) -> Vec<String> {
    let mut seen = HashSet::new();
    names(value).filter(|name| seen.insert(*name)).map(String::from).collect()
}

fn names(value: &Value) -> impl Iterator<Item = &str> {
    let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    let all = items.iter().flat_map(|item| item.as_str().into_iter().chain(granted_in(item)));
    all.filter(|name| !name.is_empty())
}

/// The keys of `{"Admin": {"<organization id>": "<its domain>"}}`. Other objects, such as a path
/// that stops one level short, grant nothing.
fn granted_in(item: &Value) -> impl Iterator<Item = &str> {
    let is_grant = |by: &Value| {
        by.as_object().is_some_and(|by| !by.is_empty() && by.values().all(Value::is_string))
    };
    let entries = item.as_object().into_iter().flatten();
    entries.filter(move |(_, by)| is_grant(by)).map(|(name, _)| name.as_str())
}

/// At each level, the longest literal name wins.
fn find<'a>(object: &'a Map<String, Value>, path: &str, text: Text) -> Option<Cow<'a, Value>> {
    if let Some(value) = object.get(path) {
        return Some(Cow::Borrowed(value));
    }
    path.rmatch_indices('.').find_map(|(dot, _)| {
        let rest = &path[dot + 1..];
        match object.get(&path[..dot])? {
            Value::Object(inner) => find(inner, rest, text),
            Value::String(json) if text == Text::MayHoldJson => {
                let inner = serde_json::from_str(json).ok()?;
                Some(Cow::Owned(find(&inner, rest, text)?.into_owned()))
            }
            _ => None,
        }
    })
}

impl FromStr for ClaimPath {
    type Err = InvalidClaimPath;

    fn from_str(text: &str) -> Result<Self, InvalidClaimPath> {
        if text.split('.').any(str::is_empty) || text.matches('.').count() > MAX_DOTS {
            return Err(InvalidClaimPath);
        }
        Ok(Self(text.into()))
    }
}

impl Default for ClaimPath {
    fn default() -> Self {
        Self("realm_access.roles".into())
    }
}

impl fmt::Display for ClaimPath {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn roles(path: &str, claims: Value) -> Vec<String> {
        path.parse::<ClaimPath>().unwrap().roles(claims.as_object().unwrap())
    }

    #[test]
    fn roles_come_from_flat_and_nested_claims() {
        assert_eq!(roles("roles", json!({"roles": ["View", "Edit"]})), ["View", "Edit"]);
        assert_eq!(roles("a.roles", json!({"a": {"roles": ["Admin"]}})), ["Admin"]);
        assert_eq!(roles("role", json!({"role": "Domain Admins"})), ["Domain Admins"]);
    }

    #[test]
    fn json_inside_a_text_claim_is_read() {
        assert_eq!(roles("a.roles", json!({"a": r#"{"roles":["Edit"]}"#})), ["Edit"]);
        assert_eq!(roles("roles", json!({"roles": r#"["Edit"]"#})), ["Edit"]);
    }

    #[test]
    fn a_text_that_a_user_chose_or_a_policy_compares_stays_a_text() {
        let claims = json!({"name": r#"["root"]"#, "team": r#"["root"]"#, "a": r#"{"b": "root"}"#});
        let values =
            |path: &str| path.parse::<ClaimPath>().unwrap().values(claims.as_object().unwrap());
        assert_eq!([values("name"), values("team")], [[r#"["root"]"#]; 2]);
        assert!(values("a.b").is_empty());
        assert_eq!(roles("name", claims), [r#"["root"]"#]);
    }

    #[test]
    fn the_keys_of_an_object_of_grants_are_roles() {
        let grants = json!({"Admin": {"1": "org"}, "Edit": {}, "View": false});
        assert_eq!(roles("r", json!({"r": grants})), ["Admin"]);
        assert_eq!(roles("r", json!({"r": [grants, {"Ship": {"2": "other"}}]})), ["Admin", "Ship"]);
        assert!(roles("r", json!({"r": {"Admin": {"roles": ["View"]}}})).is_empty());
    }

    #[test]
    fn a_literal_name_is_tried_before_the_dotted_path_at_each_level() {
        assert_eq!(roles("a.b", json!({"a.b": ["Literal"], "a": {"b": ["Nested"]}})), ["Literal"]);
        let auth0 = json!({"https://app.example/roles": ["View"]});
        assert_eq!(roles("https://app.example/roles", auth0), ["View"]);
        let keycloak =
            json!({"access": {"my.app": {"roles": ["Edit"]}, "my": {"app": {"roles": ["No"]}}}});
        assert_eq!(roles("access.my.app.roles", keycloak), ["Edit"]);
    }

    #[test]
    fn whatever_is_not_a_role_grants_nothing() {
        assert_eq!(roles("r", json!({"r": ["A", 1, null, ["B"], "", "A"]})), ["A"]);
        for claims in
            [json!({}), json!({"a": 1}), json!({"a": "text"}), json!({"a": {"r": {"Admin": 1}}})]
        {
            assert!(roles("a.r", claims).is_empty());
        }
    }

    #[test]
    fn a_path_with_an_empty_name_is_refused() {
        for path in ["", ".a", "a.", "a..b", &["a"; 14].join(".")] {
            assert_eq!(path.parse::<ClaimPath>(), Err(InvalidClaimPath), "{path}");
        }
    }
}
