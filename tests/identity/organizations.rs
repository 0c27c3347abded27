//! Roles, features and organizations, and what each route asks of them.

use futures_util::future::join_all;

use crate::harness::*;
use crate::relying_parties::{gateway, through_gateway};
use crate::support::App;

on_both_stores!(
    changes_are_audited_and_a_full_user_cannot_stop_a_declaration,
    members_and_owners_may_do_what_their_roles_allow,
    an_organization_keeps_an_owner_when_both_leave_at_once,
    every_route_refuses_callers_of_another_kind_than_it_declares,
);

async fn members_and_owners_may_do_what_their_roles_allow(store: Store) {
    let deployment = Plan::usual(store)
        .user("bob", json!({}))
        .user("staff", json!({"Roles": ["Operations"]}))
        .start()
        .await;
    let [ada, bob, staff] = [
        deployment.agent().as_user("ada").await,
        deployment.agent().as_user("bob").await,
        deployment.agent().as_user("staff").await,
    ];
    let named = json!({"Name": "Acme", "Id": "acme"});
    assert_eq!(
        [
            ada.api("POST /organizations", named.clone()).await.status,
            staff.api("POST /organizations", named).await.status
        ],
        [403, 201]
    );
    let made = ada.api("POST /organizations", json!({"Name": "Ada's"})).await.ok();
    assert_eq!(
        (&made["roles"], &made["features"]),
        (&json!(["Member", "Owner"]), &json!(["Basic"]))
    );
    let path = format!("/organizations/{}", text(&made["id"]));
    let bobs_place = format!("{path}/members/{}", bob.user_id().await);

    let may = async |agent: &Agent| {
        let requests = [
            (format!("GET {path}/members"), Value::Null),
            (format!("PUT {path}"), json!({"Name": "New"})),
            (format!("PUT {path}/features"), json!({"Features": ["PaidTrial"]})),
        ];
        join_all(requests.map(async |(request, body)| agent.api(&request, body).await.status)).await
    };
    assert_eq!(
        (may(&bob).await, bob.api(&format!("PUT {bobs_place}"), json!({})).await.status),
        (vec![403, 403, 403], 403)
    );
    ada.api(&format!("PUT {bobs_place}"), json!({"Roles": ["Accountant"]})).await.ok();
    assert_eq!(
        ada.api(&format!("PUT {bobs_place}"), json!({"Roles": ["r".repeat(33)]})).await.status,
        400
    );
    assert_eq!(
        (may(&bob).await, &bob.fetch("/organizations").await.ok()["invitations"][0]["name"]),
        (vec![403; 3], &json!("Ada's"))
    );
    assert_eq!(bob.api("PUT /organizations/acme/membership", Value::Null).await.status, 404);
    let mut browser = deployment.signed_in("bob").await;
    let page = browser.get("/account").await;
    browser
        .submit(&page, "/account/organizations", &[("join", text(&made["id"]))])
        .await
        .param("saved");
    let key = bob.api("POST /apikeys", json!({})).await.ok()["apiKey"].take();
    deployment.agent().fetch(&format!("{path}?apikey={}", text(&key))).await.ok();
    assert_eq!(
        [may(&bob).await, may(&ada).await, may(&staff).await],
        [[200, 403, 403], [200, 200, 403], [200, 200, 200]]
    );
    assert_eq!(ada.fetch("/organizations/acme").await.status, 403);

    let id_token =
        deployment.signed_in("bob").await.tokens(&[("scope", "openid roles")]).await["id_token"]
            .take();
    assert_eq!(
        claims(&id_token)["organizations"],
        json!({text(&made["id"]): {"roles": ["Member", "Accountant"], "features": ["Basic", "PaidTrial"]}})
    );
    ada.delete(&bobs_place).await.ok();
    assert_eq!(
        (bob.fetch(&path).await.status, bob.fetch("/organizations").await.ok()),
        (403, json!({"organizations": [], "invitations": []}))
    );
    assert_eq!([ada.delete(&path).await.status, staff.fetch(&path).await.status], [204, 404]);
}

async fn changes_are_audited_and_a_full_user_cannot_stop_a_declaration(store: Store) {
    let mut deployment = Plan::usual(store).start().await;
    let (ada, mut last) = (deployment.agent().as_user("ada").await, Value::Null);
    for _ in 0..20 {
        last = ada.api("POST /organizations", json!({"Name": "Mine"})).await.ok();
    }
    let path = format!("/organizations/{}", text(&last["id"]));
    ada.api(&format!("PUT {path}"), json!({"Name": "Renamed"})).await.ok();

    let declared = json!([{"Id": "acme", "Members": [{"User": "ada"}]}]);
    deployment.change(|plan| plan.realm("Organizations", declared)).await;
    deployment.logged("a declared membership is not applied").await;

    ada.delete(&path).await.ok();
    let events = "audit WHERE action LIKE 'Organization%' AND change_json LIKE '%Renamed%'";
    assert_eq!(deployment.count(events).await, 2);
}

async fn an_organization_keeps_an_owner_when_both_leave_at_once(store: Store) {
    let deployment = Plan::replicated(store).user("bob", json!({})).start().await;
    let (ada, bob) =
        (deployment.agent().as_user("ada").await, deployment.agent().at(1).as_user("bob").await);
    for _ in 0..8 {
        let path = format!(
            "/organizations/{}",
            text(&ada.api("POST /organizations", json!({"Name": "Ours"})).await.ok()["id"])
        );
        ada.api(
            &format!("PUT {path}/members/{}", bob.user_id().await),
            json!({"Roles": ["Owner"]}),
        )
        .await
        .ok();
        bob.api(&format!("PUT {path}/membership"), Value::Null).await.ok();
        let mut statuses = join_all(
            [&ada, &bob]
                .map(async |agent| agent.delete(&format!("{path}/membership")).await.status),
        )
        .await;
        statuses.sort_unstable();
        assert_eq!(statuses, [204, 409]);
    }
}

async fn every_route_refuses_callers_of_another_kind_than_it_declares(store: Store) {
    let deployment = Plan::usual(store).start().await;
    let (anyone, mut browser) = (deployment.agent(), deployment.signed_in("ada").await);
    let another_app =
        anyone.bearing(&browser.tokens(&[("scope", "openid profile")]).await["access_token"]);
    let (machine, document) =
        (anyone.as_machine("job").await, anyone.fetch("/openapi.json").await.ok());
    let mut guarded = 0;
    for (path, methods) in document["paths"].as_object().unwrap() {
        for (method, _) in methods
            .as_object()
            .unwrap()
            .iter()
            .filter(|(_, operation)| text(&operation["x-access"]) != "Anonymous")
        {
            let request = format!("{} {}", method.to_uppercase(), path.replace(['{', '}'], ""));
            for (agent, statuses) in [
                (&anyone, &[401][..]),
                (&browser, &[401]),
                (&machine, &[401, 403]),
                (&another_app, &[401, 403]),
            ] {
                let is_for_any_app =
                    ["GET /profiles/me", "GET /connect/userinfo", "POST /connect/userinfo"]
                        .contains(&&*request)
                        && std::ptr::eq(agent, &another_app);
                assert_eq!(
                    statuses.contains(&agent.api(&request, Value::Null).await.status),
                    !is_for_any_app,
                    "{request}"
                );
            }
            guarded += 1;
        }
    }
    assert!(guarded >= 75, "{guarded}");
}

#[tokio::test]
async fn a_gateways_policies_can_ask_for_features_and_for_roles_in_an_organization() {
    let app = App::start();
    let policies = json!({"Paying": {"Features": ["PaidTrial"], "Roles": ["Standard"]}, "OwnsAcme": {"Claims": {"organizations.acme.roles": ["Owner"]}}});
    let setup = app.behind(json!([{"Path": "/app/paid", "Policy": "Paying"}, {"Path": "/app/acme", "Policy": "OwnsAcme"}])).set("Authorization.Policies", policies);
    let acme = |owner: &str, member: &str| json!([{"Id": "acme", "Members": [{"User": owner, "Roles": ["Owner"]}, {"User": member}]}]);
    let plan = Plan::usual(Store::Sqlite)
        .user("bob", json!({"Roles": ["View"], "Features": ["PaidTrial"]}))
        .realm("Organizations", acme("ada", "bob"));
    let (mut deployment, stack) = gateway(plan, setup).await;
    let (mut ada, mut bob) =
        (through_gateway(&stack, "ada").await, through_gateway(&stack, "bob").await);
    assert_eq!(
        [
            ada.get("/app/acme").await.status,
            ada.get("/app/paid").await.status,
            bob.get("/app/acme").await.status,
            bob.get("/app/paid").await.status
        ],
        [200, 403, 403, 200]
    );
    deployment
        .agent()
        .as_user("ada")
        .await
        .delete("/organizations/acme")
        .await
        .assert_says(409, "identity.json");

    deployment.change(|plan| plan.realm("Organizations", acme("bob", "ada"))).await;
    tokio::join!(ada.refresh_now(), bob.refresh_now());
    assert_eq!([ada.get("/app/acme").await.status, bob.get("/app/acme").await.status], [403, 200]);
}
