use std::convert::Infallible;
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::http::Method;
use axum::response::Response;
use futures_util::future::{BoxFuture, Either};
use hyper::body::Incoming;
use tower::Service;

/// What answers a listener's requests.
#[derive(Clone)]
pub struct Handler {
    pub router: Router,
    pub fast_path: Option<Arc<dyn FastPath>>,
}

/// Gives the answers that a router's fallback would, without the cost of getting there.
pub trait FastPath: Send + Sync {
    fn takes(&self, path: &str) -> bool;
    fn answer(&self, request: Request) -> BoxFuture<'static, Result<Response, Infallible>>;
}

impl From<Router> for Handler {
    fn from(router: Router) -> Self {
        Self { router, fast_path: None }
    }
}

impl Handler {
    pub(super) fn call(
        &self,
        request: Request<Incoming>,
    ) -> impl Future<Output = Result<Response, Infallible>> + use<> {
        // The router takes the body off its answers to these.
        let needs_router = matches!(*request.method(), Method::HEAD | Method::CONNECT);
        match &self.fast_path {
            Some(fast) if !needs_router && fast.takes(request.uri().path()) => {
                Either::Left(fast.answer(request.map(Body::new)))
            }
            _ => Either::Right(self.router.clone().call(request)),
        }
    }
}
