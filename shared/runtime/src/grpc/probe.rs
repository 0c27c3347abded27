//! `doorward doctor`'s look at each replica of a service.

use std::time::Duration;

use doorward_config::{KubernetesSettings, RuntimeSettings};
use futures_util::future::join_all;
use tokio::time::timeout;
use tonic::{Code, Status};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;
use url::Url;

use super::discovery::Discovery;
use super::replica::{Connection, Replica, root_cause};
use crate::Finding;

const TIMEOUT: Duration = Duration::from_secs(5);

/// `harmless_call` is any call of that service that needs the service token and changes nothing.
pub async fn probe_replicas(
    service: &'static str,
    configured: &[Url],
    runtime: &RuntimeSettings,
    harmless_call: impl AsyncFn(Connection) -> Result<(), Status>,
) -> Vec<Finding> {
    // By DNS: whoever runs this may have no access to the API.
    let targets = Discovery::new(KubernetesSettings::default()).targets(configured).await;
    let probe = async |replica: Replica| {
        let calls = async {
            let health = HealthClient::new(replica.connection.clone())
                .check(HealthCheckRequest::default())
                .await?;
            if health.into_inner().status() != ServingStatus::Serving {
                return Err(Status::failed_precondition("it is not ready"));
            }
            harmless_call(replica.connection.clone()).await
        };
        let answer = timeout(TIMEOUT, calls)
            .await
            .unwrap_or_else(|_| Err(Status::deadline_exceeded("no answer")));
        let replica_name = format!("{service} at {}", replica.target.address);
        let Err(status) = answer else { return Finding::passed("gRPC", replica_name) };
        let fix = match (root_cause(&status), status.code()) {
            (Some(_), _) | (_, Code::DeadlineExceeded) => {
                "Check that it runs at that address, that no NetworkPolicy blocks it, and that both ends have the same TLS settings and CA."
            }
            (_, Code::Unauthenticated) => "Give every service the same Services__Token.",
            _ => {
                "Read that replica's log. token-refresh needs Redis, and login-edge needs token-refresh."
            }
        };
        Finding::failed(
            "gRPC",
            format!("{replica_name}: {}", root_cause(&status).unwrap_or(status.message().into())),
            fix,
        )
    };
    join_all(targets.into_iter().map(|target| probe(Replica::new(target, runtime)))).await
}
