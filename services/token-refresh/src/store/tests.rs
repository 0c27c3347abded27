//! One set of assertions for every store.

use doorward_session::{Clock, random_hex};
use tokio::time::timeout;

use super::*;

#[cfg(feature = "redis-tests")]
#[path = "../../../../tests/common/redis_server.rs"]
pub mod redis_server;

const LONG: Duration = Duration::from_secs(600);
const BRIEF: Duration = Duration::from_millis(50);

macro_rules! for_every_store {
    ($($check:ident),+ $(,)?) => {
        mod in_memory {$(
            #[tokio::test]
            async fn $check() {
                super::$check(&super::MemoryStore::default()).await;
            }
        )+}

        #[cfg(feature = "redis-tests")]
        mod in_redis {$(
            #[tokio::test]
            async fn $check() {
                let server = super::redis_server::RedisServer::start(&[]);
                super::$check(&super::redis_store(&server)).await;
            }
        )+}
    };
}

for_every_store!(
    a_session_is_created_once_and_never_revived,
    one_attempt_holds_the_lease_and_a_waiter_reads_its_result,
    a_lease_that_ran_out_unmarked_passes_on_and_bars_its_old_holder,
    a_marked_holder_that_vanishes_ends_the_session,
    a_marked_holder_can_still_store_its_result_during_the_grace,
    a_withdrawn_mark_frees_the_token_after_the_rest,
    nothing_is_stored_for_a_session_that_ended_meanwhile,
    sessions_are_listed_newest_first_and_swept,
    endings_are_logged_once_and_in_order,
    a_code_belongs_to_the_first_session_that_asks,
    a_kept_value_holds_its_place_until_it_expires,
);

#[cfg(feature = "redis-tests")]
pub fn redis_store(server: &redis_server::RedisServer) -> RedisStore {
    use doorward_config::{RedisCredentials, RedisMode, RedisSettings};
    let (urls, credentials) = (vec![server.url().into()], RedisCredentials::default().into());
    RedisStore::new(&RedisSettings { mode: RedisMode::Standalone, urls, credentials }).unwrap()
}

async fn create(store: &dyn Store, id: SessionId, subject: &str, ttl: Duration) -> SessionId {
    let (user, now_ms) = (UserKey::of(subject), Clock::default().now_ms());
    store
        .create(NewSession {
            id,
            user: &user,
            provider_session: None,
            sealed: b"first",
            now_ms,
            ttl,
            absolute: LONG,
        })
        .await
        .unwrap();
    id
}

async fn session(store: &dyn Store) -> SessionId {
    create(store, SessionId::generate(1), "someone", LONG).await
}

fn attempt(id: SessionId, lease: Duration) -> Attempt {
    Attempt { id, generation: 1, owner: random_hex(), lease }
}

async fn granted(store: &dyn Store, id: SessionId, lease: Duration) -> Attempt {
    let attempt = attempt(id, lease);
    assert!(matches!(store.claim(&attempt).await.unwrap(), Claim::Granted(_)));
    attempt
}

async fn until(holds: impl AsyncFn() -> bool) {
    let poll = async {
        while !holds().await {
            sleep(Duration::from_millis(5)).await;
        }
    };
    timeout(Duration::from_secs(20), poll).await.unwrap();
}

/// Waits for something that was given a brief life before this call to run out, by the store's clock.
async fn outlast_brief(store: &dyn Store) {
    let witness = create(store, SessionId::generate(0), "witness", BRIEF).await;
    until(async || store.load(witness).await.unwrap().is_none()).await;
}

async fn a_session_is_created_once_and_never_revived(store: &dyn Store) {
    let id = session(store).await;
    let later = store.load(id).await.unwrap().unwrap().last_active_at_ms + 5000;
    assert!(store.touch(id, later, LONG).await.unwrap());
    assert!(store.touch(id, 1, LONG).await.unwrap());
    create(store, id, "someone", LONG).await;

    let expected = Entry { generation: 1, sealed: b"first".into(), last_active_at_ms: later };
    assert_eq!(store.remove(id).await.unwrap(), Some(expected));
    assert!(!store.touch(id, later, LONG).await.unwrap());
    assert_eq!((store.load(id).await.unwrap(), store.remove(id).await.unwrap()), (None, None));
}

async fn one_attempt_holds_the_lease_and_a_waiter_reads_its_result(store: &dyn Store) {
    let id = session(store).await;
    let (holder, waiter) = (granted(store, id, LONG).await, attempt(id, LONG));
    assert!(
        matches!(store.claim(&holder).await.unwrap(), Claim::Granted(_)),
        "a repeat is harmless"
    );
    assert_eq!(store.claim(&waiter).await.unwrap(), Claim::Busy);
    assert!(!store.mark(&waiter).await.unwrap());
    assert!(store.mark(&holder).await.unwrap());
    store.withdraw(&waiter, Duration::ZERO).await.unwrap();
    assert!(!store.commit(&waiter, b"stolen").await.unwrap());

    assert!(store.commit(&holder, b"second").await.unwrap());
    assert!(store.commit(&holder, b"repeated").await.unwrap());
    let Claim::Moved(entry) = store.claim(&waiter).await.unwrap() else {
        panic!("the waiter was let in")
    };
    assert_eq!((entry.generation, entry.sealed.as_slice()), (2, &b"second"[..]));
    assert!(!store.mark(&holder).await.unwrap(), "a mark that arrives late is refused");

    store.reseal(id, 2, b"resealed").await.unwrap();
    store.reseal(id, 1, b"outdated").await.unwrap();
    assert_eq!(store.load(id).await.unwrap().unwrap().sealed, b"resealed");
}

async fn a_lease_that_ran_out_unmarked_passes_on_and_bars_its_old_holder(store: &dyn Store) {
    let id = session(store).await;
    let slow = granted(store, id, BRIEF).await;
    outlast_brief(store).await;
    let next = granted(store, id, LONG).await;
    store.renew(&slow).await.unwrap();
    assert!(!store.mark(&slow).await.unwrap());
    assert!(store.mark(&next).await.unwrap());
}

async fn a_marked_holder_that_vanishes_ends_the_session(store: &dyn Store) {
    let id = session(store).await;
    let (holder, waiter) = (granted(store, id, BRIEF).await, attempt(id, BRIEF));
    assert!(store.mark(&holder).await.unwrap());
    outlast_brief(store).await;
    assert_eq!(
        store.claim(&waiter).await.unwrap(),
        Claim::Busy,
        "the grace starts at the first look"
    );
    outlast_brief(store).await;
    assert_eq!(store.claim(&waiter).await.unwrap(), Claim::Abandoned);
    assert_eq!(store.claim(&waiter).await.unwrap(), Claim::Missing);
    assert!(!store.commit(&holder, b"late").await.unwrap());
}

async fn a_marked_holder_can_still_store_its_result_during_the_grace(store: &dyn Store) {
    let id = session(store).await;
    let (holder, waiter) = (granted(store, id, BRIEF).await, attempt(id, BRIEF));
    assert!(store.mark(&holder).await.unwrap());
    outlast_brief(store).await;
    assert_eq!(store.claim(&waiter).await.unwrap(), Claim::Busy);
    store.renew(&holder).await.unwrap();
    outlast_brief(store).await;
    assert_eq!(store.claim(&waiter).await.unwrap(), Claim::Busy, "a sign of life resets the grace");
    assert!(store.commit(&holder, b"second").await.unwrap());
    assert!(matches!(store.claim(&waiter).await.unwrap(), Claim::Moved(_)));
}

async fn a_withdrawn_mark_frees_the_token_after_the_rest(store: &dyn Store) {
    let id = session(store).await;
    let first = granted(store, id, LONG).await;
    assert!(store.mark(&first).await.unwrap());
    store.withdraw(&first, Duration::ZERO).await.unwrap();
    assert!(
        !store.mark(&first).await.unwrap(),
        "a mark that arrives after its withdrawal is refused"
    );

    let second = granted(store, id, LONG).await;
    store.withdraw(&second, LONG).await.unwrap();
    assert_eq!(store.claim(&attempt(id, LONG)).await.unwrap(), Claim::Resting);
}

async fn nothing_is_stored_for_a_session_that_ended_meanwhile(store: &dyn Store) {
    let id = session(store).await;
    let holder = granted(store, id, LONG).await;
    assert!(store.mark(&holder).await.unwrap());
    store.remove(id).await.unwrap();
    store.renew(&holder).await.unwrap();
    assert!(!store.commit(&holder, b"second").await.unwrap());
    assert_eq!(store.claim(&holder).await.unwrap(), Claim::Missing);
}

async fn sessions_are_listed_newest_first_and_swept(store: &dyn Store) {
    let mut ids = Vec::new();
    for age in 1..=40 {
        ids.insert(
            0,
            create(store, SessionId::generate(age), ["a", "b"][age as usize % 2], LONG).await,
        );
    }
    assert_eq!(store.list(None, None, 25).await.unwrap(), ids[..25]);
    assert_eq!(store.list(None, Some(ids[24]), 25).await.unwrap(), ids[25..]);
    assert_eq!(
        store.list(Some(&UserKey::of("a")), Some(ids[0]), 2).await.unwrap(),
        [ids[2], ids[4]]
    );

    store.remove(ids.remove(0)).await.unwrap();
    outlast_brief(store).await;
    // As if the time for every session had come: only the one that has expired may go.
    store.sweep(Clock::default().now_ms() + 700_000).await.unwrap();
    assert_eq!(store.list(None, None, 100).await.unwrap(), ids);
    assert_eq!(store.list(Some(&UserKey::of("witness")), None, 9).await.unwrap(), []);
}

async fn endings_are_logged_once_and_in_order(store: &dyn Store) {
    assert_eq!(store.latest_ending().await.unwrap(), Cursor::default());
    let ids = [2, 1, 3].map(SessionId::generate);
    for id in [ids[0], ids[1], ids[0], ids[2]] {
        store.announce(id, 7, LONG).await.unwrap();
    }
    let all = store.endings_after(Cursor::default(), 10).await.unwrap();
    assert_eq!(
        all.iter().map(|ending| (ending.id, ending.ended_at_ms)).collect::<Vec<_>>(),
        ids.map(|id| (id, 7))
    );
    assert_eq!(store.endings_after(all[0].cursor, 1).await.unwrap(), all[1..2]);
    assert_eq!(store.latest_ending().await.unwrap(), all[2].cursor);
    timeout(Duration::from_secs(20), store.await_ending(all[1].cursor, LONG))
        .await
        .unwrap()
        .unwrap();
}

async fn a_code_belongs_to_the_first_session_that_asks(store: &dyn Store) {
    let (first, second) = (SessionId::generate(1), SessionId::generate(1));
    assert!(store.reserve_code(b"code", first, BRIEF).await.unwrap());
    assert!(store.reserve_code(b"code", first, LONG).await.unwrap());
    assert!(store.reserve_code(b"other", first, BRIEF).await.unwrap());
    outlast_brief(store).await;
    store.sweep(0).await.unwrap();
    assert!(!store.reserve_code(b"code", second, LONG).await.unwrap());
    assert!(store.reserve_code(b"other", second, LONG).await.unwrap());
}

#[cfg(feature = "redis-tests")]
#[tokio::test]
async fn the_version_1_layout_in_redis_is_still_read() {
    let server = redis_server::RedisServer::start(&[]);
    let mut redis = ::redis::Client::open(server.url()).unwrap().get_connection().unwrap();
    for line in include_str!("../../fixtures/redis-v1.txt").lines() {
        let (command, arguments) = line.split_once(' ').unwrap();
        ::redis::cmd(command)
            .arg(arguments.split(' ').collect::<Vec<_>>())
            .exec(&mut redis)
            .unwrap();
    }
    let (store, id) = (redis_store(&server), "01a0000000000000000000000000002a".parse().unwrap());

    let entry =
        Entry { generation: 3, sealed: b"sealed".into(), last_active_at_ms: 1_790_000_000_000 };
    assert_eq!(store.load(id).await.unwrap(), Some(entry));
    assert_eq!(store.list(None, None, 9).await.unwrap(), [id]);
    assert_eq!(store.list(Some(&UserKey::of("subject-1")), None, 9).await.unwrap(), [id]);
    assert_eq!(
        store.endings_after(Cursor::default(), 9).await.unwrap()[0].ended_at_ms,
        1_790_000_000_001
    );
    let waiter = Attempt { generation: 3, ..attempt(id, LONG) };
    assert_eq!(store.claim(&waiter).await.unwrap(), Claim::Abandoned);
    store.sweep(1_800_000_000_000).await.unwrap();
    assert_eq!(store.list(None, None, 9).await.unwrap(), []);
}

async fn a_kept_value_holds_its_place_until_it_expires(store: &dyn Store) {
    let (lasting, brief) = (WriteOnceKey::Address("lasting"), WriteOnceKey::Address("brief"));
    assert!(store.keep(&lasting, b"first", LONG).await.unwrap());
    assert!(!store.keep(&lasting, b"second", LONG).await.unwrap());
    assert_eq!(store.kept(&lasting).await.unwrap().unwrap(), b"first");

    assert!(store.keep(&brief, b"first", BRIEF).await.unwrap());
    let expiry = async {
        while store.kept(&brief).await.unwrap().is_some() {
            sleep(BRIEF).await;
        }
    };
    timeout(LONG, expiry).await.unwrap();
    assert!(store.keep(&brief, b"second", LONG).await.unwrap());
}
