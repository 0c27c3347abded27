//! Streams admitted requests to their app, in constant memory.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::http::header::{
    AUTHORIZATION, CACHE_CONTROL, CONTENT_LENGTH, HOST, LOCATION, ORIGIN, TE, TRANSFER_ENCODING,
};
use axum::http::request::Parts;
use axum::http::uri::PathAndQuery;
use axum::http::{HeaderValue, Method, StatusCode, Version};
use axum::response::{IntoResponse, Response};
use doorward_config::GuardSettings;
use doorward_policy::{Route, Terms, UpstreamTerms};
use doorward_runtime::correlation;
use doorward_web::{
    Caller, Problem, bearer_token, is_api_key, machine_credential, pass_through, with_cookies,
    without_api_key,
};
use hyper::upgrade::OnUpgrade;
use tokio::sync::Semaphore;
use tower::ServiceExt;

use super::audit::AuditEntry;
use super::decision::{Admission, Decision};
use super::open_stream::OpenStream;
use super::proxy_headers::{Client, host_of, peer};
use super::refusal::ambiguous;
use super::request::GuardedRequest;
use super::tunnel::tunnel;
use super::upstreams::{Upstreams, bad_gateway};
use super::{cors, grpc, proxy_headers};
use crate::Edge;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_SOCKETS: usize = 8192;

pub struct ReverseProxy {
    edge: Arc<Edge>,
    upstreams: Upstreams,
    socket_permits: Arc<Semaphore>,
    /// Serves what no rule sends to an app.
    otherwise: Option<Router>,
}

/// An admitted request, as its app is to get it.
struct Outgoing {
    request: Request,
    upstream: String,
    connection: UpstreamTerms,
    max_wait: Duration,
    socket: Option<(OnUpgrade, Box<OpenStream>)>,
}

impl ReverseProxy {
    pub(crate) fn new(edge: Arc<Edge>, otherwise: Option<Router>) -> Arc<Self> {
        let socket_permits = Semaphore::new(MAX_SOCKETS).into();
        Arc::new(Self { edge, upstreams: Upstreams::new(), socket_permits, otherwise })
    }

    pub async fn answer(self: Arc<Self>, request: Request) -> Response {
        let (head, mut body) = request.into_parts();
        let is_grpc = grpc::is_grpc(&head);
        let for_caller =
            move |response| if is_grpc { grpc::with_status(response) } else { response };
        let (guard, site) = (self.edge.guard.get(), &self.edge.site);
        let origin = head.headers.get(ORIGIN).cloned();
        let (address, is_trusted_proxy) = peer(&head, &guard);
        let host = host_of(&head, is_trusted_proxy);
        let target = head.uri.path_and_query().map_or("", |target| target.as_str()).to_owned();
        let request = GuardedRequest {
            method: &head.method,
            host: &host,
            target: &target,
            headers: &head.headers,
            may_carry_tokens: true,
        };
        if let Some(metadata) = self.edge.resource_metadata(&guard, &request) {
            return metadata;
        }
        let apps_preflight = cors::rule_of_apps_preflight(&guard.routes, &request);
        let preflight = cors::preflight_method(&head.method, &head.headers).filter(|_| {
            apps_preflight.is_some()
                || origin.as_ref().is_some_and(|origin| cors::is_allowed(site, origin))
        });
        let mut audit = AuditEntry::begin(&guard, "built-in proxy");
        audit.note_request(&request);
        let route =
            match guard.routes.find(&host, preflight.unwrap_or(head.method.as_str()), &target) {
                Ok(route) => route.filter(|route| route.upstream.is_some()),
                Err(error) if guard.routes.iter().next().is_some() => {
                    let problem = ambiguous(error);
                    audit.write(Some(&problem));
                    return problem.into_response();
                }
                Err(_) => None,
            };
        let Some(route) = route else {
            return self.without_app(&guard, &host, Request::from_parts(head, body));
        };

        let terms = &route.terms;
        if let Some(onward) = to_apps_root(&head, &target, terms) {
            return onward;
        }
        audit.note_rule(Some(route), terms);
        let decision = Decision {
            edge: &self.edge,
            guard: &guard,
            route: Some(route),
            terms,
            request: &request,
        };
        let decided = match (apps_preflight, preflight) {
            (Some(_), _) => {
                // Anyone may send a preflight, and over HTTP/2 no header announces a body.
                body = Body::empty();
                audit.write(None);
                Ok(decision.anonymous())
            }
            (None, Some(_)) => Err(cors::preflight_answer(&head.headers)),
            (None, None) => {
                let decided = decision.make(&mut audit).await;
                audit.write(decided.as_ref().err().map(|refusal| &refusal.problem));
                decided.map_err(|refusal| refusal.redirecting())
            }
        };
        let mut admission = match decided {
            Ok(admission) => admission,
            Err(mut response) => {
                cors::share_with_allowed_origin(site, origin.as_ref(), response.headers_mut());
                return for_caller(response);
            }
        };
        let mut set_cookies = std::mem::take(&mut admission.set_cookies);
        if let Some(session) = admission.session.as_ref().filter(|_| terms.needs_xsrf_token) {
            let cookies = &self.edge.cookies;
            set_cookies
                .extend(cookies.write_xsrf(&cookies.jar_at(&head.headers, Some(&host)), session));
        }
        let stream = (is_grpc || proxy_headers::is_websocket(&head.headers)).then(|| {
            let token = machine_credential(&head.headers, head.uri.query().unwrap_or_default());
            Box::new(OpenStream::new(
                &request,
                admission.session.as_ref(),
                token.as_deref().zip(admission.bearer.as_ref()),
            ))
        });
        let client =
            Client { address, is_trusted_proxy, host: &host, scheme: site.public_url.scheme() };
        let outgoing = match self.outgoing(route, &client, &target, (head, body), admission, stream)
        {
            Ok(outgoing) => outgoing,
            Err(problem) => return problem.into_response(),
        };

        let leaves_cors_to_app = terms.app.answers_cors == Some(true);
        pass_through(async move {
            let mut response =
                correlation::call("app", self.forward(outgoing)).await.into_response();
            if !leaves_cors_to_app {
                cors::share_with_allowed_origin(
                    &self.edge.site,
                    origin.as_ref(),
                    response.headers_mut(),
                );
            }
            // A shared cache must not hand this user's cookie to the next.
            if !set_cookies.is_empty() {
                response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
            }
            with_cookies(set_cookies, for_caller(response))
        })
    }

    fn without_app(&self, guard: &GuardSettings, host: &str, request: Request) -> Response {
        match self.otherwise.clone() {
            Some(otherwise) => pass_through(async { otherwise.oneshot(request).await.into_response() }),
            None if self.edge.public_origin(guard, host).is_none() => Problem::not_found()
                .because("This is an unknown host: no rule's Host names it, and it is not in Services.AllowedOrigins.")
                .into_response(),
            None => Problem::not_found().into_response(),
        }
    }

    fn outgoing(
        &self,
        route: &Route,
        client: &Client<'_>,
        target: &str,
        (mut head, mut body): (Parts, Body),
        admission: Admission,
        mut stream: Option<Box<OpenStream>>,
    ) -> Result<Outgoing, Problem> {
        let app = &route.terms.app;
        let is_grpc = grpc::is_grpc(&head);
        if let Some(call) = stream.take_if(|_| is_grpc) {
            body = grpc::while_admitted(self.edge.clone(), call, body);
        }
        let socket = head.extensions.remove::<OnUpgrade>().zip(stream);
        let mut connection = app.upstream.clone().unwrap_or_default();
        connection.is_http2 = (connection.is_http2 || is_grpc) && socket.is_none();
        let has_unannounced_body =
            || !body.is_end_stream() && !head.headers.contains_key(CONTENT_LENGTH);
        if head.version == Version::HTTP_2 && !connection.is_http2 && has_unannounced_body() {
            head.headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        if withholds_authorization(&head, &route.terms, &admission) {
            head.headers.remove(AUTHORIZATION);
        }
        proxy_headers::prepare_request(
            &mut head.headers,
            client,
            app,
            &self.edge.cookies,
            &admission.headers,
        );

        let target = without_api_key(target);
        let (prefix, rest) = split_after(&target, app.stripped_segments.unwrap_or(0));
        if let Some(prefix) = HeaderValue::from_str(prefix).ok().filter(|prefix| !prefix.is_empty())
        {
            head.headers.insert("x-forwarded-prefix", prefix);
        }
        if head.uri.authority().is_some() || head.uri.path_and_query().is_none_or(|own| own != rest)
        {
            let slash = if rest.starts_with('/') { "" } else { "/" };
            let target = PathAndQuery::try_from([slash, rest].concat());
            head.uri =
                target.map_err(|_| Problem::bad_request("The address is not valid."))?.into();
        }
        let upstream = route.upstream.clone().unwrap_or_default();
        if client.host.is_empty() {
            head.headers.extend(upstream.parse().ok().map(|upstream| (HOST, upstream)));
        }
        head.version = if connection.is_http2 { Version::HTTP_2 } else { Version::HTTP_11 };
        if connection.is_http2 {
            head.headers.insert(TE, HeaderValue::from_static("trailers"));
        }
        let max_wait = app.timeout.unwrap_or(DEFAULT_TIMEOUT);
        Ok(Outgoing {
            request: Request::from_parts(head, body),
            upstream,
            connection,
            max_wait,
            socket,
        })
    }

    async fn forward(
        &self,
        Outgoing { mut request, upstream, connection, max_wait, socket }: Outgoing,
    ) -> Result<Response, Problem> {
        let socket = socket
            .map(|socket| {
                self.socket_permits.clone().try_acquire_owned().map(|permit| (socket, permit))
            })
            .transpose();
        let socket = socket.map_err(|_| Problem::shed("websockets"))?;
        if socket.is_some() {
            proxy_headers::mark_as_websocket(request.headers_mut());
        }
        for (name, value) in
            correlation::trace_headers().filter_map(|(name, text)| Some((name, text.parse().ok()?)))
        {
            request.headers_mut().insert(name, value);
        }
        let mut response = self.upstreams.send(&upstream, request, &connection, max_wait).await?;
        proxy_headers::prepare_response(response.headers_mut(), &self.edge.cookies);
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            let ((client, stream), permit) =
                socket.ok_or_else(|| bad_gateway("It switched protocols unasked."))?;
            tokio::spawn(tunnel(
                self.edge.clone(),
                [client, hyper::upgrade::on(&mut response)],
                stream,
                permit,
            ));
            proxy_headers::mark_as_websocket(response.headers_mut());
        }
        Ok(response)
    }
}

/// With the credential that was shown to us, the app could pass for its caller.
fn withholds_authorization(head: &Parts, terms: &Terms, admission: &Admission) -> bool {
    let is_withheld = admission.bearer.is_some() && terms.access_token.is_none();
    machine_credential(&head.headers, "").is_some_and(|shown| is_api_key(&shown))
        || admission.has_callers_token
        || (is_withheld && bearer_token(&head.headers).is_some())
}

/// Without the slash, a browser would look for the app's relative links beside its prefix.
fn to_apps_root(head: &Parts, target: &str, terms: &Terms) -> Option<Response> {
    let (prefix, rest) = split_after(target, terms.app.stripped_segments?);
    let is_page = head.method == Method::GET && Caller::of(&head.headers) == Caller::Navigation;
    (is_page && !rest.starts_with('/'))
        .then(|| (StatusCode::FOUND, [(LOCATION, format!("{prefix}/{rest}"))]).into_response())
}

/// The first `count` segments of a target, and the rest with the query.
fn split_after(target: &str, count: usize) -> (&str, &str) {
    if count == 0 {
        return ("", target);
    }
    let path = target.split('?').next().unwrap_or_default();
    target.split_at(path.match_indices('/').nth(count).map_or(path.len(), |(index, _)| index))
}
