use std::sync::Arc;
use std::time::Duration;

use doorward_proto::storage::v1::SessionRecord;
use doorward_session::SessionId;
use futures_util::future::{join_all, try_join_all};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use super::{MAX_REPLACED_SESSIONS, Sessions};
use crate::store::{Entry, StoreError, StoreResult, UserKey, WriteOnceKey, keep_trying};

/// How long a logout waits for the revocation, which then goes on by itself.
const REVOCATION_TIMEOUT: Duration = Duration::from_secs(2);
/// Covers clocks that differ, and a snapshot made between the announcement and the removal.
const RETENTION_MARGIN: Duration = Duration::from_secs(120);
const END_BATCH: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum EndReason {
    Logout,
    Administrator,
    ProviderLogout,
    Idle,
    AbsoluteLifetime,
    NoRefreshToken,
    RefreshFailed,
    RefreshOutcomeUnknown,
}

impl EndReason {
    pub const ALL: [Self; 8] = [
        Self::Logout,
        Self::Administrator,
        Self::ProviderLogout,
        Self::Idle,
        Self::AbsoluteLifetime,
        Self::NoRefreshToken,
        Self::RefreshFailed,
        Self::RefreshOutcomeUnknown,
    ];

    pub fn counter(self) -> metrics::Counter {
        metrics::counter!("doorward_sessions_ended_total", "reason" => self.label())
    }

    fn label(self) -> &'static str {
        match self {
            Self::Logout => "logout",
            Self::Administrator => "administrator",
            Self::ProviderLogout => "provider_logout",
            Self::Idle => "idle",
            Self::AbsoluteLifetime => "absolute_lifetime",
            Self::NoRefreshToken => "no_refresh_token",
            Self::RefreshFailed => "refresh_failed",
            Self::RefreshOutcomeUnknown => "refresh_outcome_unknown",
        }
    }

    /// Otherwise the token is dead, may be spent, or shares its grant with a newer session.
    fn revokes(self) -> bool {
        matches!(self, Self::Logout | Self::Administrator | Self::ProviderLogout)
    }
}

impl Sessions {
    /// Returns the record, if there still was one. Runs to its end even if the caller leaves.
    pub async fn end(
        self: &Arc<Self>,
        id: SessionId,
        reason: EndReason,
    ) -> StoreResult<Option<SessionRecord>> {
        // Read first: the removal's reply may be lost, and with it what there is to revoke.
        let before = self.store.load(id).await?;
        let (sessions, (answer, answered)) = (self.clone(), oneshot::channel());
        self.lifecycle
            .spawn(async move { sessions.end_with_retries(id, reason, before, answer).await });
        answered.await.map_err(|error| StoreError(error.to_string()))?
    }

    pub async fn end_all_of(
        self: &Arc<Self>,
        user: UserKey,
        mut before: Option<SessionId>,
        reason: EndReason,
    ) -> StoreResult<usize> {
        let mut ended = 0;
        loop {
            let ids = self.store.list(Some(&user), before, END_BATCH).await?;
            let records = try_join_all(ids.iter().map(|&id| self.end(id, reason))).await?;
            ended += records.iter().flatten().count();
            before = ids.last().copied();
            if ids.len() < END_BATCH {
                return Ok(ended);
            }
        }
    }

    /// The sessions that took this one's place in its browser, oldest first.
    pub async fn successors(&self, mut id: SessionId) -> StoreResult<Vec<SessionId>> {
        let mut found = Vec::new();
        while found.len() < MAX_REPLACED_SESSIONS
            && let Some(text) = self.store.kept(&WriteOnceKey::Successor(id)).await?
            && let Ok(next) = String::from_utf8_lossy(&text).parse()
        {
            found.push(next);
            id = next;
        }
        Ok(found)
    }

    pub fn revoke(&self, provider: &str, refresh_token: &str) -> JoinHandle<()> {
        let (source, token) = (self.sources.of(provider), refresh_token.to_owned());
        self.lifecycle.spawn(async move { source.revoke(&token).await })
    }

    /// No snapshot is served for longer than the sliding window, so no ending is kept longer.
    pub fn ending_retention(&self) -> Duration {
        self.lifetimes.sliding.min(self.lifetimes.absolute) + RETENTION_MARGIN
    }

    /// Answers at the first failure, but keeps trying.
    async fn end_with_retries(
        &self,
        id: SessionId,
        reason: EndReason,
        before: Option<Entry>,
        answer: oneshot::Sender<StoreResult<Option<SessionRecord>>>,
    ) {
        let mut answer = Some(answer);
        let mut tell = |result| {
            if let Some(answer) = answer.take() {
                let _ = answer.send(result);
            }
        };
        let Ok(removed) = keep_trying(|| self.remove(id), |error| tell(Err(error.clone()))).await
        else {
            return;
        };
        let record = self.note_end(id, reason, removed.or(before));

        let mut ended = Vec::from_iter(record.clone());
        let replaced = record
            .iter()
            .filter(|_| reason == EndReason::Logout)
            .flat_map(|record| &record.replaced_session_ids);
        for id in replaced.filter_map(|id| id.parse().ok()).collect::<Vec<_>>() {
            if let Ok(entry) = keep_trying(|| self.remove(id), |_| tell(Ok(record.clone()))).await {
                ended.extend(self.note_end(id, reason, entry));
            }
        }
        let revoke = |record: &SessionRecord| {
            Some(self.revoke(record.provider_name(), record.refresh_token()?))
        };
        let revocations = join_all(
            ended.iter().filter(|_| reason.revokes()).filter_map(revoke).collect::<Vec<_>>(),
        );
        if reason == EndReason::Logout {
            let _ = tokio::time::timeout(REVOCATION_TIMEOUT, revocations).await;
        }
        tell(Ok(record));
    }

    /// Tells the edges first: if the removal then fails, the session is refused until it idles out.
    async fn remove(&self, id: SessionId) -> StoreResult<Option<Entry>> {
        self.store.announce(id, self.clock.now_ms(), self.ending_retention()).await?;
        self.store.remove(id).await
    }

    fn note_end(
        &self,
        id: SessionId,
        reason: EndReason,
        entry: Option<Entry>,
    ) -> Option<SessionRecord> {
        let record = entry
            .as_ref()
            .and_then(|entry| self.open(id, entry).ok().flatten())
            .map(|live| live.record);
        if entry.is_some() || reason == EndReason::RefreshOutcomeUnknown {
            let subject = record.as_ref().map(SessionRecord::subject);
            tracing::info!(session = %id, subject, reason = reason.label(), "session ended");
            reason.counter().increment(1);
        }
        record
    }
}
