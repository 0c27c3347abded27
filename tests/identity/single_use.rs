//! Codes and refresh tokens, one after another and in parallel on two replicas.

use futures_util::future::join_all;

use crate::harness::*;

on_both_stores!(
    a_second_use_of_a_code_revokes_all_that_it_gave,
    a_second_use_of_a_refresh_token_revokes_its_family,
    of_parallel_uses_on_two_replicas_one_succeeds_and_is_then_revoked,
    a_refresh_that_races_a_revocation_leaves_no_token,
);

async fn a_second_use_of_a_code_revokes_all_that_it_gave(store: Store) {
    let deployment = Plan::replicated(store).start().await;
    let mut agent = deployment.signed_in("ada").await;
    let (code, unrelated) = (agent.authorize(&[]).await.param("code"), agent.tokens(&[]).await);
    let first = agent.redeem("web", &code, &[]).await.ok();
    let second = agent.refresh(&first).await.ok();

    agent.at(1).redeem("web", &code, &[]).await.assert_error(400, "invalid_grant");
    assert!(
        !agent.is_active(&first["access_token"]).await
            && !agent.is_active(&second["access_token"]).await
    );
    agent.refresh(&second).await.assert_error(400, "invalid_grant");
    agent.refresh(&unrelated).await.ok();
}

async fn a_second_use_of_a_refresh_token_revokes_its_family(store: Store) {
    let deployment = Plan::replicated(store).start().await;
    let mut agent = deployment.signed_in("ada").await;
    let first = agent.tokens(&[]).await;
    let second = agent.refresh(&first).await.ok();
    let third = agent.at(1).refresh(&second).await.ok();
    assert!(
        !agent.is_active(&first["refresh_token"]).await
            && agent.is_active(&third["refresh_token"]).await
    );

    agent.refresh(&first).await.assert_error(400, "invalid_grant");
    agent.at(1).refresh(&third).await.assert_error(400, "invalid_grant");
    assert!(!agent.is_active(&third["access_token"]).await);
    assert!(
        deployment
            .probe("/metrics")
            .await
            .1
            .contains(r#"doorward_identity_reuses_total{service="identity",of="refresh token"} 1"#)
    );
}

async fn of_parallel_uses_on_two_replicas_one_succeeds_and_is_then_revoked(store: Store) {
    let deployment = Plan::replicated(store).start().await;
    let mut agent = deployment.signed_in("ada").await;
    for _ in 0..5 {
        let (code, tokens) = (agent.authorize(&[]).await.param("code"), agent.tokens(&[]).await);
        let replicas: Vec<Agent> = (0..20).map(|number| agent.at(number)).collect();
        let by_code =
            join_all(replicas.iter().map(|replica| replica.redeem("web", &code, &[]))).await;
        let by_refresh = join_all(replicas.iter().map(|replica| replica.refresh(&tokens))).await;
        for replies in [by_code, by_refresh] {
            let (won, lost): (Vec<_>, Vec<_>) =
                replies.iter().partition(|reply| reply.status == 200);
            lost.iter().for_each(|reply| reply.assert_error(400, "invalid_grant"));
            assert_eq!(won.len(), 1);
            assert!(!agent.is_active(&won[0].json()["access_token"]).await);
        }
    }
    assert_eq!(deployment.count("tokens").await, 0);
}

async fn a_refresh_that_races_a_revocation_leaves_no_token(store: Store) {
    let deployment = Plan::replicated(store).start().await;
    let mut agent = deployment.signed_in("ada").await;
    for _ in 0..20 {
        let (tokens, elsewhere) = (agent.tokens(&[]).await, agent.at(1));
        let form = [("token", text(&tokens["refresh_token"]))];
        let (refreshed, revoked) =
            tokio::join!(agent.refresh(&tokens), elsewhere.call("web", "revoke", &form));
        assert!(revoked.status == 200 && [200, 400].contains(&refreshed.status), "{refreshed:?}");
    }
    assert_eq!(deployment.count("tokens").await, 0);
}
