//! What happens around every route: limits, the correlation id, error bodies, headers, metrics.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::{Arc, LazyLock, OnceLock};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use aws_lc_rs::digest::{SHA256, digest};
use axum::Router;
use axum::extract::{MatchedPath, Request};
use axum::http::header::{
    AUTHORIZATION, CACHE_CONTROL, CONTENT_LENGTH, CONTENT_SECURITY_POLICY, CONTENT_TYPE,
    REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS, X_FRAME_OPTIONS,
};
use axum::http::{HeaderName, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use doorward_config::Limits;
use doorward_runtime::{correlation, traces};
use tokio::sync::Semaphore;
use tokio::time::timeout_at;
use tower::Service;
use tower::layer::layer_fn;

use crate::pass_through::deferred;
use crate::route_metrics::RouteMetrics;
use crate::{Brand, Caller, Problem, wants_page};

/// Inlined into each page and allowed by its hash, so that an error page needs no second request.
pub const STYLE: &str = include_str!("../assets/style.css");

/// Browsers hold a form's redirects to the `form-action` policy too.
#[derive(Clone, Copy)]
pub enum FormTargets {
    ThisSite,
    /// For forms whose answer leads to the provider, and on to wherever that sends the browser.
    Anywhere,
}

/// As a response's extension, allows that page this one script.
#[derive(Clone, Copy)]
pub struct InlineScript(pub &'static str);

struct Envelope {
    forms: FormTargets,
    policy: HeaderValue,
    permits: Semaphore,
    deadline: Duration,
    /// Whether browsers get its answers, and not only proxies.
    is_public: bool,
}

/// One route in its envelope. Written out, since axum's `from_fn` allocates four times for each request.
#[derive(Clone)]
pub struct Enveloped<S> {
    state: Arc<RouteState>,
    route: S,
}

struct RouteState {
    envelope: Arc<Envelope>,
    /// The first request tells the route's pattern.
    metrics: OnceLock<RouteMetrics>,
}

pub fn envelop(router: Router, forms: FormTargets, limits: Limits) -> Router {
    envelop_with_own_fallback(router.fallback(async || Problem::not_found()), forms, limits)
}

pub fn envelop_with_own_fallback(router: Router, forms: FormTargets, limits: Limits) -> Router {
    wrap(router, Envelope::new(forms, limits).into())
}

/// Also gives `fallback` by itself, within the same limits, for a caller that knows when no route matches.
pub fn envelop_beside<S>(
    router: Router,
    fallback: S,
    forms: FormTargets,
    limits: Limits,
) -> (Router, Enveloped<S>)
where
    S: Service<Request, Response = Response, Error = Infallible, Future: Send + 'static>
        + Clone
        + Send
        + Sync
        + 'static,
{
    let envelope = Arc::new(Envelope::new(forms, limits));
    (
        wrap(router.fallback_service(fallback.clone()), envelope.clone()),
        Enveloped::new(envelope, fallback),
    )
}

fn wrap(router: Router, envelope: Arc<Envelope>) -> Router {
    router
        .method_not_allowed_fallback(async || Problem::method_not_allowed())
        .layer(layer_fn(move |route| Enveloped::new(envelope.clone(), route)))
        // Otherwise each handler would be wrapped anew for every request.
        .with_state(())
}

/// For the route that proxies ask. It is the busiest, and does without axum's handlers and layers.
pub fn envelop_for_proxies<S>(route: S, limits: Limits) -> Enveloped<S> {
    let envelope = Envelope { is_public: false, ..Envelope::new(FormTargets::ThisSite, limits) };
    Enveloped::new(envelope.into(), route)
}

impl Envelope {
    fn new(forms: FormTargets, limits: Limits) -> Self {
        Self {
            forms,
            policy: content_security_policy(forms, None, None),
            permits: Semaphore::new(limits.max_concurrent_requests),
            deadline: limits.request_timeout,
            is_public: true,
        }
    }
}

impl<S> Enveloped<S> {
    fn new(envelope: Arc<Envelope>, route: S) -> Self {
        Self { state: Arc::new(RouteState { envelope, metrics: OnceLock::new() }), route }
    }
}

impl<S> Service<Request> for Enveloped<S>
where
    S: Service<Request, Response = Response, Error = Infallible, Future: Send + 'static>,
{
    type Response = Response;
    type Error = Infallible;
    type Future = Pin<Box<dyn Future<Output = Result<Response, Infallible>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request) -> Self::Future {
        // The route, not the address: a path or query can hold a code or a token.
        let pattern = || request.extensions().get::<MatchedPath>().map(MatchedPath::as_str);
        let metrics =
            self.state.metrics.get_or_init(|| RouteMetrics::new(pattern().unwrap_or("unmatched")));
        let trace = traces::received(request.headers());
        let caller = match Caller::of(request.headers()) {
            // Whoever brings a credential of their own and asks for no page is a program.
            Caller::Unknown if request.headers().contains_key(AUTHORIZATION) => Caller::Script,
            Caller::Script if wants_page(request.headers()) => Caller::Unknown,
            caller => caller,
        };
        let brand = request.extensions().get::<Brand>().cloned();
        let answer = answer(self.state.clone(), caller, brand, self.route.call(request));
        // A client's own id is not taken over: it could pass its requests off as another's.
        Box::pin(correlation::serve_as(&metrics.route, None, trace, answer))
    }
}

async fn answer(
    state: Arc<RouteState>,
    caller: Caller,
    brand: Option<Brand>,
    handler: impl Future<Output = Result<Response, Infallible>>,
) -> Result<Response, Infallible> {
    let (envelope, started, mut is_ours) = (&state.envelope, Instant::now(), true);
    let mut response = match envelope.permits.try_acquire() {
        Ok(_permit) => timeout_at((started + envelope.deadline).into(), handler)
            .await
            .unwrap_or_else(|_| Ok(Problem::shed("deadline").into_response()))?,
        Err(_) => Problem::shed("overload").into_response(),
    };
    if let Some(answer) = deferred(&mut response) {
        response = answer.await;
        is_ours = response.extensions().get::<Problem>().is_some();
    }
    if let Some(problem) = response.extensions_mut().remove::<Problem>() {
        let correlation_id = correlation::current().unwrap_or_default();
        let (head, body) = problem.body(caller, brand.as_ref(), &correlation_id).into_parts();
        response.headers_mut().remove(CONTENT_LENGTH);
        response.headers_mut().extend(head.headers);
        *response.body_mut() = body;
    }
    if is_ours {
        protect(envelope, brand.as_ref(), &mut response);
    }
    if let Some(id) = correlation::current_header() {
        response
            .headers_mut()
            .entry(const { HeaderName::from_static(correlation::HEADER) })
            .or_insert(id);
    }

    let (status, elapsed) = (response.status(), started.elapsed());
    correlation::note_answer(
        "http.response.status_code",
        status.as_u16().into(),
        status.is_server_error(),
    );
    if let Some(metrics) = state.metrics.get() {
        tracing::debug!(route = metrics.route, status = status.as_u16(), ?elapsed, "answered");
        metrics.record(status.as_u16(), elapsed);
    }
    Ok(response)
}

fn protect(envelope: &Envelope, brand: Option<&Brand>, response: &mut Response) {
    response.headers_mut().insert(CACHE_CONTROL, const { HeaderValue::from_static("no-store") });
    // The rest is about content, and a bare yes to a proxy has none.
    if !envelope.is_public && response.status() == StatusCode::OK {
        return;
    }
    let colors = brand.filter(|_| is_html(response)).and_then(Brand::style_sheet);
    let policy = match (response.extensions().get::<InlineScript>(), colors.as_deref()) {
        (None, None) => envelope.policy.clone(),
        (None, colors) => content_security_policy(envelope.forms, None, colors),
        (script, colors) => content_security_policy(FormTargets::Anywhere, script, colors),
    };
    let headers = response.headers_mut();
    headers.insert(CONTENT_SECURITY_POLICY, policy);
    headers.insert(REFERRER_POLICY, const { HeaderValue::from_static("same-origin") });
    headers.insert(X_CONTENT_TYPE_OPTIONS, const { HeaderValue::from_static("nosniff") });
    headers.insert(X_FRAME_OPTIONS, const { HeaderValue::from_static("DENY") });
}

fn is_html(response: &Response) -> bool {
    response
        .headers()
        .get(CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().starts_with(b"text/html"))
}

fn content_security_policy(
    forms: FormTargets,
    script: Option<&InlineScript>,
    colors: Option<&str>,
) -> HeaderValue {
    static STYLE_HASH: LazyLock<String> = LazyLock::new(|| hash(STYLE));
    let style = &*STYLE_HASH;
    let colors = colors.map(|colors| format!(" 'sha256-{}'", hash(colors))).unwrap_or_default();
    let script = script
        .map(|script| format!("; script-src 'sha256-{}'", hash(script.0)))
        .unwrap_or_default();
    let forms = match forms {
        FormTargets::ThisSite => "; form-action 'self'",
        FormTargets::Anywhere => "",
    };
    format!("default-src 'none'; style-src 'sha256-{style}'{colors}; img-src data:; base-uri 'none'; frame-ancestors 'none'{forms}{script}")
        .parse()
        .expect("base64 and fixed text fit a header")
}

/// Browsers hash the text after turning CRLF, which a Windows checkout may have, into LF.
fn hash(text: &str) -> String {
    STANDARD.encode(digest(&SHA256, text.replace("\r\n", "\n").as_bytes()))
}
