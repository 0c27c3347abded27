//! Pooled connections to the apps.

use std::error::Error;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::http::header::HOST;
use axum::http::uri::{PathAndQuery, Scheme};
use axum::http::{StatusCode, Uri};
use axum::response::Response;
use doorward_policy::UpstreamTerms;
use doorward_web::Problem;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_rustls::{ConfigBuilderExt, HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::{Builder, Client};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use moka::sync::Cache;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};
use tower::Service;

use super::http1_pool::{
    Http1Pool, IDLE_TIMEOUT, MAX_BUFFER_BYTES, MAX_IDLE_CONNECTIONS, SendError,
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// A stream whose client does not read holds its window, so many such must fit before the others wait.
const HTTP2_CONNECTION_WINDOW_BYTES: u32 = 16 * 1024 * 1024;
const MAX_OTHER_CLIENTS: u64 = 1024;

pub struct Upstreams {
    plain: Http1Pool,
    /// For TLS and HTTP/2. Each app and CA has its own pool, so that no connection serves a rule that would not trust it.
    others: Cache<(Uri, UpstreamTerms), Client<ToUpstream, Body>>,
}

/// What the client is told, and the detail for the log.
type Failure = (Problem, String);

/// Connects to one app, whichever host a request names.
#[derive(Clone)]
struct ToUpstream(HttpsConnector<HttpConnector>, Uri);

impl Upstreams {
    pub fn new() -> Self {
        Self { plain: Http1Pool::new(connector()), others: Cache::new(MAX_OTHER_CLIENTS) }
    }

    /// `max_wait` is how long the app may go without taking more of the request or beginning its answer.
    pub async fn send(
        &self,
        upstream: &str,
        request: Request,
        terms: &UpstreamTerms,
        max_wait: Duration,
    ) -> Result<Response, Problem> {
        // Most requests have no body, whose progress would have to be watched.
        let progress = (!request.body().is_end_stream()).then(|| Arc::new(Notify::new()));
        let request = match progress.clone() {
            Some(noted) => request.map(|body| {
                Body::new(body.map_frame(move |mut frame| {
                    noted.notify_one();
                    // Some servers merge them into the headers, after those were checked.
                    frame.trailers_mut().into_iter().for_each(|trailers| trailers.clear());
                    frame
                }))
            }),
            None => request,
        };
        let stalled = async {
            let Some(progress) = progress else { return sleep(max_wait).await };
            while timeout(max_wait, progress.notified()).await.is_ok() {}
        };
        let sent = async {
            match terms.is_https || terms.is_http2 {
                true => Box::pin(self.send_by_client(upstream, request, terms)).await,
                false => {
                    self.plain.send(upstream, request).await.map_err(|error| explain(&error, terms))
                }
            }
        };
        let (failure, detail) = tokio::select! {
            biased;
            sent = sent => match sent {
                Ok(response) => return Ok(response.map(Body::new)),
                Err(failure) => failure,
            },
            () = stalled => {
                let problem = Problem::new(StatusCode::GATEWAY_TIMEOUT, "UPSTREAM_TIMEOUT", "The app did not answer in time");
                (problem, "see the rule's TimeoutSeconds".into())
            }
        };
        tracing::warn!(
            upstream,
            code = failure.code(),
            reason = failure.cause(),
            detail,
            "a guarded app did not answer"
        );
        Err(failure)
    }

    async fn send_by_client(
        &self,
        upstream: &str,
        mut request: Request,
        terms: &UpstreamTerms,
    ) -> Result<Response<Incoming>, Failure> {
        let invalid = |error: axum::http::Error| {
            (bad_gateway("Its address is not valid."), error.to_string())
        };
        let address = |authority: &[u8], target: &str| {
            let scheme = if terms.is_https { Scheme::HTTPS } else { Scheme::HTTP };
            Uri::builder().scheme(scheme).authority(authority).path_and_query(target).build()
        };
        // HTTP/2 has the host in the address, and the app must not serve another than the rule was for.
        let host = terms.is_http2.then(|| request.headers_mut().remove(HOST)).flatten();
        let target = request.uri().path_and_query().map_or("/", PathAndQuery::as_str);
        let public = host.and_then(|host| address(host.as_bytes(), target).ok());
        *request.uri_mut() =
            public.map_or_else(|| address(upstream.as_bytes(), target), Ok).map_err(invalid)?;

        let client = self
            .client_for(address(upstream.as_bytes(), "/").map_err(invalid)?, terms)
            .map_err(|error| {
                let detail = format!("{error}; set the rule's UpstreamCaFile");
                (bad_gateway("No certificates are trusted for it."), detail)
            })?;
        client.request(request).await.map_err(|error| {
            explain(&SendError { is_connect: error.is_connect(), cause: error.into() }, terms)
        })
    }

    fn client_for(
        &self,
        upstream: Uri,
        terms: &UpstreamTerms,
    ) -> Result<Client<ToUpstream, Body>, Arc<std::io::Error>> {
        let connect = || {
            let schemes =
                HttpsConnectorBuilder::new().with_tls_config(tls_config(terms)?).https_or_http();
            let connector = match terms.is_http2 {
                true => schemes.enable_http2().wrap_connector(connector()),
                false => schemes.enable_http1().wrap_connector(connector()),
            };
            Ok(builder().http2_only(terms.is_http2).build(ToUpstream(connector, upstream.clone())))
        };
        self.others.try_get_with((upstream.clone(), terms.clone()), connect)
    }
}

impl Service<Uri> for ToUpstream {
    type Response = <HttpsConnector<HttpConnector> as Service<Uri>>::Response;
    type Error = <HttpsConnector<HttpConnector> as Service<Uri>>::Error;
    type Future = <HttpsConnector<HttpConnector> as Service<Uri>>::Future;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.0.poll_ready(context)
    }

    fn call(&mut self, _: Uri) -> Self::Future {
        self.0.call(self.1.clone())
    }
}

pub fn bad_gateway(cause: &'static str) -> Problem {
    Problem::new(StatusCode::BAD_GATEWAY, "UPSTREAM_UNAVAILABLE", "The app is not answering")
        .because(cause)
}

fn explain(error: &SendError, terms: &UpstreamTerms) -> Failure {
    let problem = bad_gateway(match (error.is_connect, terms.is_https, terms.is_http2) {
        (true, true, _) => {
            "It does not accept connections, or its certificate is not trusted; see the rule's UpstreamCaFile."
        }
        (true, false, _) => "It does not accept connections.",
        (false, _, true) => "It closed the connection, or does not speak HTTP/2.",
        (false, _, false) => "It closed the connection, or its answer was not HTTP.",
    });
    (problem, root_cause(&*error.cause))
}

fn root_cause(error: &dyn Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

fn connector() -> HttpConnector {
    let mut connector = HttpConnector::new();
    connector.set_connect_timeout(Some(CONNECT_TIMEOUT));
    connector.set_nodelay(true);
    connector.set_keepalive(Some(Duration::from_secs(60)));
    connector.enforce_http(false);
    connector
}

fn builder() -> Builder {
    let mut builder = Client::builder(TokioExecutor::new());
    builder
        .timer(TokioTimer::new())
        .pool_timer(TokioTimer::new())
        .pool_idle_timeout(IDLE_TIMEOUT)
        .pool_max_idle_per_host(MAX_IDLE_CONNECTIONS)
        .http1_max_buf_size(MAX_BUFFER_BYTES)
        .http2_max_header_list_size(MAX_BUFFER_BYTES as u32)
        .http2_max_send_buf_size(MAX_BUFFER_BYTES)
        .http2_initial_stream_window_size(MAX_BUFFER_BYTES as u32)
        .http2_initial_connection_window_size(HTTP2_CONNECTION_WINDOW_BYTES);
    builder
}

/// A rule's CA is trusted alone: no public one should vouch for an app in the cluster.
fn tls_config(terms: &UpstreamTerms) -> std::io::Result<ClientConfig> {
    let builder =
        ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()
            .map_err(std::io::Error::other)?;
    if terms.is_https && terms.ca_pem.is_none() {
        return Ok(builder.with_native_roots()?.with_no_client_auth());
    }
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(
        CertificateDer::pem_slice_iter(terms.ca_pem.as_deref().unwrap_or_default().as_bytes())
            .flatten(),
    );
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}
