use std::collections::BTreeMap;

use doorward_proto::storage::v1::PendingLogin;
use doorward_proto::{Identity, Session};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const FIXTURE_KEY: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";
const ID: &str = "01a0000000000000000000000000002a";

#[derive(Default)]
struct Browser(BTreeMap<String, String>);

impl Browser {
    fn header(&self) -> String {
        self.0.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join("; ")
    }

    fn visit(&mut self, respond: impl FnOnce(&Jar<'_>) -> Vec<String>) {
        for set_cookie in respond(&jar(&self.header())) {
            assert!(set_cookie.len() <= 4096);
            let cookie = Cookie::parse(set_cookie).unwrap();
            match cookie.max_age() {
                Some(age) if age.is_zero() => self.0.remove(cookie.name()),
                _ => self.0.insert(cookie.name().into(), cookie.value().into()),
            };
        }
    }
}

fn jar(header: &str) -> Jar<'_> {
    cookies().parse_jar([header.as_bytes()].into_iter())
}

fn cookies() -> Cookies {
    Cookies::new(KeyRing::parse(FIXTURE_KEY).unwrap().into(), true, 7000)
}

fn snapshot(claim_bytes: usize) -> Session {
    Session {
        id: ID.into(),
        generation: 3,
        identity: Some(Identity {
            subject: "subject-1".into(),
            claims_json: "x".repeat(claim_bytes),
            ..Identity::default()
        }),
        started_at_ms: 1,
        last_active_at_ms: 2,
        idle_expires_at_ms: 3,
        absolute_expires_at_ms: 4,
        token_expires_at_ms: Some(5),
        refresh_due_at_ms: Some(6),
        trusted_until_ms: 7,
        refreshed_at_ms: 0,
        csrf_token: "csrf".into(),
    }
}

fn login(number: u64, return_to: &str) -> PendingLogin {
    PendingLogin {
        provider: String::new(),
        state: format!("{number:010}-state"),
        nonce: "nonce".into(),
        pkce_verifier: "verifier".into(),
        return_to: return_to.into(),
        started_at_ms: number,
    }
}

#[test]
fn a_cookie_that_was_opened_before_stops_opening_with_its_key() {
    let (cookies, header) = (cookies(), include_str!("../../fixtures/session-chunked-v1.txt"));
    assert!(
        cookies.read_session(&jar(header)).is_ok() && cookies.read_session(&jar(header)).is_ok()
    );
    cookies.keys.set(KeyRing::throwaway());
    assert!(cookies.read_session(&jar(header)).is_err());
}

#[test]
fn cookies_of_version_1_still_open() {
    let read = |header: &str| cookies().read_session(&jar(header)).unwrap().unwrap();
    assert_eq!(
        read(include_str!("../../fixtures/session-chunked-v1.txt")).snapshot,
        Some(snapshot(3000).into())
    );
    let id_only = read(include_str!("../../fixtures/session-id-only-v1.txt"));
    assert_eq!(doorward_proto::provider_name(id_only.provider()), "default");
    assert_eq!(
        (id_only.id.to_string().as_str(), id_only.generation, id_only.snapshot),
        (ID, 3, None)
    );

    let (pending, expected) =
        (jar(include_str!("../../fixtures/pending-login-v1.txt")), login(1, "/a"));
    assert_eq!(cookies().read_pending(&pending, &expected.state, 2), Some(expected));
    let state = include_str!("../../fixtures/logout-state-v1.txt").trim();
    assert_eq!(cookies().open::<String>(Purpose::LogoutReturn, state.as_bytes()).unwrap(), "/a");
}

#[test]
fn another_apps_cookies_are_passed_over_whatever_they_hold() {
    let ours = include_str!("../../fixtures/session-id-only-v1.txt");
    let header = [b"a=\xFF\"; ; =; doorward\x01=1; b;", ours.as_bytes()].concat();
    assert!(
        cookies().read_session(&cookies().parse_jar([&header[..]].into_iter())).unwrap().is_some()
    );
}

#[test]
fn pending_logins_are_capped_in_number_size_and_age() {
    let (cookies, mut browser) = (cookies(), Browser::default());
    for number in 0..20 {
        browser.visit(|jar| cookies.write_pending(jar, &login(number, "/")));
    }
    let header = browser.header();
    let is_pending = |number, now_ms| {
        cookies.read_pending(&jar(&header), &login(number, "/").state, now_ms).is_some()
    };
    assert_eq!(
        (0..20).filter(|&number| is_pending(number, 20)).collect::<Vec<_>>(),
        Vec::from_iter(12..20)
    );
    assert!(!is_pending(19, 19 + 15 * 60 * 1000));

    for number in 20..30 {
        browser.visit(|jar| cookies.write_pending(jar, &login(number, &"x".repeat(2048))));
        assert!(browser.header().len() < 4100);
    }
}

#[test]
fn a_session_and_pending_logins_together_fit_one_header() {
    let (cookies, mut browser) = (cookies(), Browser::default());
    for number in 0..20 {
        if number % 10 == 0 {
            browser.visit(|jar| cookies.write_session(jar, &snapshot(number as usize * 500)));
        }
        browser.visit(|jar| cookies.write_pending(jar, &login(number, &"x".repeat(200))));
        assert!(browser.header().len() < 8000);
    }
    let mut browser = Browser::default();
    browser.visit(|jar| cookies.write_session(jar, &snapshot(5000)));
    for number in 0..10 {
        browser.visit(|jar| cookies.write_pending(jar, &login(number, &"x".repeat(200))));
        assert!(browser.header().len() < 8000);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_session_of_any_size_reads_back_and_leaves_no_chunk_behind(sizes in prop::collection::vec(0..9000usize, 1..5)) {
        let (cookies, mut browser) = (cookies(), Browser::default());
        for size in sizes {
            browser.visit(|jar| cookies.write_session(jar, &snapshot(size)));
            let header = browser.header();
            prop_assert!(header.len() <= 7000);
            prop_assert_eq!(browser.0.len().to_string(), &browser.0["__Host-doorward"][..1]);
            let decoded = cookies.read_session(&jar(&header)).unwrap().unwrap();
            prop_assert_eq!(decoded.id.to_string(), ID);
            prop_assert!(decoded.snapshot == Some(snapshot(size).into()) || (size > 5000 && decoded.snapshot.is_none()));
        }
        browser.visit(|jar| cookies.clear_session(jar));
        prop_assert!(browser.0.is_empty());
    }
}

#[test]
fn a_handed_off_cookie_and_a_kept_address_of_version_1_still_open() {
    let at = |host| jar(include_str!("../../fixtures/session-scoped-v1.txt")).handed_off_to(host);
    let decoded = cookies().read_session(&at("wiki.example")).unwrap().unwrap();
    assert_eq!((decoded.id.to_string().as_str(), decoded.provider()), (ID, "partners"));
    assert!(cookies().read_session(&at("shop.example")).is_err());

    let kept = include_str!("../../fixtures/kept-address-v1.txt").trim();
    let opened = cookies().open::<String>(Purpose::KeptAddress, kept.as_bytes());
    assert_eq!(opened.unwrap(), "owner https://wiki.example/a");
}
