//! What every service runs on: logs, traces, listeners, gRPC plumbing, reloading and shutdown.

mod bounded_map;
pub mod correlation;
mod finding;
pub mod grpc;
mod http;
mod lifecycle;
pub mod logging;
mod ops;
mod reload;
mod small_writes;
pub mod traces;

pub use bounded_map::BoundedMap;
pub use finding::{Finding, Verdict};
pub use http::{
    FastPath, Handler, Protocols, listen, serve_http, serve_http_and_grpc, serve_within,
};
pub use lifecycle::{Lifecycle, Readiness};
pub use ops::ops_router;
pub use reload::keep_reloading;
pub use small_writes::SmallWrites;
