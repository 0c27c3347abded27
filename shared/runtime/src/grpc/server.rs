use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::header::AUTHORIZATION;
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use doorward_config::{Live, RuntimeSettings, ServiceTokens};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tonic::body::Body;
use tonic::server::NamedService;
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic::{Code, Status};
use tonic_health::ServingStatus;
use tower::Service;

use super::tls;
use crate::{Lifecycle, Readiness, correlation, traces};

const MAX_CALLS_PER_CONNECTION: u32 = 20_000;

struct Gate {
    tokens: Live<ServiceTokens>,
    permits: Semaphore,
}

/// Serves `service` to callers with a service token, and gRPC health to anyone.
pub fn serve_grpc<S>(
    listener: TcpListener,
    service: S,
    runtime: &RuntimeSettings,
    readiness: Readiness,
    lifecycle: &Lifecycle,
) where
    S: Service<Request<Body>, Error = Infallible, Response: IntoResponse, Future: Send>
        + NamedService
        + Clone
        + Send
        + Sync
        + 'static,
{
    let gate = Gate {
        tokens: runtime.service_tokens.clone(),
        permits: Semaphore::new(runtime.limits.max_concurrent_requests),
    };
    let guarded = Routes::from(
        Routes::new(service).into_axum_router().layer(from_fn_with_state(Arc::new(gate), admit)),
    );
    let (reporter, health) = tonic_health::server::health_reporter();
    let report = async move |status| {
        for name in ["", S::NAME] {
            reporter.set_service_status(name, status).await;
        }
    };

    let (owner, tls) = (lifecycle.clone(), runtime.tls.clone());
    lifecycle.spawn_server(async move {
        report(ServingStatus::NotServing).await;
        let until_stopping = async {
            tokio::select! {
                () = readiness.wait() => report(ServingStatus::Serving).await,
                () = owner.draining() => {}
            }
            owner.draining().await;
            report(ServingStatus::NotServing).await;
            owner.stopping().await;
        };
        let server = Server::builder()
            .max_concurrent_streams(MAX_CALLS_PER_CONNECTION)
            // Browsers that go away cancel calls in bursts, which h2 would take for an attack.
            .http2_max_pending_accept_reset_streams(Some(MAX_CALLS_PER_CONNECTION as usize))
            .http2_keepalive_interval(Some(Duration::from_secs(30)))
            .add_routes(guarded.add_service(health));
        let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
        let served = match tls {
            Some(tls) => {
                server
                    .serve_with_incoming_shutdown(tls::accept(incoming, tls), until_stopping)
                    .await
            }
            None => server.serve_with_incoming_shutdown(incoming, until_stopping).await,
        };
        if let Err(error) = served {
            tracing::error!(reason = %error, "the gRPC listener failed");
        }
    });
}

async fn admit(State(gate): State<Arc<Gate>>, request: Request, next: Next) -> Response {
    let headers = request.headers();
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    let shown = text(AUTHORIZATION.as_str()).and_then(|value| value.strip_prefix("Bearer "));
    if !shown.is_some_and(|shown| gate.tokens.get().accepts(shown)) {
        tracing::warn!("refused a gRPC call without a valid service token");
        count("unknown", Code::Unauthenticated);
        return Status::unauthenticated("a valid service token (Services.Token) is required")
            .into_http();
    }

    let path = request.uri().path().trim_start_matches('/').to_owned();
    let (name, id, trace) =
        (path.clone(), text(correlation::HEADER).map(String::from), traces::received(headers));
    let call = async move {
        tracing::debug!(method = path, "gRPC call");
        let method = path.rsplit('/').next().unwrap_or_default();
        // A stream holds no permit once it has begun, and an edge without it would miss logouts.
        let permit = gate.permits.try_acquire();
        if permit.is_err() && !method.starts_with("Watch") {
            metrics::counter!("doorward_requests_shed_total", "reason" => "grpc_overload")
                .increment(1);
            return Status::unavailable("too many calls are under way").into_http();
        }
        let response = next.run(request).await;
        let code = response
            .headers()
            .get("grpc-status")
            .map_or(Code::Ok, |code| Code::from_bytes(code.as_bytes()));
        // Only methods that exist become labels.
        count(if code == Code::Unimplemented { "unknown" } else { method }, code);
        correlation::note_answer("rpc.grpc.status_code", i32::from(code).into(), code != Code::Ok);
        response
    };
    correlation::serve(name, id.as_deref(), trace, call).await
}

fn count(method: &str, code: Code) {
    metrics::counter!("doorward_grpc_calls_total", "method" => method.to_owned(), "code" => format!("{code:?}")).increment(1);
}
