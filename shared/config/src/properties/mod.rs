//! What must hold for any config file, as a seeded test and as a fuzz target.

#[cfg(test)]
mod edits;
#[cfg(test)]
#[path = "../../../../tests/common/seeded.rs"]
mod seeded;

use serde_json::Value;
use tempfile::TempDir;
use url::Url;

use crate::document::Node;
use crate::schema::{KEYS, Shape};
use crate::*;

/// A valid key, and so a valid secret of any kind.
const SECRET: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";
const SECRET_NAMES: [&str; 8] = [
    "Oidc__ClientSecret",
    "Session__Keys",
    "Services__Token",
    "Identity__Keys",
    "Clients__a__web",
    "Users__a__ada",
    "Upstreams__a__corp",
    "Signers__a__billing",
];

/// The input is one file, which may hold every section. It is refused with a reason, or else all
/// of it is in force and safe.
pub fn config(input: &[u8]) -> bool {
    let Ok(text) = decode_text(input) else { return false };
    let utf16 = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
    let utf16: Vec<u8> = utf16.encode_utf16().flat_map(u16::to_be_bytes).collect();
    assert_eq!(decode_text(&utf16).as_ref(), Ok(&text));
    let json = serde_json::from_str::<Value>(&text).ok();
    if let Some(json) = &json {
        assert!(agree(&Node::parse(&text).expect("plain JSON is read"), json));
    }

    let mut reader = reader_of(input);
    // These would have any file of this machine read.
    if KEYS.iter().any(|(key, _)| key.ends_with("File") && reader.is_set(key)) {
        return false;
    }
    let edge = EdgeSettings::read(&mut reader);
    let others = RefreshSettings::read(&mut reader).zip(PagesSettings::read(&mut reader));
    let identity = IdentitySettings::read(&mut reader);

    let shown: String = reader.effective().into_iter().map(|setting| setting.value).collect();
    let shown = format!("{shown}{}{}", reader.problems(), reader.warnings());
    assert!(!shown.contains(SECRET) || text.contains(SECRET), "a secret is shown");
    match reader.finish(edge.zip(identity).filter(|_| others.is_some())) {
        Ok((edge, identity)) => {
            assert_safe(&edge, &identity);
            json.inspect(|json| assert_nothing_passed_over(json, &edge, &identity));
            true
        }
        Err(problems) => {
            assert!(!problems.is_empty(), "refused without a reason");
            false
        }
    }
}

fn reader_of(file: &[u8]) -> Reader {
    let folder = TempDir::new().expect("a temporary folder");
    std::fs::write(folder.path().join("identity.json"), file).expect("a temporary file");
    Reader::new(&Sources {
        environment: Environment::Production,
        config_dir: Some(folder.path().into()),
        secrets_dir: None,
        watched_secret: None,
        variables: SECRET_NAMES
            .map(|name| (format!("DOORWARD_{name}").into(), SECRET.into()))
            .into(),
    })
}

fn agree(node: &Node, json: &Value) -> bool {
    match (node, json) {
        (Node::Null, Value::Null) => true,
        (Node::Text(text), Value::String(other)) => text == other,
        (Node::Text(text), Value::Bool(_) | Value::Number(_)) => {
            text.parse::<Value>().is_ok_and(|parsed| parsed == *json)
        }
        (Node::List(nodes), Value::Array(items)) => {
            nodes.len() == items.len() && nodes.iter().zip(items).all(|(a, b)| agree(a, b))
        }
        // Of a repeated name, serde_json keeps the last.
        (Node::Table(entries), Value::Object(fields)) => {
            let last = |name: &str| entries.iter().rfind(|entry| entry.0 == name);
            entries.iter().all(|(name, _)| fields.contains_key(name))
                && fields.iter().all(|(name, json)| last(name).is_some_and(|e| agree(&e.1, json)))
        }
        _ => false,
    }
}

fn assert_safe(edge: &EdgeSettings, identity: &IdentitySettings) {
    let (guard, realms) = (edge.guard.get(), identity.realms.get());
    let oidc = edge.sign_in.oidc.as_ref().expect("production has a provider");
    let authority = Url::parse(&oidc.authority).expect("the authority is an address");
    let public = [&edge.site.public_url, &authority].into_iter().chain(&edge.site.allowed_origins);
    for url in public.chain(realms.iter().flat_map(|realm| &realm.urls)) {
        assert!(url.scheme() == "https" || (url.scheme() == "http" && is_loopback(url)), "{url}");
    }
    assert!(guard.routes.iter().all(|route| guard.policies.get(&route.terms.policy).is_some()));
    let lifetimes = edge.sign_in.session.lifetimes;
    assert!(!lifetimes.sliding.is_zero() && !lifetimes.absolute.is_zero());

    assert!(!realms.is_empty() && !identity.has_throwaway_keys);
    for realm in realms.iter() {
        assert!(!realm.urls.is_empty() && realm.password_rule.min_length >= 8);
        for DeclaredClient { client, secrets } in &realm.clients {
            assert_eq!(client.public, secrets.is_empty());
            assert!(client.require_pkce || !client.public);
            for uri in &client.redirect_uris {
                let url = Url::parse(uri).expect("a redirect address is absolute");
                assert!(url.fragment().is_none() && url.scheme() != "javascript", "{uri}");
            }
            let lives = [client.access_token_lifetime_minutes, client.refresh_token_lifetime_days];
            assert!(lives.into_iter().flatten().all(|life| life.is_finite() && life > 0.0));
        }
    }
}

/// A rule or a declaration that was dropped in silence could leave something open.
fn assert_nothing_passed_over(json: &Value, edge: &EdgeSettings, identity: &IdentitySettings) {
    let assert_count = |written: &Value, loaded: usize| {
        assert!(written.as_array().is_none_or(|items| items.len() == loaded), "{written}");
    };
    assert_count(&json["Routes"], edge.guard.get().routes.iter().count());
    let (written, realms) = (&json["Identity"]["Realms"], identity.realms.get());
    assert_count(written, realms.len());
    for (number, realm) in realms.iter().enumerate() {
        assert_count(&written[number]["Clients"], realm.clients.len());
        assert_count(&written[number]["Users"], realm.users.len());
        assert!(realm.mfa_required || written[number]["MfaRequired"] != true);
    }
    for (name, _) in json["Authorization"]["Policies"].as_object().into_iter().flatten() {
        let is_unset = json["Authorization"]["Policies"][name].is_null();
        assert!(edge.guard.get().policies.get(name.trim()).is_some() || is_unset, "{name:?}");
    }
    for (key, _) in KEYS.iter().filter(|(_, shape)| *shape == Shape::Secret) {
        let written = json.pointer(&format!("/{}", key.replace('.', "/"))).and_then(Value::as_str);
        assert!(written.is_none_or(|text| text.trim().is_empty()), "{key} stands in a config file");
    }
}
