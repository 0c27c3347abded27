use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use doorward_session::KeyRing;

use crate::support::*;

const NAME: &str = "__Host-doorward";

#[tokio::test]
async fn the_cookie_is_encrypted_named_for_the_product_and_hidden_from_scripts() {
    for (public_url, name, secure) in
        [("https://app.invalid", NAME, Some(true)), ("http://app.localhost", "doorward", None)]
    {
        let stack = Setup::usual().public_url(public_url).start().await;
        // No consent of any kind has been given, or is asked for: the cookie is essential.
        let cookie = stack.client().log_in("editor").await.set_cookies().remove(0);
        assert_eq!((cookie.name(), cookie.path(), cookie.domain()), (name, Some("/"), None));
        assert_eq!(
            (cookie.http_only(), cookie.secure(), cookie.same_site()),
            (Some(true), secure, Some(cookie::SameSite::Lax))
        );
        let sealed = URL_SAFE_NO_PAD.decode(cookie.value().strip_prefix("1.").unwrap()).unwrap();
        assert!(!String::from_utf8_lossy(&sealed).contains("editor"));
    }
}

#[tokio::test]
async fn a_fresh_cookie_causes_no_call_to_token_refresh_redis_or_the_provider() {
    let stack = Setup::replicated().start().await;
    let client = stack.signed_in("viewer").await;
    until("token-refresh has its keys", async || stack.provider.calls("keys").await == 3).await;
    let calls = async || {
        let in_redis = stack.session_commands_in_redis();
        (
            stack.logs().matches("TokenRefresh/Refresh").count(),
            in_redis,
            stack.provider.all_calls().await,
        )
    };
    let before = calls().await;
    for replica in 0..40 {
        for reply in [client.at(replica).me().await, client.at(replica).get("/protected").await] {
            assert_eq!((reply.status, reply.set_cookies().len()), (200, 0));
        }
    }
    assert_eq!(calls().await, before);

    client.at(0).refresh_now().await;
    stack.logged("TokenRefresh/Refresh").await;
    let after = calls().await;
    assert!(after.1 > before.1 && after.2 > before.2, "the counters do see calls");
}

#[tokio::test]
async fn a_large_session_is_chunked_then_bounded_and_its_unused_chunks_are_expired() {
    let stack = Setup::replicated().start().await;
    let mut client = stack.signed_in("viewer").await;
    for (padding, chunks) in [(3500, 2), (10, 1), (60_000, 1), (3500, 2)] {
        let padding = "p".repeat(padding);
        stack.provider.account("viewer", json!({"padding": padding})).await;
        client.refresh_now().await;
        assert_eq!(client.cookies.len(), chunks);
        assert!(
            client.cookies.iter().map(|(name, value)| name.len() + value.len()).sum::<usize>()
                < 7000
        );
        // Twice, since pages takes turns over the edges.
        for _ in 0..2 {
            let shown = client.at(1).get("/claims").await;
            assert!(shown.status == 200 && shown.body.contains(&format!(">{padding}<")));
        }
    }
    client.get("/auth/logout").await;
    assert!(client.cookies.is_empty());
}

#[tokio::test]
async fn a_cookie_that_holds_only_an_id_is_served_from_the_edges_cache() {
    let stack = Setup::replicated().set("Session.MaxCookieBytes", 200).start().await;
    let mut client = stack.signed_in("viewer").await.at(1);
    assert!(client.cookies[NAME].len() < 200);
    assert_eq!(client.me().await.status, 200);
    let before = stack.session_commands_in_redis();
    assert_eq!(client.me().await.json()["subject"], "viewer");
    assert_eq!(stack.session_commands_in_redis(), before);
}

#[tokio::test]
async fn a_tampered_cut_or_foreign_cookie_counts_as_absent_and_is_cleared() {
    let mut stack = Setup::usual().start().await;
    stack.provider.account("admin", json!({"padding": "p".repeat(3500)})).await;
    let mut owner = stack.signed_in("admin").await;
    let good = owner.cookies[NAME].clone();
    let mut pending = stack.client();
    pending.get("/auth/login").await;

    stack
        .edges
        .push(stack.launch("login-edge", &[("DOORWARD_Session__Keys", &KeyRing::generate_key())]));
    let mut foreign = stack.client().at(1);
    foreign.log_in("viewer").await;

    for bad in [
        format!(
            "{}{}{}",
            &good[..100],
            if &good[100..101] == "A" { "B" } else { "A" },
            &good[101..]
        ),
        good[..good.len() - 8].into(),
        good.replacen("2.", "1.", 1),
        good.replacen("2.", "3.", 1),
        foreign.cookies[NAME].clone(),
        format!("1.{}", pending.cookies.values().next().unwrap()),
        "\"%00".into(),
    ] {
        let mut client = owner.clone();
        client.cookies.insert(NAME.into(), bad);
        client
            .clone()
            .get("/protected")
            .await
            .assert_redirects_to("/auth/login?redirect=%2Fprotected");
        client.me().await.assert_says(401, "AUTHENTICATION_REQUIRED");
        assert!(client.cookies.is_empty());
    }
    assert_eq!(owner.me().await.status, 200);
}

#[tokio::test]
async fn an_old_key_in_the_ring_still_opens_and_the_first_key_reseals() {
    let (old, new) = (KeyRing::generate_key(), KeyRing::generate_key());
    let mut stack = Setup::usual().token_seconds(2).secret("Session__Keys", &old).start().await;
    for keys in [format!("{new}\n{old}"), new.clone()] {
        stack.edges.push(stack.launch("login-edge", &[("DOORWARD_Session__Keys", &keys)]));
    }
    let mut client = stack.signed_in("viewer").await.at(1);
    assert_eq!(client.at(2).me().await.status, 401);
    stack.provider.until_token_expires().await;
    assert_eq!(client.me().await.status, 200);
    assert_eq!(client.at(2).me().await.status, 200);
}

#[tokio::test]
async fn a_record_is_resealed_on_a_visit_so_that_the_old_key_can_go() {
    let (old, new) = (KeyRing::generate_key(), KeyRing::generate_key());
    let mut stack = Setup::usual()
        .secret("Session__Keys", &old)
        .set("Session.MaxCookieBytes", 200)
        .start()
        .await;
    let cookies = stack.signed_in("viewer").await.cookies;
    for keys in [format!("{new}\n{old}"), new] {
        stack.restart_token_refresh(&[("DOORWARD_Session__Keys", &keys)]).await;
        // A new edge, which has to ask.
        stack.edges[0] = stack.launch("login-edge", &[]);
        let mut client = stack.client();
        client.cookies = cookies.clone();
        assert_eq!(client.me().await.status, 200);
    }
}
