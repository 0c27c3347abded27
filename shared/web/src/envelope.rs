//! What happens around every route: limits, the correlation id, error bodies, headers, metrics.

use std::sync::Arc;
use std::time::{Duration, Instant};

use aws_lc_rs::digest::{SHA256, digest};
use axum::Router;
use axum::extract::{MatchedPath, Request, State};
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
    X_FRAME_OPTIONS,
};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use doorward_config::Limits;
use doorward_runtime::{correlation, traces};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use crate::pass_through::deferred;
use crate::{Caller, Problem};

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
    policy: HeaderValue,
    places: Semaphore,
    deadline: Duration,
}

pub fn envelop(router: Router, forms: FormTargets, limits: Limits) -> Router {
    envelop_with_own_fallback(router.fallback(async || Problem::not_found()), forms, limits)
}

pub fn envelop_with_own_fallback(router: Router, forms: FormTargets, limits: Limits) -> Router {
    let envelope = Envelope {
        policy: content_security_policy(forms, None),
        places: Semaphore::new(limits.max_concurrent_requests),
        deadline: limits.request_timeout,
    };
    router
        .method_not_allowed_fallback(async || {
            Problem::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "METHOD_NOT_ALLOWED",
                "This address does not take that method",
            )
        })
        .layer(from_fn_with_state(Arc::new(envelope), |State(envelope), request: Request, next| {
            // The route, not the address: a path or query can hold a code or a token.
            let route = request
                .extensions()
                .get::<MatchedPath>()
                .map_or("unmatched", MatchedPath::as_str)
                .to_owned();
            let trace = traces::received(request.headers());
            // A client's own id is not taken over: it could pass its requests off as another's.
            correlation::serve(route.clone(), None, trace, answer(envelope, route, request, next))
        }))
}

async fn within_limits(envelope: &Envelope, request: Request, next: Next) -> Response {
    let Ok(_place) = envelope.places.try_acquire() else {
        return Problem::shed("overload").into_response();
    };
    timeout(envelope.deadline, next.run(request))
        .await
        .unwrap_or_else(|_| Problem::shed("deadline").into_response())
}

async fn answer(envelope: Arc<Envelope>, route: String, request: Request, next: Next) -> Response {
    let (started, caller) = (Instant::now(), Caller::of(request.headers()));
    let id = correlation::current().unwrap_or_default();

    let (mut response, mut is_ours) = (within_limits(&envelope, request, next).await, true);
    if let Some(answer) = deferred(&mut response) {
        response = answer.await;
        is_ours = response.extensions().get::<Problem>().is_some();
    }
    let (mut head, mut body) = response.into_parts();
    if let Some(problem) = head.extensions.remove::<Problem>() {
        let (rendered_head, rendered) = problem.body(caller, &id).into_parts();
        head.headers.remove(axum::http::header::CONTENT_LENGTH);
        head.headers.extend(rendered_head.headers);
        body = rendered;
    }
    if is_ours {
        let policy = match head.extensions.get::<InlineScript>() {
            Some(script) => content_security_policy(FormTargets::Anywhere, Some(script)),
            None => envelope.policy.clone(),
        };
        head.headers.insert(CONTENT_SECURITY_POLICY, policy);
        for (name, value) in [
            (CACHE_CONTROL, "no-store"),
            (REFERRER_POLICY, "same-origin"),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (X_FRAME_OPTIONS, "DENY"),
        ] {
            head.headers.insert(name, HeaderValue::from_static(value));
        }
    }
    if let Ok(id) = id.parse() {
        head.headers.entry(correlation::HEADER).or_insert(id);
    }

    let status = head.status.as_u16();
    tracing::debug!(route, status, elapsed = ?started.elapsed(), "answered");
    correlation::note_answer(
        "http.response.status_code",
        status.into(),
        head.status.is_server_error(),
    );
    metrics::histogram!("doorward_http_request_seconds", "route" => route.clone())
        .record(started.elapsed());
    metrics::counter!("doorward_http_requests_total", "route" => route, "status" => status.to_string()).increment(1);
    Response::from_parts(head, body)
}

fn content_security_policy(forms: FormTargets, script: Option<&InlineScript>) -> HeaderValue {
    // Browsers hash the text after turning CRLF, which a Windows checkout may have, into LF.
    let hash = |text: &str| STANDARD.encode(digest(&SHA256, text.replace("\r\n", "\n").as_bytes()));
    let style = hash(STYLE);
    let script = script
        .map(|script| format!("; script-src 'sha256-{}'", hash(script.0)))
        .unwrap_or_default();
    let forms = match forms {
        FormTargets::ThisSite => "; form-action 'self'",
        FormTargets::Anywhere => "",
    };
    format!("default-src 'none'; style-src 'sha256-{style}'; img-src data:; base-uri 'none'; frame-ancestors 'none'{forms}{script}")
        .parse()
        .expect("base64 and fixed text fit a header")
}
