use aws_lc_rs::hmac;
use futures_util::future::join_all;

use crate::harness::*;

on_both_stores!(
    a_signed_body_stands_for_a_limited_service_account,
    a_signature_with_a_time_works_once_for_one_request
);

const KEY: &str = "the key of the billing service";
const OTHER_KEY: &str = "the key of the monitoring service";

fn sign(key: &str, message: &str) -> String {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes()), message.as_bytes())
        .as_ref()
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

fn plan(store: Store, requires_timestamp: bool) -> Plan {
    let signers = json!([{"Name": "billing", "Roles": ["Billing"], "RequireTimestamp": requires_timestamp}, {"Name": "monitor"}]);
    Plan::replicated(store)
        .realm("Signers", signers)
        .secret("Signers__a__billing", format!("the next key of the billing service\n{KEY}"))
        .secret("Signers__a__monitor", OTHER_KEY)
}

async fn a_signed_body_stands_for_a_limited_service_account(store: Store) {
    let deployment = plan(store, false).start().await;
    let ada = deployment.agent().as_user("ada").await;
    let signed = |key, message: &str| {
        deployment.agent().sending("x-hmac-signature", format!("sha256={}", sign(key, message)))
    };
    assert_eq!(
        signed(OTHER_KEY, "{}").fetch("/services/me").await.ok(),
        json!({"name": "monitor", "roles": ["ServiceAccount"]})
    );
    assert_eq!(
        [
            signed(KEY, "{}").fetch("/profiles/me").await.status,
            ada.fetch("/services/me").await.status
        ],
        [401, 401]
    );

    let body = json!({"UserId": ada.user_id().await, "Features": ["PaidTrial"]});
    let post = async |agent: Agent| agent.api("POST /services/features", body.clone()).await.status;
    let garbled = ["", "sha256=", "sha256=zz", &"+g".repeat(32), "t=1"]
        .map(|header| deployment.agent().sending("x-hmac-signature", header));
    assert_eq!(
        join_all(
            garbled
                .into_iter()
                .chain([signed("a guess", &body.to_string()), signed(KEY, "{}")])
                .map(post)
        )
        .await,
        [401; 7]
    );
    assert_eq!(
        [
            post(signed(OTHER_KEY, &body.to_string())).await,
            post(signed(KEY, &body.to_string())).await
        ],
        [403, 204]
    );
    assert_eq!(
        ada.fetch("/profiles/me").await.ok()["profile"]["features"],
        json!(["Basic", "PaidTrial"])
    );
}

async fn a_signature_with_a_time_works_once_for_one_request(store: Store) {
    let deployment = plan(store, true).start().await;
    let (agent, now) = (deployment.agent(), now_ms() / 1000);
    let signed = |time: u64, nonce: &str, request: &str| {
        let tag = sign(KEY, &format!("{time}\n{nonce}\n{}\n", request.replace(' ', "\n")));
        agent.sending("x-hmac-signature", format!("t={time}, nonce={nonce}, sha256={tag}"))
    };
    let mut statuses = join_all((0..8).map(async |replica| {
        signed(now, "a", "GET /services/me").at(replica).fetch("/services/me").await.status
    }))
    .await;
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 401, 401, 401, 401, 401, 401, 401]);
    signed(now, "b", "GET /services/me").fetch("/services/me").await.ok();
    for (time, request, cause) in [
        (now - 301, "GET /services/me", "clock"),
        (now + 400, "GET /services/me", "clock"),
        (now, "POST /services/me", "fit"),
        (now, "GET /services/me?a", "fit"),
    ] {
        signed(time, "c", request).fetch("/services/me").await.assert_says(401, cause);
    }
    agent
        .sending("x-hmac-signature", sign(KEY, "{}"))
        .fetch("/services/me")
        .await
        .assert_says(401, "must sign the time");
}
