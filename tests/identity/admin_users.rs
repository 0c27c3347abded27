//! Users through the admin API, and the first administrator.

use crate::harness::*;

on_both_stores!(
    users_and_their_roles_are_managed_with_a_history,
    a_command_creates_the_first_administrator,
);

async fn users_and_their_roles_are_managed_with_a_history(store: Store) {
    let deployment = Plan::usual(store).start().await;
    let root = deployment.root().await;
    root.admin("POST users", json!({"name": "Żofia", "password": "weak"}))
        .await
        .assert_error(400, "weak_password");
    root.admin("POST users", json!({"name": "x", "email": "ADA@example.com"}))
        .await
        .assert_error(409, "conflict");
    let mut user = root
        .admin("POST users", json!({"name": "Żofia", "password": PASSWORD, "roles": ["View"]}))
        .await
        .ok();
    let (path, mut agent) =
        (format!("users/{}", text(&user["id"])), deployment.signed_in("żOFIA").await);
    let tokens = agent.tokens(&[("scope", "openid roles offline_access")]).await;

    user["roles"] = json!(["Edit"]);
    let mut user = root.admin(&format!("PUT {path}"), user).await.ok();
    assert_eq!(
        agent.user_info(&tokens["access_token"]).await.ok()["realm_access"]["roles"],
        json!(["Standard", "Edit"])
    );
    root.admin(&format!("PUT {path}/password"), json!({"password": "Another one 2!"})).await.ok();
    assert!(!agent.is_signed_in().await && agent.refresh(&tokens).await.status == 400);
    assert_eq!(
        [
            agent.log_in("Żofia").await.status,
            agent.log_in_with("Żofia", "Another one 2!").await.status
        ],
        [400, 303]
    );

    user["enabled"] = json!(false);
    root.admin(&format!("PUT {path}"), user).await.ok();
    assert!(
        !agent.is_signed_in().await
            && agent.log_in_with("Żofia", "Another one 2!").await.status == 400
    );
    root.admin(&format!("DELETE {path}"), Value::Null).await.ok();
    let expected = [
        "Created",
        "SignedIn",
        "Changed",
        "PasswordChanged",
        "PasswordRefused",
        "SignedIn",
        "Changed",
        "PasswordRefused",
        "Deleted",
    ];
    assert_eq!(actions(&root.read(&format!("{path}/history")).await), expected);
    assert_eq!(root.read("users").await["items"].as_array().unwrap().len(), 1);
}

async fn a_command_creates_the_first_administrator(store: Store) {
    let mut deployment = Deployment::prepare(
        Plan::usual(store).with_twin(),
        (store == Store::Postgres).then(Postgres::shared),
    );
    let create = ["admin", "create", "first", "--realm", "a"];
    deployment.assert_fails(&create[..3], "choose a realm with --realm: a, b");
    deployment.assert_fails(&create, "A password needs");
    assert_eq!(
        deployment.run(&create, &format!("{PASSWORD}\r\n")),
        (true, format!("Created first, who can sign in at {}/admin/oauth/\n", deployment.issuer()))
    );
    assert!(deployment.run(&create, PASSWORD).1.contains("is taken"));

    deployment.start_replicas().await;
    let (mut first, mut ada) =
        (deployment.signed_in("first").await, deployment.signed_in("ada").await);
    for page in
        ["clients", "scopes", "apis", "users", "clients/web", "apis/identity-admin", "new/users"]
    {
        let path = format!("/admin/oauth/{page}");
        assert_eq!(
            [
                first.get(&path).await.status,
                ada.get(&path).await.status,
                deployment.agent().get(&path).await.status
            ],
            [200, 403, 302],
            "{page}"
        );
    }
    first
        .post("/admin/oauth/new/scopes", &[("name", "forged")])
        .await
        .assert_says(403, "another site");
}
