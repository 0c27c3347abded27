//! What `identity.json` and the secrets declare.

use crate::harness::*;

on_both_stores!(
    a_declaration_follows_its_user_and_takes_over_nobody_elses_credentials,
    applying_the_same_settings_again_changes_nothing,
    a_changed_declaration_applies_without_a_restart,
    what_is_declared_no_more_is_disabled_and_not_lost,
);

async fn applying_the_same_settings_again_changes_nothing(store: Store) {
    let mut deployment = Plan::replicated(store).start().await;
    let counts = async |deployment: &Deployment| {
        let revision = deployment.sql("SELECT revision FROM realms").await.unwrap();
        [
            revision,
            deployment.count("events").await,
            deployment.count("audit").await,
            deployment.count("signing_keys").await,
        ]
    };
    let before = counts(&deployment).await;
    assert_eq!(before[2..], [1, 2]);
    deployment.restart(|plan| plan.secret("Users__a__ada", "Only a first password 1!")).await;
    assert_eq!(counts(&deployment).await, before);
    deployment.signed_in("ada").await;
}

async fn a_changed_declaration_applies_without_a_restart(store: Store) {
    let mut deployment = Plan::replicated(store).start().await;
    let (mut agent, old, new) =
        (deployment.signed_in("ada").await, secret_of("job"), "the-next-secret-of-the-job-client");
    let tokens = agent.tokens(&[("scope", "openid roles orders offline_access")]).await;
    let accepted = async || {
        [
            agent.at(1).call_with("job", &old, "token", &GRANT).await.status,
            agent.at(1).call_with("job", new, "token", &GRANT).await.status,
        ]
    };

    deployment.change(|plan| plan.secret("Clients__a__job", format!("{new}\r\n{old}\r\n"))).await;
    assert_eq!(accepted().await, [200, 200]);
    deployment.change(|plan| plan.secret("Clients__a__job", new)).await;
    assert_eq!(accepted().await, [401, 200]);

    deployment
        .change(|plan| {
            plan.user("ada", json!({"Roles": ["View"]}))
                .client("web", json!({"Scopes": ["openid", "roles"]}))
        })
        .await;
    let refreshed = agent.refresh(&tokens).await.ok();
    assert_eq!(
        (&refreshed["scope"], &claims(&refreshed["id_token"])["realm_access"]["roles"]),
        (&json!("openid roles offline_access"), &json!(["Standard", "View"]))
    );
    deployment
        .root()
        .await
        .api("DELETE /admin/oauth/v1/clients/web", Value::Null)
        .await
        .assert_error(409, "conflict");

    deployment
        .rewrite(|plan| plan.client("web", json!({"RedirectUris": ["http://remote.invalid/"]})));
    deployment.logged("keeping the last good settings").await;
    agent.refresh(&refreshed).await.ok();
}

async fn what_is_declared_no_more_is_disabled_and_not_lost(store: Store) {
    let mut deployment = Plan::usual(store).start().await;
    let (mut agent, usual) = (deployment.signed_in("ada").await, deployment.plan.clone());
    let (subject, token) = (
        claims(&agent.tokens(&[]).await["id_token"])["sub"].take(),
        agent.machine_token("job").await,
    );

    deployment.change(|plan| plan.without("Clients", "job").without("Users", "ada")).await;
    agent.call("job", "token", &GRANT).await.assert_error(401, "invalid_client");
    assert_eq!(agent.introspect("orders-server", &token).await["active"], false);
    assert!(!agent.is_signed_in().await && agent.log_in("ada").await.status == 400);

    deployment.change(|_| usual).await;
    agent.machine_token("job").await;
    assert_eq!(
        claims(&deployment.signed_in("ada").await.tokens(&[]).await["id_token"])["sub"],
        subject
    );
}

async fn a_declaration_follows_its_user_and_takes_over_nobody_elses_credentials(store: Store) {
    let mut deployment = Plan::usual(store).start().await;
    let (root, ada) =
        (deployment.root().await, deployment.agent().as_user("ada").await.user_id().await);
    root.admin(&format!("PUT users/{ada}"), json!({"name": "renamed", "email": "ada@example.com"}))
        .await
        .ok();
    root.admin("POST users", json!({"name": "bob", "password": "Squatting 1!"})).await.ok();
    let client = json!({"clientId": "deploy", "grantTypes": ["client_credentials"], "scopes": ["identity-admin"]});
    let secret = root.admin("POST clients", client).await.ok()["clientSecret"].take();
    let squatter = root.bearing(
        &root.call_with("deploy", text(&secret), "token", &GRANT).await.ok()["access_token"],
    );

    let deploy = json!({"GrantTypes": ["client_credentials"], "Scopes": ["identity-admin"], "Roles": ["IdentityAdmin"]});
    deployment
        .restart(|plan| {
            plan.user("bob", json!({"Roles": ["IdentityAdmin"]})).client("deploy", deploy)
        })
        .await;
    deployment.logged("a declaration is not applied").await;
    assert_eq!(
        (
            deployment.count("users").await,
            deployment.count("users WHERE profile_json LIKE '%IdentityAdmin%'").await
        ),
        (2, 0)
    );
    assert_eq!(
        (
            squatter.admin("GET users", Value::Null).await.status,
            root.as_user("renamed").await.user_id().await
        ),
        (401, ada)
    );
}

#[tokio::test]
async fn mistakes_in_the_settings_are_all_named_and_stop_the_start() {
    let plan = Plan::usual(Store::Sqlite)
        .realm("Urls", json!(["http://id.invalid"]))
        .set("Identity.Database", "mysql://db")
        .without("Clients", "orders-server");
    let mut plan = plan
        .client("web", json!({"RedirectUris": ["https://*.invalid/"]}))
        .user("eve", json!({"Email": "ADA@example.com"}));
    plan.secrets.retain(|name, _| name != "Identity__Keys" && name != "Clients__a__job");
    let mut deployment = Deployment::prepare(plan, None);
    for cause in [
        "must be https",
        "an API names the client",
        "client \"web\": RedirectUris item 1",
        "two users have the Email",
        "Identity__Keys",
        "add the file Clients__a__job",
        "Identity.Database must be",
    ] {
        deployment
            .assert_fails(&["identity", "--ops", "127.0.0.1:0", "--http", "127.0.0.1:0"], cause);
    }
    deployment.rewrite(|_| {
        Plan::usual(Store::Sqlite)
            .client("web", json!({"GrantTypes": ["password"], "RedirectUri": "x"}))
    });
    for cause in
        ["GrantTypes must be one of", "the nearest is Identity.Realms.1.Clients.1.RedirectUris"]
    {
        deployment.assert_fails(&["config", "check"], cause);
    }
    deployment.rewrite(|_| Plan::usual(Store::Sqlite));
    deployment.assert_runs(&["config", "check"], "Identity.Keys = (secret)");
}
