//! The answers that the listener gives itself, and a close that lets them arrive.

use std::time::Duration;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, copy, sink};
use tokio::time::timeout;

const LINGER: Duration = Duration::from_secs(1);
const HEADERS: [(&str, &str); 4] = [
    ("cache-control", "no-store"),
    ("connection", "close"),
    ("content-type", "text/plain"),
    ("retry-after", "1"),
];

#[derive(Clone, Copy)]
pub enum Refusal {
    TooManyConnections,
    TooManyLargeRequests,
    SlowHead,
}

/// Closing over unread bytes resets a connection, and the client may then lose the last answer.
/// So what it still sends is read for a moment, and thrown away.
pub async fn close(mut stream: impl AsyncRead + AsyncWrite + Unpin, owed: Option<Refusal>) {
    let linger = async {
        if let Some(refusal) = owed {
            stream.write_all(refusal.into_http1().as_bytes()).await?;
        }
        stream.shutdown().await?;
        copy(&mut stream, &mut sink()).await
    };
    let _ = timeout(LINGER, linger).await;
}

impl Refusal {
    pub fn text(self) -> &'static str {
        match self {
            Self::TooManyConnections => "There are too many connections. Try again shortly.",
            Self::TooManyLargeRequests => "There are too many large requests. Try again shortly.",
            Self::SlowHead => "The request's headers took too long to arrive.",
        }
    }

    pub fn count_and_get_status(self) -> StatusCode {
        let reason = match self {
            Self::TooManyConnections => "connections",
            Self::TooManyLargeRequests => "large_requests",
            // The client's own fault, so nothing was shed.
            Self::SlowHead => return StatusCode::REQUEST_TIMEOUT,
        };
        metrics::counter!("doorward_requests_shed_total", "reason" => reason).increment(1);
        StatusCode::SERVICE_UNAVAILABLE
    }

    fn into_http1(self) -> String {
        let (status, text) = (self.count_and_get_status(), self.text());
        let headers = HEADERS.map(|(name, value)| format!("{name}: {value}\r\n")).concat();
        format!("HTTP/1.1 {status}\r\n{headers}content-length: {}\r\n\r\n{text}", text.len())
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.count_and_get_status(), HEADERS, self.text()).into_response()
    }
}
