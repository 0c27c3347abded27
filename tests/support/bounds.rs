//! Requests past a listener's bounds, sent to a service that has only the manifests' memory.

use std::process::Command;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::Mutex;
use tokio::time::timeout;

use super::{PATIENCE, Service, until};

const MEMORY_MIB: u64 = 512;
const CONNECTIONS: usize = 4096;
const LARGE_CONNECTIONS: usize = 512;

/// Two crowds at once would need more open files than many machines allow.
static ONE_CROWD: Mutex<()> = Mutex::const_new(());

pub struct Capped<'a> {
    service: &'a Service,
    /// The start of a request whose form the service reads.
    post: String,
}

impl Service {
    /// From now on, an allocation past the manifests' limit ends the process.
    pub fn cap_memory(&self) {
        prlimit(self.process.child.id(), &format!("--data={}", MEMORY_MIB << 20));
    }
}

impl<'a> Capped<'a> {
    pub fn new(service: &'a Service, form_path: &str, headers: &str) -> Self {
        service.cap_memory();
        Self { service, post: format!("POST {form_path} HTTP/1.1\r\n{headers}") }
    }

    pub async fn assert_refuses_what_is_too_large(&self) {
        let (post, megabyte) = (&self.post, "x".repeat(1 << 20));
        let many = (0..65).map(|number| format!("p{number}=1&")).collect::<String>();
        for (status, request) in [
            (431, format!("{post}{}\r\n", padding(66_000))),
            (431, format!("{post}cookie: a={megabyte}\r\n\r\n")),
            (431, format!("{post}{}\r\n", "a: b\r\n".repeat(101))),
            (431, format!("GET /{megabyte}")),
            // Neither of these two ever ends, so the answer cannot have waited for that.
            (413, format!("{post}content-length: 1000000000000\r\n\r\n{megabyte}")),
            (413, format!("{post}transfer-encoding: chunked\r\n\r\nffffffff\r\n{megabyte}")),
            (400, format!("{post}content-length: {}\r\n\r\n{many}", many.len())),
            (400, "\0\r\n\r\n".into()),
        ] {
            let answer = answer_on(&mut self.begin(&request).await).await;
            assert_eq!(status_of(&answer), status, "{request:.300}\n{answer}");
        }
    }

    pub async fn assert_refuses_what_is_too_slow(&self) {
        let unfinished_form = format!("{}content-length: 9\r\n\r\na=", self.post);
        for mut stream in [self.begin(&self.post).await, self.begin(&unfinished_form).await] {
            assert_eq!(status_of(&answer_on(&mut stream).await), 408);
        }
    }

    /// Takes every connection, and has each hold memory with a request that it never finishes.
    pub async fn assert_withstands_a_crowd(&self) {
        let _alone = ONE_CROWD.lock().await;
        prlimit(std::process::id(), &format!("--nofile={}:", 2 * CONNECTIONS));
        let (mut crowd, refusal) = self.connect_until_refused().await;
        assert!((CONNECTIONS - 10..=CONNECTIONS).contains(&crowd.len()), "{}", crowd.len());
        assert!(refusal.contains("retry-after") && refusal.contains("too many connections"));

        let mut bystander = crowd.pop().unwrap();
        let (large_ones, small_ones) = crowd.split_at_mut(4 * LARGE_CONNECTIONS);
        let [small, large] = [13_000, 61_000].map(|bytes| self.post.clone() + &padding(bytes));
        let with_form = format!("{large}content-length: 16000\r\n\r\n{:15000}", "a=");
        for stream in small_ones {
            send(stream, &small).await;
        }
        assert!(is_served(&probe(&mut bystander).await));
        for (stream, request) in large_ones.iter_mut().zip([&large, &with_form].iter().cycle()) {
            send(stream, request).await;
        }
        let refused = large_ones.len() - LARGE_CONNECTIONS;
        let answers: FuturesUnordered<_> = large_ones.iter_mut().map(answer_on).collect();
        let answers: Vec<String> = answers.take(refused).collect().await;
        assert!(answers.iter().any(|answer| answer.contains("too many large requests")));
        for answer in answers {
            // On a busy machine, some may run out of time first.
            assert!([503, 408].contains(&status_of(&answer)), "{answer}");
        }
        assert!(is_served(&probe(&mut bystander).await));

        let peak_mib = self.service.memory_kib("VmHWM") / 1024;
        println!("the crowd took the service to {peak_mib} MiB");
        assert!(peak_mib < MEMORY_MIB * 3 / 4, "{peak_mib} MiB");

        drop(crowd);
        until("there is room again", async || is_served(&probe(&mut self.begin("").await).await))
            .await;
    }

    async fn connect_until_refused(&self) -> (Vec<TcpStream>, String) {
        let (port, mut crowd) = (self.service.port("http"), Vec::new());
        while crowd.len() <= CONNECTIONS {
            let mut stream = connect(port).await;
            // Now and then, so that the queue of connections to accept does not overflow.
            if crowd.len() % 100 == 0 || crowd.len() >= CONNECTIONS - 10 {
                let answer = probe(&mut stream).await;
                if !is_served(&answer) {
                    return (crowd, answer);
                }
            }
            crowd.push(stream);
        }
        panic!("no connection was refused");
    }

    async fn begin(&self, request: &str) -> TcpStream {
        let mut stream = connect(self.service.port("http")).await;
        send(&mut stream, request).await;
        stream
    }
}

fn prlimit(process: u32, limit: &str) {
    let status = Command::new("prlimit").args(["--pid", &process.to_string(), limit]).status();
    assert!(status.expect("util-linux has prlimit").success(), "cannot set {limit}");
}

fn padding(bytes: usize) -> String {
    format!("padding: {}\r\n", "x".repeat(bytes))
}

async fn connect(port: u16) -> TcpStream {
    let stream = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
    // Otherwise thousands of ports would stay taken for a minute.
    stream.set_zero_linger().unwrap();
    stream
}

async fn send(stream: &mut TcpStream, text: &str) {
    // A refusal may close the connection first. The answer is what counts.
    let _ = timeout(PATIENCE, stream.write_all(text.as_bytes())).await.unwrap();
}

async fn probe(stream: &mut TcpStream) -> String {
    send(stream, "HEAD /nothing HTTP/1.1\r\n\r\n").await;
    answer_on(stream).await
}

/// The head, and what came along with it.
async fn answer_on(stream: &mut TcpStream) -> String {
    let mut bytes = Vec::with_capacity(2048);
    while !String::from_utf8_lossy(&bytes).contains("\r\n\r\n") {
        let count = timeout(PATIENCE, stream.read_buf(&mut bytes)).await.unwrap().unwrap();
        assert!(count > 0, "closed without an answer");
    }
    String::from_utf8_lossy(&bytes).into()
}

fn status_of(answer: &str) -> u16 {
    answer.split(' ').nth(1).unwrap().parse().unwrap()
}

fn is_served(answer_to_probe: &str) -> bool {
    status_of(answer_to_probe) == 404
}
