//! An edge remembers whom a rule has admitted. Nothing that it remembers may outlast its grounds.

use doorward_config::SigningKey;

use crate::identity_tokens::token_of;
use crate::support::*;

const IDENTITY_TOKEN: &str = "x-auth-request-identity-token";

/// With so many claims, each admission is remembered, and not only a busy user's.
fn large(mut claims: Value) -> Value {
    claims["preferred_username"] = "x".repeat(2100).into();
    claims
}

fn for_team(app: &App, team: &str) -> Setup {
    app.behind(json!([
        {"Path": "/app", "Policy": "InTeam"},
        {"Path": "/app/admin", "Policy": "IsAdmin"},
    ]))
    .set("Authorization.Policies", json!({"InTeam": {"Claims": {"name": [team]}}}))
}

#[tokio::test]
async fn an_admission_counts_for_one_rule_and_ends_with_the_claims_the_policy_or_the_session() {
    let app = App::start();
    let mut stack = for_team(&app, "red").start().await;
    stack.provider.account("ada", large(json!({"name": "red"}))).await;
    let mut ada = stack.signed_in("ada").await;
    for (path, status) in [("/app", 200), ("/app", 200), ("/app/admin", 403)] {
        assert_eq!(ada.get(path).await.status, status, "{path}");
    }
    let forged = [
        ("sec-fetch-site", "cross-site"),
        ("origin", "https://other.invalid"),
        ("upgrade", "websocket"),
    ];
    ada.get_with("/app", &forged).await.assert_says(403, "It came from another site");

    stack.provider.account("ada", large(json!({"name": "blue"}))).await;
    ada.refresh_now().await;
    assert_eq!(ada.get("/app").await.status, 403);

    for (team, status) in [("blue", 200), ("green", 403), ("blue", 200)] {
        let policies = json!({"InTeam": {"Claims": {"name": [team]}}});
        stack.change(|setup| setup.set("Authorization.Policies", policies));
        until("the policy applies", async || ada.get("/app").await.status == status).await;
    }

    let mut copy = ada.clone();
    ada.get("/auth/logout").await;
    assert_eq!(copy.get_with("/app", SCRIPT).await.status, 401);
}

#[tokio::test]
async fn a_remembered_identity_token_is_renewed_in_time_and_never_shown_on_the_public_listener() {
    let app = App::start();
    let setup = app.for_viewers().secret("IdentityToken__Keys", SigningKey::generate().unwrap());
    let stack = setup.set("IdentityToken.LifetimeMinutes", 0.05).start().await;
    stack.provider.account("viewer", large(json!({"realm_access": {"roles": ["View"]}}))).await;
    let mut viewer = stack.signed_in("viewer").await;
    let first = token_of(&mut viewer).await;

    let question = [("x-forwarded-uri", "/app"), ("x-forwarded-method", "GET")];
    let answer = viewer.get_with("/auth/verify", &question).await;
    assert_eq!((answer.status, answer.header(IDENTITY_TOKEN)), (200, ""));
    for (policy, status) in [("CanView", 200), ("CanEdit", 403)] {
        assert_eq!(viewer.get(&format!("/auth/verify?policy={policy}")).await.status, status);
    }

    until_time(now_ms() + 1000).await;
    assert_ne!(token_of(&mut viewer).await, first);
}
