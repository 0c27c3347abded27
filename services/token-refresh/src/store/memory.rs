//! The store for development. It decides as `redis/session.lua` does; one suite tests both.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::Duration;

use async_trait::async_trait;
use doorward_session::{SessionId, millis};
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::{Instant, timeout};

use super::{
    Attempt, Claim, Cursor, Ending, Entry, NewSession, Store, StoreError, StoreResult, UserKey,
    WriteOnceKey,
};

const MAX_SESSIONS: usize = 10_000;

#[derive(Default)]
pub struct MemoryStore {
    sessions: Mutex<BTreeMap<SessionId, StoredSession>>,
    codes: Mutex<HashMap<Vec<u8>, (SessionId, Instant)>>,
    kept: Mutex<HashMap<String, (Vec<u8>, Instant)>>,
    endings: watch::Sender<VecDeque<Ending>>,
}

struct StoredSession {
    entry: Entry,
    user: UserKey,
    provider_session: Option<UserKey>,
    expires_at: Instant,
    refresh: Refresh,
}

#[derive(Default)]
struct Refresh {
    lease: Option<(String, Instant)>,
    mark: Option<String>,
    grace_until: Option<Instant>,
    rest_until: Option<Instant>,
}

impl MemoryStore {
    fn with<T>(&self, id: SessionId, act: impl FnOnce(&mut StoredSession) -> T) -> Option<T> {
        self.sessions.lock().get_mut(&id).filter(|held| Instant::now() < held.expires_at).map(act)
    }

    /// Acts only if the attempt has the lease, and renews it.
    fn with_lease(&self, attempt: &Attempt, act: impl FnOnce(&mut Refresh)) -> bool {
        let owned = self.with(attempt.id, |StoredSession { refresh, .. }| {
            let owned = refresh.lease.as_ref().is_some_and(|(owner, _)| *owner == attempt.owner);
            if owned {
                refresh.extend(attempt);
                act(refresh);
            }
            owned
        });
        owned == Some(true)
    }
}

impl StoredSession {
    fn claim(&mut self, attempt: &Attempt) -> Claim {
        let (now, refresh) = (Instant::now(), &mut self.refresh);
        if self.entry.generation != attempt.generation {
            return Claim::Moved(self.entry.clone());
        }
        if refresh
            .lease
            .as_ref()
            .is_some_and(|(owner, until)| *owner != attempt.owner && now < *until)
        {
            return Claim::Busy;
        }
        if refresh.mark.is_some() {
            let grace_until = *refresh.grace_until.get_or_insert(now + attempt.lease);
            return if now < grace_until { Claim::Busy } else { Claim::Abandoned };
        }
        if refresh.rest_until.is_some_and(|until| now < until) {
            return Claim::Resting;
        }
        refresh.extend(attempt);
        Claim::Granted(self.entry.clone())
    }
}

impl Refresh {
    fn extend(&mut self, attempt: &Attempt) {
        self.lease = Some((attempt.owner.clone(), Instant::now() + attempt.lease));
        self.grace_until = None;
    }
}

#[async_trait]
impl Store for MemoryStore {
    async fn reserve_code(
        &self,
        code_digest: &[u8],
        id: SessionId,
        ttl: Duration,
    ) -> StoreResult<bool> {
        let (mut codes, until) = (self.codes.lock(), Instant::now() + ttl);
        let (owner, expires_at) = codes.entry(code_digest.into()).or_insert((id, until));
        if *owner == id {
            *expires_at = until;
        }
        Ok(*owner == id)
    }

    async fn keep(
        &self,
        what: &WriteOnceKey<'_>,
        value: &[u8],
        ttl: Duration,
    ) -> StoreResult<bool> {
        let (mut kept, now) = (self.kept.lock(), Instant::now());
        kept.retain(|_, (_, expires_at)| now < *expires_at);
        Ok(kept.len() < MAX_SESSIONS
            && kept.entry(what.to_string()).or_insert((value.into(), now + ttl)).0 == value)
    }

    async fn kept(&self, what: &WriteOnceKey<'_>) -> StoreResult<Option<Vec<u8>>> {
        let found = self.kept.lock().get(&what.to_string()).cloned();
        Ok(found.filter(|(_, expires_at)| Instant::now() < *expires_at).map(|(value, _)| value))
    }

    async fn create(&self, session: NewSession<'_>) -> StoreResult<()> {
        let mut sessions = self.sessions.lock();
        if sessions.len() >= MAX_SESSIONS {
            return Err(StoreError(format!(
                "the in-process store is full at {MAX_SESSIONS} sessions"
            )));
        }
        sessions.entry(session.id).or_insert_with(|| StoredSession {
            entry: Entry {
                generation: 1,
                sealed: session.sealed.into(),
                last_active_at_ms: session.now_ms,
            },
            user: session.user.clone(),
            provider_session: session.provider_session.cloned(),
            expires_at: Instant::now() + session.ttl,
            refresh: Refresh::default(),
        });
        Ok(())
    }

    async fn load(&self, id: SessionId) -> StoreResult<Option<Entry>> {
        Ok(self.with(id, |held| held.entry.clone()))
    }

    async fn touch(&self, id: SessionId, now_ms: u64, ttl: Duration) -> StoreResult<bool> {
        let touched = self.with(id, |held| {
            held.entry.last_active_at_ms = held.entry.last_active_at_ms.max(now_ms);
            held.expires_at = Instant::now() + ttl;
        });
        Ok(touched.is_some())
    }

    async fn reseal(&self, id: SessionId, generation: u64, sealed: &[u8]) -> StoreResult<()> {
        self.with(id, |held| {
            if held.entry.generation == generation {
                held.entry.sealed = sealed.into();
            }
        });
        Ok(())
    }

    async fn remove(&self, id: SessionId) -> StoreResult<Option<Entry>> {
        let removed = self.sessions.lock().remove(&id);
        Ok(removed.filter(|held| Instant::now() < held.expires_at).map(|held| held.entry))
    }

    async fn list(
        &self,
        user: Option<&UserKey>,
        before: Option<SessionId>,
        limit: usize,
    ) -> StoreResult<Vec<SessionId>> {
        let wanted = |(id, held): &(&SessionId, &StoredSession)| {
            before.is_none_or(|before| **id < before)
                && user.is_none_or(|user| {
                    *user == held.user || Some(user) == held.provider_session.as_ref()
                })
        };
        Ok(self
            .sessions
            .lock()
            .iter()
            .rev()
            .filter(wanted)
            .take(limit)
            .map(|(id, _)| *id)
            .collect())
    }

    async fn sweep(&self, _: u64) -> StoreResult<()> {
        let now = Instant::now();
        self.sessions.lock().retain(|_, held| now < held.expires_at);
        self.codes.lock().retain(|_, (_, expires_at)| now < *expires_at);
        Ok(())
    }

    async fn claim(&self, attempt: &Attempt) -> StoreResult<Claim> {
        let claim = self.with(attempt.id, |held| {
            let claim = held.claim(attempt);
            if claim == Claim::Abandoned {
                held.expires_at = Instant::now();
            }
            claim
        });
        Ok(claim.unwrap_or(Claim::Missing))
    }

    async fn renew(&self, attempt: &Attempt) -> StoreResult<()> {
        self.with_lease(attempt, |_| {});
        Ok(())
    }

    async fn mark(&self, attempt: &Attempt) -> StoreResult<bool> {
        Ok(self.with_lease(attempt, |refresh| refresh.mark = Some(attempt.owner.clone())))
    }

    async fn withdraw(&self, attempt: &Attempt, rest: Duration) -> StoreResult<()> {
        let rest_until = Some(Instant::now() + rest);
        self.with_lease(attempt, |refresh| *refresh = Refresh { rest_until, ..Refresh::default() });
        Ok(())
    }

    async fn commit(&self, attempt: &Attempt, sealed: &[u8]) -> StoreResult<bool> {
        let stored = self.with(attempt.id, |held| {
            if held.entry.generation > attempt.generation {
                return true;
            }
            if held.refresh.mark.as_ref().is_some_and(|owner| *owner != attempt.owner) {
                return false;
            }
            held.entry.generation = attempt.generation + 1;
            held.entry.sealed = sealed.into();
            held.refresh = Refresh::default();
            true
        });
        Ok(stored == Some(true))
    }

    async fn announce(&self, id: SessionId, now_ms: u64, retention: Duration) -> StoreResult<()> {
        self.endings.send_modify(|log| {
            let last = log.back().map(|ending| ending.cursor).unwrap_or_default();
            log.retain(|ending| ending.ended_at_ms + millis(retention) > now_ms);
            if log.iter().all(|ending| ending.id != id) {
                log.push_back(Ending { cursor: Cursor(last.0 + 1, 0), id, ended_at_ms: now_ms });
            }
        });
        Ok(())
    }

    async fn endings_after(&self, cursor: Cursor, limit: usize) -> StoreResult<Vec<Ending>> {
        Ok(self
            .endings
            .borrow()
            .iter()
            .filter(|ending| ending.cursor > cursor)
            .take(limit)
            .cloned()
            .collect())
    }

    async fn latest_ending(&self) -> StoreResult<Cursor> {
        Ok(self.endings.borrow().back().map(|ending| ending.cursor).unwrap_or_default())
    }

    async fn await_ending(&self, cursor: Cursor, max_wait: Duration) -> StoreResult<()> {
        let mut log = self.endings.subscribe();
        let _ = timeout(
            max_wait,
            log.wait_for(|log| log.back().is_some_and(|ending| ending.cursor > cursor)),
        )
        .await;
        Ok(())
    }
}
