//! The listener for proxies: `/auth/verify`, and Envoy's ext_authz as a translation of it.

use std::sync::Arc;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::http::header::{CACHE_CONTROL, CONTENT_LENGTH, SET_COOKIE};
use axum::http::{HeaderName, HeaderValue};
use axum::response::Response;
use doorward_config::Limits;
use doorward_proto::envoy::authorization_server::{Authorization, AuthorizationServer};
use doorward_proto::envoy::{
    Allowed, CheckRequest, CheckResponse, Code, Denied, Header, HeaderOption, HttpRequest,
    check_response,
};
use doorward_runtime::correlation;
use doorward_web::{FormTargets, envelop, envelop_for_proxies};
use tonic::Status;
use tower::{ServiceExt, service_fn};

use super::forward_auth::{CanRemoveHeaders, HeadersToRemove};
use super::{VERIFY_PATH, forward_auth};
use crate::Edge;

const MAX_REFUSAL_BYTES: usize = 64 * 1024;

struct Envoy {
    verify: Router,
}

pub fn authz_router(edge: Arc<Edge>, limits: Limits) -> Router {
    let moved = Some(edge.prefix.path("verify")).filter(|path| path != VERIFY_PATH);
    let verify = service_fn(move |request: Request| {
        let (edge, head) = (edge.clone(), request.into_parts().0);
        // Boxed, or each future around it would copy it.
        Box::pin(async move { Ok(forward_auth::verify(&edge, &head, true).await) })
    });
    let verify = envelop_for_proxies(verify, limits);
    let paths = moved.as_deref().into_iter().chain([VERIFY_PATH]);
    let verify = paths
        .fold(envelop(Router::new(), FormTargets::ThisSite, limits), |router, path| {
            router.route_service(path, verify.clone())
        });
    verify.clone().route_service(
        "/envoy.service.auth.v3.Authorization/Check",
        AuthorizationServer::new(Envoy { verify }),
    )
}

#[tonic::async_trait]
impl Authorization for Envoy {
    async fn check(
        &self,
        request: tonic::Request<CheckRequest>,
    ) -> Result<tonic::Response<CheckResponse>, Status> {
        let original =
            request.into_inner().attributes.and_then(|attributes| attributes.request?.http);
        let request = original
            .and_then(as_verify_request)
            .ok_or_else(|| Status::invalid_argument("that is not an HTTP request"))?;
        let Ok(response) = self.verify.clone().oneshot(request).await;
        let (code, response) = if response.status().is_success() {
            (tonic::Code::Ok, check_response::Response::Allowed(allowed(&response)))
        } else {
            (
                tonic::Code::PermissionDenied,
                check_response::Response::Denied(denied(response).await),
            )
        };
        Ok(CheckResponse { status: Some(Code { code: code.into() }), response: Some(response) }
            .into())
    }
}

fn as_verify_request(original: HttpRequest) -> Option<Request> {
    let mut request = Request::get(format!("{VERIFY_PATH}?mode=redirect"))
        .extension(CanRemoveHeaders)
        .body(Body::empty())
        .ok()?;
    let theirs = original
        .headers
        .into_iter()
        .filter(|(name, _)| !name.starts_with(':') && !name.starts_with("x-original-"));
    let described = [
        ("x-forwarded-method", original.method),
        ("x-forwarded-host", original.host),
        ("x-forwarded-uri", original.path),
    ];
    for (name, value) in theirs.chain(described.map(|(name, value)| (name.into(), value))) {
        request
            .headers_mut()
            .try_insert(
                HeaderName::try_from(name).ok()?,
                HeaderValue::from_bytes(value.as_bytes()).ok()?,
            )
            .ok()?;
    }
    Some(request)
}

fn allowed(response: &Response) -> Allowed {
    // Some frameworks would route by these instead of by what was judged.
    let headers_to_remove = [
        "x-original-url",
        "x-original-uri",
        "x-original-method",
        "x-forwarded-host",
        "x-forwarded-method",
        "x-forwarded-uri",
    ]
    .map(String::from)
    .into();
    let mut allowed = Allowed { headers_to_remove, ..Allowed::default() };
    if let Some(HeadersToRemove(names)) = response.extensions().get() {
        allowed.headers_to_remove.extend(names.iter().map(HeaderName::to_string));
    }
    for (name, value) in response.headers() {
        let is_for_app =
            ![CACHE_CONTROL, CONTENT_LENGTH].contains(name) && name != correlation::HEADER;
        if name == SET_COOKIE {
            allowed.response_headers_to_add.push(option(name, value));
        } else if is_for_app && value.is_empty() {
            allowed.headers_to_remove.push(name.to_string());
        } else if is_for_app {
            allowed.headers.push(option(name, value));
        }
    }
    allowed
}

async fn denied(response: Response) -> Denied {
    let (head, body) = response.into_parts();
    Denied {
        status: Some(Code { code: head.status.as_u16().into() }),
        headers: head
            .headers
            .iter()
            .filter(|(name, _)| *name != CONTENT_LENGTH)
            .map(|(name, value)| option(name, value))
            .collect(),
        body: String::from_utf8_lossy(&to_bytes(body, MAX_REFUSAL_BYTES).await.unwrap_or_default())
            .into(),
    }
}

fn option(name: &HeaderName, value: &HeaderValue) -> HeaderOption {
    HeaderOption {
        header: Some(Header {
            key: name.to_string(),
            value: String::from_utf8_lossy(value.as_bytes()).into(),
        }),
    }
}
