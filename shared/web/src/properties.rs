//! What must hold for any input, as seeded tests and as fuzz targets.

#[cfg(test)]
#[path = "../../../tests/common/seeded.rs"]
mod seeded;

use axum::http::header::AUTHORIZATION;
use axum::http::{HeaderMap, HeaderValue};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use doorward_realm::API_KEY_PREFIX;
use url::form_urlencoded;

use crate::{basic_credentials, without_api_key};

/// The input is credentials, a line break, and a target. A key that we would take never reaches
/// an app, and all else does.
pub fn api_key(input: &[u8]) -> bool {
    let input = String::from_utf8_lossy(input);
    let (credentials, target) = input.split_once('\n').unwrap_or(("", &input));
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let (keys, others): (Vec<_>, Vec<_>) = pairs(query).into_iter().partition(|(name, value)| {
        name.eq_ignore_ascii_case("apikey") && value.starts_with(API_KEY_PREFIX)
    });
    let in_query = keys.into_iter().next().map(|(_, key)| key);
    assert_eq!(crate::api_key(&HeaderMap::new(), query), in_query);

    let forwarded = without_api_key(target);
    let (forwarded_path, forwarded_query) = forwarded.split_once('?').unwrap_or((&forwarded, ""));
    assert_eq!((forwarded_path, pairs(forwarded_query)), (path, others));
    assert!(in_query.is_some() || forwarded == target, "{target:?} became {forwarded:?}");

    let (name, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let encoded = STANDARD.encode(credentials);
    let basic = authorization(&format!("bAsic {encoded}"));
    assert_eq!(basic_credentials(&basic), Some((name.into(), password.into())));
    let as_name = name.starts_with(API_KEY_PREFIX).then(|| name.to_owned());
    assert_eq!(crate::api_key(&basic, query), as_name.or(in_query.clone()));
    assert_eq!(basic_credentials(&authorization(&format!("Bearer {encoded}"))), None);

    if let Some((name, _)) = basic_credentials(&authorization(credentials)) {
        assert!(credentials.to_ascii_lowercase().starts_with("basic ") && !name.contains(':'));
    }
    in_query.is_some()
}

fn pairs(query: &str) -> Vec<(String, String)> {
    form_urlencoded::parse(query.as_bytes()).into_owned().collect()
}

fn authorization(text: &str) -> HeaderMap {
    HeaderValue::from_str(text).into_iter().map(|value| (AUTHORIZATION, value)).collect()
}

#[test]
fn a_key_is_taken_out_wherever_it_would_be_taken_and_nothing_else_is() {
    let credentials = "(dwk_|Basic |ZHdrXzE6|:|=|é| |x){0,4}";
    let pair = r"(apikey|ApiKey|api%6Bey|apikey\+|x|)(=|=|%3D|)(dwk_|dwk%5F|DWK_|%|)[1é?=;]{0,2}";
    let inputs = format!("{credentials}\n/a(\\?{pair}(&{pair}){{0,3}})?");
    seeded::check(2000, proptest::string::string_regex(&inputs).unwrap(), api_key);
}
