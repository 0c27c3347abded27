//! The binaries that `cargo install` gives: optimised, with the default features.

use std::path::PathBuf;

use crate::support::*;

const IDLE_LIMIT_KB: u64 = 30_000;

#[tokio::test]
async fn a_binary_installed_from_a_path_or_git_serves_styled_pages_outside_the_checkout() {
    for from in ["path", "git"] {
        let stack = Setup::usual().binary(installed(from)).start().await;
        let page = stack.signed_in("admin").await.get("/admin").await;
        assert!(page.status == 200 && page.body.contains("prefers-color-scheme"), "{from}");
    }
}

#[tokio::test]
async fn a_default_build_does_not_contain_the_development_login() {
    let contains = |binary: PathBuf, text: &str| {
        String::from_utf8_lossy(&std::fs::read(binary).unwrap()).contains(text)
    };
    for text in ["/dev-login", "Warning: development only", "urn:doorward:development"] {
        assert!(
            contains(env!("CARGO_BIN_EXE_doorward").into(), text),
            "the search would find {text}"
        );
        assert!(!contains(installed("path"), text), "{text}");
    }
    let stack = Setup::usual().binary(installed("path")).in_development().start().await;
    assert_eq!(stack.client().get("/dev-login").await.status, 404);
    stack.client().visit("/protected").await.assert_says(200, "Provider login");
}

#[tokio::test]
async fn each_service_idles_under_30_mb() {
    let stack = Setup::usual().binary(installed("path")).start().await;
    stack.signed_in("admin").await.refresh_now().await;
    for (name, service) in ["token-refresh", "login-edge", "pages"].iter().zip(stack.services()) {
        let resident_kb = service.memory_kib("VmRSS");
        println!("{name}: {resident_kb} KiB resident");
        assert!(resident_kb < IDLE_LIMIT_KB * 1000 / 1024, "{name}: {resident_kb} KiB");
    }
}
