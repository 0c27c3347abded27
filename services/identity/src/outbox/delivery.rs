//! Takes messages from the outbox, and tries them with growing pauses.

use std::sync::Arc;
use std::time::Duration;

use doorward_runtime::Lifecycle;
use doorward_session::millis;
use parking_lot::Mutex;
use serde::Deserialize;
use tokio::time::timeout;

use super::{Message, POLL, Undelivered};
use crate::Service;
use crate::database::{Statement, placeholders, sql};
use crate::failure::Result;

const MAX_AT_ONCE: usize = 32;
/// So that one which hangs holds up no other.
const MAX_FOR_ONE_DESTINATION: usize = 4;
const TIME_TO_SEND: Duration = Duration::from_secs(10);
/// After this, another replica takes over a message whose sender has said nothing.
const LEASE: Duration = Duration::from_secs(30);
const LONGEST_PAUSE: Duration = Duration::from_secs(5 * 60);

#[derive(Deserialize)]
struct Claimed {
    id: String,
    realm: String,
    destination: String,
    sealed: String,
    attempts: u32,
    expires_at: u64,
}

pub async fn deliver_all(service: Arc<Service>, lifecycle: Lifecycle) {
    // The destination of each message that is being sent.
    let busy: Arc<Mutex<Vec<String>>> = Arc::default();
    while !lifecycle.is_stopping() {
        // The upkeep reports a database that is away.
        if let Ok(Some(claimed)) = claim(&service, &busy).await {
            busy.lock().push(claimed.destination.clone());
            let (service, busy) = (service.clone(), busy.clone());
            lifecycle.spawn(async move {
                if let Err(failure) = attempt(&service, &claimed).await {
                    tracing::warn!(realm = claimed.realm, reason = %failure, "a message stays in the outbox");
                }
                let mut busy = busy.lock();
                if let Some(place) = busy.iter().position(|destination| *destination == claimed.destination) {
                    busy.swap_remove(place);
                }
                service.outbox.wake();
            });
            continue;
        }
        tokio::select! {
            _ = timeout(POLL, service.outbox.news.notified()) => {}
            () = lifecycle.stopping() => {}
        }
    }
}

async fn claim(service: &Service, busy: &Mutex<Vec<String>>) -> Result<Option<Claimed>> {
    let (now, busy) = (service.clock.now_ms(), busy.lock().clone());
    if busy.len() >= MAX_AT_ONCE {
        return Ok(None);
    }
    let is_full =
        |one: &&String| busy.iter().filter(|other| other == one).count() >= MAX_FOR_ONE_DESTINATION;
    let full: Vec<&str> = busy.iter().filter(is_full).map(String::as_str).chain([""]).collect();
    let text = format!(
        "SELECT id FROM outbox WHERE due_at <= $1 AND expires_at > $1 AND destination NOT IN ({}) ORDER BY due_at LIMIT 8",
        placeholders(2, full.len())
    );
    let due = full.iter().fold(sql!(sqlx::AssertSqlSafe(text), now), Statement::bind);
    // Another replica may be quicker with some of them.
    for id in due.column::<String>(&service.database).await? {
        let text = "UPDATE outbox SET due_at = $3, attempts = attempts + 1 WHERE id = $1 AND due_at <= $2 RETURNING *";
        if let Some(claimed) =
            sql!(text, id, now, now + millis(LEASE)).first(&service.database).await?
        {
            return Ok(Some(claimed));
        }
    }
    Ok(None)
}

async fn attempt(service: &Arc<Service>, claimed: &Claimed) -> Result {
    let realm = service.realm_named(&claimed.realm).await?;
    let message: Message = realm.unseal(&claimed.id, &claimed.sealed)?;
    let sent = timeout(TIME_TO_SEND, message.deliver(&realm)).await;
    let next_at =
        realm.after(Duration::from_millis(500 << claimed.attempts.min(20)).min(LONGEST_PAUSE));
    let (outcome, reason) =
        match sent.unwrap_or_else(|_| Err(Undelivered::ForNow("no answer within 10 s".into()))) {
            Ok(()) => ("delivered", None),
            Err(Undelivered::ForNow(reason)) if next_at < claimed.expires_at => {
                ("postponed", Some(reason))
            }
            Err(Undelivered::ForNow(reason) | Undelivered::ForGood(reason)) => {
                ("abandoned", Some(reason))
            }
        };
    if let Some(reason) = reason {
        tracing::warn!(
            realm = realm.name(),
            kind = message.kind(),
            outcome,
            reason,
            "a message did not arrive"
        );
    }
    metrics::counter!("doorward_identity_deliveries_total", "kind" => message.kind(), "outcome" => outcome).increment(1);
    let statement = match outcome {
        "postponed" => sql!("UPDATE outbox SET due_at = $2 WHERE id = $1", claimed.id, next_at),
        _ => sql!("DELETE FROM outbox WHERE id = $1", claimed.id),
    };
    statement.run(realm.database()).await.map(drop)
}
