//! One replica's work on one generation of one session. It runs in a task of its own, so that it
//! finishes, and stores its result, whether or not anyone still waits for it.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use doorward_config::OutagePolicy;
use doorward_oidc::{Grant, ProviderError, RefreshError};
use doorward_proto::Tokens;
use doorward_session::{SessionId, random_hex};
use secrecy::ExposeSecret;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout_at};

use super::{Outcome, RETRY_BACKOFF, Refresher, Unavailable};
use crate::sessions::{EndReason, LiveSession, Sessions};
use crate::store::{Attempt, Claim, Entry, StoreResult, keep_trying};

const FIRST_PAUSE: Duration = Duration::from_millis(10);
const MAX_PAUSE: Duration = Duration::from_millis(200);

const ENDS: &str = "the session ends";
const ENDS_UNLESS_KEPT: &str =
    "the session ends; with Session.OnProviderOutage set to Keep, sessions outlast an outage";
const ENDS_ALTHOUGH_KEPT: &str = "the session ends whatever Session.OnProviderOutage says, since its \
     refresh token may be spent and its access token has expired";
const LASTS_UNTIL_EXPIRY: &str = "the refresh token may be spent, so Session.OnProviderOutage keeps \
     the session only until its access token expires";

pub(super) struct Flight {
    refresher: Arc<Refresher>,
    sessions: Arc<Sessions>,
    attempt: Attempt,
    result: watch::Sender<Option<Outcome>>,
}

impl Flight {
    pub fn new(
        refresher: Arc<Refresher>,
        id: SessionId,
        generation: u64,
        result: watch::Sender<Option<Outcome>>,
    ) -> Self {
        let attempt =
            Attempt { id, generation, owner: random_hex(), lease: refresher.limits.lease };
        Self { sessions: refresher.sessions.clone(), refresher, attempt, result }
    }

    pub async fn run(self) {
        let outcome = self.contend().await.unwrap_or_else(Outcome::Failed);
        self.publish(outcome);
    }

    async fn contend(&self) -> Result<Outcome, Unavailable> {
        let deadline = Instant::now() + self.refresher.limits.wait;
        for pause in pauses() {
            // Taken before the lease, so that a queue for the provider holds no leases.
            let permit = timeout_at(deadline, self.refresher.provider_permits.acquire()).await;
            if permit.is_err() || Instant::now() >= deadline {
                break;
            }
            match self.claim().await? {
                Claim::Missing => return Ok(Outcome::Ended),
                Claim::Moved(entry) => {
                    return Ok(self.open(&entry)?.map_or(Outcome::Ended, refreshed));
                }
                Claim::Resting => return Err(Unavailable::Provider),
                Claim::Abandoned => {
                    tracing::warn!(session = %self.attempt.id, "a refresh was begun and never finished; its token will not be sent again");
                    return self.end(EndReason::RefreshOutcomeUnknown).await;
                }
                Claim::Granted(entry) => {
                    let held = tokio::select! {
                        held = self.hold(&entry) => held?,
                        never = self.keep_lease() => match never {},
                    };
                    if let Some(outcome) = held {
                        return Ok(outcome);
                    }
                }
                Claim::Busy => {}
            }
            drop(permit);
            sleep(pause).await;
        }
        Err(Unavailable::Overdue)
    }

    async fn claim(&self) -> Result<Claim, Unavailable> {
        match self.sessions.store.claim(&self.attempt).await {
            Ok(claim) => Ok(claim),
            Err(error) => {
                // The lease may be ours, with the reply lost. At worst it runs out by itself.
                self.publish(Outcome::Failed(error.clone().into()));
                let _ = self.sessions.store.withdraw(&self.attempt, Duration::ZERO).await;
                Err(error.into())
            }
        }
    }

    /// `None` if the lease was lost before anything was sent.
    async fn hold(&self, entry: &Entry) -> Result<Option<Outcome>, Unavailable> {
        let Some(live) = self.open(entry)? else { return Ok(Some(Outcome::Ended)) };
        if let Err(cause) = self.sessions.sources.of(live.record.provider_name()).prepare().await {
            return self.not_tried(&live, &cause).await.map(Some);
        }
        match self.sessions.store.mark(&self.attempt).await {
            Ok(true) => self.spend(live).await.map(Some),
            Ok(false) => Ok(None),
            Err(error) => {
                // The mark may be set, with the reply lost. Left there, it would end the session.
                self.publish(Outcome::Failed(error.clone().into()));
                self.withdraw(Duration::ZERO).await?;
                Err(error.into())
            }
        }
    }

    /// The session lasts at least as long as its token.
    async fn not_tried(
        &self,
        live: &LiveSession,
        cause: &ProviderError,
    ) -> Result<Outcome, Unavailable> {
        let policy = if self.still_holds(live) {
            OutagePolicy::Keep
        } else {
            self.refresher.limits.on_outage
        };
        self.unspent(live, cause, policy).await
    }

    fn still_holds(&self, live: &LiveSession) -> bool {
        let now_ms = self.sessions.clock.now_ms();
        live.record.tokens.as_ref().is_some_and(|tokens| now_ms < tokens.expires_at_ms)
    }

    async fn spend(&self, live: LiveSession) -> Result<Outcome, Unavailable> {
        let record = live.record.clone();
        let grant = Grant {
            identity: record.identity.unwrap_or_default(),
            tokens: record.tokens.unwrap_or_default(),
        };
        let (on_outage, started) = (self.refresher.limits.on_outage, Instant::now());
        let answer = self
            .sessions
            .sources
            .of(live.record.provider_name())
            .refresh(on_outage, grant.clone())
            .await;
        metrics::histogram!("doorward_provider_refresh_seconds").record(started.elapsed());
        match answer {
            Ok(grant) => self.store(live, grant).await,
            Err(RefreshError::NotTried(cause)) => self.not_tried(&live, &cause).await,
            Err(RefreshError::Unspent(cause)) => self.unspent(&live, &cause, on_outage).await,
            // The refresh token may be spent, so it is dropped. The access token is none the worse.
            Err(RefreshError::Spent { cause, .. })
                if on_outage == OutagePolicy::Keep
                    && cause.is_outage()
                    && self.still_holds(&live) =>
            {
                report_failure(&live, &cause, LASTS_UNTIL_EXPIRY);
                let tokens = Tokens { refresh_token: None, ..grant.tokens };
                self.store(live, Grant { tokens, ..grant }).await
            }
            Err(RefreshError::Spent { cause, orphan }) => {
                let consequence = match (cause.is_outage(), on_outage) {
                    (false, _) => ENDS,
                    (true, OutagePolicy::End) => ENDS_UNLESS_KEPT,
                    (true, OutagePolicy::Keep) => ENDS_ALTHOUGH_KEPT,
                };
                report_failure(&live, &cause, consequence);
                if let Some(token) = orphan {
                    self.sessions.revoke(live.record.provider_name(), token.expose_secret());
                }
                self.end(EndReason::RefreshFailed).await
            }
        }
    }

    async fn store(&self, mut live: LiveSession, grant: Grant) -> Result<Outcome, Unavailable> {
        live.record.generation += 1;
        live.record.identity = Some(grant.identity);
        live.record.tokens = Some(grant.tokens);
        let sealed = self.sessions.seal(live.id, &live.record);
        if self.persist(|| self.sessions.store.commit(&self.attempt, &sealed)).await? {
            let (subject, generation) = (live.record.subject(), live.record.generation);
            // Without a refresh token, it was a failure that got this far.
            if live.record.refresh_token().is_some() {
                tracing::debug!(session = %live.id, subject, generation, "tokens refreshed");
                count("refreshed");
            }
            return Ok(refreshed(live));
        }
        count("too_late");
        if let Some(token) = live.record.refresh_token() {
            self.sessions.revoke(live.record.provider_name(), token);
        }
        self.end(EndReason::RefreshFailed).await
    }

    async fn unspent(
        &self,
        live: &LiveSession,
        cause: &ProviderError,
        policy: OutagePolicy,
    ) -> Result<Outcome, Unavailable> {
        if policy == OutagePolicy::End {
            report_failure(live, cause, ENDS_UNLESS_KEPT);
            return self.end(EndReason::RefreshFailed).await;
        }
        report_failure(live, cause, "the session stays, and the refresh is tried again");
        self.withdraw(RETRY_BACKOFF).await?;
        Err(Unavailable::Provider)
    }

    async fn keep_lease(&self) -> Infallible {
        loop {
            sleep(self.attempt.lease / 4).await;
            // A failure costs nothing yet: the mark keeps every other replica from sending.
            let _ = self.sessions.store.renew(&self.attempt).await;
        }
    }

    async fn withdraw(&self, rest: Duration) -> Result<(), Unavailable> {
        self.persist(|| self.sessions.store.withdraw(&self.attempt, rest)).await
    }

    async fn end(&self, reason: EndReason) -> Result<Outcome, Unavailable> {
        self.persist(|| self.sessions.end(self.attempt.id, reason)).await.map(|_| Outcome::Ended)
    }

    /// Repeats a write that must not be lost. Those who wait are released at the first failure.
    async fn persist<T, F>(&self, write: impl Fn() -> F) -> Result<T, Unavailable>
    where
        F: Future<Output = StoreResult<T>>,
    {
        Ok(keep_trying(write, |error| self.publish(Outcome::Failed(error.clone().into()))).await?)
    }

    fn open(&self, entry: &Entry) -> StoreResult<Option<LiveSession>> {
        self.sessions.open(self.attempt.id, entry)
    }

    /// The first outcome counts. Later calls start a new flight, which asks the store again.
    fn publish(&self, outcome: Outcome) {
        if self.result.borrow().is_none() {
            self.refresher.flights.lock().remove(&(self.attempt.id, self.attempt.generation));
            self.result.send_replace(Some(outcome));
        }
    }
}

fn pauses() -> impl Iterator<Item = Duration> {
    std::iter::successors(Some(FIRST_PAUSE), |pause| Some(MAX_PAUSE.min(*pause * 2)))
}

fn refreshed(live: LiveSession) -> Outcome {
    Outcome::Refreshed(Box::new(live))
}

fn report_failure(live: &LiveSession, cause: &ProviderError, consequence: &str) {
    let subject = live.record.subject();
    tracing::warn!(session = %live.id, subject, scheme = "oidc", reason = %cause, consequence, "token refresh failed");
    count("failed");
}

fn count(outcome: &'static str) {
    metrics::counter!("doorward_refreshes_total", "outcome" => outcome).increment(1);
}
