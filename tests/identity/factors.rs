//! Second factors, through the JSON API.

use futures_util::future::join_all;

use crate::harness::*;

on_both_stores!(
    a_required_factor_is_associated_confirmed_and_then_asked_for,
    codes_go_by_mail_and_by_text_message,
    no_code_works_twice_even_in_parallel_on_two_replicas,
    guesses_are_limited_across_mfa_tokens_and_replicas,
    the_password_alone_adds_no_factor_to_an_account_that_has_one,
    users_manage_their_factors_within_what_is_required,
    operations_staff_can_reset_them,
    a_sign_in_from_long_ago_adds_no_factor_and_makes_no_key,
);

fn kinds(list: &Reply) -> Vec<String> {
    let all = list.ok()["authenticators"].as_array().unwrap().clone();
    let mut kinds: Vec<String> = all
        .iter()
        .filter(|factor| factor["isActive"] == true)
        .map(|factor| text(&factor["type"]).into())
        .collect();
    kinds.sort();
    kinds
}

async fn id_of(agent: &Agent, query: &str, kind: &str) -> String {
    let list = agent.factors(&format!("GET {query}"), Value::Null).await.ok();
    text(
        &list["authenticators"]
            .as_array()
            .unwrap()
            .iter()
            .find(|factor| factor["type"] == kind)
            .unwrap()["id"],
    )
    .into()
}

/// Has a code sent, and gives the body with which to verify it, less the code.
async fn challenge(agent: &Agent, mfa_token: &Value, kind: &str) -> Value {
    let id = id_of(agent, &format!("?mfatoken={}", text(mfa_token)), kind).await;
    let reply =
        agent.factors(&format!("PUT /{id}/challenge"), json!({"MfaToken": mfa_token})).await;
    assert_eq!((reply.status, &reply.json()["type"]), (202, &json!(kind)));
    json!({"MfaToken": mfa_token, "OobCode": reply.json()["oobCode"]})
}

fn with_code(mut body: Value, code: &str) -> Value {
    body["ConfirmationCode"] = json!(code);
    body
}

fn texting_to(plan: Plan, gateway: &Receiver, kind: &str) -> Plan {
    let plan = plan
        .set("Identity.SmsKind", kind)
        .set("Identity.SmsUrl", &*gateway.url)
        .secret("Identity__SmsToken", "the-token-of-the-gateway");
    plan.set("Identity.SmsAccount", "AC123")
        .set("Identity.SmsFrom", "+15005550006")
        .set("Identity.SmsPrefixes", json!(["+64"]))
}

async fn a_required_factor_is_associated_confirmed_and_then_asked_for(store: Store) {
    let deployment = Plan::usual(store).realm("MfaRequired", true).start().await;
    let agent = deployment.agent();
    let (refusal, token) =
        (agent.authenticate("ada", PASSWORD).await.json(), agent.mfa_token("ada").await);
    assert_eq!(
        (&refusal["type"], &refusal["status"]),
        (&json!("https://tools.ietf.org/html/rfc9110#section-15.5.4"), &json!(403))
    );
    let list = async |token: &Value| {
        agent.factors(&format!("GET ?MfaToken={}", text(token)), Value::Null).await
    };
    assert_eq!(
        (list(&token).await.ok(), agent.bearing(&token).fetch("/profiles/me").await.status),
        (json!({"authenticators": []}), 401)
    );

    let made =
        agent.factors("POST ", json!({"mfaToken": token, "TYPE": "totpauthenticator"})).await.ok()
            ["authenticator"]
            .take();
    let (secret, codes) = (text(&made["secret"]), made["recoveryCodes"].as_array().unwrap());
    assert_eq!(
        made["barCodeUri"],
        format!(
            "otpauth://totp/a:ada@example.com?secret={secret}&issuer=a&algorithm=SHA1&digits=6&period=30"
        )
    );
    assert!(
        made["type"] == "totpAuthenticator"
            && codes.len() == 16
            && codes.iter().all(|code| text(code).len() == 8)
    );
    [secret, text(&token), text(&codes[0])]
        .into_iter()
        .for_each(|secret| deployment.keep_secret(secret));
    assert_eq!(agent.verify("RecoveryCodes", &token, codes[0].clone()).await.status, 404);

    let (mut app, body) = (Authenticator::new(secret), json!({"MfaToken": token}));
    agent
        .factors("PUT /TotpAuthenticator/confirm", with_code(body.clone(), "12345"))
        .await
        .assert_error(401, "invalid_code");
    let first_code = app.next_code();
    let signed_in =
        agent.factors("PUT /TOTPAUTHENTICATOR/confirm", with_code(body, &first_code)).await.ok();
    assert_eq!(
        claims(&signed_in["tokens"]["accessToken"]["value"])["amr"],
        json!(["pwd", "otp", "mfa"])
    );
    list(&token).await.assert_error(401, "sign_in_expired");

    let token = agent.mfa_token("ada").await;
    assert_eq!(kinds(&list(&token).await), ["recoveryCodes", "totpAuthenticator"]);
    challenge(&agent, &token, "totpAuthenticator").await;
    assert_eq!(agent.verify("totpAuthenticator", &token, first_code).await.status, 401);
    agent.verify("totpAuthenticator", &token, app.next_code()).await.ok();

    let late = agent.mfa_token("ada").await;
    let minutes_left = (deployment.sql("SELECT MAX(expires_at) FROM tickets").await.unwrap()
        - now_ms() as i64
        + 59_999)
        / 60_000;
    deployment.sql("UPDATE tickets SET expires_at = expires_at - 600000").await.unwrap();
    assert_eq!(
        (minutes_left, agent.verify("RecoveryCodes", &late, codes[0].clone()).await.status),
        (10, 401)
    );
}

async fn codes_go_by_mail_and_by_text_message(store: Store) {
    let (mailbox, gateway) = (Mailbox::start().await, Receiver::start().await);
    let plan = Plan::usual(store)
        .mailing_to(&mailbox)
        .user("ada", json!({"MfaRequired": true, "PhoneNumber": "+64 9 887 0000"}));
    let mut deployment = texting_to(plan, &gateway, "Twilio").start().await;
    let agent = deployment.agent();
    let token = agent.mfa_token("ada").await;
    let associate = async |number: &str| {
        agent
            .factors("POST ", json!({"MfaToken": token, "Type": "OobSms", "PhoneNumber": number}))
            .await
    };
    assert_eq!(
        [associate("098876986").await.status, associate("+447700900123").await.status],
        [400, 400]
    );

    let mistaken = associate("").await.ok()["authenticator"].take();
    let to_profile = gateway.post(1).await;
    let corrected = associate("+6498876986").await.ok()["authenticator"].take();
    let sent = gateway.post(2).await;
    assert_eq!(
        [to_profile.field("To"), sent.field("To"), sent.field("From")],
        ["+6498870000", "+6498876986", "+15005550006"]
    );
    assert_eq!(
        (sent.path.as_str(), sent.headers["authorization"].to_str().unwrap()),
        (
            "/2010-04-01/Accounts/AC123/Messages.json",
            "Basic QUMxMjM6dGhlLXRva2VuLW9mLXRoZS1nYXRld2F5"
        )
    );
    assert_eq!(mistaken["recoveryCodes"], corrected["recoveryCodes"]);
    let confirm = async |made: &Value, message: String| {
        agent
            .factors(
                "PUT /OobSms/confirm",
                with_code(
                    json!({"MfaToken": token, "OobCode": made["oobCode"]}),
                    code_in(&message),
                ),
            )
            .await
    };
    assert_eq!(
        [
            confirm(&mistaken, to_profile.field("Body")).await.status,
            confirm(&mistaken, sent.field("Body")).await.status
        ],
        [401, 401]
    );
    let signed_in = agent.holding(&confirm(&corrected, sent.field("Body")).await.ok());

    let made =
        signed_in.factors("POST ", json!({"Type": "OobEmail"})).await.ok()["authenticator"].take();
    let body =
        with_code(json!({"OobCode": made["oobCode"]}), mailbox.take("Your code").await.code());
    assert_eq!(
        (signed_in.factors("PUT /OobEmail/confirm", body).await.ok(), made.get("recoveryCodes")),
        (json!({}), None)
    );
    let body = challenge(&agent, &agent.mfa_token("ada").await, "oobEmail").await;
    agent
        .factors("PUT /oobEmail/verify", with_code(body, mailbox.take("Your code").await.code()))
        .await
        .ok();

    deployment.change(|plan| texting_to(plan, &gateway, "Webhook")).await;
    let (body, hook) =
        (challenge(&agent, &agent.mfa_token("ada").await, "oobSms").await, gateway.post(3).await);
    let message: Value = serde_json::from_str(&hook.body).unwrap();
    assert!(
        message["to"] == "+6498876986"
            && hook.headers["authorization"] == "Bearer the-token-of-the-gateway"
    );
    let answer = agent
        .factors("PUT /OobSms/verify", with_code(body, code_in(text(&message["text"]))))
        .await
        .ok();
    assert_eq!(
        claims(&answer["tokens"]["accessToken"]["value"])["amr"],
        json!(["pwd", "sms", "mfa"])
    );

    let token = agent.mfa_token("ada").await;
    let again = format!("PUT /{}/challenge", id_of(&signed_in, "", "oobSms").await);
    let replies = join_all((0..8).map(|_| agent.factors(&again, json!({"MfaToken": token})))).await;
    assert_eq!(
        [202, 429].map(|status| replies.iter().filter(|reply| reply.status == status).count()),
        [5, 3]
    );
}

async fn no_code_works_twice_even_in_parallel_on_two_replicas(store: Store) {
    let mailbox = Mailbox::start().await;
    let deployment = Plan::replicated(store).mailing_to(&mailbox).start().await;
    let (agent, signed_in) = (deployment.agent(), deployment.agent().as_user("ada").await);
    let mut app = signed_in.enrol_app().await;
    let made = signed_in.factors("POST ", json!({"Type": "OobEmail"})).await.ok();
    signed_in
        .factors(
            "PUT /OobEmail/confirm",
            with_code(
                json!({"OobCode": made["authenticator"]["oobCode"]}),
                mailbox.take("Your code").await.code(),
            ),
        )
        .await
        .ok();
    let winners = async |kind: &str, bodies: Vec<Value>| {
        let replies = join_all(bodies.into_iter().enumerate().map(async |(replica, body)| {
            agent.at(replica).factors(&format!("PUT /{kind}/verify"), body).await
        }))
        .await;
        assert!(replies.iter().all(|reply| [200, 401].contains(&reply.status)), "{replies:?}");
        replies.iter().filter(|reply| reply.status == 200).count()
    };

    let mailed = challenge(&agent, &agent.mfa_token("ada").await, "oobEmail").await;
    for (kind, code) in [
        ("TotpAuthenticator", app.next_code()),
        ("RecoveryCodes", text(&app.recovery_codes[0]).to_uppercase()),
        ("OobEmail", mailbox.take("Your code").await.code().into()),
    ] {
        let tokens = join_all((0..5).map(|_| agent.mfa_token("ada"))).await;
        let bodies = tokens
            .iter()
            .map(|token| with_code(json!({"MfaToken": token, "OobCode": mailed["OobCode"]}), &code))
            .collect();
        assert_eq!(winners(kind, bodies).await, 1, "{kind}");
    }
    // Neither does one MfaToken sign in twice, and the codes that lost are not used up.
    let token = agent.mfa_token("ada").await;
    assert_eq!(
        winners(
            "RecoveryCodes",
            app.recovery_codes[1..7]
                .iter()
                .map(|code| with_code(json!({"MfaToken": token}), text(code)))
                .collect()
        )
        .await,
        1
    );
    assert_eq!(
        deployment
            .count("audit WHERE action = 'RecoveryCodeUsed' AND change_json LIKE '%14%'")
            .await,
        1
    );
}

async fn guesses_are_limited_across_mfa_tokens_and_replicas(store: Store) {
    let mailbox = Mailbox::start().await;
    let deployment = Plan::replicated(store).mailing_to(&mailbox).start().await;
    let agent = deployment.agent();
    let mut app = agent.as_user("ada").await.enrol_app().await;
    let tokens = join_all((0..4).map(|_| agent.mfa_token("ada"))).await;
    let guess = async |number: usize| {
        agent
            .at(number)
            .verify(
                ["TotpAuthenticator", "RecoveryCodes"][number / 15],
                &tokens[number % 4],
                "wrong",
            )
            .await
            .status
    };
    let statuses = join_all((0..30).map(guess)).await;
    assert_eq!(
        [401, 429].map(|wanted| statuses.iter().filter(|&&status| status == wanted).count()),
        [10, 20]
    );

    mailbox.take("is guessing").await;
    let (token, code) = (agent.mfa_token("ada").await, app.next_code());
    agent.verify("TotpAuthenticator", &token, &*code).await.assert_error(429, "too_many_requests");
    deployment.sql("UPDATE throttles SET expires_at = 0").await.unwrap();
    agent.verify("TotpAuthenticator", &token, code).await.ok();
}

async fn the_password_alone_adds_no_factor_to_an_account_that_has_one(store: Store) {
    let deployment = Plan::usual(store).start().await;
    let (agent, mut old_browser) = (deployment.agent(), deployment.signed_in("ada").await);
    let (owner, old_token) = (agent.as_user("ada").await, agent.as_user("ada").await);
    owner.api("PUT /credentials/mfa", json!({"IsEnabled": true})).await.ok();
    // The intruder begins before the owner does.
    let token = agent.mfa_token("ada").await;
    let mut intruders = agent.associate_app(&token).await;
    let code = json!({"ConfirmationCode": intruders.next_code()});
    assert_eq!(owner.factors("PUT /TotpAuthenticator/confirm", code.clone()).await.status, 409);
    owner.enrol_app().await;

    let (stale, token) = (token, agent.mfa_token("ada").await);
    for (token, status) in [(&stale, 401), (&token, 403)] {
        let confirmation = with_code(json!({"MfaToken": token}), text(&code["ConfirmationCode"]));
        assert_eq!(
            agent.factors("PUT /TotpAuthenticator/confirm", confirmation).await.status,
            status
        );
    }
    agent
        .verify("RecoveryCodes", &token, intruders.recovery_codes[0].clone())
        .await
        .assert_error(401, "invalid_code");
    agent
        .factors("POST ", json!({"MfaToken": token, "Type": "OobEmail"}))
        .await
        .assert_error(403, "forbidden");
    let removal = format!(
        "DELETE /credentials/mfa/authenticators/{}",
        id_of(&owner, "", "totpAuthenticator").await
    );
    assert_eq!(agent.api(&removal, json!({"MfaToken": token})).await.status, 401);
    assert!(
        old_token.fetch("/profiles/me").await.status == 401 && !old_browser.is_signed_in().await
    );

    let mut browser = deployment.agent();
    let question = browser.log_in("ada").await;
    let form = [
        ("csrf_token", &*question.field("csrf_token")),
        ("mfa_token", &question.field("mfa_token")),
        ("type", "oobEmail"),
    ];
    browser.post("/login/factors/associate", &form).await.assert_says(403, "Sign in with it");
    assert!(!browser.is_signed_in().await);
}

async fn users_manage_their_factors_within_what_is_required(store: Store) {
    let mut deployment = Plan::usual(store).user("bob", json!({})).start().await;
    let (ada, bob) =
        (deployment.agent().as_user("ada").await, deployment.agent().as_user("bob").await);
    let first = ada.enrol_app().await;
    let removal = async |agent: &Agent, kind| {
        agent.factors(&format!("DELETE /{}", id_of(&ada, "", kind).await), Value::Null).await.status
    };
    assert_eq!(ada.factors("POST ", json!({"Type": "TotpAuthenticator"})).await.status, 409);
    assert_eq!(
        [
            removal(&bob, "totpAuthenticator").await,
            removal(&ada, "recoveryCodes").await,
            removal(&ada, "totpAuthenticator").await
        ],
        [404, 409, 204]
    );
    assert!(
        kinds(&ada.factors("GET ", Value::Null).await).is_empty()
            && ada.authenticate("ada", PASSWORD).await.status == 200
    );

    let second = ada.enrol_app().await;
    let token = ada.mfa_token("ada").await;
    assert_eq!(
        ada.verify("RecoveryCodes", &token, first.recovery_codes[0].clone()).await.status,
        401
    );
    ada.verify("RecoveryCodes", &token, second.recovery_codes[0].clone()).await.ok();
    deployment.change(|plan| plan.user("ada", json!({"MfaRequired": true}))).await;
    assert_eq!(
        [
            removal(&ada, "totpAuthenticator").await,
            ada.api("PUT /credentials/mfa", json!({"IsEnabled": false})).await.status
        ],
        [403, 403]
    );
    bob.authenticate("bob", PASSWORD).await.ok();
}

async fn operations_staff_can_reset_them(store: Store) {
    let plan = Plan::usual(store)
        .user("staff", json!({"Roles": ["Operations"]}))
        .user("boss", json!({"Roles": ["IdentityAdmin"]}));
    let deployment = plan.start().await;
    let [ada, staff, boss] = [
        deployment.agent().as_user("ada").await,
        deployment.agent().as_user("staff").await,
        deployment.agent().as_user("boss").await,
    ];
    let (ada_id, boss_id) = (ada.user_id().await, boss.user_id().await);
    tokio::join!(ada.enrol_app(), boss.enrol_app());
    let reset = async |agent: &Agent, id: &str| {
        agent.api("POST /passwords/mfa/reset", json!({"UserId": id})).await.status
    };
    assert_eq!(
        [
            reset(&ada, &ada_id).await,
            reset(&staff, &boss_id).await,
            reset(&staff, "user_0").await,
            reset(&staff, &ada_id).await
        ],
        [403, 403, 404, 204]
    );

    assert_eq!(ada.fetch("/profiles/me").await.status, 401);
    let trail = ada.as_user("ada").await.fetch("/profiles/me/audit").await.ok();
    assert!(
        trail["events"][1]["action"] == "FactorsReset"
            && text(&trail["events"][1]["actor"]).starts_with("staff")
    );
    deployment
        .root()
        .await
        .admin(&format!("DELETE users/{boss_id}/factors"), Value::Null)
        .await
        .ok();
    boss.as_user("boss").await;
}

async fn a_sign_in_from_long_ago_adds_no_factor_and_makes_no_key(store: Store) {
    let deployment = Plan::usual(store).start().await;
    let (app, mut browser) =
        (deployment.agent().as_user("ada").await, deployment.signed_in("ada").await);
    let age =
        |column: &str| format!("SET {column} = replace({column}, '\"at\":', '\"at\":1,\"was\":')");
    deployment
        .sql(&format!(
            "UPDATE grants {}; UPDATE sessions {}",
            age("terms_json"),
            age("authentication_json")
        ))
        .await
        .unwrap();
    for request in ["POST /apikeys", "POST /credentials/mfa/authenticators"] {
        let body = if request.ends_with("keys") {
            json!({})
        } else {
            json!({"Type": "TotpAuthenticator"})
        };
        app.api(request, body).await.assert_error(403, "reauthentication_required");
    }
    let page = browser.get("/account").await;
    browser
        .submit(&page, "/account/keys/create", &[("days", "1")])
        .await
        .assert_says(403, "href=\"/login\"");
    browser.log_in("ada").await;
    let page = browser.get("/account").await;
    browser.submit(&page, "/account/keys/create", &[("days", "1")]).await.assert_says(200, "dwk_");
}

#[tokio::test]
async fn the_mfa_token_is_taken_in_each_likely_way_and_an_expired_one_leads_back() {
    let deployment = Plan::usual(Store::Sqlite).realm("MfaRequired", true).start().await;
    let (mut agent, path) = (deployment.agent(), "/credentials/mfa/authenticators");
    let token = agent.mfa_token("ada").await;
    agent.bearing(&token).fetch(path).await.ok();
    agent.factors("GET ", json!({"MfaToken": token})).await.ok();
    for (ending, status) in [(",\n}", 200), ("", 400)] {
        let body = format!("{{\"MfaToken\": {token}, \"Type\": \"TotpAuthenticator\"{ending}");
        assert_eq!(
            agent.send(reqwest::Method::POST, path, |request| request.body(body)).await.status,
            status
        );
    }
    let form = agent.authorize(&[]).await;
    let question = agent.log_in_at(&form, "ada").await;
    deployment.sql("DELETE FROM tickets").await.unwrap();
    agent
        .submit(&question, "/login/factors/associate", &[])
        .await
        .assert_says(401, "/login?next=%2Fconnect%2Fauthorize%2Fresume");
}
