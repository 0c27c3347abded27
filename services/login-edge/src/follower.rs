//! Follows token-refresh's stream of ended sessions, from where it left off, on any replica.

use std::sync::Arc;
use std::time::Duration;

use doorward_runtime::{Lifecycle, Readiness};
use tokio::time::{Instant, sleep_until, timeout};
use tonic::Status;

use crate::Edge;
use crate::token_refresh::TokenRefresh;

/// Two missed heartbeats, which leaves time to hear of a logout elsewhere within the second.
const SILENCE: Duration = Duration::from_millis(750);
/// The first batch may be large, and the connection new.
const FIRST_BATCH: Duration = Duration::from_secs(3);
const PAUSE_BETWEEN_ATTEMPTS: Duration = Duration::from_millis(200);

struct Follower {
    edge: Arc<Edge>,
    /// In its own turn, so that it leaves a replica that has gone silent.
    token_refresh: TokenRefresh,
    readiness: Readiness,
    cursor: Option<String>,
    failures: u32,
}

pub async fn follow(edge: Arc<Edge>, readiness: Readiness, lifecycle: Lifecycle) {
    let token_refresh = edge.token_refresh.in_own_turn();
    let mut follower = Follower { edge, token_refresh, readiness, cursor: None, failures: 0 };
    while !lifecycle.is_stopping() {
        let next_attempt = Instant::now() + PAUSE_BETWEEN_ATTEMPTS;
        if let Err(status) = follower.read_stream().await {
            follower.failures = follower.failures.saturating_add(1);
            // One failure is a replica going away; the second in a row is an outage.
            if follower.failures == 2 {
                tracing::warn!(
                    reason = status.message(),
                    "cannot follow the stream of ended sessions"
                );
                metrics::gauge!("doorward_ended_stream_up").set(0);
            }
        }
        sleep_until(next_attempt).await;
    }
}

impl Follower {
    async fn read_stream(&mut self) -> Result<(), Status> {
        let mut stream =
            self.token_refresh.watch_ended(self.cursor.as_deref(), FIRST_BATCH).await?;
        let mut max_wait = FIRST_BATCH;
        let silent = |_| Status::deadline_exceeded("token-refresh has gone silent");
        while let Some(batch) = timeout(max_wait, stream.message()).await.map_err(silent)?? {
            let ended = &self.edge.resolver.ended;
            for ending in &batch.ended {
                let id = ending
                    .session_id
                    .parse()
                    .map_err(|_| Status::internal("an ending has no valid id"))?;
                ended.add(id, ending.ended_at_ms);
            }
            ended.advance(batch.horizon_ms, batch.caught_up);
            self.cursor = Some(batch.cursor);
            if batch.caught_up {
                max_wait = SILENCE;
                self.readiness.set();
                metrics::gauge!("doorward_ended_stream_up").set(1);
                if std::mem::take(&mut self.failures) >= 2 {
                    tracing::info!("following the stream of ended sessions");
                }
            }
        }
        Ok(())
    }
}
