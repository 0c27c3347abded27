//! Which headers the reverse proxy passes on, and what it says about the client.

use std::net::{IpAddr, SocketAddr};

use axum::extract::ConnectInfo;
use axum::http::header::{CONNECTION, COOKIE, HOST, SET_COOKIE, TRANSFER_ENCODING, UPGRADE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, HeaderValue, Version};
use doorward_config::GuardSettings;
use doorward_policy::AppTerms;

use super::spellings::{PREFIX, could_mislead_app, is_one_of_rules, plain_spelling};
use crate::cookies::Cookies;

const HOP_BY_HOP: [&str; 9] = [
    "connection",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];
const ABOUT_THE_CLIENT: [&str; 3] = ["x-forwarded-", "forwarded", "x-real-ip"];
const NEVER_PASSED: [&str; 3] = [PREFIX, "x-forwarded-uri", "x-original-"];
const FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");
/// About the client, the user and the trace.
const MAX_ADDED_HEADERS: usize = 13;

pub struct Client<'a> {
    pub address: IpAddr,
    pub is_trusted_proxy: bool,
    pub host: &'a str,
    pub scheme: &'a str,
}

/// The address, and whether it is a trusted proxy's.
pub fn peer(head: &Parts, guard: &GuardSettings) -> (IpAddr, bool) {
    let peer =
        head.extensions.get::<ConnectInfo<SocketAddr>>().map(|peer| peer.ip().to_canonical());
    let is_trusted =
        peer.is_some_and(|peer| guard.trusted_proxies.iter().any(|range| range.contains(&peer)));
    (peer.unwrap_or([0; 4].into()), is_trusted)
}

/// The app is told this same host, so it cannot serve another than the rule was for.
pub fn host_of(head: &Parts, is_trusted_proxy: bool) -> String {
    let forwarded = is_trusted_proxy.then(|| head.headers.get(FORWARDED_HOST)).flatten();
    let text = |host: &HeaderValue| String::from_utf8_lossy(host.as_bytes()).into_owned();
    let nearest =
        forwarded.map(|list| text(list).rsplit(',').next().unwrap_or_default().trim().to_owned());
    let in_http2 = || {
        head.uri.authority().filter(|_| head.version == Version::HTTP_2).map(ToString::to_string)
    };
    nearest.or_else(in_http2).or_else(|| head.headers.get(HOST).map(text)).unwrap_or_default()
}

/// The host that the client asked for, as far as that can be believed.
pub fn public_host(head: &Parts, guard: &GuardSettings) -> String {
    host_of(head, peer(head, guard).1)
}

pub fn prepare_request(
    headers: &mut HeaderMap,
    client: &Client<'_>,
    app: &AppTerms,
    cookies: &Cookies,
    identity: &HeaderMap,
) {
    let cookies = cookies.without_ours(headers);
    let is_chunked = headers.contains_key(TRANSFER_ENCODING);
    // First, or a client could have our own headers removed by naming them in Connection.
    remove_hop_by_hop(headers);
    remove_where(headers, |name| {
        if [COOKIE, HOST].contains(name) {
            return true;
        }
        let plain = plain_spelling(name);
        let starts_with_one_of =
            |prefixes: &[&str]| prefixes.iter().any(|prefix| plain.starts_with(prefix));
        let may_speak_for_client = client.is_trusted_proxy && plain == name.as_str();
        could_mislead_app(name)
            || is_one_of_rules(app, name)
            || starts_with_one_of(&NEVER_PASSED)
            || (starts_with_one_of(&ABOUT_THE_CLIENT) && !may_speak_for_client)
    });

    // Without it, the body of a GET would be dropped.
    if is_chunked {
        headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
    }

    let mut chain = String::with_capacity("255.255.255.255".len());
    for earlier in headers.get_all(FORWARDED_FOR).iter().filter_map(|value| value.to_str().ok()) {
        chain.extend([earlier, ", "]);
    }
    push_address(&mut chain, client.address);
    let scheme = headers.get(FORWARDED_PROTO).filter(|value| value.to_str().is_ok()).cloned();
    let host = HeaderValue::from_str(client.host).ok();
    let described = [
        (HOST, host.clone()),
        (FORWARDED_HOST, host),
        (FORWARDED_PROTO, scheme.or_else(|| HeaderValue::from_str(client.scheme).ok())),
        (FORWARDED_FOR, chain.try_into().ok()),
        (COOKIE, Some(cookies)),
    ];
    let described = described.into_iter().filter_map(|(name, value)| Some((name, value?)));
    let ours = identity.iter().map(|(name, value)| (name.clone(), value.clone()));
    // Once, instead of in several steps.
    let _ = headers.try_reserve(MAX_ADDED_HEADERS);
    for (name, value) in described.chain(ours).filter(|(_, value)| !value.is_empty()) {
        headers.insert(name, value);
    }
}

/// An app may not set or clear our cookies.
pub fn prepare_response(headers: &mut HeaderMap, cookies: &Cookies) {
    remove_hop_by_hop(headers);
    if !headers.contains_key(SET_COOKIE) {
        return;
    }
    let theirs: Vec<_> = headers
        .get_all(SET_COOKIE)
        .iter()
        .filter(|cookie| !cookies.is_ours(cookie.as_bytes()))
        .cloned()
        .collect();
    headers.remove(SET_COOKIE);
    headers.extend(theirs.into_iter().map(|cookie| (SET_COOKIE, cookie)));
}

/// Only WebSockets: after an upgrade to HTTP/2, further requests would pass unchecked.
pub fn is_websocket(headers: &HeaderMap) -> bool {
    headers
        .get(UPGRADE)
        .is_some_and(|protocol| protocol.as_bytes().eq_ignore_ascii_case(b"websocket"))
}

pub fn mark_as_websocket(headers: &mut HeaderMap) {
    headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
    headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
}

/// `Display` would cost as much as finding the rule does.
fn push_address(text: &mut String, address: IpAddr) {
    let IpAddr::V4(address) = address else { return text.push_str(&address.to_string()) };
    for (octet, dot) in address.octets().into_iter().zip(["", ".", ".", "."]) {
        text.extend([dot, itoa::Buffer::new().format(octet)]);
    }
}

fn remove_hop_by_hop(headers: &mut HeaderMap) {
    let listed = headers
        .get_all(CONNECTION)
        .iter()
        .filter_map(|value| value.to_str().ok())
        .flat_map(|list| list.split(','));
    // The usual value names a header that goes anyway.
    let unusual = listed.filter(|name| *name != "keep-alive");
    let named: Vec<String> = unusual.map(|name| name.trim().to_ascii_lowercase()).collect();
    remove_where(headers, |name| {
        HOP_BY_HOP.contains(&name.as_str()) || named.iter().any(|named| named == name.as_str())
    });
}

fn remove_where(headers: &mut HeaderMap, is_unwanted: impl Fn(&HeaderName) -> bool) {
    for name in headers.keys().filter(|name| is_unwanted(name)).cloned().collect::<Vec<_>>() {
        headers.remove(name);
    }
}
