use doorward_proto::Session;
use doorward_session::SessionId;
use futures_util::future::try_join_all;

use super::{LiveSession, Sessions};
use crate::store::{StoreResult, UserKey};

/// Bounds the work for one page when the index holds many sessions that have just expired.
const MAX_ROUNDS: usize = 10;

/// A search opens each record, so one call looks at ten times this many at most.
const SEARCH_BATCH: usize = 200;

pub struct Page {
    pub sessions: Vec<Session>,
    /// Where the next page begins.
    pub before: Option<SessionId>,
}

impl Sessions {
    pub async fn list(
        &self,
        subject: Option<&str>,
        search: Option<&str>,
        mut before: Option<SessionId>,
        size: usize,
    ) -> StoreResult<Page> {
        let user = subject.map(UserKey::of);
        let is_wanted = |live: &LiveSession| {
            search.is_none_or(|text| {
                live.record.identity.as_ref().is_some_and(|identity| identity.is_called(text))
            })
        };
        // One more than fits, to learn whether there is a next page.
        let batch = if search.is_some() { SEARCH_BATCH } else { size + 1 };
        let mut sessions = Vec::new();
        for _ in 0..MAX_ROUNDS {
            let ids = self.store.list(user.as_ref(), before, batch).await?;
            let entries = try_join_all(ids.iter().map(|&id| self.store.load(id))).await?;
            for (&id, entry) in ids.iter().zip(entries) {
                let live = entry.and_then(|entry| self.open(id, &entry).ok().flatten());
                if let Some(live) =
                    live.filter(|live| self.expiry(live).is_none() && is_wanted(live))
                {
                    if sessions.len() == size {
                        return Ok(Page { sessions, before });
                    }
                    sessions.push(self.summary(live));
                }
                before = Some(id);
            }
            if ids.len() < batch {
                return Ok(Page { sessions, before: None });
            }
        }
        Ok(Page { sessions, before })
    }

    fn summary(&self, mut live: LiveSession) -> Session {
        live.record.csrf_token.clear();
        if let Some(identity) = &mut live.record.identity {
            identity.claims_json.clear();
        }
        self.snapshot(live)
    }
}
