//! The token, UserInfo, introspection and revocation endpoints.

use crate::harness::*;

on_both_stores!(
    the_token_endpoint_refuses_bad_requests_with_the_standard_codes,
    a_code_needs_its_client_its_address_and_its_verifier,
    scopes_gate_the_claims_and_the_access_to_each_api,
    user_info_takes_a_users_access_token_in_each_standard_way,
    a_reference_token_dies_on_every_replica_when_it_is_revoked,
    only_its_client_or_an_api_of_its_scopes_can_introspect_a_token,
    a_client_can_have_jwt_access_tokens,
    a_refresh_can_narrow_the_scopes_and_never_widen_them,
    codes_tokens_and_sessions_expire_as_configured,
    a_browser_only_app_is_served_from_its_registered_origin_alone,
);

const GRANT: (&str, &str) = ("grant_type", "client_credentials");

async fn the_token_endpoint_refuses_bad_requests_with_the_standard_codes(store: Store) {
    let deployment = Plan::usual(store).start().await;
    let (mut agent, secret) = (deployment.agent(), secret_of("job"));
    let posted = agent
        .post(
            "/connect/token",
            &[GRANT, ("client_id", "job"), ("client_secret", &secret), ("scope", "orders")],
        )
        .await
        .ok();
    assert_eq!(
        (&posted["scope"], posted.get("refresh_token"), posted.get("id_token")),
        (&json!("orders"), None, None)
    );
    agent.call_with("job", &secret, "token", &[GRANT]).await.ok();

    for (client, secret) in
        [("job", "wrong"), ("job", ""), ("nobody", "x"), ("web", &secret), ("\0", "x")]
    {
        let reply = agent.call_with(client, secret, "token", &[GRANT]).await;
        reply.assert_error(401, "invalid_client");
        assert!(reply.header("www-authenticate").starts_with("Basic"));
    }
    agent.post("/connect/token", &[GRANT]).await.assert_error(401, "invalid_client");
    agent
        .post("/connect/token", &[GRANT, ("client_id", "job")])
        .await
        .assert_error(401, "invalid_client");
    for (client, form, code) in [
        ("job", &[][..], "invalid_request"),
        ("job", &[GRANT, GRANT], "invalid_request"),
        ("job", &[GRANT, ("client_secret", &secret)], "invalid_request"),
        ("job", &[GRANT, ("client_id", "web")], "invalid_request"),
        ("job", &[GRANT, ("scope", "identity-admin")], "invalid_scope"),
        ("job", &[GRANT, ("scope", "openid")], "invalid_scope"),
        ("web", &[GRANT], "unauthorized_client"),
        (
            "web",
            &[("grant_type", "password"), ("username", "ada"), ("password", PASSWORD)],
            "unsupported_grant_type",
        ),
        ("web", &[("grant_type", "implicit")], "unsupported_grant_type"),
        ("web", &[("grant_type", "authorization_code")], "invalid_request"),
        ("web", &[("grant_type", "authorization_code"), ("code", "\0")], "invalid_grant"),
        ("web", &[("grant_type", "refresh_token"), ("refresh_token", "x")], "invalid_grant"),
    ] {
        agent.call(client, "token", form).await.assert_error(400, code);
    }
    agent
        .api("POST /connect/token", json!({"grant_type": "client_credentials"}))
        .await
        .assert_error(400, "invalid_request");
    assert_eq!(agent.get("/connect/token").await.status, 405);
}

async fn a_code_needs_its_client_its_address_and_its_verifier(store: Store) {
    let deployment = Plan::usual(store).start().await;
    let mut agent = deployment.signed_in("ada").await;
    let (code, near_miss) = (agent.authorize(&[]).await.param("code"), VERIFIER.replace('0', "1"));
    agent.redeem("other", &code, &[]).await.assert_error(400, "invalid_grant");
    for change in [
        ("redirect_uri", ""),
        ("redirect_uri", "https://client.invalid/bye"),
        ("code_verifier", ""),
        ("code_verifier", CHALLENGE),
        ("code_verifier", &near_miss),
    ] {
        agent.redeem("web", &code, &[change]).await.assert_error(400, "invalid_grant");
    }
    agent.redeem("web", &code, &[]).await.ok();
}

async fn scopes_gate_the_claims_and_the_access_to_each_api(store: Store) {
    let deployment = Plan::usual(store).client("job", json!({"Roles": ["View"]})).start().await;
    let (mut agent, realm_access) =
        (deployment.signed_in("ada").await, json!({"roles": ["Standard", "Edit", "Unrelated"]}));
    let (roles, permissions) = (json!(["Edit"]), json!(["orders:read", "orders:write"]));
    for (scope, expected) in [
        ("openid orders", json!({})),
        ("email openid", json!({"email": "ada@example.com", "email_verified": true})),
        (
            "openid profile",
            json!({"name": "Ada Ü", "preferred_username": "ada", "realm_access": realm_access}),
        ),
        ("openid roles permissions", json!({"realm_access": realm_access})),
        (
            "openid orders roles",
            json!({"realm_access": realm_access, "resource_access": {"orders-api": {"roles": roles}}}),
        ),
        (
            "openid orders billing permissions",
            json!({"resource_access": {"orders-api": {"permissions": permissions}, "billing-api": {"permissions": ["bills:pay"]}}}),
        ),
    ] {
        let tokens = agent.tokens(&[("scope", scope)]).await;
        let mut info = agent.user_info(&tokens["access_token"]).await.ok();
        assert!(info.as_object_mut().unwrap().remove("sub").is_some());
        assert_eq!(
            info.as_object_mut().unwrap().remove("features").is_some(),
            expected.get("realm_access").is_some()
        );
        assert_eq!(info, expected, "{scope}");
        for said in
            [claims(&tokens["id_token"]), agent.introspect("web", &tokens["access_token"]).await]
        {
            for name in ["email", "name", "realm_access", "resource_access"] {
                assert_eq!(said[name], expected[name], "{scope}: {name}");
            }
        }
    }
    let machine = agent.introspect("job", &agent.machine_token("job").await).await;
    assert_eq!(
        (&machine["sub"], &machine["resource_access"]["orders-api"]),
        (&json!("job"), &json!({"roles": ["View"], "permissions": ["orders:read"]}))
    );
}

async fn user_info_takes_a_users_access_token_in_each_standard_way(store: Store) {
    let deployment = Plan::usual(store).start().await;
    let mut agent = deployment.signed_in("ada").await;
    let (tokens, path) = (agent.tokens(&[]).await, "/connect/userinfo");
    let (token, expected) =
        (&tokens["access_token"], json!({"sub": claims(&tokens["id_token"])["sub"]}));
    let field = [("access_token", text(token))];
    assert_eq!(
        [agent.bearing(token).post(path, &[]).await.ok(), agent.post(path, &field).await.ok()],
        [expected.clone(), expected]
    );

    agent.bearing(token).post(path, &field).await.assert_error(400, "invalid_request");
    let in_query = agent.get_with(path, &field).await;
    assert_eq!((in_query.status, in_query.header("www-authenticate")), (401, "Bearer"));
    for wrong in [&tokens["refresh_token"], &tokens["id_token"], &json!("nothing")] {
        let reply = agent.user_info(wrong).await;
        assert_eq!(
            (reply.status, reply.header("www-authenticate")),
            (401, r#"Bearer error="invalid_token""#)
        );
    }
    agent
        .user_info(&agent.machine_token("job").await)
        .await
        .assert_error(403, "insufficient_scope");
}

async fn a_reference_token_dies_on_every_replica_when_it_is_revoked(store: Store) {
    let deployment = Plan::replicated(store).start().await;
    let mut agent = deployment.signed_in("ada").await;
    let (tokens, elsewhere) = (agent.tokens(&[]).await, agent.at(1));
    let revoke = async |client, token: &Value| {
        elsewhere
            .at(0)
            .call(client, "revoke", &[("token", text(token)), ("token_type_hint", "wrong")])
            .await
            .ok()
    };
    assert!(!text(&tokens["access_token"]).contains('.'));
    for token in [&tokens["access_token"], &tokens["refresh_token"], &json!("unknown")] {
        revoke("other", token).await;
    }
    assert!(
        elsewhere.is_active(&tokens["access_token"]).await
            && elsewhere.is_active(&tokens["refresh_token"]).await
    );

    revoke("web", &tokens["access_token"]).await;
    assert_eq!(
        elsewhere.introspect("web", &tokens["access_token"]).await,
        json!({"active": false})
    );
    assert_eq!(elsewhere.user_info(&tokens["access_token"]).await.status, 401);
    let next = elsewhere.refresh(&tokens).await.ok();
    revoke("web", &next["refresh_token"]).await;
    assert!(!elsewhere.is_active(&next["access_token"]).await);
    elsewhere.refresh(&next).await.assert_error(400, "invalid_grant");
    agent.call("web", "revoke", &[]).await.assert_error(400, "invalid_request");
}

async fn only_its_client_or_an_api_of_its_scopes_can_introspect_a_token(store: Store) {
    let deployment = Plan::usual(store)
        .client("spa", json!({"Public": true, "RedirectUris": [CALLBACK]}))
        .start()
        .await;
    let mut agent = deployment.signed_in("ada").await;
    let for_both = agent.tokens(&[("scope", "openid offline_access orders billing roles")]).await;
    let (token, for_billing) =
        (&for_both["access_token"], agent.tokens(&[("scope", "billing")]).await);

    let seen = agent.introspect("orders-server", token).await;
    assert_eq!(
        [&seen["active"], &seen["client_id"], &seen["token_type"]],
        [&json!(true), &json!("web"), &json!("Bearer")]
    );
    assert_eq!(
        (&seen["aud"], &seen["resource_access"]),
        (&json!(["billing-api", "orders-api"]), &json!({"orders-api": {"roles": ["Edit"]}}))
    );
    for (client, token) in [
        ("other", token),
        ("job", token),
        ("orders-server", &for_billing["access_token"]),
        ("orders-server", &for_both["refresh_token"]),
        ("web", &for_both["id_token"]),
    ] {
        assert_eq!(agent.introspect(client, token).await, json!({"active": false}), "{client}");
    }
    for client in ["", "spa"] {
        agent
            .post("/connect/introspect", &[("token", text(token)), ("client_id", client)])
            .await
            .assert_error(401, "invalid_client");
    }
}

async fn a_client_can_have_jwt_access_tokens(store: Store) {
    let jwt = json!({"AccessTokenType": "jwt", "SigningAlgorithm": "ES256", "AccessTokenLifetimeMinutes": 2});
    let deployment = Plan::usual(store).client("web", jwt.clone()).client("job", jwt).start().await;
    let mut agent = deployment.signed_in("ada").await;
    let (tokens, own) = (
        agent.tokens(&[("scope", "openid offline_access orders")]).await,
        agent.machine_token("job").await,
    );
    let token = &tokens["access_token"];
    let (header, said) = (jwt_part(text(token), 0), claims(token));
    assert_eq!(
        [&header["typ"], &header["alg"], &said["aud"], &said["client_id"]],
        ["at+jwt", "ES256", "orders-api", "web"]
    );
    assert!(
        said["jti"].is_string()
            && said["exp"].as_u64().unwrap() - said["iat"].as_u64().unwrap() == 120
    );
    assert_eq!(
        (deployment.count("tokens WHERE kind = 'access'").await, &claims(&own)["sub"]),
        (0, &json!("job"))
    );

    agent.call("web", "revoke", &[("token", text(token))]).await.ok();
    assert!(agent.is_active(token).await && agent.user_info(token).await.status == 200);
    let (parts, others) =
        (text(token).split('.').collect::<Vec<_>>(), text(&own).split('.').collect::<Vec<_>>());
    for forged in [
        [parts[0], parts[1], others[2]],
        [parts[0], parts[1], ""],
        ["eyJhbGciOiJub25lIiwidHlwIjoiYXQrand0In0", parts[1], ""],
    ] {
        assert!(!agent.is_active(&json!(forged.join("."))).await);
    }
    agent.call("web", "revoke", &[("token", text(&tokens["refresh_token"]))]).await.ok();
    assert!(!agent.is_active(token).await);
}

async fn a_refresh_can_narrow_the_scopes_and_never_widen_them(store: Store) {
    let deployment = Plan::usual(store).start().await;
    let mut agent = deployment.signed_in("ada").await;
    let first = agent.tokens(&[("scope", "openid email offline_access")]).await;
    let refresh = async |client, scope| {
        agent
            .call(
                client,
                "token",
                &[
                    ("grant_type", "refresh_token"),
                    ("refresh_token", text(&first["refresh_token"])),
                    ("scope", scope),
                ],
            )
            .await
    };
    refresh("other", "").await.assert_error(400, "invalid_grant");
    refresh("web", "openid profile").await.assert_error(400, "invalid_scope");
    let narrow = refresh("web", "openid").await.ok();
    let (before, after) = (claims(&first["id_token"]), claims(&narrow["id_token"]));
    assert!(
        ["iss", "sub", "aud", "auth_time", "sid"].iter().all(|name| before[name] == after[name])
    );
    assert_eq!(
        (&narrow["scope"], after.get("email"), after.get("nonce")),
        (&json!("openid"), None, None)
    );
    let blank = [
        ("grant_type", "refresh_token"),
        ("refresh_token", text(&narrow["refresh_token"])),
        ("scope", " "),
    ];
    assert_eq!(
        agent.call("web", "token", &blank).await.ok()["scope"],
        "openid email offline_access"
    );
}

async fn codes_tokens_and_sessions_expire_as_configured(store: Store) {
    let plan = Plan::usual(store)
        .set("Identity.AccessTokenLifetimeMinutes", 0.1)
        .set("Identity.AuthorizationCodeLifetimeMinutes", 0.1);
    let plan = plan
        .set("Identity.RefreshTokenLifetimeDays", 6.0 / 86_400.0)
        .set("Identity.SessionLifetimeHours", 6.0 / 3600.0);
    let mut deployment =
        plan.client("other", json!({"AccessTokenLifetimeMinutes": 10})).start().await;
    let mut agent = deployment.signed_in("ada").await;
    let (tokens, lasting, code) = (
        agent.tokens(&[]).await,
        agent.tokens(&[("client_id", "other")]).await,
        agent.authorize(&[]).await.param("code"),
    );
    assert_eq!(tokens["expires_in"], 6);
    until_time(now_ms() + 6000).await;

    assert!(!agent.is_active(&tokens["access_token"]).await && !agent.is_signed_in().await);
    agent.refresh(&tokens).await.assert_error(400, "invalid_grant");
    agent.redeem("web", &code, &[]).await.assert_error(400, "invalid_grant");

    // A replica sweeps as it starts.
    deployment.restart(|plan| plan).await;
    until("the expired rows are swept", async || {
        [deployment.count("tokens").await, deployment.count("grants").await] == [1, 1]
    })
    .await;
    agent.user_info(&lasting["access_token"]).await.ok();
}

async fn a_browser_only_app_is_served_from_its_registered_origin_alone(store: Store) {
    let (origin, allow) = ("https://spa.invalid", "access-control-allow-origin");
    let plan = Plan::usual(store).with_twin().client(
        "spa",
        json!({"Public": true, "RedirectUris": [CALLBACK], "AllowedCorsOrigins": [origin]}),
    );
    let deployment = plan.start().await;
    let mut agent = deployment.signed_in("ada").await.sending("origin", origin);
    let code = agent.authorize(&[("client_id", "spa")]).await.param("code");
    let form = [
        ("grant_type", "authorization_code"),
        ("client_id", "spa"),
        ("code", &code),
        ("redirect_uri", CALLBACK),
        ("code_verifier", VERIFIER),
    ];
    let reply = agent.post("/connect/token", &form).await;
    assert!(reply.ok()["refresh_token"].is_string() && reply.header(allow) == origin);
    // Without the verifier, a code from the browser's history revokes nothing.
    agent.post("/connect/token", &form[..4]).await.assert_error(400, "invalid_grant");
    agent.user_info(&reply.json()["access_token"]).await.ok();

    for path in ["/connect/token", "/connect/userinfo", "/connect/revoke"] {
        for method in ["OPTIONS", "POST"] {
            let ask =
                async |agent: Agent| agent.api(&format!("{method} {path}"), Value::Null).await;
            let reply = ask(agent.clone()).await;
            assert_eq!(
                [
                    reply.header(allow),
                    reply.header("vary"),
                    reply.header("access-control-allow-credentials")
                ],
                [origin, "Origin", ""]
            );
            assert_eq!(
                reply.header("access-control-allow-headers").contains("Authorization"),
                method == "OPTIONS"
            );
            for stranger in [
                agent.sending("origin", "https://spa.invalid.evil.invalid"),
                agent.sending("origin", "null"),
                agent.on_host("localhost"),
            ] {
                assert!(
                    ask(stranger)
                        .await
                        .headers
                        .keys()
                        .all(|name| !name.as_str().starts_with("access-control"))
                );
            }
        }
    }
    for (path, allowed) in
        [("/.well-known/openid-configuration", "*"), ("/.well-known/jwks", "*"), ("/login", "")]
    {
        assert_eq!(agent.get(path).await.header(allow), allowed);
    }
    assert_eq!(agent.post("/connect/introspect", &[]).await.header(allow), "");
}
