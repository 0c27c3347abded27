//! Past each bound, a clear refusal from a service that stays within its memory and goes on.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::support::*;

fn capped<'a>(stack: &'a Stack, client: &Client) -> [Capped<'a>; 2] {
    let cookies = client.cookies.iter().map(|(name, value)| format!("cookie: {name}={value}\r\n"));
    let headers = format!("origin: https://app.invalid\r\n{}", cookies.collect::<String>());
    [
        Capped::new(&stack.edges[0], "/auth/backchannel-logout", ""),
        Capped::new(&stack.pages[0], "/claims/refresh", &headers),
    ]
}

async fn assert_still_served(client: &mut Client) {
    assert_eq!((client.me().await.status, client.get("/protected").await.status), (200, 200));
}

#[tokio::test]
async fn what_is_too_large_too_deep_or_too_slow_is_refused() {
    let stack = Setup::usual().start().await;
    let mut client = stack.signed_in("viewer").await;
    let [edge, pages] = capped(&stack, &client);
    for service in [&edge, &pages] {
        service.assert_refuses_what_is_too_large().await;
    }
    let long = "x".repeat(17_000);
    client.get(&format!("/auth/login?redirect=/{long}")).await.assert_says(400, "16 KiB");

    let deep = URL_SAFE_NO_PAD.encode(format!("{{\"alg\":\"RS256\",\"a\":{}", "[".repeat(5000)));
    let token = format!("{deep}.{deep}.AAAA");
    let logout = client.post("/auth/backchannel-logout", &[("logout_token", &token)]).await;
    let bearer = [("authorization", &*format!("Bearer {token}"))];
    assert_eq!((logout.status, client.get_with("/api/whoami", &bearer).await.status), (400, 401));

    let chunks: String =
        (0..2000).map(|number| format!("__Host-doorward.{}=x; ", number % 9 + 1)).collect();
    for cookie in [chunks, format!("__Host-doorward=1.{}", "A".repeat(60_000))] {
        for (path, status) in [("/auth/self", 401), ("/protected", 302)] {
            let reply = stack.client().get_with(path, &[("cookie", &cookie)]).await;
            assert_eq!(reply.status, status, "{path}");
            assert!((1..=64).contains(&reply.set_cookies().len()));
        }
    }

    tokio::join!(edge.assert_refuses_what_is_too_slow(), pages.assert_refuses_what_is_too_slow());
    assert_still_served(&mut client).await;
}

#[tokio::test]
async fn a_crowd_of_slow_clients_is_refused_within_the_memory_limit() {
    let stack = Setup::usual().log_level("info").start().await;
    let mut client = stack.signed_in("viewer").await;
    for service in capped(&stack, &client) {
        service.assert_withstands_a_crowd().await;
    }
    for service in [&stack.edges[0], &stack.pages[0]] {
        for reason in ["\"connections", "large_requests"] {
            assert!(stack.metric(service, &["doorward_requests_shed_total", reason]).await >= 1.0);
        }
    }
    assert_still_served(&mut client).await;
}

#[tokio::test]
async fn a_service_raises_a_low_limit_on_open_files() {
    let mut command = std::process::Command::new("prlimit");
    let folder = tempfile::TempDir::new().unwrap();
    command.env_clear().env("HOME", folder.path()).current_dir(&folder);
    command.args(["--nofile=1024:8192", env!("CARGO_BIN_EXE_doorward"), "dev"]);
    let process = Process::start(command.args(["--listen", "127.0.0.1:0"]));
    until("the limit is raised", async || {
        let limits =
            std::fs::read_to_string(format!("/proc/{}/limits", process.child.id())).unwrap();
        let line = limits.lines().find(|line| line.starts_with("Max open files")).unwrap();
        line.matches(" 8192 ").count() == 2
    })
    .await;
}
