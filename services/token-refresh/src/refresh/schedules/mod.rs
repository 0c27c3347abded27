//! The refresh protocol against the real scripts on a real Redis, under seeded schedules of
//! crashes, pauses and lost messages. `SCHEDULES=17..18` repeats one; a wider range looks further.

mod redis;
mod replica;
mod world;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use doorward_config::OutagePolicy;
use futures_util::future::join_all;
use tokio::time::{sleep, timeout};

use self::redis::Redis;
use self::replica::Replica;
use self::world::{Faults, World};
use super::{RefreshLimits, RefreshOptions, Refresher, Refreshers};
use crate::sessions::EndReason;

const LEASE: Duration = Duration::from_secs(1);
const REPLICAS: usize = 3;
const ROUNDS: usize = 4;

#[test]
fn a_token_is_sent_at_most_once_and_an_ended_session_stays_ended() {
    let events = run(0..120, Faults::All);
    for event in [
        "refreshed",
        "granted again",
        "mark refused",
        "commit refused",
        "abandoned",
        "crashed",
        "logged out",
        "survived",
    ] {
        assert!(events.contains_key(event), "no schedule came to {event:?}: {events:?}");
    }
}

#[test]
fn lost_replies_alone_end_no_session() {
    let events = run(0..30, Faults::LostReplies);
    assert!(events.contains_key("survived") && !events.contains_key("ended"), "{events:?}");
}

/// How often each kind of event came about.
fn run(usual: Range<u64>, faults: Faults) -> BTreeMap<&'static str, usize> {
    let seeds = std::env::var("SCHEDULES").map_or(usual, |range| {
        let (first, end) = range.split_once("..").unwrap();
        first.parse().unwrap()..end.parse().unwrap()
    });
    let (redis, mut events) = (Arc::new(Redis::start()), BTreeMap::new());
    for seed in seeds {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
        let world = runtime.unwrap().block_on(async {
            let world = World::new(redis.clone(), seed, faults);
            play(&world).await;
            world
        });
        for event in world.events_if_sound() {
            *events.entry(event).or_default() += 1;
        }
    }
    println!("{events:?}");
    events
}

async fn play(world: &Arc<World>) {
    let on_outage = if world.chance(70) { OutagePolicy::Keep } else { OutagePolicy::End };
    let limits = RefreshLimits { lease: LEASE, wait: 8 * LEASE, concurrency: 4, on_outage };
    let start = |name| {
        Arc::new(Refreshers(vec![(
            String::new(),
            Refresher::new(Replica::start(name, world.clone()), limits),
        )]))
    };
    let steady = start(REPLICAS);
    world.create_session(&steady.0[0].1.sessions).await;

    world.set_faulty(true);
    let browse = async |name| {
        let mut replica = start(name);
        for _ in 0..ROUNDS {
            sleep(world.up_to(LEASE)).await;
            // One that does not answer is replaced, but may only be paused and go on later.
            if timeout(5 * LEASE, refresh(world, &replica)).await.is_err() {
                replica = start(name);
            }
        }
    };
    let log_out = async {
        if world.faults == Faults::All && world.chance(40) {
            sleep(world.up_to(6 * LEASE)).await;
            let sessions = Replica::start(REPLICAS + 1, world.clone());
            if let Ok(Ok(_)) = timeout(5 * LEASE, sessions.end(world.id, EndReason::Logout)).await {
                world.note_ended("logged out");
            }
        }
    };
    tokio::join!(join_all((0..REPLICAS).map(browse)), log_out);

    world.set_faulty(false);
    sleep(20 * LEASE).await;
    // Nothing may be left that keeps the session from either refreshing or ending.
    let before = world.generation();
    match refresh(world, &steady).await {
        Some(true) if world.generation() > before => world.note("survived"),
        Some(false) => {}
        _ => world.fail("the session is stuck".into()),
    }
}

/// Whether the session lives, if the replica can tell.
async fn refresh(world: &World, replica: &Arc<Refreshers>) -> Option<bool> {
    let had_ended = world.has_ended();
    let options =
        RefreshOptions { force_at_generation: world.generation(), ..RefreshOptions::default() };
    let session = replica.current(world.id, options).await.ok()?;
    match session {
        Some(_) if had_ended => world.fail("an ended session was served".into()),
        Some(_) => {}
        None => world.note_ended("ended"),
    }
    Some(session.is_some())
}
