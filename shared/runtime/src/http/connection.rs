//! One connection, from its first byte to its close.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{ConnectInfo, Request};
use axum::http::header::CONNECTION;
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use futures_util::TryFutureExt;
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::Semaphore;

use super::Protocols;
use super::handler::Handler;
use super::meter::{HeadTimer, Meter, Metered};
use super::refusal::{self, Refusal};
use crate::{Lifecycle, SmallWrites};

const MAX_STREAMS: u32 = 1024;
const MAX_PUBLIC_STREAMS: u32 = 100;
/// The connection has room for every stream's window, so that stalled streams hold up no other.
const PUBLIC_STREAM_WINDOW_BYTES: u32 = 16 * 1024;
const FIRST_STREAM_TIMEOUT: Duration = Duration::from_secs(10);
const PUBLIC_SEND_BUFFER_BYTES: usize = 16 * 1024;
/// Then the client is asked to open new streams elsewhere, so that an idle connection gives up its permit.
const PUBLIC_HTTP2_LIFE: Duration = Duration::from_secs(5 * 60);
const MAX_HEAD_BYTES: usize = 64 * 1024;
/// Outlasts the 60 s for which nginx reuses a connection.
const IDLE_TIMEOUT: Duration = Duration::from_secs(75);
const HTTP2_PREFACE: [u8; 24] = *b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

pub struct Connection {
    peer: SocketAddr,
    meter: Arc<Meter>,
    lifecycle: Lifecycle,
}

impl Connection {
    pub fn new(peer: SocketAddr, large_permits: Arc<Semaphore>, lifecycle: Lifecycle) -> Arc<Self> {
        Arc::new(Self { peer, meter: Meter::new(large_permits), lifecycle })
    }

    pub async fn serve(
        self: Arc<Self>,
        stream: TcpStream,
        handler: Handler,
        protocols: Protocols,
        http2_permits: &Semaphore,
    ) {
        // Only an optimisation, and it fails only on a connection that is already gone.
        let _ = stream.set_nodelay(true);
        let is_http2 = protocols != Protocols::Http1
            && tokio::select! {
                is_http2 = opens_with_preface(&stream) => is_http2,
                () = tokio::time::sleep(IDLE_TIMEOUT) => return,
                () = self.lifecycle.stopping() => return,
            };
        if !is_http2 {
            return self.serve_http1(SmallWrites(stream), handler).await;
        }
        let is_public = protocols == Protocols::Http1AndPublicGrpc;
        let Ok(_permit) = is_public.then(|| http2_permits.try_acquire()).transpose() else {
            Refusal::TooManyConnections.count_and_get_status();
            return;
        };
        // Boxed, so that the many HTTP/1 connections do not each have room for it.
        Box::pin(self.serve_http2(stream, handler, is_public)).await;
    }

    pub async fn serve_http1<S>(self: Arc<Self>, stream: S, handler: Handler)
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        let stream = TokioIo::new(Metered::new(stream, self.meter.clone()));
        let mut connection = http1::Builder::new()
            .timer(HeadTimer(self.meter.clone()))
            .header_read_timeout(IDLE_TIMEOUT)
            .max_header_size(MAX_HEAD_BYTES)
            .max_buf_size(MAX_HEAD_BYTES)
            .serve_connection(stream, self.clone().service(handler))
            .with_upgrades();
        self.run(&mut connection, http1::UpgradeableConnection::graceful_shutdown).await;
        // After an upgrade the stream is another's.
        let Some(metered) = connection.into_parts().map(|parts| parts.io.into_inner()) else {
            return;
        };
        let (stream, owed) = metered.finish();
        tokio::select! {
            () = refusal::close(stream, owed) => {}
            () = self.lifecycle.stopping() => {}
        }
    }

    async fn serve_http2(self: Arc<Self>, stream: TcpStream, handler: Handler, is_public: bool) {
        let mut builder = http2::Builder::new(TokioExecutor::new());
        builder
            .timer(TokioTimer::new())
            .keep_alive_interval(IDLE_TIMEOUT)
            .max_concurrent_streams(MAX_STREAMS);
        if is_public {
            builder
                .max_concurrent_streams(MAX_PUBLIC_STREAMS)
                .max_header_list_size(MAX_HEAD_BYTES as u32)
                .initial_stream_window_size(PUBLIC_STREAM_WINDOW_BYTES)
                .initial_connection_window_size(PUBLIC_STREAM_WINDOW_BYTES * MAX_PUBLIC_STREAMS)
                .max_send_buf_size(PUBLIC_SEND_BUFFER_BYTES);
        }
        let mut connection =
            builder.serve_connection(TokioIo::new(stream), self.clone().service(handler));
        if is_public {
            let served = self.run(&mut connection, http2::Connection::graceful_shutdown);
            let is_unused = async {
                tokio::time::sleep(FIRST_STREAM_TIMEOUT).await;
                !self.meter.has_whole_head()
            };
            tokio::select! {
                () = served => return,
                true = is_unused => return,
                () = tokio::time::sleep(PUBLIC_HTTP2_LIFE) => {}
            }
            Pin::new(&mut connection).graceful_shutdown();
        }
        self.run(&mut connection, http2::Connection::graceful_shutdown).await;
    }

    fn service(
        self: Arc<Self>,
        handler: Handler,
    ) -> impl Service<Request<Incoming>, Response = Response, Error = Infallible, Future: Send>
    {
        service_fn(move |mut request: Request<Incoming>| {
            self.meter.note_whole_head();
            request.extensions_mut().insert(ConnectInfo(self.peer));
            let this = self.clone();
            handler.call(request).map_ok(move |response| this.amend(response))
        })
    }

    fn amend(&self, mut response: Response) -> Response {
        if self.meter.has_cut_body_short() {
            return Refusal::TooManyLargeRequests.into_response();
        }
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            self.meter.note_upgrade();
        } else if self.meter.should_make_room() || self.lifecycle.is_draining() {
            // Clients then leave by themselves, instead of meeting a connection as it closes.
            response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        response
    }

    async fn run<C>(&self, connection: &mut C, wind_down: fn(Pin<&mut C>))
    where
        C: Future<Output = hyper::Result<()>> + Unpin,
    {
        let result = tokio::select! {
            result = &mut *connection => result,
            () = self.lifecycle.stopping() => {
                wind_down(Pin::new(&mut *connection));
                connection.await
            }
        };
        if let Err(error) = result {
            tracing::debug!(reason = %error, "a connection ended badly");
        }
    }
}

/// Waits for the whole preface, because hyper would wait for the rest of one without end.
async fn opens_with_preface(stream: &TcpStream) -> bool {
    let mut opening = [0; HTTP2_PREFACE.len()];
    while let Ok(count @ 1..) = stream.peek(&mut opening).await
        && HTTP2_PREFACE.starts_with(&opening[..count])
    {
        if count == HTTP2_PREFACE.len() {
            return true;
        }
        // Peeking again at once would give the same bytes.
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    false
}
