//! Providers that are elsewhere, that change, or that misbehave.

use crate::support::*;

fn misbehaviours() -> [(Value, u16, &'static str); 5] {
    [
        (json!({"body": "<html>garbage"}), 502, "is not a JSON object"),
        (json!({"body": {}}), 502, "the answer of the provider"),
        (json!({"status": 500, "body": "oops"}), 502, "answered 500"),
        (json!("huge"), 502, "larger than 512 KiB"),
        (json!("silence"), 503, "timed out"),
    ]
}

fn impatient() -> Setup {
    Setup::usual().set("Oidc.TimeoutSeconds", 2).set("Oidc.RefreshTimeoutSeconds", 2)
}

#[tokio::test]
async fn garbage_too_much_or_silence_at_login_gets_a_clear_page() {
    let mut stack = impatient().set("Oidc.MergeUserInfo", true).start().await;
    let mut bystander = stack.signed_in("editor").await;
    for endpoint in ["discovery", "keys", "code", "userinfo"] {
        for (instead, status, cause) in misbehaviours() {
            stack.provider.faults(json!({endpoint: {"instead": instead}})).await;
            // A new edge, which has nothing cached.
            stack.edges.push(stack.launch("login-edge", &[]));
            let mut client = stack.client().at(stack.edges.len() - 1);
            let reply = if endpoint == "discovery" {
                client.get("/auth/login").await
            } else {
                client.log_in("viewer").await
            };
            reply.assert_says(status, cause);
        }
    }
    assert_eq!(bystander.me().await.status, 200);
}

#[tokio::test]
async fn garbage_too_much_or_silence_at_refresh_ends_that_session_alone() {
    let stack = impatient().start().await;
    let mut bystander = stack.signed_in("editor").await;
    for (instead, _, cause) in misbehaviours() {
        let mut client = stack.signed_in("viewer").await;
        stack.provider.faults(json!({"refresh": {"instead": instead}})).await;
        client.refresh_now().await.assert_says(401, "Your session has ended");
        stack.logged(cause).await;
    }
    stack.provider.heal().await;
    bystander.refresh_now().await.assert_redirects_to("/claims?refreshed=1");
    assert_eq!(stack.provider.calls("refresh").await, 6);
}

#[tokio::test]
async fn an_issuer_that_differs_by_a_slash_is_refused_with_both_values() {
    let mut stack = Setup::usual().start().await;
    let issuer = stack.provider.issuer.clone();
    stack.edges[0] =
        stack.launch("login-edge", &[("DOORWARD_Oidc__Authority", &format!("{issuer}/"))]);
    let both =
        format!("is &#34;{issuer}/&#34; but the provider&#39;s issuer is &#34;{issuer}&#34;");
    stack.client().get("/auth/login").await.assert_says(502, &both);
}

#[tokio::test]
async fn the_provider_can_have_another_address_inside_the_cluster() {
    // This provider names the address that it was asked at; others name their public one.
    let public = json!({"token_endpoint": "https://id.invalid/token", "jwks_uri": "https://id.invalid/jwks"});
    for fields in [json!({}), public] {
        let stack = Setup::usual()
            .provider("issuer", "https://id.invalid")
            .faults(json!({"discovery": {"fields": fields}}))
            .start()
            .await;
        assert!(
            stack
                .client()
                .get("/auth/login")
                .await
                .header("location")
                .starts_with("https://id.invalid/auth?")
        );
        let mut client = stack.signed_in("viewer").await;
        client.refresh_now().await.assert_redirects_to("/claims?refreshed=1");
        assert!(
            client
                .get("/auth/logout")
                .await
                .header("location")
                .starts_with("https://id.invalid/session/end?")
        );
        assert_eq!(stack.provider.calls("revocation").await, 1);
    }
}

#[tokio::test]
async fn a_private_ca_is_trusted_only_when_it_is_configured() {
    let certificates = Certificates::generate();
    let tls = json!({"cert": certificates.server_pem, "key": certificates.key_pem});
    let setup = || Setup::usual().provider("tls", tls.clone());
    let stack = setup().start().await;
    stack.client().get("/auth/login").await.assert_says(503, "invalid peer certificate");

    let ca_file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&ca_file, &certificates.ca_pem).unwrap();
    let stack = setup().set("Oidc.CaFile", ca_file.path().to_str().unwrap()).start().await;
    stack.signed_in("viewer").await.refresh_now().await.assert_redirects_to("/claims?refreshed=1");
}

#[tokio::test]
async fn a_rotated_signing_key_is_fetched_and_the_last_good_set_is_kept() {
    let stack = Setup::usual().start().await;
    let mut client = stack.signed_in("viewer").await;
    client.refresh_now().await;
    for (alg, header) in [
        ("RS256", json!({})),
        ("ES256", json!({})),
        ("EdDSA", json!({})),
        ("RS256", json!({"kid": null})),
    ] {
        stack.provider.command("rotate-key", json!({"alg": alg})).await;
        stack.provider.faults(json!({"refresh": {"idToken": {"header": header}}})).await;
        client.refresh_now().await.assert_redirects_to("/claims?refreshed=1");
        stack.signed_in("editor").await;
    }

    let unknown_key = json!({"idToken": {"header": {"kid": "unknown"}}});
    stack
        .provider
        .faults(json!({"keys": {"instead": {"body": {"keys": []}}}, "code": unknown_key}))
        .await;
    stack.client().log_in("viewer").await.assert_says(401, "does not publish");
    stack.provider.faults(json!({"keys": {"instead": {"body": "garbage"}}})).await;
    stack.signed_in("viewer").await;
}

/// Nearly all that the script allocates is allocated during an export, so collections fall there.
#[test]
fn the_test_provider_exports_its_new_keys_without_hanging() {
    let script = r#"
        import { newKeyPair } from "./keys.js";
        for (const alg of ["RS256", "RS256", "ES256", "EdDSA"]) {
          const { privateKey } = newKeyPair(alg);
          for (let round = 0; round < 5000; round++) privateKey.export({ format: "jwk" });
        }
        console.log("exported");"#;
    let mut node = std::process::Command::new("node");
    node.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/provider"));
    Process::start(node.args(["--input-type=module", "--eval", script])).line_with("exported");
}
