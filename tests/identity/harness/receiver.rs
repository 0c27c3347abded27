//! Stands where a client or a gateway would, and keeps what is posted to it.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Html;
use parking_lot::Mutex;
use tokio::net::TcpListener;

use super::until;

pub struct Receiver {
    pub url: String,
    /// What it answers with.
    pub status: Arc<Mutex<u16>>,
    received: Arc<Mutex<Vec<Received>>>,
}

#[derive(Clone)]
pub struct Received {
    pub path: String,
    pub headers: HeaderMap,
    pub body: String,
}

impl Receiver {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let receiver = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            status: Arc::new(200.into()),
            received: Arc::default(),
        };
        let (status, received) = (receiver.status.clone(), receiver.received.clone());
        let router = Router::new().fallback(async move |request: Request| {
            let (head, body) = request.into_parts();
            let body = String::from_utf8(axum::body::to_bytes(body, 1 << 20).await.unwrap().into())
                .unwrap();
            let status = StatusCode::from_u16(*status.lock()).unwrap();
            received.lock().extend((head.method == "POST").then_some(Received {
                path: head.uri.path().into(),
                headers: head.headers,
                body,
            }));
            (status, Html("<title>A client</title>Back at the client"))
        });
        doorward_runtime::serve_http(listener, router, &doorward_runtime::Lifecycle::default());
        receiver
    }

    pub fn count(&self) -> usize {
        self.received.lock().len()
    }

    /// Waits for the post of this number, from 1.
    pub async fn post(&self, number: usize) -> Received {
        until("a post arrives", async || self.count() >= number).await;
        self.received.lock()[number - 1].clone()
    }
}

impl Received {
    pub fn field(&self, name: &str) -> String {
        assert_eq!(self.headers["content-type"], "application/x-www-form-urlencoded");
        url::form_urlencoded::parse(self.body.as_bytes())
            .find(|(key, _)| key == name)
            .unwrap()
            .1
            .into()
    }
}
