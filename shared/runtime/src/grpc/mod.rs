//! gRPC between the services: authenticated, correlated and spread over replicas.

mod discovery;
mod probe;
mod replica;
mod replicas;
mod server;
mod tls;

pub use probe::probe_replicas;
pub use replica::Connection;
pub use replicas::Replicas;
pub use server::serve_grpc;

use std::time::Duration;

/// For calls that wait on Redis alone.
pub const QUICK_CALL: Duration = Duration::from_secs(10);
/// For calls that may wait on the provider. The request's own deadline usually comes first.
pub const SLOW_CALL: Duration = Duration::from_secs(100);
