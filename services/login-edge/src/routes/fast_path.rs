//! Most requests are for an app, and need not go through the router to find that out.

use std::convert::Infallible;

use axum::extract::Request;
use axum::response::Response;
use doorward_runtime::FastPath;
use futures_util::future::BoxFuture;
use tower::Service;

pub struct ToApps<S> {
    /// Every path that the router has a route for. None has a parameter.
    pub own_paths: Vec<String>,
    pub proxy: S,
}

impl<S> FastPath for ToApps<S>
where
    S: Service<Request, Future = BoxFuture<'static, Result<Response, Infallible>>>
        + Clone
        + Send
        + Sync,
{
    fn takes(&self, path: &str) -> bool {
        self.own_paths.iter().all(|own| own != path)
    }

    fn answer(&self, request: Request) -> BoxFuture<'static, Result<Response, Infallible>> {
        self.proxy.clone().call(request)
    }
}
