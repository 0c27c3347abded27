//! Draining, deadlines and shedding.

use futures_util::future::{join_all, select_all};

use crate::races::expired_session;
use crate::support::*;

#[tokio::test]
async fn after_sigterm_a_service_is_unready_but_serves_until_it_has_drained() {
    let mut stack = Setup::usual().set("Services.DrainSeconds", 100).start().await;
    let mut client = stack.signed_in("viewer").await;
    for service in stack.services() {
        signal(&service.process.child, "TERM");
        until("it is unready", async || stack.probe(service, "/readyz").await.0 == 503).await;
        assert_eq!(stack.probe(service, "/healthz").await.0, 200);
    }
    let reply = client.refresh_now().await;
    assert_eq!((reply.status, reply.header("connection")), (303, "close"));

    // A second signal cuts the wait short.
    for name in SERVICES {
        stack.remove_replica(name, "TERM").await;
    }
}

#[tokio::test]
async fn a_request_past_its_deadline_gets_503_and_its_refresh_still_counts() {
    let stack =
        Setup::usual().token_seconds(1).set("Services.RequestTimeoutSeconds", 3).start().await;
    let mut client = expired_session(&stack).await;
    stack.provider.faults(json!({"refresh": {"hold": true}})).await;
    client.get("/protected").await.assert_unavailable();
    assert_eq!(
        stack.metric(&stack.pages[0], &["doorward_requests_shed_total", "deadline"]).await,
        1.0
    );
    stack.provider.heal().await;
    assert_eq!((client.me().await.status, stack.provider.calls("refresh").await), (200, 1));
}

#[tokio::test]
async fn a_backlog_is_shed_with_503_and_leaves_room_for_fresh_cookies() {
    let stack =
        Setup::usual().token_seconds(1).set("Services.MaxConcurrentRequests", 8).start().await;
    let expired = expired_session(&stack).await;
    let mut fresh = stack.signed_in("editor").await;
    stack.provider.faults(json!({"refresh": {"hold": true}})).await;

    let mut waiting: Vec<_> =
        (0..30).map(|_| Box::pin(async { expired.at(0).me().await })).collect();
    while waiting.len() > 4 {
        let (reply, _, rest) = select_all(waiting).await;
        reply.assert_unavailable();
        waiting = rest;
    }
    assert_eq!(fresh.me().await.status, 200);
    assert_eq!(stack.metric(&stack.edges[0], &["doorward_requests_shed_total"]).await, 26.0);
    stack.provider.heal().await;
    assert!(join_all(waiting).await.iter().all(|reply| reply.status == 200));
}

#[tokio::test]
async fn a_backlog_keeps_no_session_out_whose_token_holds_though_the_edge_has_no_snapshot_of_it() {
    let setup = Setup::usual().token_seconds(1).set("Services.MaxConcurrentRequests", 8);
    let mut stack = setup.set("Session.MaxCookieBytes", 200).start().await;
    let mut expired = expired_session(&stack).await;
    let mut holding = stack.signed_in("editor").await;
    stack.add_replica("login-edge").await;
    for client in [&mut expired, &mut holding] {
        client.move_on(stack.routes.lock().clone());
    }
    stack.provider.faults(json!({"refresh": {"hold": true}})).await;

    let (reply, _, waiting) =
        select_all((0..5).map(|_| Box::pin(async { expired.at(1).me().await }))).await;
    reply.assert_unavailable();
    assert_eq!(holding.at(1).me().await.status, 200);
    assert_eq!(stack.metric(&stack.edges[1], &["doorward_requests_shed_total"]).await, 1.0);
    stack.provider.heal().await;
    assert!(join_all(waiting).await.iter().all(|reply| reply.status == 200));
}

#[tokio::test]
async fn requests_that_wait_for_a_frozen_token_refresh_leave_room_for_fresh_cookies() {
    let stack =
        Setup::usual().token_seconds(1).set("Services.MaxConcurrentRequests", 8).start().await;
    let expired = expired_session(&stack).await;
    let mut fresh = stack.signed_in("editor").await;
    signal(&stack.refreshers[0].process.child, "STOP");

    let (reply, _, waiting) =
        select_all((0..8).map(|_| Box::pin(async { expired.at(0).me().await }))).await;
    reply.assert_unavailable();
    assert_eq!(fresh.me().await.status, 200);
    signal(&stack.refreshers[0].process.child, "CONT");
    join_all(waiting).await;
}

#[tokio::test]
async fn every_service_sheds_past_its_own_limit() {
    for (limited, reason) in [("pages", "\"overload"), ("token-refresh", "grpc_overload")] {
        let mut stack = Setup::usual().token_seconds(1).start().await;
        let limit = [("DOORWARD_Services__MaxConcurrentRequests", "2")];
        match limited {
            "pages" => stack.pages[0] = stack.launch(limited, &limit),
            _ => stack.restart_token_refresh(&limit).await,
        }
        let expired = expired_session(&stack).await;
        stack.provider.faults(json!({"refresh": {"hold": true}})).await;
        let (reply, _, waiting) =
            select_all((0..3).map(|_| Box::pin(async { expired.at(0).get("/protected").await })))
                .await;
        reply.assert_unavailable();
        let service = if limited == "pages" { &stack.pages[0] } else { &stack.refreshers[0] };
        assert!(stack.metric(service, &["doorward_requests_shed_total", reason]).await >= 1.0);
        stack.provider.heal().await;
        assert!(join_all(waiting).await.iter().all(|reply| reply.status == 200));
    }
}

#[tokio::test]
async fn services_start_and_stay_ready_while_the_provider_is_away() {
    let stack = Setup::usual().faults(json!({"discovery": {"instead": "silence"}})).start().await;
    stack.provider.command("go-away", json!({})).await;
    stack.client().get("/auth/login").await.assert_says(503, "cannot connect to the provider");
    for service in stack.services() {
        assert_eq!(
            (stack.probe(service, "/healthz").await.0, stack.probe(service, "/readyz").await.0),
            (200, 200)
        );
    }
}
