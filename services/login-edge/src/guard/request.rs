use axum::http::{HeaderMap, Method};

/// A request to a guarded app.
pub struct GuardedRequest<'a> {
    pub method: &'a Method,
    pub host: &'a str,
    /// The path and the query.
    pub target: &'a str,
    pub headers: &'a HeaderMap,
    /// False where the answer could be read by a browser.
    pub may_carry_tokens: bool,
}
