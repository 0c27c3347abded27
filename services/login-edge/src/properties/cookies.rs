use std::sync::LazyLock;

use axum::http::header::COOKIE;
use axum::http::{HeaderMap, HeaderValue};
use cookie::Cookie;
use doorward_proto::Session;
use doorward_proto::storage::v1::SessionCookie;
use doorward_proto::storage::v1::session_cookie::Content;
use doorward_session::{KeyRing, Purpose};

use crate::cookies::Cookies;

const NAME: &str = "__Host-doorward";
/// Under the number of our own cookies past which the rest are not looked at.
const MAX_PAIRS: usize = 60;

type Pairs = Vec<(Vec<u8>, Vec<u8>)>;

static COOKIES: LazyLock<Cookies> = LazyLock::new(with_new_key);
/// Two sessions' texts, and two that hold a session but were not sealed as our session cookie.
static SEALED: LazyLock<[String; 4]> = LazyLock::new(|| {
    let cookie = |number| SessionCookie { content: Some(Content::Snapshot(session(number, 0))) };
    [
        COOKIES.seal(Purpose::SessionCookie, &cookie(0)),
        COOKIES.seal(Purpose::SessionCookie, &cookie(1)),
        COOKIES.seal(Purpose::PendingLogin, &cookie(2)),
        with_new_key().seal(Purpose::SessionCookie, &cookie(3)),
    ]
});

/// The input is Cookie headers, one a line. Nobody can guess a sealed text, so the bytes 1 to 8
/// stand for the halves of the four above.
pub fn cookies(input: &[u8]) -> bool {
    let lines = input.split(|&byte| byte == b'\n').map(with_sealed_texts);
    let headers: HeaderMap =
        lines.filter_map(|line| Some((COOKIE, HeaderValue::from_bytes(&line).ok()?))).collect();
    let sent = pairs_in(headers.values());
    let jar = COOKIES.jar(&headers);
    let decoded = COOKIES.read_session(&jar).ok().flatten();
    if sent.len() > MAX_PAIRS {
        assert!(COOKIES.clear_session(&jar).len() <= 64);
        return false;
    }
    let whole = joined_chunks(&sent);
    let expected = SEALED[..2].iter().position(|text| whole.as_deref() == Some(text.as_bytes()));
    assert_eq!(
        decoded.and_then(|decoded| decoded.snapshot),
        expected.map(|number| session(number, 0).into()),
        "only a whole, unchanged session cookie is a session"
    );

    let is_theirs = |(name, _): &&(Vec<u8>, Vec<u8>)| {
        let ours = ["doorward", "__Host-doorward", "__Secure-doorward"];
        !ours.iter().any(|start| name.starts_with(start.as_bytes()))
    };
    assert_eq!(
        pairs_in([&COOKIES.without_ours(&headers)]),
        sent.iter().filter(is_theirs).cloned().collect::<Pairs>(),
        "an app gets its own cookies and none of ours"
    );

    let cleared = after(&sent, COOKIES.clear_session(&jar));
    assert!(matches!(COOKIES.read_session(&COOKIES.jar(&cleared)), Ok(None)), "a chunk is left");
    // One chunk or two, over whatever was there.
    let newer = session(4, input.len() % 2 * 3000);
    let written = after(&sent, COOKIES.write_session(&jar, &newer));
    let read = COOKIES.read_session(&COOKIES.jar(&written)).ok().flatten().expect("it reads back");
    assert_eq!(read.id.to_string(), newer.id);
    expected.is_some()
}

fn with_new_key() -> Cookies {
    Cookies::new(KeyRing::throwaway().into(), true, 7000)
}

fn session(number: usize, padding: usize) -> Session {
    Session { id: format!("{number:032x}"), csrf_token: "x".repeat(padding), ..Session::default() }
}

fn with_sealed_texts(line: &[u8]) -> Vec<u8> {
    let expand = |&byte: &u8| match usize::from(byte) {
        number @ 1..=8 => {
            let text = &SEALED[(number - 1) / 2];
            <[&str; 2]>::from(text.split_at(text.len() / 2))[(number - 1) % 2].into()
        }
        _ => vec![byte],
    };
    line.iter().flat_map(expand).collect()
}

fn pairs_in<'a>(headers: impl IntoIterator<Item = &'a HeaderValue>) -> Pairs {
    let pair = |text: &[u8]| {
        let mut parts = text.splitn(2, |&byte| byte == b'=').map(|part| part.trim_ascii().to_vec());
        parts.next().zip(parts.next())
    };
    let texts = headers.into_iter().flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    texts.filter_map(pair).collect()
}

fn joined_chunks(pairs: &Pairs) -> Option<Vec<u8>> {
    let get = |name: String| Some(pairs.iter().find(|pair| pair.0 == name.as_bytes())?.1.clone());
    let first = get(NAME.into())?;
    let count = (1..=9).find(|count| first.starts_with(format!("{count}.").as_bytes()))?;
    let rest: Option<Vec<_>> = (1..count).map(|index| get(format!("{NAME}.{index}"))).collect();
    Some([&first[2..], &rest?.concat()].concat())
}

/// What a browser sends next.
fn after(sent: &Pairs, set_cookies: Vec<String>) -> HeaderMap {
    let mut pairs = sent.clone();
    for cookie in set_cookies.iter().map(|text| Cookie::parse(text.as_str()).expect("a cookie")) {
        assert!(cookie.name().starts_with(NAME) && cookie.http_only() == Some(true), "{cookie}");
        pairs.retain(|(name, _)| name != cookie.name().as_bytes());
        if cookie.max_age().is_none() {
            pairs.push((cookie.name().into(), cookie.value().into()));
        }
    }
    let header = |(name, value)| HeaderValue::from_bytes(&[name, value].join(&b'='));
    pairs.into_iter().map(|pair| (COOKIE, header(pair).expect("it came in a header"))).collect()
}

#[test]
fn only_a_whole_cookie_is_a_session_and_none_of_it_reaches_an_app() {
    let name =
        r"__Host-doorward(\.[0-3])?|doorward|__Secure-doorward|__Host-doorward-login\.a|app|";
    let other = format!(r"({name}) ?=?([0-3]\.)?[\x01-\x08A=é]{{0,2}}(; |;|\n)");
    let whole = r"1\.(\x01\x02|\x03\x04|\x05\x06|\x07\x08|\x01\x04)";
    let chunked = r"[1-3]\.[\x01\x03](; |\n)__Host-doorward\.[12]=[\x02\x04]";
    let headers = format!("({other}){{0,3}}{NAME}=({whole}|{chunked})(|||A|=);({other}){{0,3}}");
    super::seeded::check(500, proptest::string::string_regex(&headers).unwrap(), cookies);
}
