//! One id and one trace for everything that a request causes, in every service.

use std::cell::RefCell;
use std::fmt;
use std::sync::Arc;

use axum::http::HeaderValue;
use doorward_session::random_bytes;
use opentelemetry::trace::{SpanKind, Status, TraceContextExt};
use opentelemetry::{Context, KeyValue};

use crate::traces;

/// In HTTP responses and in gRPC metadata.
pub const HEADER: &str = "x-correlation-id";

#[derive(Clone)]
pub(crate) struct Request {
    random: u128,
    /// From another service. Otherwise the id is `random`.
    given_id: Option<Arc<str>>,
    /// `None` where nothing is exported and the caller named no trace, which spares the tracer's
    /// work. The trace's id is then `random`.
    trace: Option<Context>,
}

/// 32 hexadecimal digits.
struct Hex([u8; 32]);

tokio::task_local! {
    static CURRENT: Request;
}

pub fn current() -> Option<String> {
    with_current(|request| request.id().to_string())
}

pub fn current_header() -> Option<HeaderValue> {
    let header = |request: &Request| match &request.given_id {
        Some(id) => HeaderValue::from_str(id).ok(),
        None => HeaderValue::from_bytes(&Hex::of(request.random).0).ok(),
    };
    with_current(header)?
}

/// Serves a request in a span called `name`, under the id that another service sent or a new one.
pub fn serve<F: Future>(
    name: String,
    id: Option<&str>,
    trace: Context,
    work: F,
) -> impl Future<Output = F::Output> + use<F> {
    serve_as(&name, id, trace, work)
}

/// The same, and the name is copied only for a span that is exported.
pub fn serve_as<F: Future>(
    name: &str,
    id: Option<&str>,
    trace: Context,
    work: F,
) -> impl Future<Output = F::Output> + use<F> {
    let is_plain = |id: &&str| {
        (1..=64).contains(&id.len()) && id.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-')
    };
    let is_traced = traces::is_exporting() || trace.has_active_span();
    let trace = is_traced.then(|| traces::start_span(name.into(), SpanKind::Server, &trace));
    in_own_span(
        Request { random: new_id(), given_id: id.filter(is_plain).map(Arc::from), trace },
        work,
    )
}

/// Calls another server in a span called `name`.
pub fn call<F: Future>(name: &str, work: F) -> impl Future<Output = F::Output> + use<F> {
    let mut request = current_or_new();
    request.trace =
        request.trace.map(|trace| traces::start_span(name.into(), SpanKind::Client, &trace));
    in_own_span(request, work)
}

/// Carries the current request into work that runs in a task of its own.
pub fn inherit<F: Future>(work: F) -> impl Future<Output = F::Output> {
    CURRENT.scope(current_or_new(), work)
}

/// Records how the current span's request was answered.
pub fn note_answer(attribute: &'static str, code: i64, is_failure: bool) {
    with_current(|request| {
        let Some(trace) = &request.trace else { return };
        trace.span().set_attribute(KeyValue::new(attribute, code));
        if is_failure {
            trace.span().set_status(Status::error(""));
        }
    });
}

/// The headers that continue the current trace.
pub fn trace_headers() -> impl Iterator<Item = (&'static str, String)> {
    let headers = |request: &Request| match &request.trace {
        Some(trace) => traces::headers_for(trace),
        None => {
            let (trace, span) = (Hex::of(request.random), Hex::of(new_id()));
            [
                Some((
                    "traceparent",
                    ["00-", trace.as_str(), "-", &span.as_str()[16..], "-00"].concat(),
                )),
                None,
            ]
        }
    };
    with_current(headers).into_iter().flatten().flatten()
}

pub(crate) fn with_current<T>(read: impl FnOnce(&Request) -> T) -> Option<T> {
    CURRENT.try_with(read).ok()
}

impl Request {
    pub(crate) fn id(&self) -> impl fmt::Display {
        fmt::from_fn(|formatter| match &self.given_id {
            Some(id) => formatter.write_str(id),
            None => formatter.write_str(Hex::of(self.random).as_str()),
        })
    }

    pub(crate) fn trace_id(&self) -> impl fmt::Display {
        let id = self.trace.as_ref().map(|trace| trace.span().span_context().trace_id());
        id.unwrap_or(self.random.into())
    }
}

impl Hex {
    fn of(number: u128) -> Self {
        let bytes = number.to_be_bytes();
        Self(std::array::from_fn(|index| {
            b"0123456789abcdef"[usize::from((bytes[index / 2] >> (4 - index % 2 * 4)) & 15)]
        }))
    }

    fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default()
    }
}

fn current_or_new() -> Request {
    with_current(Request::clone).unwrap_or_else(|| Request {
        random: new_id(),
        given_id: None,
        trace: None,
    })
}

fn in_own_span<F: Future>(request: Request, work: F) -> impl Future<Output = F::Output> {
    let trace = request.trace.clone();
    // Tasks that were started meanwhile would keep the span open.
    futures_util::FutureExt::inspect(CURRENT.scope(request, work), |_| {
        trace.into_iter().for_each(|trace| trace.span().end())
    })
}

/// One call to the generator costs as much as a whole request, so ids are drawn ahead. They are no secret.
fn new_id() -> u128 {
    thread_local! {
        static DRAWN: RefCell<Vec<[u8; 16]>> = const { RefCell::new(Vec::new()) };
    }
    DRAWN.with_borrow_mut(|drawn| {
        if drawn.is_empty() {
            drawn.extend_from_slice(random_bytes::<4096>().as_chunks().0);
        }
        u128::from_be_bytes(drawn.pop().unwrap_or_default())
    })
}
