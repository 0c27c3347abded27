//! Whether a request that goes on, such as a WebSocket or a gRPC stream, would still be admitted.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use doorward_config::GuardSettings;
use doorward_policy::Terms;
use doorward_proto::{Identity, Session};
use doorward_session::SessionId;
use tokio::time::sleep;

use super::bearer::Bearer;
use super::request::GuardedRequest;
use crate::Edge;
use crate::principal::Principal;

pub const POLL: Duration = Duration::from_secs(1);

/// A WebSocket or a gRPC stream: the request that opened it, and what it was admitted with.
pub struct OpenStream {
    method: String,
    host: String,
    target: String,
    credential: Credential,
    session_id: Option<SessionId>,
    ends_at_ms: u64,
    /// The client has sent a message that does not count as activity yet.
    has_news: AtomicBool,
}

enum Credential {
    Nothing,
    Session(SessionId, Arc<Session>),
    Bearer(String),
}

impl OpenStream {
    pub fn new(
        request: &GuardedRequest<'_>,
        session: Option<&Arc<Session>>,
        bearer: Option<(&str, &Bearer)>,
    ) -> Self {
        let principal = session
            .map(|session| Principal::Session(session))
            .or(bearer.map(|(token, bearer)| bearer.principal(token)));
        let session_id = principal.and_then(Principal::session_id);
        let credential = match (session_id.zip(session), bearer) {
            (Some((id, session)), _) => Credential::Session(id, session.clone()),
            (None, Some((token, _))) => Credential::Bearer(token.into()),
            (None, None) => Credential::Nothing,
        };
        Self {
            method: request.method.to_string(),
            host: request.host.into(),
            target: request.target.into(),
            credential,
            session_id,
            ends_at_ms: principal.map_or(u64::MAX, Principal::ends_at_ms),
            has_news: false.into(),
        }
    }

    pub fn note_message(&self) {
        self.has_news.store(true, Ordering::Relaxed);
    }

    pub async fn would_be_admitted(&self, edge: &Edge) -> bool {
        let guard = edge.guard.get();
        match guard.routes.find(&self.host, &self.method, &self.target) {
            Ok(Some(route)) => {
                !self.has_ended(edge) && self.is_admitted(edge, &guard, &route.terms).await
            }
            _ => false,
        }
    }

    /// Needs no call, so it is prompt even while the other check waits for one.
    pub async fn until_ended(&self, edge: &Edge) {
        while !self.has_ended(edge) {
            sleep(POLL).await;
        }
    }

    pub async fn until_refused(&self, edge: &Edge) {
        loop {
            // The rule is looked up again only when the settings have changed.
            let guard = edge.guard.get();
            let Ok(Some(route)) = guard.routes.find(&self.host, &self.method, &self.target) else {
                return;
            };
            while Arc::ptr_eq(&guard, &edge.guard.get()) {
                self.report_activity(edge).await;
                if !self.is_admitted(edge, &guard, &route.terms).await {
                    return;
                }
                sleep(POLL).await;
            }
        }
    }

    fn has_ended(&self, edge: &Edge) -> bool {
        self.session_id.is_some_and(|id| edge.resolver.ended.contains(id))
            || edge.clock.now_ms() >= self.ends_at_ms
    }

    async fn report_activity(&self, edge: &Edge) {
        if let Credential::Session(id, seen) = &self.credential
            && self.has_news.swap(false, Ordering::Relaxed)
            && !edge.resolver.note_activity(*id, seen).await
        {
            self.has_news.store(true, Ordering::Relaxed);
        }
    }

    async fn is_admitted(&self, edge: &Edge, guard: &GuardSettings, terms: &Terms) -> bool {
        let allows = |identity: Option<&Identity>| guard.admits(terms, identity);
        match &self.credential {
            Credential::Nothing => allows(None),
            Credential::Session(id, seen) => {
                match edge.resolver.follow(&seen.identity().provider, *id, Some(seen)).await {
                    Ok(Some(session)) => allows(Some(session.identity())),
                    _ => false,
                }
            }
            Credential::Bearer(_) if !terms.bearer.is_allowed() => false,
            Credential::Bearer(token) => {
                match edge.check_bearer(guard, terms, &self.host, token).await {
                    Ok(bearer) => allows(Some(bearer.principal(token).identity())),
                    // In an outage, the token's own expiry is the bound.
                    Err(problem) => problem.code() != "INVALID_TOKEN",
                }
            }
        }
    }
}
