//! HTTP/1 connections to apps without TLS, which is how most requests leave.
//!
//! hyper-util's client gives each connection a task of its own, and every exchange then passes
//! between two tasks four times. Here the request's task drives the connection, and hands it to
//! another only if the answer's body has not come with its head.

use std::collections::{HashMap, VecDeque};
use std::error::Error;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::extract::Request;
use axum::http::{Response, Uri};
use doorward_runtime::SmallWrites;
use hyper::body::Incoming;
use hyper::client::conn::TrySendError;
use hyper::client::conn::http1::{Builder, SendRequest};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::task::coop::unconstrained;
use tower::ServiceExt;

/// Under the 5 s after which Node.js and Apache close an idle connection.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(4);
/// For each app.
pub const MAX_IDLE_CONNECTIONS: usize = 256;
/// For an answer's head, and for each direction of a body. hyper's own bound is six times this.
pub const MAX_BUFFER_BYTES: usize = 64 * 1024;
const SWEEP_INTERVAL: Duration = Duration::from_millis(500);

pub struct Http1Pool {
    connector: HttpConnector,
    idle: Arc<Idle>,
}

pub struct SendError {
    pub is_connect: bool,
    pub cause: Box<dyn Error + Send + Sync>,
}

/// By `host:port`, the oldest first.
#[derive(Default)]
struct Idle(Mutex<HashMap<Box<str>, VecDeque<IdleSince>>>);

type IdleSince = (Instant, Connection);

struct Connection {
    sender: SendRequest<Body>,
    /// Does all reading and writing, and only while it is polled. `None` once it has closed.
    driver: Option<Pin<Box<dyn Future<Output = ()> + Send>>>,
}

impl Http1Pool {
    pub fn new(connector: HttpConnector) -> Self {
        let idle = Arc::default();
        tokio::spawn(keep_sweeping(Arc::downgrade(&idle)));
        Self { connector, idle }
    }

    /// A request is sent again only if an idle connection turns out closed before any of it has left.
    pub async fn send(
        &self,
        upstream: &str,
        mut request: Request,
    ) -> Result<Response<Incoming>, SendError> {
        loop {
            let reused = self.idle.take(upstream);
            let is_reused = reused.is_some();
            let mut connection = match reused {
                Some(connection) => connection,
                None => Box::pin(self.connect(upstream))
                    .await
                    .map_err(|cause| SendError { is_connect: true, cause })?,
            };
            let mut error = match connection.exchange(request).await {
                Ok(response) => {
                    self.release(upstream, connection);
                    return Ok(response);
                }
                Err(error) => error,
            };
            match error.take_message().filter(|_| is_reused) {
                Some(unsent) => request = unsent,
                None => {
                    return Err(SendError { is_connect: false, cause: error.into_error().into() });
                }
            }
        }
    }

    async fn connect(&self, upstream: &str) -> Result<Connection, Box<dyn Error + Send + Sync>> {
        let address = Uri::try_from(format!("http://{upstream}"))?;
        let stream = self.connector.clone().oneshot(address).await?.into_inner();
        let stream = TokioIo::new(SmallWrites(stream));
        let (sender, driver) =
            Builder::new().max_buf_size(MAX_BUFFER_BYTES).handshake(stream).await?;
        // Its errors reach the answer or its body. If tokio's budget made it pause, hyper would
        // take that for an empty queue, and call a busy connection ready.
        let driver = unconstrained(async move { drop(driver.with_upgrades().await) });
        Ok(Connection { sender, driver: Some(Box::pin(driver)) })
    }

    fn release(&self, upstream: &str, mut connection: Connection) {
        if connection.park() {
            self.idle.put(upstream, connection);
        } else if connection.driver.is_some() {
            let (idle, upstream) = (self.idle.clone(), upstream.to_owned());
            tokio::spawn(async move {
                connection.finish_exchange().await;
                if connection.park() {
                    idle.put(&upstream, connection);
                }
            });
        }
    }
}

impl Connection {
    async fn exchange(
        &mut self,
        request: Request,
    ) -> Result<Response<Incoming>, TrySendError<Request>> {
        let mut response = pin!(unconstrained(self.sender.try_send_request(request)));
        poll_fn(|context| {
            self.drive(context);
            // Only the driver can complete it, so a wake-up would just run this task once more.
            response.as_mut().poll(&mut Context::from_waker(Waker::noop()))
        })
        .await
    }

    /// Until both bodies have passed, or the connection has closed.
    async fn finish_exchange(&mut self) {
        poll_fn(|context| {
            self.drive(context);
            if self.driver.is_none() || self.sender.is_ready() {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        })
        .await;
    }

    /// Keeps it from waking the task that used it last, and tells whether it can take another request.
    fn park(&mut self) -> bool {
        self.drive(&mut Context::from_waker(Waker::noop()));
        self.driver.is_some() && self.sender.is_ready()
    }

    /// Dropping a driver that has ended gives back the request that it has not sent.
    fn drive(&mut self, context: &mut Context<'_>) {
        self.driver.take_if(|driver| driver.as_mut().poll(context).is_ready());
    }
}

impl Idle {
    fn take(&self, upstream: &str) -> Option<Connection> {
        let (since, connection) = self.0.lock().get_mut(upstream)?.pop_back()?;
        (since.elapsed() < IDLE_TIMEOUT).then_some(connection)
    }

    fn put(&self, upstream: &str, connection: Connection) {
        let (mut all, entry) = (self.0.lock(), (Instant::now(), connection));
        match all.get_mut(upstream) {
            Some(own) if own.len() >= MAX_IDLE_CONNECTIONS => {}
            Some(own) => own.push_back(entry),
            None => drop(all.insert(upstream.into(), [entry].into())),
        }
    }

    fn take_expired(&self) -> Vec<IdleSince> {
        let mut expired = Vec::new();
        self.0.lock().retain(|_, own| {
            let count = own.partition_point(|(since, _)| since.elapsed() >= IDLE_TIMEOUT);
            expired.extend(own.drain(..count));
            !own.is_empty()
        });
        expired
    }
}

async fn keep_sweeping(idle: Weak<Idle>) {
    while idle.upgrade().map(|idle| idle.take_expired()).is_some() {
        tokio::time::sleep(SWEEP_INTERVAL).await;
    }
}

#[cfg(test)]
mod tests;
