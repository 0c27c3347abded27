use crate::harness::*;

on_both_stores!(nothing_from_one_realm_works_in_another, the_host_chooses_the_realm_and_its_issuer);

/// The twin has the same client ids, secrets, user names and passwords, so only the realm differs.
async fn nothing_from_one_realm_works_in_another(store: Store) {
    let plan = Plan::usual(store)
        .client("other", json!({"AccessTokenType": "Jwt"}))
        .client("asks", json!({"ConsentType": "Explicit", "RedirectUris": [CALLBACK]}));
    let deployment = plan
        .with_twin()
        .client("only-here", json!({"GrantTypes": ["client_credentials"]}))
        .user("bob", json!({}))
        .start()
        .await;
    let (mut here, mut there) =
        (deployment.signed_in("ada").await, deployment.agent().on_host("localhost"));
    let (tokens, signed, code) = (
        here.tokens(&[]).await,
        here.tokens(&[("client_id", "other")]).await,
        here.authorize(&[]).await.param("code"),
    );

    let mut with_cookie = there.clone();
    with_cookie.cookies = here
        .cookies
        .iter()
        .map(|(name, value)| (name.replace(".a.", ".b."), value.clone()))
        .collect();
    assert!(!with_cookie.is_signed_in().await);
    there.redeem("web", &code, &[]).await.assert_error(400, "invalid_grant");
    there.refresh(&tokens).await.assert_error(400, "invalid_grant");
    for (client, token) in [("web", &tokens["access_token"]), ("other", &signed["access_token"])] {
        assert_eq!(
            (there.introspect(client, token).await, there.user_info(token).await.status),
            (json!({"active": false}), 401)
        );
    }
    there.call("web", "revoke", &[("token", text(&tokens["refresh_token"]))]).await.ok();
    there
        .call("only-here", "token", &[("grant_type", "client_credentials")])
        .await
        .assert_error(401, "invalid_client");
    assert_eq!(there.log_in("bob").await.status, 400);

    there.log_in("ada").await;
    assert_eq!(
        there.authorize(&[("id_token_hint", text(&tokens["id_token"]))]).await.param("error"),
        "invalid_request"
    );
    let (waiting, question) =
        (deployment.agent().authorize(&[]).await, here.authorize(&[("client_id", "asks")]).await);
    assert_eq!(there.get(&waiting.field("next")).await.status, 400);
    assert_eq!(
        there.get_with("/connect/consent", &[("ticket", &question.field("ticket"))]).await.status,
        400
    );
    let subject = claims(&tokens["id_token"])["sub"].take();
    assert_ne!(claims(&there.tokens(&[]).await["id_token"])["sub"], subject);

    let (root, their_root) = (deployment.root().await, there.as_machine("root").await);
    assert_eq!(root.on_host("localhost").get("/admin/oauth/v1/clients").await.status, 401);
    for method in ["GET", "DELETE"] {
        assert_eq!(
            their_root
                .api(&format!("{method} /admin/oauth/v1/users/{}", text(&subject)), Value::Null)
                .await
                .status,
            404
        );
    }
    let (ours, theirs) =
        (here.get("/.well-known/jwks").await.ok(), there.get("/.well-known/jwks").await.body);
    for (index, field) in [(0, "kid"), (0, "n"), (1, "kid"), (1, "x")] {
        assert!(!theirs.contains(text(&ours["keys"][index][field])));
    }
    here.redeem("web", &code, &[]).await.ok();
    here.refresh(&tokens).await.ok();
}

async fn the_host_chooses_the_realm_and_its_issuer(store: Store) {
    let plan = Plan::usual(store).with_twin();
    let first = format!("http://127.0.0.1:{}", plan.port);
    let mut deployment = plan
        .realm("Urls", json!([first, "https://id.invalid"]))
        .realm("InternalHosts", json!(["identity"]))
        .start()
        .await;
    let issuer_at = async |mut agent: Agent| {
        agent.get("/.well-known/openid-configuration").await.ok()["issuer"].take()
    };
    let agent = deployment.agent();
    assert_eq!(
        issuer_at(agent.on_host("localhost")).await,
        first.replace("127.0.0.1", "localhost")
    );
    assert_eq!(
        [issuer_at(agent.on_host("id.invalid")).await, issuer_at(agent.on_host("identity")).await],
        ["https://id.invalid", &first]
    );
    let cookie = agent.on_host("id.invalid").get("/login").await.set_cookies().remove(0);
    assert!(cookie.name().starts_with("__Host-") && cookie.secure() == Some(true));
    for request in [
        "GET /.well-known/openid-configuration",
        "GET /.well-known/jwks",
        "GET /login",
        "POST /connect/token",
        "GET /admin/oauth/v1/clients",
    ] {
        assert_eq!(
            agent.on_host("unknown.invalid").api(request, Value::Null).await.status,
            404,
            "{request}"
        );
    }

    let forwarded = agent.sending("x-forwarded-host", "id.invalid");
    assert_eq!(issuer_at(forwarded.clone()).await, first);
    deployment.change(|plan| plan.set("Services.TrustedProxies", json!(["127.0.0.1"]))).await;
    assert_eq!(issuer_at(forwarded).await, "https://id.invalid");
}
