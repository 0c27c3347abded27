//! Refreshing once. Calls for one session merge here; `flight` takes it up with the other replicas.

mod flight;
#[cfg(test)]
#[cfg(feature = "redis-tests")]
mod schedules;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use doorward_config::{OidcSettings, OutagePolicy, SessionSettings};
use doorward_proto::Session;
use doorward_session::{SessionId, millis};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, watch};
use tokio::time::{sleep, timeout};

use crate::sessions::{LiveSession, Sessions};
use crate::store::StoreError;

const MAX_FLIGHTS: usize = 20_000;
/// Times the concurrency, the queue that a refresh joins which nobody waits for. Expired tokens wait behind it.
const MAX_BACKGROUND_TURNS: usize = 8;
/// How long a request whose token still holds waits for a slow refresh.
const WAIT_WHILE_VALID: Duration = Duration::from_secs(2);
/// The pause after a refresh that failed without spending the token.
const RETRY_BACKOFF: Duration = Duration::from_secs(2);
const PAUSE_BEFORE_FORCED_REFRESH_MS: u64 = 1000;

/// Where a flight's outcome appears.
type PendingOutcome = watch::Receiver<Option<Outcome>>;

/// A refresher for each provider, so that a slow one's queue holds up no other. The first also
/// takes the sessions of a provider that the settings no longer have.
pub struct Refreshers(pub Vec<(String, Arc<Refresher>)>);

pub struct Refresher {
    sessions: Arc<Sessions>,
    limits: RefreshLimits,
    flights: Mutex<HashMap<(SessionId, u64), PendingOutcome>>,
    provider_permits: Semaphore,
}

/// As in `RefreshRequest`.
#[derive(Clone, Copy, Default)]
pub struct RefreshOptions {
    pub force_at_generation: Option<u64>,
    pub fresh_since_ms: Option<u64>,
    pub without_waiting: bool,
}

#[derive(Clone, Copy)]
pub struct RefreshLimits {
    lease: Duration,
    /// The longest wait for a result, our own or another replica's.
    wait: Duration,
    concurrency: usize,
    on_outage: OutagePolicy,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum Unavailable {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the provider is away and the access token has expired")]
    Provider,
    #[error("the refresh could not be completed in time")]
    Overdue,
    #[error("too many refreshes are waiting")]
    Overloaded,
}

#[derive(Clone, Debug)]
enum Outcome {
    Refreshed(Box<LiveSession>),
    Ended,
    Failed(Unavailable),
}

impl RefreshLimits {
    pub fn new(session: &SessionSettings, oidc: Option<&OidcSettings>) -> Self {
        let provider_time = oidc.map_or(Duration::ZERO, |oidc| oidc.refresh_timeout + oidc.timeout);
        Self {
            lease: session.refresh_lease,
            // A dead holder is given up on after two leases.
            wait: provider_time + 2 * session.refresh_lease + Duration::from_secs(1),
            concurrency: oidc.map_or(1, |oidc| oidc.max_concurrent_refreshes),
            on_outage: session.on_provider_outage,
        }
    }
}

impl Refreshers {
    /// The newest snapshot, after a refresh if one is due. `None` if the session has ended.
    pub async fn current(
        &self,
        id: SessionId,
        options: RefreshOptions,
    ) -> Result<Option<Session>, Unavailable> {
        let Some((_, first)) = self.0.first() else { return Ok(None) };
        let Some(live) = first.sessions.visit(id, options.fresh_since_ms.is_none()).await? else {
            return Ok(None);
        };
        let own = self.0.iter().find(|(name, _)| name == live.record.provider_name());
        own.map_or(first, |(_, own)| own).bring_up_to_date(live, options).await
    }
}

impl Refresher {
    pub fn new(sessions: Arc<Sessions>, limits: RefreshLimits) -> Arc<Self> {
        let provider_permits = Semaphore::new(limits.concurrency);
        Arc::new(Self { sessions, limits, flights: Mutex::default(), provider_permits })
    }

    async fn bring_up_to_date(
        self: &Arc<Self>,
        live: LiveSession,
        RefreshOptions { force_at_generation, fresh_since_ms, without_waiting }: RefreshOptions,
    ) -> Result<Option<Session>, Unavailable> {
        let sessions = &self.sessions;
        let (Some(due_at_ms), Some(tokens)) =
            (sessions.refresh_due_at_ms(&live), &live.record.tokens)
        else {
            return self.serve(live);
        };
        let is_forced = force_at_generation == Some(live.record.generation)
            || fresh_since_ms.is_some_and(|since| tokens.issued_at_ms < since);
        if is_forced {
            let allowed_in_ms = (tokens.issued_at_ms + PAUSE_BEFORE_FORCED_REFRESH_MS)
                .saturating_sub(sessions.clock.now_ms());
            sleep(Duration::from_millis(allowed_in_ms.min(PAUSE_BEFORE_FORCED_REFRESH_MS))).await;
        } else if sessions.clock.now_ms() < due_at_ms {
            return self.serve(live);
        }

        let (issued_at_ms, expires_at_ms) = (tokens.issued_at_ms, tokens.served_until_ms());
        let can_do_without = || !is_forced && sessions.clock.now_ms() < expires_at_ms;
        let only_lost_refresh_token = |newer: &LiveSession| {
            let tokens = newer.record.tokens.as_ref();
            tokens.is_some_and(|tokens| {
                tokens.issued_at_ms == issued_at_ms && tokens.refresh_token.is_none()
            })
        };
        let outcome = self.refresh(&live, without_waiting, can_do_without).await;
        match outcome {
            Outcome::Refreshed(live) if sessions.expiry(&live).is_some() => Ok(None),
            Outcome::Refreshed(live) if is_forced && only_lost_refresh_token(&live) => {
                Err(Unavailable::Provider)
            }
            Outcome::Refreshed(live) => self.serve(*live),
            Outcome::Ended => Ok(None),
            Outcome::Failed(_) if can_do_without() => Ok(self.serve_stale(live, expires_at_ms)),
            Outcome::Failed(cause) => Err(cause),
        }
    }

    fn serve(&self, live: LiveSession) -> Result<Option<Session>, Unavailable> {
        let pending = live.record.tokens.as_ref().and_then(|tokens| tokens.pending_claims);
        if pending.is_some_and(|pending| self.sessions.clock.now_ms() >= pending.serve_until_ms) {
            return Err(Unavailable::Provider);
        }
        Ok(Some(self.sessions.snapshot(live)))
    }

    /// The old snapshot, trusted a little longer so that not every request asks again.
    fn serve_stale(&self, live: LiveSession, token_expires_at_ms: u64) -> Option<Session> {
        self.sessions.expiry(&live).is_none().then(|| {
            let mut snapshot = self.sessions.snapshot(live);
            let pause_ms = millis(RETRY_BACKOFF.min(self.sessions.lifetimes.trust()));
            snapshot.trusted_until_ms = (self.sessions.clock.now_ms() + pause_ms)
                .min(token_expires_at_ms)
                .min(snapshot.absolute_expires_at_ms);
            snapshot
        })
    }

    /// Waits as long as the caller needs to. A refresh that is not waited for goes on, and a later
    /// request finds its result.
    async fn refresh(
        self: &Arc<Self>,
        live: &LiveSession,
        without_waiting: bool,
        can_do_without: impl Fn() -> bool,
    ) -> Outcome {
        let (under_way, concurrency) = (self.flights.lock().len(), self.limits.concurrency);
        let waits = !without_waiting && (under_way <= concurrency || !can_do_without());
        if !waits && under_way >= concurrency * MAX_BACKGROUND_TURNS {
            return Outcome::Failed(Unavailable::Overdue);
        }
        let mut flight = match self.join(live.id, live.record.generation) {
            Ok(flight) if waits => flight,
            Ok(_) => return Outcome::Failed(Unavailable::Overdue),
            Err(cause) => return Outcome::Failed(cause),
        };
        match outcome_within(&mut flight, WAIT_WHILE_VALID).await {
            Outcome::Failed(Unavailable::Overdue) if !can_do_without() => {
                outcome_within(&mut flight, self.limits.wait).await
            }
            outcome => outcome,
        }
    }

    fn join(
        self: &Arc<Self>,
        id: SessionId,
        generation: u64,
    ) -> Result<PendingOutcome, Unavailable> {
        let mut flights = self.flights.lock();
        if let Some(flight) = flights.get(&(id, generation)) {
            return Ok(flight.clone());
        }
        if flights.len() >= MAX_FLIGHTS {
            return Err(Unavailable::Overloaded);
        }
        let (result, flight) = watch::channel(None);
        flights.insert((id, generation), flight.clone());
        drop(flights);
        self.sessions
            .lifecycle
            .spawn(flight::Flight::new(self.clone(), id, generation, result).run());
        Ok(flight)
    }
}

async fn outcome_within(flight: &mut PendingOutcome, limit: Duration) -> Outcome {
    let finished = timeout(limit, flight.wait_for(Option::is_some)).await.ok().and_then(Result::ok);
    finished.and_then(|outcome| outcome.clone()).unwrap_or(Outcome::Failed(Unavailable::Overdue))
}
