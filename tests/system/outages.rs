//! Redis or a service is away. Nobody is signed out, and nothing is refreshed unlocked.

use futures_util::future::join_all;

use crate::races::expired_session;
use crate::support::*;

fn short_tokens() -> Setup {
    Setup::replicated().token_seconds(1).set("Session.RefreshLeaseSeconds", 1)
}

#[tokio::test]
async fn while_redis_stalls_valid_snapshots_are_served_and_the_rest_get_503() {
    // Snapshots are trusted for 3 s.
    let stack = short_tokens().set("Session.SlidingExpirationMinutes", 0.5).start().await;
    let mut expired = expired_session(&stack).await;
    let mut valid = stack.signed_in("editor").await;
    let no_longer_trusted_ms = now_ms() + 3000;
    signal(&stack.redis.process, "STOP");

    expired.me().await.assert_unavailable();
    expired.get("/protected").await.assert_unavailable();
    expired.get("/").await.assert_says(200, "Sign-in unavailable");
    valid.get("/auth/logout").await.assert_unavailable();
    until_time(no_longer_trusted_ms).await;
    assert_eq!(valid.get("/protected").await.status, 200);
    stack.logged("could not be confirmed").await;
    assert_eq!(stack.provider.calls("refresh").await, 0);
    for service in stack.services() {
        assert_eq!(
            (stack.probe(service, "/healthz").await.0, stack.probe(service, "/readyz").await.0),
            (200, 200)
        );
    }

    signal(&stack.redis.process, "CONT");
    assert_eq!(expired.me().await.status, 200);
}

#[tokio::test]
async fn new_tokens_wait_out_a_redis_stall_longer_than_two_leases() {
    let stack = short_tokens().start().await;
    let mut client = expired_session(&stack).await;
    stack.provider.faults(json!({"refresh": {"hold": true}})).await;
    let stall = async {
        stack.provider.until_refresh_begins().await;
        signal(&stack.redis.process, "STOP");
        stack.provider.heal().await;
        now_ms()
    };
    let (reply, stalled_at_ms) = tokio::join!(client.me(), stall);
    reply.assert_unavailable();
    until_time(stalled_at_ms + 3000).await;
    signal(&stack.redis.process, "CONT");
    assert_eq!((client.at(1).me().await.status, stack.provider.calls("refresh").await), (200, 1));
}

#[tokio::test]
async fn a_lost_reply_at_any_step_costs_one_503_and_no_session() {
    for operation in ["claim", "mark", "commit"] {
        let stack = Setup::usual().token_seconds(1).start().await;
        let mut client = expired_session(&stack).await;
        stack.redis_proxies[0].lose_reply_to(operation);
        client.me().await.assert_unavailable();
        assert_eq!(
            (client.at(1).me().await.status, stack.provider.calls("refresh").await),
            (200, 1),
            "{operation}"
        );
    }
}

#[tokio::test]
async fn the_token_is_not_spent_until_a_redis_replica_has_the_mark() {
    let stack = short_tokens().start().await;
    let replica = RedisServer::start(&[&format!("replicaof 127.0.0.1 {}", stack.redis.port)]);
    let mut primary = redis::Client::open(stack.redis.url()).unwrap().get_connection().unwrap();
    // Only a write made after the replica is online shows that it is being sent writes.
    until("the replica confirms writes", async || {
        let mut probe = redis::pipe();
        probe.cmd("WAIT").arg(1).arg(100);
        probe.set("probe", 1).ignore().del("probe").ignore().cmd("WAIT").arg(1).arg(100);
        probe.query::<(usize, usize)>(&mut primary).unwrap() == (1, 1)
    })
    .await;
    let mut client = expired_session(&stack).await;

    signal(&replica.process, "STOP");
    client.me().await.assert_unavailable();
    assert_eq!(stack.provider.calls("refresh").await, 0);
    signal(&replica.process, "CONT");
    until("the session is served again", async || client.me().await.status == 200).await;
}

#[tokio::test]
async fn a_frozen_or_dead_token_refresh_replica_is_passed_over() {
    let stack = short_tokens().start().await;
    let mut expired = expired_session(&stack).await;
    let (mut leaving, mut valid) =
        (stack.signed_in("editor").await, stack.signed_in("admin").await);
    let mut copy = leaving.at(1);

    signal(&stack.refreshers[0].process.child, "STOP");
    assert_eq!(leaving.get("/auth/logout").await.status, 302);
    until("the other edge has heard of the logout", async || copy.me().await.status == 401).await;

    signal(&stack.refreshers[1].process.child, "KILL");
    expired.me().await.assert_unavailable();
    assert_eq!(valid.get("/protected").await.status, 200);
    valid.get("/admin").await.assert_unavailable();

    signal(&stack.refreshers[0].process.child, "CONT");
    until("the session is served again", async || expired.me().await.status == 200).await;
}

#[tokio::test]
async fn an_edge_that_was_cut_off_catches_up_on_every_ending() {
    let stack = Setup::replicated().start().await;
    let mut clients = Vec::new();
    for _ in 0..5 {
        clients.push(stack.signed_in("viewer").await);
    }
    signal(&stack.edges[1].process.child, "STOP");
    // The replica that edges start with. It goes first, so that no ending waits in the stopped edge's socket.
    signal(&stack.refreshers[0].process.child, "KILL");
    for client in &clients {
        assert_eq!(client.at(0).get("/auth/logout").await.status, 302);
    }
    signal(&stack.edges[1].process.child, "CONT");
    for client in &clients {
        until("the edge has caught up", async || client.at(1).me().await.status == 401).await;
    }
}

#[tokio::test]
async fn a_new_edge_vouches_for_nobody_until_it_has_caught_up() {
    let mut stack = Setup::usual().start().await;
    let (mut ended, live) = (stack.signed_in("viewer").await, stack.signed_in("editor").await);
    let ended_cookies = ended.cookies.clone();
    ended.get("/auth/logout").await;

    signal(&stack.redis.process, "STOP");
    stack.edges.push(stack.launch("login-edge", &[]));
    let mut client = stack.client().at(1);
    client.cookies = ended_cookies;
    client.me().await.assert_unavailable();
    assert_eq!(stack.probe(&stack.edges[1], "/readyz").await.0, 503);

    signal(&stack.redis.process, "CONT");
    stack.until_ready(&stack.edges[1]).await;
    signal(&stack.redis.process, "STOP");
    assert_eq!(client.me().await.status, 401);
    client.cookies = live.cookies;
    assert_eq!(client.me().await.status, 200);
}

#[tokio::test]
async fn a_session_whose_record_is_gone_has_ended() {
    let stack = short_tokens().start().await;
    let mut client = expired_session(&stack).await;
    let mut redis = redis::Client::open(stack.redis.url()).unwrap().get_connection().unwrap();
    for key in redis::cmd("KEYS").arg("*").query::<Vec<String>>(&mut redis).unwrap() {
        assert!(
            redis::cmd("PTTL").arg(&key).query::<i64>(&mut redis).unwrap() > 0,
            "{key} never expires"
        );
    }
    redis::cmd("FLUSHALL").exec(&mut redis).unwrap();
    assert_eq!((client.me().await.status, stack.provider.calls("refresh").await), (401, 0));
}

#[tokio::test]
async fn a_replica_that_alone_has_lost_redis_costs_no_request_and_hides_no_logout() {
    let stack = short_tokens().start().await;
    let expired = join_all((0..6).map(|_| stack.signed_in("viewer"))).await;
    let leaving = expired_session(&stack).await;
    // A busy machine can cause such a line at the start too.
    let outages = || stack.logs().matches("(Services.Redis) is away").count();
    let before = outages();
    stack.redis_proxies[0].cut();
    until("the replica has noticed", async || outages() > before).await;
    for (replica, client) in expired.iter().enumerate() {
        assert_eq!(client.at(replica / 3).me().await.status, 200);
    }
    let mut copy = leaving.at(1);
    assert_eq!(
        (copy.me().await.status, leaving.at(0).get("/auth/logout").await.status),
        (200, 302)
    );
    until("the other edge has heard of it", async || copy.me().await.status == 401).await;
}

#[tokio::test]
async fn a_logout_whose_reply_from_redis_is_lost_still_revokes_and_ends_what_it_replaced() {
    let stack = Setup::usual().start().await;
    let mut client = stack.signed_in("viewer").await;
    let mut replaced = client.clone();
    client.log_in("viewer").await;
    stack.redis_proxies[0].lose_reply_to("remove");
    client.get("/auth/logout").await.assert_unavailable();
    until("both tokens are revoked", async || stack.provider.seen().await.revoked.len() == 2).await;
    until("the replaced session has ended", async || replaced.me().await.status == 401).await;
}

#[tokio::test]
async fn a_replica_without_the_providers_documents_ends_no_session_whose_token_holds() {
    let mut stack = Setup::usual().start().await;
    let mut client = stack.signed_in("viewer").await;
    stack
        .provider
        .faults(json!({"discovery": {"instead": {"status": 503, "body": "later"}}}))
        .await;
    stack.restart_token_refresh(&[]).await;
    assert_eq!((client.refresh_now().await.status, client.me().await.status), (503, 200));
    stack.provider.heal().await;
    until("it can be refreshed", async || client.refresh_now().await.status == 303).await;
}
