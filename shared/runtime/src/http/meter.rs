//! What hyper cannot bound on an HTTP/1 connection: a slow head apart from an idle connection, a
//! client that does not read, and the memory of large requests and waiting answers taken together.
//!
//! A small request that arrives whole costs a few plain loads and stores here.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use hyper::rt::{self, Timer};
use hyper_util::rt::TokioTimer;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Sleep, sleep};

use super::refusal::Refusal;

/// Idle connections may not keep these last large permits.
pub const RESERVED_LARGE_PERMITS: usize = 256;
/// Head and body together. Past it a connection is large for good, since hyper keeps its buffer.
const SMALL_REQUEST_BYTES: usize = 16 * 1024;
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
const WRITE_TIMEOUT: Duration = Duration::from_secs(60);

const IDLE: u8 = 0;
const IN_HEAD: u8 = 1;
const PAST_HEAD: u8 = 2;
const BODY_CUT_SHORT: u8 = 3;
const UPGRADED: u8 = 4;

/// Shared by a connection's stream, timer and service, which all run in one task.
pub struct Meter {
    phase: AtomicU8,
    request_bytes: AtomicUsize,
    is_large: AtomicBool,
    large_permits: Arc<Semaphore>,
}

/// hyper sets its timer when it begins to wait for a head, and gives no other sign of that.
pub struct HeadTimer(pub Arc<Meter>);

pub struct Metered<S> {
    stream: S,
    meter: Arc<Meter>,
    large_permit: Option<OwnedSemaphorePermit>,
    head_deadline: Deadline,
    write_deadline: Deadline,
    owed: Option<Refusal>,
}

/// Starts only when there is something to wait for.
#[derive(Default)]
struct Deadline(Option<Pin<Box<Sleep>>>);

impl Meter {
    pub fn new(large_permits: Arc<Semaphore>) -> Arc<Self> {
        let (phase, request_bytes, is_large) = (IDLE.into(), 0.into(), false.into());
        Arc::new(Self { phase, request_bytes, is_large, large_permits })
    }

    pub fn note_whole_head(&self) {
        self.phase.store(PAST_HEAD, Relaxed);
    }

    pub fn has_whole_head(&self) -> bool {
        self.phase.load(Relaxed) == PAST_HEAD
    }

    pub fn note_upgrade(&self) {
        self.phase.store(UPGRADED, Relaxed);
    }

    pub fn has_cut_body_short(&self) -> bool {
        self.phase.load(Relaxed) == BODY_CUT_SHORT
    }

    pub fn should_make_room(&self) -> bool {
        self.is_large.load(Relaxed)
            && self.large_permits.available_permits() < RESERVED_LARGE_PERMITS
    }

    fn note_idle(&self) {
        self.phase.store(IDLE, Relaxed);
        self.request_bytes.store(0, Relaxed);
    }
}

impl Timer for HeadTimer {
    fn sleep(&self, duration: Duration) -> Pin<Box<dyn rt::Sleep>> {
        self.sleep_until(self.now() + duration)
    }

    fn sleep_until(&self, deadline: Instant) -> Pin<Box<dyn rt::Sleep>> {
        self.0.note_idle();
        TokioTimer::new().sleep_until(deadline)
    }

    fn reset(&self, sleep: &mut Pin<Box<dyn rt::Sleep>>, deadline: Instant) {
        self.0.note_idle();
        TokioTimer::new().reset(sleep, deadline);
    }

    fn now(&self) -> Instant {
        TokioTimer::new().now()
    }
}

impl<S> Metered<S> {
    pub fn new(stream: S, meter: Arc<Meter>) -> Self {
        let (head_deadline, write_deadline) = Default::default();
        Self { stream, meter, large_permit: None, head_deadline, write_deadline, owed: None }
    }

    /// The stream, and the answer to a head that was broken off.
    pub fn finish(self) -> (S, Option<Refusal>) {
        (self.stream, self.owed)
    }

    fn count(&mut self, bytes: &[u8]) -> io::Result<()> {
        let meter = &self.meter;
        match meter.phase.load(Relaxed) {
            UPGRADED => {
                self.large_permit = None;
                return Ok(());
            }
            // Some clients end a body with a line break too many.
            IDLE if bytes.len() <= 2 && bytes.trim_ascii().is_empty() => {}
            IDLE => {
                meter.phase.store(IN_HEAD, Relaxed);
                self.head_deadline.clear();
            }
            _ => {}
        }
        let total = meter.request_bytes.load(Relaxed).saturating_add(bytes.len());
        meter.request_bytes.store(total, Relaxed);
        if total > SMALL_REQUEST_BYTES {
            if !self.holds_large_permit() {
                return Err(self.refuse(Refusal::TooManyLargeRequests));
            }
            self.meter.is_large.store(true, Relaxed);
        }
        Ok(())
    }

    /// Takes one if it has none.
    fn holds_large_permit(&mut self) -> bool {
        if self.large_permit.is_none() {
            self.large_permit = self.meter.large_permits.clone().try_acquire_owned().ok();
        }
        self.large_permit.is_some()
    }

    fn refuse(&mut self, refusal: Refusal) -> io::Error {
        if self.meter.phase.load(Relaxed) == IN_HEAD {
            self.owed = Some(refusal);
        } else {
            self.meter.phase.store(BODY_CUT_SHORT, Relaxed);
        }
        io::Error::other(refusal.text())
    }

    fn unless_stalled(
        &mut self,
        context: &mut Context<'_>,
        written: Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        if written.is_ready() || self.meter.phase.load(Relaxed) == UPGRADED {
            self.write_deadline.clear();
            return written;
        }
        // An answer that waits for its client fills every buffer between the app and here.
        if !self.holds_large_permit() {
            Refusal::TooManyLargeRequests.count_and_get_status();
            return Poll::Ready(Err(io::Error::other("too many answers wait for their clients")));
        }
        ready!(self.write_deadline.poll(context, WRITE_TIMEOUT));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Metered<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.meter.phase.load(Relaxed) == IDLE && !self.meter.is_large.load(Relaxed) {
            // Its answer has left, and the buffers with it.
            self.large_permit = None;
        }
        let before = buffer.filled().len();
        match Pin::new(&mut self.stream).poll_read(context, buffer) {
            Poll::Ready(Ok(())) => Poll::Ready(self.count(&buffer.filled()[before..])),
            Poll::Pending if self.meter.phase.load(Relaxed) == IN_HEAD => {
                ready!(self.head_deadline.poll(context, HEAD_TIMEOUT));
                Poll::Ready(Err(self.refuse(Refusal::SlowHead)))
            }
            other => other,
        }
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Metered<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.unless_stalled(context, written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.unless_stalled(context, written)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

impl Deadline {
    fn poll(&mut self, context: &mut Context<'_>, max_wait: Duration) -> Poll<()> {
        self.0.get_or_insert_with(|| Box::pin(sleep(max_wait))).as_mut().poll(context)
    }

    fn clear(&mut self) {
        self.0 = None;
    }
}
