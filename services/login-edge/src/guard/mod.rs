//! Guarding other apps. The three ways in differ only in how they hear of a request and pass on
//! the answer; `Decision` gives that answer.

mod admission_cache;
mod app_headers;
mod audit;
mod bearer;
mod cors;
mod cross_site;
mod decision;
mod envoy;
mod forward_auth;
mod forwarded;
mod frames;
mod grpc;
mod http1_pool;
mod open_stream;
mod proxy_headers;
mod refusal;
mod request;
mod resource_metadata;
mod reverse_proxy;
mod spellings;
mod tunnel;
mod upstreams;

pub use admission_cache::AdmissionCache;
pub use cors::{preflight_answer, share_with_allowed_origin};
pub use envoy::authz_router;
pub use forward_auth::verify_for_anyone;
pub use proxy_headers::public_host;
pub use reverse_proxy::ReverseProxy;

/// On the listener for proxies it stays here, whatever `Services.PathPrefix` says.
const VERIFY_PATH: &str = "/auth/verify";
