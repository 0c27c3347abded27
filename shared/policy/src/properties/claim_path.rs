use serde_json::{Map, Value};

use crate::ClaimPath;

/// The input is a path, a line break, and claims. Roles are the texts at that path and no others.
pub fn claim_path(input: &[u8]) -> bool {
    let input = String::from_utf8_lossy(input);
    let Some((text, claims)) = input.split_once('\n') else { return false };
    let (Ok(path), Ok(claims)) = (text.parse::<ClaimPath>(), serde_json::from_str(claims)) else {
        return false;
    };
    assert_eq!(path.to_string(), text);

    let at_path = every_claim(&claims).into_iter().filter(|(names, _)| names.join(".") == text);
    let claim = at_path
        .max_by_key(|(names, _)| names.iter().map(String::len).collect::<Vec<_>>())
        .map_or(Value::Null, |(_, claim)| claim);
    let mut expected: Vec<String> = Vec::new();
    for item in unwrapped(&claim).as_array().unwrap_or(&vec![claim.clone()]) {
        match item {
            Value::String(role) if !role.is_empty() && !expected.contains(role) => {
                expected.push(role.clone());
            }
            _ => {}
        }
    }
    assert_eq!(path.roles(&claims), expected);
    if claim.is_boolean() || claim.is_number() {
        assert_eq!(path.values(&claims), [claim.to_string()]);
    } else {
        assert_eq!(path.values(&claims), expected);
    }
    !expected.is_empty()
}

/// Each with the names that lead to it.
fn every_claim(object: &Map<String, Value>) -> Vec<(Vec<String>, Value)> {
    let mut all = Vec::new();
    for (name, value) in object {
        all.push((vec![name.clone()], value.clone()));
        for (mut names, inner) in unwrapped(value).as_object().into_iter().flat_map(every_claim) {
            names.insert(0, name.clone());
            all.push((names, inner));
        }
    }
    all
}

fn unwrapped(value: &Value) -> Value {
    value.as_str().and_then(|text| serde_json::from_str(text).ok()).unwrap_or_else(|| value.clone())
}

#[test]
fn roles_are_what_a_search_of_every_claim_finds() {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::string::string_regex;
    use serde_json::json;

    let leaves = vec![json!("A"), json!(["B", "", 1, ["C"], "D", "B"]), json!(7), json!(null)];
    let name = || prop::sample::select(vec!["a", "b", "a.a", "a.b", "b.a", "b.b"]);
    let object = move |value| vec((name(), value), 1..5).prop_map(Value::from_iter);
    let value = prop::sample::select(leaves).prop_recursive(3, 16, 3, move |inner| {
        prop_oneof![2 => object(inner.clone()), 1 => inner.prop_map(|json| json.to_string().into())]
    });
    let inputs = (string_regex(r"[ab](\.[ab]){0,2}").unwrap(), object(value.boxed()))
        .prop_map(|(path, claims)| format!("{path}\n{claims}"));
    super::seeded::check(1000, inputs, claim_path);
}
