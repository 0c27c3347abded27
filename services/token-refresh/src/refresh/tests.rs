//! The refresh logic on the in-process store, with time under the test's control.

use std::sync::atomic::{AtomicUsize, Ordering};

use async_trait::async_trait;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use doorward_oidc::{Grant, ProviderError, RefreshError};
use doorward_proto::{Identity, Tokens};
use doorward_runtime::Lifecycle;
use doorward_session::{Clock, KeyRing, Lifetimes};
use futures_util::future::join_all;

use super::*;
use crate::sessions::EndReason;
use crate::store::{Entry, MemoryStore};
use crate::token_source::{TokenSource, TokenSources};
use doorward_proto::DEFAULT_PROVIDER;

const MINUTE: Duration = Duration::from_secs(60);
const TOKEN_LIFE_MS: u64 = 10 * 60 * 1000;
const FIXTURE_KEY: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";

struct Source {
    clock: Clock,
    delay: Mutex<Duration>,
    failure: Mutex<Option<fn() -> RefreshError>>,
    calls: AtomicUsize,
    revoked: Mutex<Vec<String>>,
}

struct Rig {
    source: Arc<Source>,
    sessions: Arc<Sessions>,
    replicas: [Refreshers; 2],
    id: SessionId,
}

#[async_trait]
impl TokenSource for Source {
    async fn prepare(&self) -> Result<(), ProviderError> {
        Ok(())
    }

    async fn refresh(&self, _: OutagePolicy, grant: Grant) -> Result<Grant, RefreshError> {
        let (number, delay) = (self.calls.fetch_add(1, Ordering::SeqCst) + 1, *self.delay.lock());
        sleep(delay).await;
        match *self.failure.lock() {
            Some(failure) => Err(failure()),
            None => {
                Ok(Grant { tokens: tokens(&self.clock, Some(format!("token {number}"))), ..grant })
            }
        }
    }

    async fn revoke(&self, refresh_token: &str) {
        self.revoked.lock().push(refresh_token.into());
    }
}

fn tokens(clock: &Clock, refresh_token: Option<String>) -> Tokens {
    Tokens {
        refresh_token,
        issued_at_ms: clock.now_ms(),
        expires_at_ms: clock.now_ms() + TOKEN_LIFE_MS,
        ..Tokens::default()
    }
}

fn unspent() -> RefreshError {
    RefreshError::Unspent(ProviderError::ClientRejected)
}

fn spent() -> RefreshError {
    RefreshError::Spent { cause: ProviderError::ClientRejected, orphan: None }
}

impl Rig {
    async fn new(on_outage: OutagePolicy, refresh_token: Option<&str>) -> Self {
        let clock = Clock::stopped_at(1_000_000_000);
        let source = Arc::new(Source {
            clock: clock.clone(),
            delay: Mutex::new(Duration::from_millis(100)),
            failure: Mutex::default(),
            calls: AtomicUsize::default(),
            revoked: Mutex::default(),
        });
        let sessions = Arc::new(Sessions {
            store: Arc::new(MemoryStore::default()),
            sources: TokenSources(vec![(DEFAULT_PROVIDER.into(), source.clone())]),
            keys: KeyRing::parse(FIXTURE_KEY).unwrap().into(),
            lifetimes: Lifetimes::default(),
            clock: clock.clone(),
            lifecycle: Lifecycle::default(),
        });
        let limits = RefreshLimits {
            lease: Duration::from_secs(5),
            wait: MINUTE,
            concurrency: 4,
            on_outage,
        };
        let (id, identity) =
            (SessionId::generate(1), Identity { subject: "someone".into(), ..Identity::default() });
        sessions
            .create(id, identity, Some(tokens(&clock, refresh_token.map(Into::into))), None)
            .await
            .unwrap();
        Self {
            source,
            replicas: [(); 2].map(|()| {
                Refreshers(vec![(
                    DEFAULT_PROVIDER.into(),
                    Refresher::new(sessions.clone(), limits),
                )])
            }),
            sessions,
            id,
        }
    }

    async fn usual() -> Self {
        Self::new(OutagePolicy::End, Some("token 0")).await
    }

    /// Moves the sessions' clock alone, so that the store's own expiry hides nothing.
    fn pass(&self, time: Duration) -> &Self {
        self.sessions.clock.advance(time);
        self
    }

    async fn generation(&self) -> Option<u64> {
        self.replicas[0]
            .current(self.id, RefreshOptions::default())
            .await
            .unwrap()
            .map(|session| session.generation)
    }

    fn calls(&self) -> usize {
        self.source.calls.load(Ordering::SeqCst)
    }
}

#[tokio::test(start_paused = true)]
async fn a_token_is_refreshed_at_its_own_time_in_the_last_fifth_before_the_skew_window() {
    let rig = Rig::usual().await;
    let jitter = Duration::from_millis(rig.id.share_of(96_000));
    assert_eq!(
        rig.pass(8 * MINUTE - jitter - Duration::from_millis(1)).generation().await,
        Some(1)
    );
    assert_eq!(rig.pass(Duration::from_millis(1)).generation().await, Some(2));
    assert_eq!((rig.generation().await, rig.calls()), (Some(2), 1));
}

#[tokio::test(start_paused = true)]
async fn callers_on_two_replicas_share_one_refresh_however_slow() {
    let rig = Rig::usual().await;
    *rig.pass(10 * MINUTE).source.delay.lock() = Duration::from_secs(30);
    let answers = join_all(
        (0..50).map(|number| rig.replicas[number % 2].current(rig.id, RefreshOptions::default())),
    )
    .await;
    assert!(answers.into_iter().all(|answer| answer.unwrap().unwrap().generation == 2));
    assert_eq!(rig.calls(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_token_that_still_holds_is_served_while_a_slow_refresh_goes_on() {
    let rig = Rig::usual().await;
    *rig.pass(9 * MINUTE).source.delay.lock() = Duration::from_secs(3);
    assert_eq!(rig.generation().await, Some(1));
    assert_eq!((rig.generation().await, rig.calls()), (Some(2), 1));
}

#[tokio::test(start_paused = true)]
async fn behind_a_queue_for_the_provider_a_token_that_still_holds_does_not_wait_or_lengthen_it_for_ever()
 {
    let rig = Rig::usual().await;
    let mut ids = Vec::new();
    for _ in 0..40 {
        let id = SessionId::generate(1);
        let tokens = tokens(&rig.sessions.clock, Some("token 0".into()));
        rig.sessions.create(id, Identity::default(), Some(tokens), None).await.unwrap();
        ids.push(id);
    }
    rig.pass(9 * MINUTE);
    let generations = async || {
        let ask = |id: &SessionId| rig.replicas[0].current(*id, RefreshOptions::default());
        let answers = join_all(ids.iter().map(ask)).await.into_iter();
        answers.map(|answer| answer.unwrap().unwrap().generation).collect::<Vec<_>>()
    };
    assert_eq!(generations().await, [[2; 5].as_slice(), &[1; 35]].concat());
    sleep(Duration::from_secs(2)).await;
    assert_eq!(rig.calls(), 32, "the queue is eight times the concurrency");
    generations().await;
    sleep(Duration::from_secs(2)).await;
    assert_eq!((generations().await, rig.calls()), (vec![2; 40], 40));
}

#[tokio::test(start_paused = true)]
async fn a_caller_that_cannot_wait_gets_a_token_that_holds_and_begins_the_refresh() {
    let at_once = RefreshOptions { without_waiting: true, ..RefreshOptions::default() };
    for (minutes, expected) in [(9, Some(1)), (10, None)] {
        let rig = Rig::usual().await;
        let answer = rig.pass(minutes * MINUTE).replicas[0].current(rig.id, at_once).await;
        assert_eq!(answer.ok().map(|session| session.unwrap().generation), expected);
        sleep(Duration::from_secs(1)).await;
        assert_eq!((rig.calls(), rig.generation().await), (1, Some(2)));
    }
}

#[tokio::test(start_paused = true)]
async fn an_idle_session_ends_after_thirty_minutes() {
    let rig = Rig::usual().await;
    assert!(rig.pass(30 * MINUTE - Duration::from_millis(1)).generation().await.is_some());
    assert_eq!(rig.pass(30 * MINUTE).generation().await, None);
}

#[tokio::test(start_paused = true)]
async fn neither_activity_nor_refreshes_extend_a_session_past_24_hours() {
    let rig = Rig::usual().await;
    for _ in 1..72 {
        assert!(rig.pass(20 * MINUTE).generation().await.is_some());
    }
    assert_eq!((rig.pass(20 * MINUTE).generation().await, rig.calls()), (None, 71));
}

#[tokio::test(start_paused = true)]
async fn a_failed_refresh_ends_the_session_without_a_retry() {
    for (policy, failure) in [
        (OutagePolicy::End, unspent as fn() -> _),
        (OutagePolicy::End, spent),
        (OutagePolicy::Keep, spent),
    ] {
        let rig = Rig::new(policy, Some("token 0")).await;
        *rig.pass(9 * MINUTE).source.failure.lock() = Some(failure);
        assert_eq!((rig.generation().await, rig.generation().await, rig.calls()), (None, None, 1));
    }
}

#[tokio::test(start_paused = true)]
async fn keep_serves_until_the_token_expires_and_recovers_with_the_provider() {
    let rig = Rig::new(OutagePolicy::Keep, Some("token 0")).await;
    *rig.pass(9 * MINUTE).source.failure.lock() = Some(unspent);
    assert_eq!(
        (rig.generation().await, rig.generation().await, rig.calls()),
        (Some(1), Some(1), 1)
    );
    assert!(matches!(
        rig.pass(MINUTE).replicas[1].current(rig.id, RefreshOptions::default()).await,
        Err(Unavailable::Provider)
    ));

    *rig.source.failure.lock() = None;
    tokio::time::advance(RETRY_BACKOFF).await;
    assert_eq!(rig.generation().await, Some(2));
}

#[tokio::test(start_paused = true)]
async fn without_a_refresh_token_the_session_ends_with_the_access_token() {
    let rig = Rig::new(OutagePolicy::End, None).await;
    assert_eq!(rig.pass(9 * MINUTE).generation().await, Some(1));
    assert_eq!((rig.pass(MINUTE).generation().await, rig.calls()), (None, 0));
}

#[tokio::test(start_paused = true)]
async fn a_forced_refresh_that_is_repeated_happens_once() {
    let rig = Rig::usual().await;
    let forced = RefreshOptions { force_at_generation: Some(1), ..RefreshOptions::default() };
    for replica in &rig.replicas {
        assert_eq!(replica.current(rig.id, forced).await.unwrap().unwrap().generation, 2);
    }
    assert_eq!(rig.calls(), 1);
}

#[tokio::test(start_paused = true)]
async fn tokens_that_arrive_after_a_logout_are_revoked() {
    let rig = Rig::usual().await;
    let logout = async {
        sleep(Duration::from_millis(50)).await;
        rig.sessions.end(rig.id, EndReason::Logout).await.unwrap();
    };
    assert_eq!(tokio::join!(rig.pass(10 * MINUTE).generation(), logout).0, None);
    assert_eq!(*rig.source.revoked.lock(), ["token 0", "token 1"]);
}

#[tokio::test]
async fn a_further_providers_version_1_record_still_opens() {
    let (sessions, id) =
        (Rig::usual().await.sessions, "01a0000000000000000000000000002a".parse().unwrap());
    let sealed =
        STANDARD.decode(include_str!("../../fixtures/further-record-v1.txt").trim()).unwrap();
    let entry = Entry { generation: 3, sealed, last_active_at_ms: 0 };
    let record = sessions.open(id, &entry).unwrap().unwrap().record;
    assert_eq!((record.provider_name(), record.subject()), ("partners", "partners:subject-1"));
}

#[tokio::test]
async fn a_version_1_record_still_opens() {
    let sessions = Rig::usual().await.sessions;
    let sealed = STANDARD.decode(include_str!("../../fixtures/record-v1.txt").trim()).unwrap();
    let entry = Entry { generation: 3, sealed, last_active_at_ms: 0 };
    let record = sessions
        .open("01a0000000000000000000000000002a".parse().unwrap(), &entry)
        .unwrap()
        .unwrap()
        .record;
    assert_eq!(record.provider_name(), "default");

    let identity = Identity {
        subject: "subject-1".into(),
        issuer: "https://id.example".into(),
        email: Some("one@id.example".into()),
        name: Some("Name".into()),
        username: Some("username".into()),
        roles: vec!["Edit".into()],
        claims_json: r#"{"a":1}"#.into(),
        ..Identity::default()
    };
    let tokens = Tokens {
        access_token: "access".into(),
        refresh_token: Some("refresh".into()),
        id_token: "id".into(),
        id_claims_json: r#"{"b":2}"#.into(),
        nonce: "nonce".into(),
        issued_at_ms: 2,
        expires_at_ms: 3,
        ..Tokens::default()
    };
    assert_eq!((record.identity, record.tokens), (Some(identity), Some(tokens)));
    assert_eq!((record.started_at_ms, record.absolute_expires_at_ms), (1, 4));
    assert_eq!(
        (record.csrf_token.as_str(), record.replaced_session_ids),
        ("csrf", vec!["earlier".into()])
    );
    assert!(
        sessions.open(SessionId::generate(1), &entry).unwrap().is_none(),
        "it belongs to one session"
    );
}
