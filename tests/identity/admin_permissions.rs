//! Who may call which route of the admin API.

use crate::harness::*;

on_both_stores!(
    each_route_needs_its_own_permission,
    nobody_gains_an_admin_permission_through_another,
);

async fn holder_of(deployment: &Deployment, role: &str) -> Agent {
    let (agent, id) = (deployment.agent(), role.replace(':', "-"));
    let made = deployment.root().await.admin("POST clients", machine(&id, &[role])).await.ok();
    agent.bearing(&agent.call_with(&id, text(&made["clientSecret"]), "token", &GRANT).await.ok()["access_token"])
}

async fn each_route_needs_its_own_permission(store: Store) {
    let deployment = Plan::usual(store)
        .client("job", json!({"Roles": ["IdentityAdmin"]}))
        .user("ada", json!({"Roles": ["IdentityAdmin"]}))
        .start()
        .await;
    let document = deployment.agent().get("/openapi.json").await.ok();
    let mut routes = Vec::new();
    for (path, methods) in document["paths"]
        .as_object()
        .unwrap()
        .iter()
        .filter(|(path, _)| path.starts_with("/admin/oauth/v1/"))
    {
        let resource = [
            ("clients", "oauth-client"),
            ("scopes", "oauth-scope"),
            ("apis", "oauth-api"),
            ("users", "user"),
        ]
        .into_iter()
        .find(|(word, _)| path.contains(word))
        .unwrap()
        .1;
        for method in methods.as_object().unwrap().keys() {
            let permission =
                format!("{resource}:{}", if method == "get" { "read" } else { "write" });
            assert_eq!(methods[method]["security"], json!([{"token": [permission]}]));
            routes.push((
                format!("{} {}", method.to_uppercase(), path.replace(['{', '}'], "")),
                permission,
            ));
        }
    }
    assert!(routes.len() >= 33);
    // A cookie does not count here, and neither does a role in a token that is for another API.
    for (agent, status) in [
        (deployment.signed_in("ada").await, 401),
        (deployment.agent().as_machine("job").await, 403),
    ] {
        for (request, _) in &routes {
            assert_eq!(agent.api(request, Value::Null).await.status, status, "{request}");
        }
    }
    for role in [
        "oauth-client:read",
        "oauth-client:write",
        "oauth-scope:admin",
        "oauth-api:write",
        "user:read",
        "user:admin",
    ] {
        let agent = holder_of(&deployment, role).await;
        for (request, needed) in &routes {
            let is_allowed = role == needed
                || role.strip_suffix("admin").is_some_and(|resource| needed.starts_with(resource));
            assert_eq!(
                agent.api(request, Value::Null).await.status != 403,
                is_allowed,
                "{role}: {request}"
            );
        }
    }
}

async fn nobody_gains_an_admin_permission_through_another(store: Store) {
    let deployment = Plan::usual(store).start().await;
    let root = deployment.root().await;
    let boss = root
        .admin("POST users", json!({"name": "boss", "roles": ["IdentityAdmin"]}))
        .await
        .ok()["id"]
        .take();
    root.admin("POST clients", machine("strong", &["IdentityAdmin"])).await.ok();
    let [users, clients, apis] = [
        holder_of(&deployment, "user:write").await,
        holder_of(&deployment, "oauth-client:write").await,
        holder_of(&deployment, "oauth-api:write").await,
    ];
    let plain = users
        .admin("POST users", json!({"name": "plain", "roles": ["Admin", "user:write"]}))
        .await
        .ok()["id"]
        .take();

    for (agent, request, body) in [
        (&users, "POST users".to_owned(), json!({"name": "x", "roles": ["IdentityAdmin"]})),
        (
            &users,
            format!("PUT users/{}", text(&plain)),
            json!({"name": "plain", "roles": ["oauth-api:write"]}),
        ),
        (&users, format!("PUT users/{}", text(&boss)), json!({"name": "boss"})),
        (&users, format!("PUT users/{}/password", text(&boss)), json!({"password": PASSWORD})),
        (&users, format!("DELETE users/{}", text(&boss)), Value::Null),
        (&clients, "POST clients".into(), machine("x", &["user:write"])),
        (
            &clients,
            "POST clients".into(),
            json!({"clientId": "x", "scopes": ["identity-admin"], "redirectUris": [CALLBACK]}),
        ),
        (
            &clients,
            "PUT clients/identity-account".into(),
            json!({"clientId": "identity-account", "grantTypes": []}),
        ),
        (&clients, "POST clients/strong/secrets".into(), Value::Null),
        (
            &apis,
            "PUT apis/identity-admin".into(),
            json!({"name": "identity-admin", "scopes": ["orders"]}),
        ),
    ] {
        agent.admin(&request, body).await.assert_error(403, "forbidden");
    }
}
