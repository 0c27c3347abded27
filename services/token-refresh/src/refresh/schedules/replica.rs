//! A replica's ways to Redis and to the provider, on which the faults happen.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use doorward_config::OutagePolicy;
use doorward_oidc::{Grant, ProviderError, RefreshError};
use doorward_runtime::Lifecycle;
use doorward_session::{KeyRing, Lifetimes, SessionId};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};

use super::LEASE;
use super::world::World;
use crate::sessions::Sessions;
use crate::store::*;
use crate::token_source::{TokenSource, TokenSources};

const KEY: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";
/// To all others, a crash is a pause that outlasts the schedule.
const FOR_EVER: Duration = Duration::from_secs(86_400);

pub struct Replica {
    name: usize,
    world: Arc<World>,
    paused_until: Mutex<Instant>,
}

/// Sends a call, which owns its arguments because it may arrive after its caller has gone on.
macro_rules! send {
    ($self:ident.$method:ident($($argument:expr),*) $(, $owned:ident)*) => {{
        $(let $owned = $owned.to_owned();)*
        let redis = $self.world.redis.clone();
        let call = move || {
            $(let $owned = $owned.clone();)*
            let redis = redis.clone();
            async move { redis.store.$method($($argument),*).await }
        };
        $self.send(stringify!($method), call).await
    }};
}

impl Replica {
    pub fn start(name: usize, world: Arc<World>) -> Arc<Sessions> {
        let clock = world.clock.clone();
        let replica = Arc::new(Self { name, world, paused_until: Instant::now().into() });
        Arc::new(Sessions {
            store: replica.clone(),
            sources: TokenSources(vec![(doorward_proto::DEFAULT_PROVIDER.into(), replica)]),
            keys: KeyRing::parse(KEY).unwrap().into(),
            lifetimes: Lifetimes::default(),
            clock,
            lifecycle: Lifecycle::default(),
        })
    }

    /// A point at which the whole replica may stop, the renewal of its lease included.
    async fn step(&self, is_critical: bool) {
        let world = &self.world;
        if world.goes_wrong(if is_critical { 8 } else { 1 }) {
            let pause = if world.chance(25) { FOR_EVER } else { world.up_to(4 * LEASE) };
            world.note(if pause == FOR_EVER { "crashed" } else { "paused" });
            self.tell(&format!("stops for {pause:?}"));
            let mut until = self.paused_until.lock();
            *until = (*until).max(Instant::now() + pause);
        }
        while Instant::now() < *self.paused_until.lock() {
            let until = *self.paused_until.lock();
            sleep_until(until).await;
        }
    }

    async fn send<T, F>(&self, name: &str, call: impl Fn() -> F + Send + 'static) -> StoreResult<T>
    where
        T: Send + 'static,
        F: Future<Output = StoreResult<T>> + Send,
    {
        let (world, is_critical) = (self.world.clone(), ["mark", "commit"].contains(&name));
        let lost = || StoreError("lost".into());
        sleep(world.up_to(LEASE / 50)).await;
        self.step(is_critical).await;
        if world.goes_wrong(6) {
            self.tell(&format!("{name} is held up, and given up on"));
            if world.chance(70) {
                let late = format!("replica {}: {name} arrives late", self.name);
                tokio::spawn(async move {
                    sleep(world.up_to(3 * LEASE)).await;
                    world.tell(&late);
                    let _ = world.deliver(call());
                });
            }
            return Err(lost());
        }
        self.tell(name);
        let mut reply = world.deliver(call());
        if world.loses_reply(if is_critical { 25 } else { 8 }) {
            self.tell("the reply is lost");
            sleep(world.up_to(LEASE / 4)).await;
            // After a dropped connection, the link itself tries once more.
            reply = if world.chance(30) { world.deliver(call()) } else { Err(lost()) };
        }
        self.step(is_critical).await;
        reply
    }

    fn tell(&self, line: &str) {
        self.world.tell(&format!("replica {}: {line}", self.name));
    }
}

#[async_trait]
impl TokenSource for Replica {
    async fn prepare(&self) -> Result<(), ProviderError> {
        self.step(true).await;
        Ok(())
    }

    async fn refresh(&self, _: OutagePolicy, grant: Grant) -> Result<Grant, RefreshError> {
        let (world, cause) = (&self.world, ProviderError::ClientRejected);
        if world.goes_wrong(8) {
            self.tell("cannot reach the provider");
            return Err(RefreshError::Unspent(cause));
        }
        let token = grant.tokens.refresh_token.as_deref().unwrap();
        self.tell(&format!("sends {token}"));
        world.spend(token);
        let tokens = world.tokens();
        sleep(world.up_to(if world.chance(20) { 3 * LEASE } else { LEASE / 4 })).await;
        self.step(true).await;
        if world.goes_wrong(5) {
            self.tell("the provider's answer is lost");
            return Err(RefreshError::Spent { cause, orphan: None });
        }
        world.note("refreshed");
        Ok(Grant { tokens, ..grant })
    }

    async fn revoke(&self, _: &str) {}
}

#[async_trait]
impl Store for Replica {
    async fn keep(&self, _: &WriteOnceKey<'_>, _: &[u8], _: Duration) -> StoreResult<bool> {
        unreachable!("no schedule keeps a value")
    }

    async fn kept(&self, _: &WriteOnceKey<'_>) -> StoreResult<Option<Vec<u8>>> {
        unreachable!("no schedule keeps a value")
    }

    async fn create(&self, session: NewSession<'_>) -> StoreResult<()> {
        self.world.deliver(self.world.redis.store.create(session))
    }

    async fn load(&self, id: SessionId) -> StoreResult<Option<Entry>> {
        send!(self.load(id))
    }

    async fn touch(&self, id: SessionId, now_ms: u64, ttl: Duration) -> StoreResult<bool> {
        send!(self.touch(id, now_ms, ttl))
    }

    async fn remove(&self, id: SessionId) -> StoreResult<Option<Entry>> {
        send!(self.remove(id))
    }

    async fn claim(&self, attempt: &Attempt) -> StoreResult<Claim> {
        send!(self.claim(&attempt), attempt).inspect(|claim| match claim {
            Claim::Granted(entry) => self.world.note_grant(entry.generation),
            Claim::Abandoned => self.world.note("abandoned"),
            _ => {}
        })
    }

    async fn renew(&self, attempt: &Attempt) -> StoreResult<()> {
        send!(self.renew(&attempt), attempt)
    }

    async fn mark(&self, attempt: &Attempt) -> StoreResult<bool> {
        let marked = send!(self.mark(&attempt), attempt)?;
        self.world.note(if marked { "marked" } else { "mark refused" });
        Ok(marked)
    }

    async fn withdraw(&self, attempt: &Attempt, rest: Duration) -> StoreResult<()> {
        send!(self.withdraw(&attempt, rest), attempt)
    }

    async fn commit(&self, attempt: &Attempt, sealed: &[u8]) -> StoreResult<bool> {
        let committed = send!(self.commit(&attempt, &sealed), attempt, sealed)?;
        self.world.note(if committed { "committed" } else { "commit refused" });
        Ok(committed)
    }

    async fn announce(&self, id: SessionId, now_ms: u64, retention: Duration) -> StoreResult<()> {
        send!(self.announce(id, now_ms, retention))
    }

    // A refresh or an ending under one key needs none of the rest.

    async fn reserve_code(&self, _: &[u8], _: SessionId, _: Duration) -> StoreResult<bool> {
        unreachable!()
    }

    async fn reseal(&self, _: SessionId, _: u64, _: &[u8]) -> StoreResult<()> {
        unreachable!()
    }

    async fn list(
        &self,
        _: Option<&UserKey>,
        _: Option<SessionId>,
        _: usize,
    ) -> StoreResult<Vec<SessionId>> {
        unreachable!()
    }

    async fn sweep(&self, _: u64) -> StoreResult<()> {
        unreachable!()
    }

    async fn endings_after(&self, _: Cursor, _: usize) -> StoreResult<Vec<Ending>> {
        unreachable!()
    }

    async fn latest_ending(&self) -> StoreResult<Cursor> {
        unreachable!()
    }

    async fn await_ending(&self, _: Cursor, _: Duration) -> StoreResult<()> {
        unreachable!()
    }
}
