use http_body_util::BodyExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::*;

const WHOLE: &str = "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok";

struct App {
    listener: TcpListener,
    address: String,
    pool: Http1Pool,
}

impl App {
    async fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        Self { listener, address, pool: Http1Pool::new(HttpConnector::new()) }
    }

    async fn send(&self) -> Result<Response<Incoming>, SendError> {
        self.pool.send(&self.address, Request::new(Body::empty())).await
    }

    /// One exchange on a connection that must be a new one.
    async fn on_new(&self, text: &str) -> (TcpStream, Incoming) {
        let serve = async {
            let mut stream = self.listener.accept().await.unwrap().0;
            answer(&mut stream, text).await;
            stream
        };
        let (stream, response) = tokio::join!(serve, self.send());
        (stream, response.ok().unwrap().into_body())
    }

    fn idle_count(&self) -> usize {
        self.pool.idle.0.lock().values().map(VecDeque::len).sum()
    }
}

async fn answer(stream: &mut TcpStream, text: &str) {
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        head.push(stream.read_u8().await.unwrap());
    }
    stream.write_all(text.as_bytes()).await.unwrap();
}

async fn text_of(body: Incoming) -> String {
    String::from_utf8(body.collect().await.unwrap().to_bytes().into()).unwrap()
}

#[tokio::test]
async fn a_connection_serves_one_request_after_another() {
    let app = App::new().await;
    let (mut stream, first) = app.on_new(WHOLE).await;
    for _ in 0..300 {
        let ((), response) = tokio::join!(answer(&mut stream, WHOLE), app.send());
        assert_eq!(text_of(response.ok().unwrap().into_body()).await, "ok");
    }
    assert_eq!((text_of(first).await.as_str(), app.idle_count()), ("ok", 1));
}

#[tokio::test]
async fn a_connection_is_not_shared_until_its_answer_has_ended() {
    let app = App::new().await;
    let (mut slow, body) = app.on_new("HTTP/1.1 200 OK\r\ncontent-length: 4\r\n\r\nsl").await;
    let (_other, quick) = app.on_new(WHOLE).await;
    assert_eq!((text_of(quick).await.as_str(), app.idle_count()), ("ok", 1));
    slow.write_all(b"ow").await.unwrap();
    assert_eq!((text_of(body).await.as_str(), app.idle_count()), ("slow", 2));
}

#[tokio::test]
async fn an_answer_that_nobody_reads_closes_its_connection() {
    let app = App::new().await;
    let (mut stream, body) = app.on_new("HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\npart").await;
    drop(body);
    assert!(stream.read_u8().await.is_err());
    assert_eq!(app.idle_count(), 0);
}

#[tokio::test]
async fn an_idle_connection_that_the_app_has_closed_or_written_to_is_not_used() {
    for unasked in ["", "HTTP/1.1 200 OK\r\ncontent-length: 5\r\n\r\nstale"] {
        let app = App::new().await;
        let (mut stream, _) = app.on_new(WHOLE).await;
        stream.write_all(unasked.as_bytes()).await.unwrap();
        let _open = (!unasked.is_empty()).then_some(stream);
        // The runtime learns of that when it next looks at its sockets.
        tokio::task::yield_now().await;
        assert_eq!(text_of(app.on_new(WHOLE).await.1).await, "ok");
    }
}

#[tokio::test]
async fn a_request_that_has_left_is_not_sent_again() {
    let app = App::new().await;
    let (mut stream, _) = app.on_new(WHOLE).await;
    let hang_up = async move { answer(&mut stream, "").await };
    let ((), response) = tokio::join!(hang_up, app.send());
    assert!(response.is_err_and(|error| !error.is_connect));
}

#[tokio::test]
async fn a_connection_that_has_been_idle_too_long_is_closed() {
    let app = App::new().await;
    let (mut stream, _) = app.on_new(WHOLE).await;
    app.pool.idle.0.lock().values_mut().flatten().for_each(|(since, _)| *since -= IDLE_TIMEOUT);
    assert!(stream.read_u8().await.is_err());
    assert!(app.pool.idle.0.lock().is_empty());
}
