use crate::support::*;

/// The doctor fails, on that check, with that cause and a fix that names that remedy.
async fn assert_finds(stack: &Stack, check: &str, cause: &str, remedy: &str) {
    let (is_healthy, report) = stack.doctor().await;
    // The summary is on standard error, which may be read between any two lines of the report.
    let findings = report.lines().filter(|line| !line.starts_with("error: "));
    let mut lines = findings.skip_while(|line| !line.starts_with(&format!("FAIL  {check}: ")));
    let (failure, fix) = (lines.next().unwrap_or_default(), lines.next().unwrap_or_default());
    assert!(
        !is_healthy && failure.contains(cause) && fix.contains("Fix: ") && fix.contains(remedy),
        "{report}"
    );
    assert!(!report.contains(&stack.secret("Oidc__ClientSecret")));
}

#[tokio::test]
async fn a_healthy_stack_passes_every_check() {
    let (is_healthy, report) = Setup::replicated().start().await.doctor().await;
    assert!(
        is_healthy && report.contains("warn  Redis: has neither an append-only file"),
        "{report}"
    );
    for (check, times) in [
        ("discovery", 1),
        ("keys", 1),
        ("clock", 2),
        ("client credentials", 1),
        ("scopes", 1),
        ("algorithms", 1),
        ("login", 1),
        ("Redis commands", 1),
        ("gRPC", 4),
    ] {
        assert_eq!(report.matches(&format!("ok    {check}: ")).count(), times, "{report}");
    }
}

#[tokio::test]
async fn each_fault_at_the_provider_is_named_with_its_fix() {
    let stack = Setup::usual().start().await;
    for (fault, check, cause, remedy) in [
        (
            json!({"discovery": {"instead": {"status": 404, "body": "no"}}}),
            "discovery",
            "answered 404",
            "Oidc.Authority",
        ),
        (json!({"keys": {"fields": {"keys": []}}}), "keys", "no usable signing key", "jwks_uri"),
        (
            json!({"discovery": {"fields": {"id_token_signing_alg_values_supported": ["HS512"]}}}),
            "algorithms",
            "HS512",
            "Oidc.Algorithms",
        ),
        (json!({"date": "Mon, 01 Jan 2001 00:00:00 GMT"}), "clock", "s from the provider", "NTP"),
        (
            json!({"refresh": {"instead": {"status": 502, "body": "no"}}}),
            "client credentials",
            "answered 502",
            "token endpoint",
        ),
    ] {
        stack.provider.faults(fault).await;
        assert_finds(&stack, check, cause, remedy).await;
    }
    stack.provider.heal().await;
    stack.provider.accept_secrets(&["another"]).await;
    assert_finds(&stack, "client credentials", "rejected the client", "confidential").await;
}

#[tokio::test]
async fn each_fault_of_redis_or_a_replica_is_named_with_its_fix() {
    let mut stack = Setup::usual().start().await;
    let mut redis = redis::Client::open(stack.redis.url()).unwrap().get_connection().unwrap();
    let mut configure = |name: &str, value: &str| {
        redis::cmd("CONFIG").arg(&["SET", name, value]).exec(&mut redis).unwrap()
    };
    configure("maxmemory-policy", "allkeys-lru");
    assert_finds(&stack, "Redis", "allkeys-lru", "noeviction").await;
    configure("requirepass", "unknown");
    assert_finds(&stack, "Redis", "NOAUTH", "Services__RedisPassword").await;
    configure("requirepass", "");

    stack
        .restart_token_refresh(&[("DOORWARD_Services__Token", "another-token-that-is-long-enough")])
        .await;
    assert_finds(&stack, "gRPC", "service token", "the same Services__Token").await;
    signal(&stack.refreshers[0].process.child, "KILL");
    assert_finds(&stack, "gRPC", "token-refresh at 127.0.0.1", "NetworkPolicy").await;
}

#[tokio::test]
async fn a_rejected_secret_that_the_other_one_covers_for_is_a_warning() {
    let setup = Setup::usual()
        .secret("Oidc__ClientSecret", "unknown")
        .secret("Oidc__PreviousClientSecret", CLIENT_SECRET);
    let (is_healthy, report) = setup.start().await.doctor().await;
    assert!(
        is_healthy
            && report.contains("warn  client credentials: the provider rejects Oidc__ClientSecret"),
        "{report}"
    );
}

#[tokio::test]
async fn an_empty_400_for_the_probe_is_no_failure() {
    let faults = json!({"refresh": {"instead": {"status": 400, "body": ""}}});
    let (is_healthy, report) = Setup::usual().faults(faults).start().await.doctor().await;
    assert!(is_healthy && report.contains("warn  client credentials: cannot tell"), "{report}");
}

#[tokio::test]
async fn an_unknown_name_is_told_from_an_untrusted_ca() {
    let certificates = Certificates::generate();
    let tls = json!({"cert": certificates.server_pem, "key": certificates.key_pem});
    let mut stack = Setup::usual().provider("tls", tls).start().await;
    assert_finds(&stack, "discovery", "CA that is not trusted", "Oidc.CaFile").await;
    stack.change(|setup| setup.set("Oidc.Authority", "https://nowhere.invalid"));
    assert_finds(&stack, "discovery", "host name is unknown", "DNS").await;
}

#[tokio::test]
async fn a_missing_endpoint_or_an_unregistered_address_is_found_before_the_first_login() {
    let faults = json!({"discovery": {"fields": {"userinfo_endpoint": null}}});
    let stack = Setup::usual()
        .provider("endSession", false)
        .set("Oidc.MergeUserInfo", true)
        .set("Oidc.CallbackPath", "/unregistered")
        .faults(faults)
        .start()
        .await;
    assert_finds(&stack, "UserInfo", "every login fails", "Oidc.UserInfoEndpoint").await;
    let report = stack.doctor().await.1;
    for text in
        ["warn  logout: the provider names no end_session", "warn  login: ", "/unregistered"]
    {
        assert!(report.contains(text), "{report}");
    }
}

#[tokio::test]
async fn the_provider_can_be_checked_alone_and_a_mistyped_endpoint_fails() {
    let mut stack = Setup::usual().set("Oidc.MergeUserInfo", true).start().await;
    let nowhere = format!("{}/mistyped", stack.provider.address);
    for (check, key) in [
        ("UserInfo", "Oidc.UserInfoEndpoint"),
        ("logout", "Oidc.EndSessionEndpoint"),
        ("revocation", "Oidc.RevocationEndpoint"),
        ("introspection", "Oidc.IntrospectionEndpoint"),
    ] {
        stack.change(|setup| setup.set(key, &*nowhere));
        assert_finds(&stack, check, "/mistyped answers 404", key).await;
        stack.change(|setup| setup.set(key, ""));
    }
    stack.change(|setup| {
        setup
            .secret("Session__Keys", "")
            .secret("Services__Token", "")
            .set("Oidc.AuthorizationEndpoint", nowhere)
    });
    let (is_healthy, report) =
        stack.run(&["doctor", "--provider", "--secrets-dir", "secrets"], "").await;
    assert!(
        is_healthy && report.contains("warn  login: cannot tell") && !report.contains("Redis"),
        "{report}"
    );
}

#[tokio::test]
async fn it_passes_on_the_warnings_about_rules() {
    let app = App::start();
    let rules = json!([{"Path": "/app", "Policy": "IsAdmin"}, {"Host": "wiki.invalid", "Path": "/", "Policy": "CanView"}]);
    let (is_healthy, report) = app.behind(rules).start().await.doctor().await;
    assert!(
        is_healthy && report.contains("warn  settings:") && report.contains("is shadowed by"),
        "{report}"
    );
}
