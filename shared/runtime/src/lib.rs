//! What every service runs on: logs, traces, listeners, gRPC plumbing, reloading and shutdown.

pub mod correlation;
mod finding;
pub mod grpc;
mod http;
mod lifecycle;
pub mod logging;
mod ops;
mod reload;
pub mod traces;

pub use finding::{Finding, Verdict};
pub use http::{Protocols, listen, serve_http, serve_http_and_grpc, serve_within};
pub use lifecycle::{Lifecycle, Readiness};
pub use ops::ops_router;
pub use reload::keep_reloading;
