use std::error::Error;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use doorward_config::{Live, RuntimeSettings};
use tokio::time::{Instant, sleep, timeout};
use tonic::{Code, Response, Status};
use url::Url;

use super::discovery::{Discovery, Target};
use super::replica::{Connection, Replica};
use crate::{Readiness, correlation};

/// A replica that refuses the connection at once does not count.
const MAX_ATTEMPTS: usize = 3;
/// A replica that took longer than this to say "unavailable" waited for Redis. So would the next.
const QUICK_REFUSAL: Duration = Duration::from_millis(400);
const DISCOVERY_POLL: Duration = Duration::from_millis(200);

/// The replicas of one service. Calls take turns over them and move on from one that fails.
#[derive(Clone)]
pub struct Replicas {
    service: &'static str,
    members: Arc<Members>,
    turn: Arc<AtomicUsize>,
}

struct Members {
    current: Live<Vec<Arc<Replica>>>,
    /// Calls wait for this, or a new process would fail its first ones.
    looked_up: Readiness,
}

impl Replicas {
    /// Follows the replicas as they come and go.
    pub fn new(
        service: &'static str,
        configured: Live<Vec<Url>>,
        runtime: &RuntimeSettings,
    ) -> Self {
        let members =
            Arc::new(Members { current: Vec::new().into(), looked_up: Readiness::default() });
        tokio::spawn(keep_current(service, Arc::downgrade(&members), configured, runtime.clone()));
        Self { service, members, turn: Arc::default() }
    }

    /// The same replicas, with a turn of its own: each call starts at the next one.
    pub fn in_own_turn(&self) -> Self {
        Self { turn: Arc::default(), ..self.clone() }
    }

    /// Makes a call that is safe to repeat.
    pub async fn call<T, F>(
        &self,
        deadline: Duration,
        call: impl Fn(Connection) -> F,
    ) -> Result<T, Status>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let late = || Status::deadline_exceeded(format!("{} did not answer in time", self.service));
        correlation::call(self.service, timeout(deadline, self.attempts(call)))
            .await
            .unwrap_or_else(|_| Err(late()))
    }

    async fn attempts<T, F>(&self, call: impl Fn(Connection) -> F) -> Result<T, Status>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        self.members.looked_up.wait().await;
        let mut order = self.in_order_of_preference();
        // One address may front many replicas, and a new connection can reach another.
        if order.len() == 1 {
            order.extend_from_within(..);
        }
        let (mut failure, mut attempts) = (None, 0);
        for replica in order {
            let started = Instant::now();
            // A channel fails its queued calls one connection attempt at a time; they leave together.
            let result = tokio::select! {
                biased;
                result = call(replica.connection.clone()) => Some(result),
                () = replica.unreachable.notified() => None,
            };
            let was_quick = started.elapsed() < QUICK_REFUSAL;
            match result {
                Some(Ok(response)) => {
                    replica.note_answer();
                    return Ok(response.into_inner());
                }
                Some(Err(status)) if status.source().is_none() => {
                    if !was_quick
                        || !matches!(status.code(), Code::Unavailable | Code::Unauthenticated)
                    {
                        return Err(status);
                    }
                    (failure, attempts) = (Some(status), attempts + 1);
                }
                broken => {
                    if let Some(Err(status)) = broken {
                        replica.note_broken(self.service, &status);
                    }
                    attempts += usize::from(!was_quick);
                }
            }
            if attempts == MAX_ATTEMPTS {
                break;
            }
        }
        Err(failure
            .unwrap_or_else(|| Status::unavailable(format!("{} cannot be reached", self.service))))
    }

    fn in_order_of_preference(&self) -> Vec<Arc<Replica>> {
        let (mut order, suspects): (Vec<_>, Vec<_>) =
            self.members.current.get().iter().cloned().partition(|replica| !replica.is_suspect());
        let turn = self.turn.fetch_add(1, Ordering::Relaxed).checked_rem(order.len());
        order.rotate_left(turn.unwrap_or(0));
        order.extend(suspects);
        order
    }
}

async fn keep_current(
    service: &'static str,
    members: Weak<Members>,
    configured: Live<Vec<Url>>,
    runtime: RuntimeSettings,
) {
    let mut discovery = Discovery::new(runtime.kubernetes.clone());
    while let Some(members) = members.upgrade() {
        let (targets, known) = (discovery.targets(&configured.get()).await, members.current.get());

        if !targets.iter().eq(known.iter().map(|replica| &replica.target)) {
            let addresses: Vec<&str> =
                targets.iter().map(|target| target.address.as_str()).collect();
            tracing::info!(service, addresses = addresses.join(" "), "the replicas have changed");
            let member =
                |target: Target| match known.iter().find(|replica| replica.target == target) {
                    Some(replica) => replica.clone(),
                    None => Replica::new(target, &runtime).into(),
                };
            members.current.set(targets.into_iter().map(member).collect());
        }
        members.looked_up.set();
        let answering =
            members.current.get().iter().filter(|replica| !replica.is_suspect()).count();
        metrics::gauge!("doorward_replicas", "target" => service).set(answering as f64);
        sleep(DISCOVERY_POLL).await;
    }
}
