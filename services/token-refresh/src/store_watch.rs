//! One task keeps asking the store for new endings, and so also knows whether it answers.
//! Another asks how full it is.

use std::sync::Arc;
use std::time::Duration;

use doorward_runtime::Readiness;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::store::{Cursor, Store, StoreError, StoreResult};

const HEARTBEAT: Duration = Duration::from_millis(250);
const MEMORY_INTERVAL: Duration = Duration::from_secs(15);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(100);
/// Long enough to see the store come back, short enough that the caller tries another replica.
const TIMEOUT_WHILE_AWAY: Duration = Duration::from_millis(200);

#[derive(Clone)]
pub struct StoreWatch {
    /// Sent at every look at the store, changed or not: that is the heartbeat.
    pub latest_ending: watch::Receiver<Cursor>,
    is_away: watch::Receiver<bool>,
    speaks_for_whole_store: bool,
}

impl StoreWatch {
    pub fn start(store: Arc<dyn Store>, readiness: Readiness) -> Self {
        let ((latest, latest_ending), (away, is_away)) =
            (watch::channel(Cursor::default()), watch::channel(false));
        let speaks_for_whole_store = !store.fails_in_parts();
        tokio::spawn(async move {
            loop {
                let next_try = Instant::now() + PAUSE_AFTER_FAILURE;
                let look = async {
                    let cursor = store.latest_ending().await?;
                    latest.send_replace(cursor);
                    readiness.set();
                    note(&away, None);
                    store.await_ending(cursor, HEARTBEAT).await
                };
                if let Err(error) = look.await {
                    note(&away, Some(error));
                    sleep_until(next_try).await;
                }
            }
        });
        Self { latest_ending, is_away, speaks_for_whole_store }
    }

    /// Fails without waiting for a time-out while this replica cannot reach the store.
    pub async fn ensure_reachable(&self) -> StoreResult<()> {
        let mut is_away = self.is_away.clone();
        let came_back = timeout(
            TIMEOUT_WHILE_AWAY,
            is_away.wait_for(|is_away| !is_away || !self.speaks_for_whole_store),
        )
        .await
        .is_ok();
        came_back.then_some(()).ok_or_else(|| StoreError("the session store is away".into()))
    }
}

pub async fn report_memory_forever(store: Arc<dyn Store>, readiness: Readiness) {
    readiness.wait().await;
    loop {
        // An outage has a gauge of its own.
        if let Ok(Some(memory)) = store.memory().await {
            metrics::gauge!("doorward_store_memory_used_bytes").set(memory.used_bytes as f64);
            metrics::gauge!("doorward_store_memory_limit_bytes").set(memory.limit_bytes as f64);
        }
        sleep(MEMORY_INTERVAL).await;
    }
}

fn note(away: &watch::Sender<bool>, failure: Option<StoreError>) {
    metrics::gauge!("doorward_store_up").set(u8::from(failure.is_none()));
    match (away.send_replace(failure.is_some()), failure) {
        (true, None) => tracing::info!("the session store answers again"),
        (false, Some(error)) => {
            tracing::error!(reason = %error, "the session store (Services.Redis) is away")
        }
        _ => {}
    }
}
