//! One connection's bounds, with time under the test's control.

use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::http::StatusCode;
use axum::routing::{any, get};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, copy, duplex, sink};
use tokio::time::{Instant, sleep};

use super::*;

const SECOND: Duration = Duration::from_secs(1);
const GET: &str = "GET / HTTP/1.1\r\n\r\n";
const MEGABYTE: usize = 1 << 20;

struct Client(DuplexStream);

impl Client {
    fn with_large_permits(count: usize) -> Self {
        Self::sharing(&Semaphore::new(count).into())
    }

    fn sharing(large_permits: &Arc<Semaphore>) -> Self {
        let read = async |body: Body| to_bytes(body, MEGABYTE).await.map(drop).map_err(drop);
        let upgrade = async |request: Request| {
            tokio::spawn(async {
                copy(&mut TokioIo::new(hyper::upgrade::on(request).await.unwrap()), &mut sink())
                    .await
            });
            StatusCode::SWITCHING_PROTOCOLS
        };
        let router = Router::new()
            .route("/", any(read))
            .route("/download", get(async || vec![b'x'; MEGABYTE]))
            .route("/socket", get(upgrade));
        let ((client, server), peer) = (duplex(128 * 1024), ([127, 0, 0, 1], 1).into());
        let connection = Connection::new(peer, large_permits.clone(), Lifecycle::default());
        tokio::spawn(connection.serve_http1(server, router.into()));
        Self(client)
    }

    async fn send(&mut self, text: &str) {
        self.0.write_all(text.as_bytes()).await.unwrap();
    }

    /// Empty once the connection has closed.
    async fn answer_to(&mut self, text: &str) -> String {
        self.send(text).await;
        let mut answer = Vec::with_capacity(MEGABYTE);
        self.0.read_buf(&mut answer).await.unwrap();
        String::from_utf8(answer).unwrap()
    }
}

fn with_head_of(bytes: usize) -> String {
    format!("GET / HTTP/1.1\r\nx: {}\r\n\r\n", "x".repeat(bytes))
}

fn with_body_of(bytes: usize) -> String {
    format!("PUT / HTTP/1.1\r\ncontent-length: {bytes}\r\n\r\n{}", "x".repeat(bytes))
}

#[tokio::test(start_paused = true)]
async fn each_head_has_ten_seconds_from_its_first_byte_however_it_trickles() {
    let mut client = Client::with_large_permits(0);
    for _ in 0..2 {
        sleep(60 * SECOND).await;
        client.send("GET / HT").await;
        sleep(9 * SECOND).await;
        assert!(client.answer_to("TP/1.1\r\n\r\n").await.starts_with("HTTP/1.1 200"));
    }
    let started = Instant::now();
    for piece in ["G", "E", "T"] {
        client.send(piece).await;
        sleep(3 * SECOND).await;
    }
    assert!(client.answer_to(" ").await.starts_with("HTTP/1.1 408"));
    assert_eq!(started.elapsed().as_secs(), 10);
}

#[tokio::test(start_paused = true)]
async fn a_slow_body_is_left_to_its_route_and_an_idle_connection_closes_without_a_word() {
    let mut client = Client::with_large_permits(0);
    client.send("PUT / HTTP/1.1\r\ncontent-length: 2\r\n\r\nx").await;
    sleep(100 * SECOND).await;
    assert!(client.answer_to("x").await.starts_with("HTTP/1.1 200"));
    let started = Instant::now();
    assert_eq!((client.answer_to("\r\n").await.as_str(), started.elapsed().as_secs()), ("", 75));
}

#[tokio::test(start_paused = true)]
async fn a_client_may_read_slowly_but_not_stop_for_a_minute() {
    for (pause, gets_all) in [(59, true), (62, false)] {
        let (mut client, mut bytes) = (Client::with_large_permits(1), 0);
        client.send("GET /download HTTP/1.1\r\nconnection: close\r\n\r\n").await;
        loop {
            sleep(pause * SECOND).await;
            match client.0.read(&mut vec![0; MEGABYTE]).await.unwrap() {
                0 => break,
                count => bytes += count,
            }
        }
        assert_eq!(bytes > MEGABYTE, gets_all);
    }
}

#[tokio::test(start_paused = true)]
async fn an_answer_that_waits_for_its_client_needs_a_large_permit_until_it_has_left() {
    let permits = Arc::new(Semaphore::new(1));
    let mut clients = [(); 2].map(|()| Client::sharing(&permits));
    for client in &mut clients {
        client.send("GET /download HTTP/1.1\r\n\r\n").await;
        sleep(SECOND).await;
    }
    let [first, second] = &mut clients;
    assert!(copy(&mut second.0, &mut sink()).await.unwrap() < MEGABYTE as u64);
    first.0.read_exact(&mut vec![0; MEGABYTE]).await.unwrap();
    sleep(SECOND).await;
    assert_eq!(permits.available_permits(), 1);
}

#[tokio::test(start_paused = true)]
async fn without_a_large_permit_only_small_requests_are_served() {
    for request in [with_head_of, with_body_of] {
        let mut client = Client::with_large_permits(0);
        for _ in 0..3 {
            assert!(client.answer_to(&request(16_000)).await.starts_with("HTTP/1.1 200"));
        }
        let answer = client.answer_to(&request(17_000)).await;
        assert!(
            answer.starts_with("HTTP/1.1 503") && answer.contains("large requests"),
            "{answer}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_large_connection_is_kept_alive_only_while_permits_are_plenty() {
    for (permits, is_closed) in [(2 * meter::RESERVED_LARGE_PERMITS, false), (10, true)] {
        let mut client = Client::with_large_permits(permits);
        assert!(!client.answer_to(GET).await.contains("connection: close"));
        let answer = client.answer_to(&with_head_of(60_000)).await;
        assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
        assert_eq!(answer.contains("connection: close"), is_closed);
    }
}

#[tokio::test(start_paused = true)]
async fn an_upgraded_connection_is_not_metered() {
    let mut client = Client::with_large_permits(0);
    let upgrade = "GET /socket HTTP/1.1\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n";
    assert!(client.answer_to(upgrade).await.starts_with("HTTP/1.1 101"));
    sleep(100 * SECOND).await;
    assert!(client.0.write_all(&vec![0; MEGABYTE]).await.is_ok());
}

#[tokio::test]
async fn the_preface_of_http2_is_told_from_http1() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let version = async |request: Request| format!("served over {:?}", request.version());
    serve_http_and_grpc(listener, Router::new().route("/", get(version)), &Lifecycle::default());
    // The preface, empty settings, and `GET /`.
    let http2 = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0\0\0\x03\x01\x05\0\0\0\x01\x82\x86\x84";
    for (request, expected) in [(&http2[..], "over HTTP/2"), (GET.as_bytes(), "over HTTP/1.1")] {
        let (mut stream, mut answer) =
            (tokio::net::TcpStream::connect(address).await.unwrap(), Vec::new());
        for piece in request.chunks(16) {
            stream.write_all(piece).await.unwrap();
            // Lets the listener see each piece by itself.
            sleep(SECOND / 50).await;
        }
        while !String::from_utf8_lossy(&answer).contains(expected) {
            assert!(stream.read_buf(&mut answer).await.unwrap() > 0);
        }
    }
}
