//! Seeded inputs: a valid file with a few edits.

use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};

use super::{config, seeded};
use crate::schema::KEYS;

const VALID: &str = include_str!("../../../../tests/fuzz/seeds/config.json");

fn places_in(value: &Value, at: &str) -> Vec<String> {
    let inner: Vec<(String, &Value)> = match value {
        Value::Object(fields) => fields.iter().map(|(name, item)| (name.clone(), item)).collect(),
        Value::Array(items) => (0..).map(|index: u8| index.to_string()).zip(items).collect(),
        _ => Vec::new(),
    };
    let below = inner.into_iter().flat_map(|(name, item)| places_in(item, &format!("{at}/{name}")));
    below.chain([at.into()]).collect()
}

fn edited(mut file: Value, (place, value): (String, Value)) -> Value {
    let (parent, name) = place.rsplit_once('/').unwrap_or_default();
    match file.pointer_mut(parent) {
        Some(Value::Object(fields)) => drop(fields.insert(name.into(), value)),
        Some(Value::Array(items)) => items.push(value),
        _ => {}
    }
    file
}

#[test]
fn a_file_is_refused_with_a_reason_or_wholly_in_force_and_safe() {
    assert!(config(VALID.as_bytes()));
    let valid: Value = serde_json::from_str(VALID).unwrap();
    let keys = KEYS.iter().map(|(key, _)| format!("/{}", key.replace('.', "/")));
    let places: Vec<String> = places_in(&valid, "").into_iter().chain(keys).collect();
    let values = json!([
        null, true, false, 0, -1, 0.5, 9, 1e300, "NaN", "inf", "", " ", "x", "é\u{0}", "/a/../b",
        "http://far.example", "http://localhost:1", "https://x.example/#a", "javascript:x",
        [], [[]], ["x", "X"], [{}], {}, {"Name": "a"}, "[", "{\"Name\": 1}"
    ]);
    let edits =
        prop::collection::vec((select(places), select(values.as_array().unwrap().clone())), 1..3);
    let files =
        edits.prop_map(move |edits| edits.into_iter().fold(valid.clone(), edited).to_string());
    seeded::check(200, files, config);
}

#[test]
fn nesting_without_end_is_refused() {
    for opening in ["[", "{\"Identity\":"] {
        assert!(!config(opening.repeat(50_000).as_bytes()));
    }
}
