//! Which server the sentinels hold to be the primary.
//!
//! A replaced primary goes on taking writes for some seconds, and they are then thrown away. So it
//! is not enough to ask when connecting: the sentinels are asked all the time, and again after each
//! write that matters.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use doorward_config::{Live, RedisCredentials};
use futures_util::future::join_all;
use redis::{ConnectionInfo, RedisConnectionInfo, RedisResult, cmd, pipe};
use tokio::sync::{Notify, watch};
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout};

use super::connection::Connection;
use crate::store::{StoreError, StoreResult};

const POLL: Duration = Duration::from_millis(200);
const TIMEOUT: Duration = Duration::from_millis(400);
const RECOVERY_TIMEOUT: Duration = Duration::from_secs(3);
/// By these states the new primary is promoted and named. Before them, either may end up as primary.
const SETTLED_STATES: [&str; 2] = ["reconf_slaves", "update_config"];

pub type Address = (String, u16);

pub struct Sentinels {
    latest: watch::Receiver<Option<Round>>,
    ask_now: Arc<Notify>,
}

#[derive(Clone)]
struct Round {
    started: Instant,
    primary: StoreResult<Address>,
}

struct Sentinel {
    info: ConnectionInfo,
    connection: Option<Connection>,
    /// Set after a failure: rounds do not wait for this sentinel until it has answered again.
    recovery: Option<(JoinHandle<Option<Connection>>, StoreError)>,
}

struct View {
    primary: Address,
    epoch: u64,
    is_undecided: bool,
}

impl Sentinels {
    pub fn follow(
        nodes: &[ConnectionInfo],
        master: String,
        credentials: Live<RedisCredentials>,
    ) -> Self {
        // The user, password and database in an address are for the data servers.
        let sentinel = |info: &ConnectionInfo| Sentinel {
            info: info.clone().set_redis_settings(RedisConnectionInfo::default()),
            connection: None,
            recovery: None,
        };
        let ((rounds, latest), ask_now) = (watch::channel(None), Arc::new(Notify::new()));
        tokio::spawn(keep_asking(
            nodes.iter().map(sentinel).collect(),
            master,
            credentials,
            rounds,
            Arc::downgrade(&ask_now),
        ));
        Self { latest, ask_now }
    }

    pub async fn primary(&self) -> StoreResult<Address> {
        self.round_that(|_| true).await
    }

    /// The primary, by a round that began after this call did. Calls share rounds.
    pub async fn primary_now(&self) -> StoreResult<Address> {
        let asked = Instant::now();
        self.ask_now.notify_one();
        self.round_that(|round| round.started >= asked).await
    }

    async fn round_that(&self, suits: impl Fn(&Round) -> bool) -> StoreResult<Address> {
        let mut latest = self.latest.clone();
        let round = latest
            .wait_for(|round| round.as_ref().is_some_and(&suits))
            .await
            .ok()
            .and_then(|round| round.clone());
        round.map_or_else(
            || Err(StoreError("the sentinels are no longer asked".into())),
            |round| round.primary,
        )
    }
}

async fn keep_asking(
    mut sentinels: Vec<Sentinel>,
    master: String,
    credentials: Live<RedisCredentials>,
    rounds: watch::Sender<Option<Round>>,
    ask_now: Weak<Notify>,
) {
    while let Some(ask_now) = ask_now.upgrade() {
        let (started, credentials) = (Instant::now(), credentials.get());
        let views =
            join_all(sentinels.iter_mut().map(|sentinel| sentinel.ask(&master, &credentials)))
                .await;
        rounds.send_replace(Some(Round { started, primary: decide(views) }));
        let _ = timeout(POLL, ask_now.notified()).await;
    }
}

/// A minority may be cut off together with a primary that the rest have replaced.
fn decide(answers: Vec<StoreResult<View>>) -> StoreResult<Address> {
    let views: Vec<&View> = answers.iter().flatten().collect();
    match views.iter().max_by_key(|view| view.epoch) {
        _ if views.iter().any(|view| view.is_undecided) => {
            Err(StoreError("a Redis failover is under way".into()))
        }
        Some(newest) if views.len() * 2 > answers.len() => Ok(newest.primary.clone()),
        _ => {
            let cause =
                answers.iter().find_map(|answer| answer.as_ref().err()).map(ToString::to_string);
            Err(StoreError(format!(
                "{} of {} sentinels answer. {}",
                views.len(),
                answers.len(),
                cause.unwrap_or_default()
            )))
        }
    }
}

impl Sentinel {
    async fn ask(
        &mut self,
        master: &str,
        credentials: &Arc<RedisCredentials>,
    ) -> StoreResult<View> {
        let answer = match self.recovery.take() {
            Some((probe, failure)) if !probe.is_finished() => {
                return Err(self.recovery.insert((probe, failure)).1.clone());
            }
            Some((probe, failure)) => {
                self.connection = probe.await.ok().flatten();
                if self.connection.is_some() {
                    self.view(master, credentials).await
                } else {
                    Err(failure)
                }
            }
            None => self.view(master, credentials).await,
        };
        answer.inspect_err(|failure| {
            let (info, credentials) = (self.info.clone(), credentials.clone());
            let probe = async move {
                let mut connection = Connection::to_server(
                    info,
                    credentials.sentinel_password.as_ref(),
                    &credentials,
                )
                .await
                .ok()?;
                cmd("PING").exec_async(&mut connection).await.ok().map(|()| connection)
            };
            self.recovery = Some((
                tokio::spawn(async { timeout(RECOVERY_TIMEOUT, probe).await.ok().flatten() }),
                failure.clone(),
            ));
        })
    }

    async fn view(&mut self, master: &str, credentials: &RedisCredentials) -> StoreResult<View> {
        let answer = timeout(TIMEOUT, self.query(master, credentials)).await;
        let (fields, primary) = answer
            .map_err(|_| StoreError("a sentinel did not answer in time".into()))?
            .map_err(|error| match error.code() {
                Some("NOAUTH" | "WRONGPASS") => StoreError(
                    "a sentinel refused us: check Services__RedisSentinelPassword".into(),
                ),
                Some("ERR") => StoreError("a sentinel does not know Services.RedisMaster".into()),
                _ => error.into(),
            })?;
        let epoch =
            fields.get("config-epoch").and_then(|epoch| epoch.parse().ok()).unwrap_or_default();
        let is_undecided = fields
            .get("failover-state")
            .is_some_and(|state| !SETTLED_STATES.contains(&state.as_str()));
        Ok(View { primary, epoch, is_undecided })
    }

    /// The connection is kept only if all went well.
    async fn query(
        &mut self,
        master: &str,
        credentials: &RedisCredentials,
    ) -> RedisResult<(HashMap<String, String>, Address)> {
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => {
                Connection::to_server(
                    self.info.clone(),
                    credentials.sentinel_password.as_ref(),
                    credentials,
                )
                .await?
            }
        };
        let mut questions = pipe();
        questions
            .cmd("SENTINEL")
            .arg("MASTER")
            .arg(master)
            .cmd("SENTINEL")
            .arg("GET-MASTER-ADDR-BY-NAME")
            .arg(master);
        let answer = questions.query_async(&mut connection).await?;
        self.connection = Some(connection);
        Ok(answer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn view(port: u16, epoch: u64, is_undecided: bool) -> StoreResult<View> {
        Ok(View { primary: ("redis".into(), port), epoch, is_undecided })
    }

    #[test]
    fn the_newest_view_of_a_majority_counts_unless_a_failover_is_undecided() {
        let silent = || Err(StoreError("silent".into()));
        assert_eq!(decide(vec![view(1, 1, false), view(2, 2, false), silent()]).unwrap().1, 2);
        assert!(decide(vec![view(1, 1, false), silent(), silent()]).is_err());
        assert!(decide(vec![view(1, 1, false), view(1, 1, false), view(1, 1, true)]).is_err());
    }
}
