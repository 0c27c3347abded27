//! An HTTP listener with bounds on connections, on slow clients, and on the memory that they hold.

mod connection;
mod handler;
mod meter;
mod refusal;
#[cfg(test)]
mod tests;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use doorward_config::Limits;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use self::connection::Connection;
pub use self::handler::{FastPath, Handler};
use self::refusal::Refusal;
use crate::Lifecycle;

/// One that holds an unfinished small request takes some 35 KiB, and a large one some 250 KiB.
const USUAL_CONNECTIONS: usize = 4096;
const CONNECTIONS_FOR_A_LARGE_ONE: usize = 8;
/// Past this many refusals under way, new connections wait to be accepted.
const MAX_REFUSALS: usize = 1024;
const MAX_PUBLIC_HTTP2_CONNECTIONS: usize = 256;

/// Binds and logs the address, which tells the port when 0 was asked for.
pub async fn listen(listener: &str, address: SocketAddr) -> io::Result<TcpListener> {
    let socket = TcpListener::bind(address).await.map_err(|error| {
        io::Error::new(error.kind(), format!("cannot listen for {listener} on {address}: {error}"))
    })?;
    tracing::info!(listener, address = %socket.local_addr()?, "listening");
    Ok(socket)
}

#[derive(Clone, Copy, PartialEq)]
pub enum Protocols {
    Http1,
    /// Also HTTP/2 without TLS, as gRPC needs it.
    Http1AndGrpc,
    /// The same within tighter bounds, for a listener that anyone can reach.
    Http1AndPublicGrpc,
}

pub fn serve_http(listener: TcpListener, router: Router, lifecycle: &Lifecycle) {
    serve(USUAL_CONNECTIONS, Protocols::Http1, listener, router.into(), lifecycle);
}

pub fn serve_http_and_grpc(listener: TcpListener, router: Router, lifecycle: &Lifecycle) {
    serve(USUAL_CONNECTIONS, Protocols::Http1AndGrpc, listener, router.into(), lifecycle);
}

/// With more connections than usual, if the limits allow more requests.
pub fn serve_within(
    limits: Limits,
    protocols: Protocols,
    listener: TcpListener,
    handler: impl Into<Handler>,
    lifecycle: &Lifecycle,
) {
    serve(
        limits.max_concurrent_requests.max(USUAL_CONNECTIONS),
        protocols,
        listener,
        handler.into(),
        lifecycle,
    );
}

fn serve(
    connections: usize,
    protocols: Protocols,
    listener: TcpListener,
    handler: Handler,
    lifecycle: &Lifecycle,
) {
    #[cfg(unix)]
    allow_enough_open_files();
    // Turns handlers into routes now, which would otherwise happen for each request.
    let handler = Handler { router: handler.router.with_state(()), ..handler };
    let [permits, large_permits, refusals] =
        [connections, connections / CONNECTIONS_FOR_A_LARGE_ONE, MAX_REFUSALS]
            .map(|count| Arc::new(Semaphore::new(count)));
    let http2_permits = Arc::new(Semaphore::new(MAX_PUBLIC_HTTP2_CONNECTIONS));
    let owner = lifecycle.clone();
    let accept_all = async move {
        loop {
            let (stream, peer) = match listener.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    tracing::warn!(reason = %error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            let Ok(permit) = permits.clone().try_acquire_owned() else {
                let permit = refusals.clone().acquire_owned().await;
                tokio::spawn(async move {
                    refusal::close(stream, Some(Refusal::TooManyConnections)).await;
                    drop(permit);
                });
                continue;
            };
            let connection = Connection::new(peer, large_permits.clone(), owner.clone());
            let handler = handler.clone();
            let http2_permits = http2_permits.clone();
            owner.spawn_server(async move {
                connection.serve(stream, handler, protocols, &http2_permits).await;
                drop(permit);
            });
        }
    };
    let owner = lifecycle.clone();
    lifecycle.spawn_server(async move {
        tokio::select! {
            () = accept_all => {}
            () = owner.stopping() => {}
        }
    });
}

/// The usual soft limit of 1024 would be met long before ours, and leave no way to refuse.
#[cfg(unix)]
fn allow_enough_open_files() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    // For every listener, and for both sides of what an edge passes on.
    const ENOUGH_OPEN_FILES: u64 = 65_536;
    let limit = getrlimit(Resource::Nofile);
    let wanted = limit.maximum.unwrap_or(u64::MAX).min(ENOUGH_OPEN_FILES);
    if limit.current.is_some_and(|current| current < wanted)
        && let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), ..limit })
    {
        tracing::warn!(reason = %error, "cannot raise the limit on open files");
    }
}
