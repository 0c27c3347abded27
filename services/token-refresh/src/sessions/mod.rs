//! Sessions on top of the store: sealed, and held to their lifetimes.

mod end;
mod list;

use std::sync::Arc;
use std::time::Duration;

use doorward_config::Live;
use doorward_proto::storage::v1::SessionRecord;
use doorward_proto::{DEFAULT_PROVIDER, Identity, Session, Tokens};
use doorward_runtime::Lifecycle;
use doorward_session::{
    Clock, KeyRing, Lifetimes, OpenError, Purpose, SessionId, millis, random_token,
};
use prost::Message;

pub use end::EndReason;

use crate::store::{Entry, NewSession, Store, StoreError, StoreResult, UserKey, WriteOnceKey};
use crate::token_source::TokenSources;

const MAX_REPLACED_SESSIONS: usize = 8;

pub struct Sessions {
    pub store: Arc<dyn Store>,
    pub sources: TokenSources,
    pub keys: Live<KeyRing>,
    pub lifetimes: Lifetimes,
    pub clock: Clock,
    pub lifecycle: Lifecycle,
}

/// A session's record, opened.
#[derive(Clone, Debug)]
pub struct LiveSession {
    pub id: SessionId,
    pub record: SessionRecord,
    pub last_active_at_ms: u64,
}

impl Sessions {
    pub async fn create(
        self: &Arc<Self>,
        id: SessionId,
        identity: Identity,
        tokens: Option<Tokens>,
        replaces: Option<SessionId>,
    ) -> StoreResult<Option<LiveSession>> {
        let now_ms = self.clock.now_ms();
        let claims: serde_json::Value =
            serde_json::from_str(&identity.claims_json).unwrap_or_default();
        let provider_session =
            claims["sid"].as_str().map(|sid| UserKey::of_session_at(identity.provider_name(), sid));
        let replaced = match replaces {
            Some(id) => self.load(id).await.ok().flatten(),
            None => None,
        };
        let record = SessionRecord {
            generation: 1,
            identity: Some(identity),
            tokens,
            started_at_ms: now_ms,
            absolute_expires_at_ms: now_ms + millis(self.lifetimes.absolute),
            csrf_token: random_token(),
            replaced_session_ids: lineage(replaces, replaced.as_ref()),
        };
        let (user, sealed) = (UserKey::of(record.subject()), self.seal(id, &record));
        let (ttl, absolute) = (self.ttl(&record, now_ms), self.lifetimes.absolute);
        self.store
            .create(NewSession {
                id,
                user: &user,
                provider_session: provider_session.as_ref(),
                sealed: &sealed,
                now_ms,
                ttl,
                absolute,
            })
            .await?;
        if let Some(replaced) = replaces {
            // Only a logout at an app's own host needs this, so it must not fail the login.
            let _ = self
                .store
                .keep(&WriteOnceKey::Successor(replaced), id.to_string().as_bytes(), absolute)
                .await;
        }
        // Hosts that were handed the earlier session would go on serving its user.
        if let Some(other) = replaced.filter(|other| other.record.subject() != record.subject()) {
            let sessions = self.clone();
            self.lifecycle.spawn(async move { sessions.end(other.id, EndReason::Logout).await });
        }
        // Read back, since a repeated call must answer with what the first one stored.
        self.load(id).await
    }

    /// The session, if it is within its lifetimes.
    pub async fn visit(
        self: &Arc<Self>,
        id: SessionId,
        is_activity: bool,
    ) -> StoreResult<Option<LiveSession>> {
        let Some(entry) = self.store.load(id).await? else { return Ok(None) };
        let Some(live) = self.open(id, &entry)? else { return Ok(None) };
        if let Some(reason) = self.expiry(&live) {
            return self.end(id, reason).await.map(|_| None);
        }
        if !is_activity {
            return Ok(Some(live));
        }
        // So that an old key can go one sliding window after a new one took its place.
        if !self.keys.get().sealed_with_first_key(&entry.sealed) {
            self.store.reseal(id, entry.generation, &self.seal(id, &live.record)).await?;
        }
        let now_ms = self.clock.now_ms();
        let exists = self.store.touch(id, now_ms, self.ttl(&live.record, now_ms)).await?;
        Ok(exists.then_some(LiveSession { last_active_at_ms: now_ms, ..live }))
    }

    pub fn expiry(&self, live: &LiveSession) -> Option<EndReason> {
        let now_ms = self.clock.now_ms();
        if now_ms >= self.absolute_end_ms(&live.record) {
            Some(EndReason::AbsoluteLifetime)
        } else if now_ms >= live.last_active_at_ms + millis(self.lifetimes.sliding) {
            Some(EndReason::Idle)
        } else {
            (now_ms >= self.end_ms(&live.record)).then_some(EndReason::NoRefreshToken)
        }
    }

    pub fn snapshot(&self, live: LiveSession) -> Session {
        let refresh_due_at_ms = self.refresh_due_at_ms(&live);
        let LiveSession { id, record, last_active_at_ms } = live;
        let token_expires_at_ms = record.tokens.as_ref().map(Tokens::served_until_ms);
        let trusted_until_ms = (last_active_at_ms + millis(self.lifetimes.trust()))
            .min(refresh_due_at_ms.unwrap_or(u64::MAX))
            .min(token_expires_at_ms.unwrap_or(u64::MAX))
            .min(self.end_ms(&record));
        Session {
            id: id.to_string(),
            generation: record.generation,
            started_at_ms: record.started_at_ms,
            last_active_at_ms,
            idle_expires_at_ms: last_active_at_ms + millis(self.lifetimes.sliding),
            absolute_expires_at_ms: self.absolute_end_ms(&record),
            token_expires_at_ms,
            refreshed_at_ms: record.tokens.as_ref().map_or(0, |tokens| tokens.issued_at_ms),
            refresh_due_at_ms,
            trusted_until_ms,
            identity: record.identity,
            csrf_token: record.csrf_token,
        }
    }

    /// `None` if the session cannot be refreshed.
    pub fn refresh_due_at_ms(&self, live: &LiveSession) -> Option<u64> {
        let tokens = live.record.tokens.as_ref().filter(|tokens| tokens.refresh_token.is_some())?;
        let due_at_ms = self.lifetimes.jittered_refresh_at_ms(
            live.id,
            tokens.issued_at_ms,
            tokens.expires_at_ms,
        );
        Some(tokens.pending_claims.map_or(due_at_ms, |pending| pending.retry_at_ms.min(due_at_ms)))
    }

    pub fn seal(&self, id: SessionId, record: &SessionRecord) -> Vec<u8> {
        let session_id = &id.to_string();
        let purpose = match record.provider_name() {
            DEFAULT_PROVIDER => Purpose::SessionRecord { session_id },
            _ => Purpose::FurtherSessionRecord { session_id },
        };
        self.keys.get().seal(purpose, &record.encode_to_vec())
    }

    /// A damaged record is no session. One that another replica could open is an error instead,
    /// so that a rollout that is half done signs nobody out.
    pub fn open(&self, id: SessionId, entry: &Entry) -> StoreResult<Option<LiveSession>> {
        let (keys, session_id) = (self.keys.get(), &id.to_string());
        let opened = keys.open(Purpose::SessionRecord { session_id }, &entry.sealed);
        let record = match opened
            .or_else(|_| keys.open(Purpose::FurtherSessionRecord { session_id }, &entry.sealed))
        {
            Ok(bytes) => SessionRecord::decode(&*bytes).ok(),
            Err(OpenError::Damaged) => None,
            Err(error) => {
                return Err(StoreError(format!("a session's record cannot be opened: {error}")));
            }
        };
        let record = record.filter(|record| record.generation == entry.generation);
        if record.is_none() {
            tracing::warn!(session = %id, "a session's record is damaged; the session counts as ended");
        }
        Ok(record.map(|record| LiveSession {
            id,
            record,
            last_active_at_ms: entry.last_active_at_ms,
        }))
    }

    pub async fn load(&self, id: SessionId) -> StoreResult<Option<LiveSession>> {
        self.store.load(id).await?.map_or(Ok(None), |entry| self.open(id, &entry))
    }

    /// Shortening the setting applies to running sessions; lengthening it does not.
    fn absolute_end_ms(&self, record: &SessionRecord) -> u64 {
        record.absolute_expires_at_ms.min(record.started_at_ms + millis(self.lifetimes.absolute))
    }

    /// When the session ends, however active it is.
    fn end_ms(&self, record: &SessionRecord) -> u64 {
        let unrefreshable = record.tokens.as_ref().filter(|tokens| tokens.refresh_token.is_none());
        self.absolute_end_ms(record)
            .min(unrefreshable.map_or(u64::MAX, |tokens| tokens.expires_at_ms))
    }

    fn ttl(&self, record: &SessionRecord, now_ms: u64) -> Duration {
        self.lifetimes
            .sliding
            .min(Duration::from_millis(self.end_ms(record).saturating_sub(now_ms).max(1)))
    }
}

/// Ending the same user's earlier session at once would sign out tabs that are still loading with its
/// cookie, so it is remembered and ended at logout.
fn lineage(id: Option<SessionId>, replaced: Option<&LiveSession>) -> Vec<String> {
    let earlier = replaced.into_iter().flat_map(|live| live.record.replaced_session_ids.clone());
    id.iter().map(SessionId::to_string).chain(earlier).take(MAX_REPLACED_SESSIONS).collect()
}
