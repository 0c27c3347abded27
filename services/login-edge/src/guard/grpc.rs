//! What a gRPC call needs of the reverse proxy beyond HTTP/2.

use std::sync::Arc;

use axum::body::Body;
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode, Version};
use axum::response::Response;
use doorward_web::Problem;
use futures_util::stream::try_unfold;
use http_body_util::{BodyExt, StreamBody};
use tokio::time::Instant;
use tonic::{Code, Status};

use super::open_stream::{OpenStream, POLL};
use crate::Edge;

/// gRPC-Web is left out, as it works over any version of HTTP.
pub fn is_grpc(head: &Parts) -> bool {
    let subtype = || head.headers.get(CONTENT_TYPE)?.as_bytes().strip_prefix(b"application/grpc");
    head.version == Version::HTTP_2 && matches!(subtype(), Some([] | [b'+' | b';', ..]))
}

/// A client's messages pass only while its call would still be admitted. One that comes later breaks the call off.
pub fn while_admitted(edge: Arc<Edge>, stream: Box<OpenStream>, messages: Body) -> Body {
    let start = (edge, stream, messages, Instant::now());
    let frames = try_unfold(start, |(edge, stream, mut messages, mut checked_at)| async move {
        let Some(frame) = messages.frame().await.transpose()? else { return Ok(None) };
        if frame.data_ref().is_some_and(|data| !data.is_empty()) && checked_at.elapsed() >= POLL {
            if !stream.would_be_admitted(&edge).await {
                tracing::info!("broke off a gRPC stream that would no longer be admitted");
                return Err(axum::Error::new("the call is no longer admitted"));
            }
            checked_at = Instant::now();
        }
        Ok(Some((frame, (edge, stream, messages, checked_at))))
    });
    Body::new(StreamBody::new(frames))
}

/// Puts a refusal of ours into the headers, since a gRPC client shows no body.
pub fn with_status(mut response: Response) -> Response {
    let Some(problem) = response.extensions_mut().remove::<Problem>() else { return response };
    let code = match response.status() {
        StatusCode::UNAUTHORIZED => Code::Unauthenticated,
        StatusCode::FORBIDDEN => Code::PermissionDenied,
        StatusCode::GATEWAY_TIMEOUT => Code::DeadlineExceeded,
        StatusCode::BAD_GATEWAY | StatusCode::SERVICE_UNAVAILABLE => Code::Unavailable,
        _ => Code::Internal,
    };
    let status = Status::new(code, format!("{}. {}", problem.code(), problem.cause()).trim_end());
    if status.add_header(response.headers_mut()).is_ok() {
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
    }
    response
}
