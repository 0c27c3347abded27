//! API keys of the built-in provider. Their prefix tells them from an app's own credentials.

use std::borrow::Cow;

use axum::http::HeaderMap;
use axum::http::header::AUTHORIZATION;
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use doorward_realm::API_KEY_PREFIX;
use url::form_urlencoded;

/// The user name and the password.
pub fn basic_credentials(headers: &HeaderMap) -> Option<(String, String)> {
    let (scheme, encoded) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    let encoded =
        scheme.eq_ignore_ascii_case("basic").then(|| encoded.trim().trim_end_matches('='))?;
    let decoded = String::from_utf8(STANDARD_NO_PAD.decode(encoded).ok()?).ok()?;
    let (name, password) = decoded.split_once(':').unwrap_or((&decoded, ""));
    Some((name.into(), password.into()))
}

pub fn is_api_key(credential: &str) -> bool {
    credential.starts_with(API_KEY_PREFIX)
}

/// From the Basic user name, or else from the parameter `apikey`.
pub fn api_key(headers: &HeaderMap, query: &str) -> Option<String> {
    let as_name = basic_credentials(headers).map(|(name, _)| name).filter(|name| is_api_key(name));
    as_name.or_else(|| query.split('&').find_map(key_in))
}

/// A path and query, less any API key.
pub fn without_api_key(target: &str) -> Cow<'_, str> {
    let Some((path, query)) = target
        .split_once('?')
        .filter(|(_, query)| query.split('&').any(|pair| key_in(pair).is_some()))
    else {
        return target.into();
    };
    match query.split('&').filter(|pair| key_in(pair).is_none()).collect::<Vec<_>>() {
        kept if kept.is_empty() => path.into(),
        kept => format!("{path}?{}", kept.join("&")).into(),
    }
}

fn key_in(pair: &str) -> Option<String> {
    let (name, value) = form_urlencoded::parse(pair.as_bytes()).next()?;
    (name.eq_ignore_ascii_case("apikey") && is_api_key(&value)).then(|| value.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_keys_are_taken_out_and_the_rest_stays_as_it_was_written() {
        for (target, expected) in [
            ("/a?apikey=dwk_1", "/a"),
            ("/a?x=%41+b&ApiKey=dwk%5F1&&y&apikey=dwk_2", "/a?x=%41+b&&y"),
            ("/a?apikey=theirs&other=dwk_1", "/a?apikey=theirs&other=dwk_1"),
            ("/a?", "/a?"),
        ] {
            assert_eq!(without_api_key(target), expected);
        }
    }
}
