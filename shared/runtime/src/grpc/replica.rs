//! One replica of another service, and what we know of its health.

use std::error::Error;
use std::time::Duration;

use doorward_config::{Live, RuntimeSettings, ServiceTokens};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;
use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Channel, Endpoint};
use tonic::{Request, Status};

use super::discovery::Target;
use super::tls;
use crate::correlation;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
/// Pings tell a frozen replica from one that is waiting for a slow provider.
const PING_AFTER: Duration = Duration::from_millis(500);
const PING_TIMEOUT: Duration = Duration::from_secs(1);
const SUSPICION: Duration = Duration::from_secs(3);

/// What generated clients are built on.
pub type Connection = InterceptedService<Channel, Credentials>;

#[derive(Clone)]
pub struct Credentials(Live<ServiceTokens>);

pub struct Replica {
    pub target: Target,
    pub connection: Connection,
    /// Wakes the calls that wait for a connection that cannot be made.
    pub unreachable: Notify,
    failed_at: Mutex<Option<Instant>>,
}

impl Replica {
    /// Connects on first use.
    pub fn new(target: Target, runtime: &RuntimeSettings) -> Self {
        let (to, tls) = (target.clone(), runtime.tls.clone());
        // The connector decides where to go and whether with TLS; this address only fills a header.
        let channel = Endpoint::from_static("http://doorward")
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_AFTER)
            .keep_alive_timeout(PING_TIMEOUT)
            .connect_with_connector_lazy(tower::service_fn(move |_| {
                tls::connect(to.clone(), tls.clone())
            }));
        let connection =
            InterceptedService::new(channel, Credentials(runtime.service_tokens.clone()));
        Self { target, connection, unreachable: Notify::new(), failed_at: Mutex::default() }
    }

    pub fn is_suspect(&self) -> bool {
        self.failed_at.lock().is_some_and(|failed_at| failed_at.elapsed() < SUSPICION)
    }

    pub fn note_answer(&self) {
        self.failed_at.lock().take();
    }

    pub fn note_broken(&self, service: &str, status: &Status) {
        // Calls that are under way on a draining connection can still finish, so leave them be.
        if causes(status).any(|cause| cause.is::<tonic::ConnectError>()) {
            self.unreachable.notify_waiters();
        }
        if self.failed_at.lock().replace(Instant::now()).is_none() {
            tracing::warn!(
                service,
                address = self.target.address,
                reason = root_cause(status),
                "a replica cannot be reached"
            );
        }
    }
}

/// `None` if the status came from the replica itself.
pub fn root_cause(status: &Status) -> Option<String> {
    causes(status).last().map(ToString::to_string)
}

fn causes(status: &Status) -> impl Iterator<Item = &(dyn Error + 'static)> {
    std::iter::successors(status.source(), |&cause| cause.source())
}

impl Interceptor for Credentials {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        let unusable = |_| Status::internal("the service token does not fit a header");
        let mut token: AsciiMetadataValue =
            format!("Bearer {}", self.0.get().sent()).parse().map_err(unusable)?;
        token.set_sensitive(true);
        request.metadata_mut().insert("authorization", token);
        let id = correlation::current().map(|id| (correlation::HEADER, id));
        for (name, text) in correlation::trace_headers().chain(id) {
            if let Ok(value) = text.parse() {
                request.metadata_mut().insert(name, value);
            }
        }
        Ok(request)
    }
}
