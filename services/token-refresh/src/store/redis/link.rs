//! The connections in use. The crate's own manager keeps a connection after a time-out or after
//! `READONLY`, so it never recovers from a failover; here any error drops the connection.

use std::time::Duration;

use doorward_config::{Live, RedisCredentials, RedisMode, RedisSettings};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use parking_lot::Mutex;
use redis::{ConnectionAddr, ConnectionInfo, IntoConnectionInfo, RedisError, RedisResult};
use secrecy::ExposeSecret;
use tokio::time::{Instant, timeout, timeout_at};

use super::connection::Connection;
use super::node::accept_certificates_for;
use super::sentinels::{Address, Sentinels};
use crate::store::{StoreError, StoreResult};

/// Covers the wait for a connection and for the reply, so that an outage gives a prompt 503.
const TIME_LIMIT: Duration = Duration::from_secs(1);
/// Connecting goes on when its callers give up. Otherwise a busy replica might never get there.
const CONNECT_LIMIT: Duration = Duration::from_secs(3);
/// One failed shard must not keep the connection to the others from ever being used.
const LEAST_CLUSTER_CONNECTION_LIFE: Duration = Duration::from_secs(3);

pub struct Link {
    nodes: Vec<ConnectionInfo>,
    is_cluster: bool,
    sentinels: Option<Sentinels>,
    credentials: Live<RedisCredentials>,
    lanes: [Mutex<Option<SharedConnection>>; 3],
}

/// A command that blocks holds up those behind it, so each kind has a connection of its own.
#[derive(Clone, Copy)]
pub enum ConnectionKind {
    Quick,
    WaitsForReplicas,
    WaitsForEndings,
}

/// Which server answered, where sentinels decide that.
#[derive(Clone, PartialEq)]
pub struct Primary(Option<Address>);

#[derive(Clone)]
struct SharedConnection {
    primary: Primary,
    opened_at: Instant,
    connection: Shared<BoxFuture<'static, StoreResult<Connection>>>,
}

impl Link {
    pub fn new(settings: &RedisSettings) -> StoreResult<Self> {
        let nodes = settings
            .urls
            .iter()
            .map(|url| url.expose_secret().into_connection_info())
            .collect::<RedisResult<Vec<_>>>()?;
        accept_certificates_for(&nodes);
        let credentials = settings.credentials.clone();
        let sentinels = match &settings.mode {
            RedisMode::Sentinel { master } => {
                Some(Sentinels::follow(&nodes, master.clone(), credentials.clone()))
            }
            RedisMode::Standalone | RedisMode::Cluster => None,
        };
        Ok(Self {
            nodes,
            is_cluster: settings.mode == RedisMode::Cluster,
            sentinels,
            credentials,
            lanes: Default::default(),
        })
    }

    pub fn is_cluster(&self) -> bool {
        self.is_cluster
    }

    pub async fn run<T, F>(&self, commands: impl Fn(Connection) -> F) -> StoreResult<T>
    where
        F: Future<Output = RedisResult<T>>,
    {
        self.run_in(ConnectionKind::Quick, commands).await.map(|(reply, _)| reply)
    }

    pub async fn run_in<T, F>(
        &self,
        kind: ConnectionKind,
        commands: impl Fn(Connection) -> F,
    ) -> StoreResult<(T, Primary)>
    where
        F: Future<Output = RedisResult<T>>,
    {
        let (deadline, mut is_first_try) = (Instant::now() + TIME_LIMIT, true);
        let late = |_| StoreError(format!("Redis did not answer within {TIME_LIMIT:?}"));
        let primary = match &self.sentinels {
            Some(sentinels) => {
                Primary(Some(timeout_at(deadline, sentinels.primary()).await.map_err(late)??))
            }
            None => Primary(None),
        };
        loop {
            let line = self.line(kind, &primary);
            let connection =
                timeout_at(deadline, line.connection.clone()).await.map_err(late)??;
            let failure = match timeout_at(deadline, commands(connection)).await {
                Ok(Ok(reply)) => return Ok((reply, primary)),
                Ok(Err(error)) => Ok(error),
                Err(elapsed) => Err(late(elapsed)),
            };
            self.close(kind, &line);
            // Redis, or something on the way, closes connections that sit idle.
            let error = failure?;
            if !(error.is_connection_dropped() && std::mem::take(&mut is_first_try)) {
                return Err(error.into());
            }
        }
    }

    /// Fails if the server that answered has been replaced, or is about to be.
    pub async fn confirm(&self, answered: &Primary) -> StoreResult<()> {
        match &self.sentinels {
            Some(sentinels) if Some(sentinels.primary_now().await?) != answered.0 => {
                Err(StoreError("the Redis primary has just changed".into()))
            }
            _ => Ok(()),
        }
    }

    fn line(&self, kind: ConnectionKind, primary: &Primary) -> SharedConnection {
        let mut slot = self.lanes[kind as usize].lock();
        let has_failed = |line: &SharedConnection| {
            matches!(line.connection.clone().now_or_never(), Some(Err(_)))
        };
        slot.take_if(|line| line.primary != *primary || has_failed(line));
        slot.get_or_insert_with(|| self.open(primary)).clone()
    }

    fn open(&self, primary: &Primary) -> SharedConnection {
        let (credentials, is_cluster, mut nodes) =
            (self.credentials.get(), self.is_cluster, self.nodes.clone());
        if let Some((host, port)) = primary.0.clone() {
            let address = match nodes[0].addr() {
                ConnectionAddr::TcpTls { .. } => {
                    ConnectionAddr::TcpTls { host, port, insecure: false, tls_params: None }
                }
                _ => ConnectionAddr::Tcp(host, port),
            };
            nodes = vec![nodes.remove(0).set_addr(address)];
        }
        let connecting = tokio::spawn(timeout(CONNECT_LIMIT, async move {
            if is_cluster {
                Connection::to_cluster(&nodes, &credentials).await
            } else {
                Connection::to_server(nodes.remove(0), credentials.password.as_ref(), &credentials)
                    .await
            }
        }));
        let connection = connecting.map(|joined| match joined {
            Ok(Ok(connected)) => Ok(connected?),
            _ => Err(StoreError("Redis did not accept a connection in time".into())),
        });
        SharedConnection {
            primary: primary.clone(),
            opened_at: Instant::now(),
            connection: connection.boxed().shared(),
        }
    }

    /// Leaves a newer connection alone: the callers of one that broke do not all fail at once.
    fn close(&self, kind: ConnectionKind, failed: &SharedConnection) {
        if !self.is_cluster || failed.opened_at.elapsed() > LEAST_CLUSTER_CONNECTION_LIFE {
            self.lanes[kind as usize].lock().take_if(|line| line.opened_at == failed.opened_at);
        }
    }
}

impl From<RedisError> for StoreError {
    fn from(error: RedisError) -> Self {
        // Any other detail may quote the command, or the reply.
        match error.code() {
            _ if error.is_io_error() => Self(format!("Redis cannot be reached: {error}")),
            Some(code @ ("NOAUTH" | "WRONGPASS")) => {
                Self(format!("Redis answered {code}: check Services__RedisPassword"))
            }
            Some(code @ "NOPERM") => Self(format!(
                "Redis answered {code}: `doorward doctor` names the commands that its ACL must allow"
            )),
            Some(code @ "MOVED") => {
                Self(format!("Redis answered {code}: set Services.RedisMode to Cluster"))
            }
            Some(code) => Self(format!("Redis answered {code}")),
            None => Self(format!("Redis: {}", error.category())),
        }
    }
}
