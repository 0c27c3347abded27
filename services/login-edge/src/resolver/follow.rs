//! A session as something sees it that outlasts the user's request: a WebSocket, or a service that
//! calls for them. Looking is not the user's activity, so it keeps no session alive.

use std::sync::Arc;

use doorward_proto::Session;
use doorward_session::SessionId;
use tonic::Status;

use super::{CachedSession, PAUSE_AFTER_FAILURE_MS, Resolver};

/// For a snapshot that is due as it arrives, as during a slow refresh.
const MIN_PAUSE_MS: u64 = 500;

impl Resolver {
    /// Records that the user has done something. False if that is left for later, as the last
    /// activity on record is recent.
    pub async fn note_activity(&self, id: SessionId, seen: &Arc<Session>) -> bool {
        let last_ms =
            self.newest(id, Some(seen)).map_or(0, |cached| cached.snapshot.last_active_at_ms);
        if self.clock.now_ms() < last_ms + self.trust_ms {
            return false;
        }
        let answer = self.token_refresh.refresh(&seen.identity().provider, id, None).await;
        let Ok(Some(snapshot)) = answer else { return false };
        self.followed.insert(id, CachedSession::new(snapshot.into()));
        true
    }

    fn newest(&self, id: SessionId, seen: Option<&Arc<Session>>) -> Option<CachedSession> {
        let all =
            [seen.cloned().map(CachedSession::new), self.cache.get(&id), self.followed.get(&id)];
        all.into_iter().flatten().max_by_key(|cached| (cached.version(), cached.ask_at_ms))
    }

    /// `None` once the session has ended. `seen` is a snapshot that the caller already has.
    pub async fn follow(
        &self,
        provider: &str,
        id: SessionId,
        seen: Option<&Arc<Session>>,
    ) -> Result<Option<Arc<Session>>, Status> {
        let newest = self.newest(id, seen);
        if self.ended.contains(id)
            || newest.as_ref().is_some_and(|cached| self.is_outdated(&cached.snapshot))
        {
            return Ok(None);
        }
        if let Some(cached) =
            newest.as_ref().filter(|cached| self.clock.now_ms() < cached.ask_at_ms)
        {
            return Ok(Some(cached.snapshot.clone()));
        }

        let answer = self.token_refresh.fresh_since(provider, id, 0).await;
        let now_ms = self.clock.now_ms();
        let cached = match answer {
            _ if self.ended.contains(id) => return Ok(None),
            Ok(Some(snapshot)) if self.is_outdated(&snapshot) => return Ok(None),
            Ok(None) => {
                self.forget(id);
                return Ok(None);
            }
            Ok(Some(snapshot)) => {
                let due_at_ms = snapshot.refresh_due_at_ms.or(snapshot.token_expires_at_ms);
                let ask_at_ms = (now_ms + self.trust_ms)
                    .min(due_at_ms.unwrap_or(u64::MAX))
                    .min(snapshot.idle_expires_at_ms)
                    .min(snapshot.absolute_expires_at_ms);
                CachedSession {
                    snapshot: snapshot.into(),
                    ask_at_ms: ask_at_ms.max(now_ms + MIN_PAUSE_MS),
                }
            }
            Err(status) => {
                let usable =
                    newest.filter(|cached| cached.snapshot.holds_at(now_ms)).ok_or(status)?;
                CachedSession { ask_at_ms: now_ms + PAUSE_AFTER_FAILURE_MS, ..usable }
            }
        };
        self.followed.insert(id, cached.clone());
        Ok(Some(cached.snapshot))
    }
}
