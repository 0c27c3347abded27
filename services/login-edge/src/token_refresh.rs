//! The calls that the edge makes to token-refresh.

use std::sync::Arc;
use std::time::{Duration, Instant};

use doorward_config::Limits;
use doorward_proto::Session;
use doorward_proto::refresh::v1::token_refresh_client::TokenRefreshClient as Client;
use doorward_proto::refresh::v1::*;
use doorward_runtime::grpc::{QUICK_CALL, Replicas, SLOW_CALL};
use doorward_session::{SessionId, millis};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;
use tonic::{Code, Status, Streaming};

use crate::providers::Providers;

const BACKLOG: &str = "too many requests are waiting for token-refresh";
/// After so long without an answer, token-refresh may have stalled.
const MAX_SILENCE: Duration = Duration::from_secs(2);
/// The others queue here, since a burst of thousands would make token-refresh's calls to Redis time out.
const MAX_LOOK_UPS_AT_ONCE: usize = 64;

#[derive(Clone)]
pub struct TokenRefresh {
    pub replicas: Replicas,
    permits: Arc<[Permits]>,
}

/// One provider's even share, so that a slow provider leaves room for requests that need no call and
/// for the other providers' users.
struct Permits {
    provider: String,
    /// Of half of the edge's permits.
    for_refreshes: Semaphore,
    /// Of three eighths, for calls that wait for no refresh.
    for_look_ups: Semaphore,
    look_ups_at_once: Semaphore,
    last_answer: Mutex<Option<Instant>>,
    /// Of a quarter. They are apart, so that made-up tokens and callbacks hold up no refresh.
    for_anyone: Semaphore,
}

impl TokenRefresh {
    pub fn new(replicas: Replicas, limits: Limits, providers: &Providers) -> Self {
        let further = providers
            .iter()
            .map(|provider| provider.name().in_messages())
            .filter(|name| !name.is_empty());
        let names: Vec<&str> = [""].into_iter().chain(further).collect();
        let share = |eighths: usize| {
            Semaphore::new((limits.max_concurrent_requests * eighths / 8 / names.len()).max(1))
        };
        let permits_of = |name: &&str| Permits {
            provider: (*name).into(),
            for_refreshes: share(4),
            for_look_ups: share(3),
            look_ups_at_once: Semaphore::new(MAX_LOOK_UPS_AT_ONCE),
            last_answer: Mutex::default(),
            for_anyone: share(2),
        };
        Self { replicas, permits: names.iter().map(permits_of).collect() }
    }

    /// For a request that anyone can make wait for this provider. A lone provider has no other to leave room for.
    pub fn permit_for(&self, provider: &str) -> Result<Option<SemaphorePermit<'_>>, Status> {
        (self.permits.len() > 1).then(|| take(&self.permits_of(provider).for_anyone)).transpose()
    }

    fn permits_of(&self, provider: &str) -> &Permits {
        self.permits.iter().find(|permits| permits.provider == provider).unwrap_or(&self.permits[0])
    }

    pub fn in_own_turn(&self) -> Self {
        Self { replicas: self.replicas.in_own_turn(), ..self.clone() }
    }

    pub async fn reserve_code(&self, code: &str, id: SessionId) -> Result<bool, Status> {
        let code_digest = code_digest(code);
        let request = &ReserveCodeRequest { code_digest, session_id: id.to_string() };
        let call =
            |connection| async { Client::new(connection).reserve_code(request.clone()).await };
        Ok(self.replicas.call(QUICK_CALL, call).await?.reserved)
    }

    pub async fn create_session(&self, request: &CreateSessionRequest) -> Result<Session, Status> {
        let call =
            |connection| async { Client::new(connection).create_session(request.clone()).await };
        let session = self.replicas.call(QUICK_CALL, call).await?.session;
        session.ok_or_else(|| Status::internal("token-refresh created no session"))
    }

    pub async fn refresh(
        &self,
        provider: &str,
        id: SessionId,
        force_at_generation: Option<u64>,
    ) -> Result<Option<Session>, Status> {
        let _permit = take(&self.permits_of(provider).for_refreshes)?;
        self.ask(RefreshRequest { force_at_generation, ..refresh_request(id) }, SLOW_CALL).await
    }

    /// The same for a request. When no more may wait, one whose own snapshot is usable is left to
    /// that. For any other, only token-refresh can tell whether the session's token still holds.
    pub async fn refresh_for_request(
        &self,
        provider: &str,
        id: SessionId,
        has_usable_snapshot: bool,
    ) -> Result<Option<Session>, Status> {
        let permits = self.permits_of(provider);
        if let Ok(_permit) = permits.for_refreshes.try_acquire() {
            return permits.note(self.ask(refresh_request(id), SLOW_CALL).await);
        }
        if has_usable_snapshot {
            return Err(Status::unavailable(BACKLOG));
        }
        self.look_up(permits, id).await.ok_or_else(shed)
    }

    /// `None` if the token has expired, or if that cannot be found out now.
    async fn look_up(&self, permits: &Permits, id: SessionId) -> Option<Option<Session>> {
        // Behind a token-refresh that has stalled, waiting would leave no room for fresh cookies.
        let is_answering = permits.last_answer.lock().is_some_and(|at| at.elapsed() < MAX_SILENCE);
        let _permit = match is_answering {
            true => timeout(QUICK_CALL, permits.for_look_ups.acquire()).await.ok()?.ok()?,
            false => permits.for_look_ups.try_acquire().ok()?,
        };
        let _turn = timeout(QUICK_CALL, permits.look_ups_at_once.acquire()).await.ok()?.ok()?;
        let request = RefreshRequest { without_waiting: true, ..refresh_request(id) };
        permits.note(self.ask(request, QUICK_CALL).await).ok()
    }

    /// The session with claims no older than `since_ms`. This is not the user's activity.
    pub async fn fresh_since(
        &self,
        provider: &str,
        id: SessionId,
        since_ms: u64,
    ) -> Result<Option<Session>, Status> {
        let _permit = take(&self.permits_of(provider).for_refreshes)?;
        self.ask(
            RefreshRequest { fresh_since_ms: Some(since_ms), ..refresh_request(id) },
            SLOW_CALL,
        )
        .await
    }

    async fn ask(
        &self,
        request: RefreshRequest,
        deadline: Duration,
    ) -> Result<Option<Session>, Status> {
        let call = |connection| async { Client::new(connection).refresh(request.clone()).await };
        Ok(self.replicas.call(deadline, call).await?.session)
    }

    pub async fn log_out(
        &self,
        id: SessionId,
        with_successors: bool,
    ) -> Result<EndSessionResponse, Status> {
        let request =
            &EndSessionRequest { session_id: id.to_string(), logout: true, with_successors };
        let call =
            |connection| async { Client::new(connection).end_session(request.clone()).await };
        self.replicas.call(QUICK_CALL, call).await
    }

    pub async fn end_provider_sessions(
        &self,
        request: &EndProviderSessionsRequest,
    ) -> Result<(), Status> {
        let call = |connection| async {
            Client::new(connection).end_provider_sessions(request.clone()).await
        };
        self.replicas.call(SLOW_CALL, call).await.map(drop)
    }

    pub async fn access_tokens(&self, session_id: &str) -> Result<GetAccessTokensResponse, Status> {
        let request = &GetAccessTokensRequest { session_id: session_id.into() };
        let call =
            |connection| async { Client::new(connection).get_access_tokens(request.clone()).await };
        self.replicas.call(QUICK_CALL, call).await
    }

    pub async fn keep_address(
        &self,
        key: &str,
        sealed: Vec<u8>,
        life: Duration,
    ) -> Result<bool, Status> {
        let request = &KeepAddressRequest { key: key.into(), sealed, life_ms: millis(life) };
        let call =
            |connection| async { Client::new(connection).keep_address(request.clone()).await };
        Ok(self.replicas.call(QUICK_CALL, call).await?.kept)
    }

    pub async fn address(&self, key: &str) -> Result<Option<Vec<u8>>, Status> {
        let request = &GetAddressRequest { key: key.into() };
        let call =
            |connection| async { Client::new(connection).get_address(request.clone()).await };
        Ok(self.replicas.call(QUICK_CALL, call).await?.sealed)
    }

    pub async fn watch_ended(
        &self,
        cursor: Option<&str>,
        deadline: Duration,
    ) -> Result<Streaming<WatchEndedSessionsResponse>, Status> {
        let request = &WatchEndedSessionsRequest { cursor: cursor.map(Into::into) };
        let call = |connection| async {
            Client::new(connection).watch_ended_sessions(request.clone()).await
        };
        self.replicas.call(deadline, call).await
    }
}

impl Permits {
    fn note<T>(&self, answer: Result<T, Status>) -> Result<T, Status> {
        if answer.as_ref().err().is_none_or(|status| status.code() == Code::Aborted) {
            *self.last_answer.lock() = Some(Instant::now());
        }
        answer
    }
}

pub fn code_digest(code: &str) -> Vec<u8> {
    crate::cache::digest_of(code.as_bytes()).into()
}

fn refresh_request(id: SessionId) -> RefreshRequest {
    RefreshRequest { session_id: id.to_string(), ..RefreshRequest::default() }
}

fn take(permits: &Semaphore) -> Result<SemaphorePermit<'_>, Status> {
    permits.try_acquire().map_err(|_| shed())
}

fn shed() -> Status {
    metrics::counter!("doorward_requests_shed_total", "reason" => "refresh_backlog").increment(1);
    Status::unavailable(BACKLOG)
}
