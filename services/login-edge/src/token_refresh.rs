//! The calls that the edge makes to token-refresh.

use std::sync::Arc;
use std::time::Duration;

use doorward_config::Limits;
use doorward_proto::Session;
use doorward_proto::refresh::v1::token_refresh_client::TokenRefreshClient as Client;
use doorward_proto::refresh::v1::*;
use doorward_runtime::grpc::{QUICK_CALL, Replicas, SLOW_CALL};
use doorward_session::SessionId;
use tokio::sync::Semaphore;
use tonic::{Status, Streaming};

#[derive(Clone)]
pub struct TokenRefresh {
    pub replicas: Replicas,
    /// Half of the edge's places, so that a slow provider leaves room for requests that need no call.
    refresh_places: Arc<Semaphore>,
}

impl TokenRefresh {
    pub fn new(replicas: Replicas, limits: Limits) -> Self {
        Self { replicas, refresh_places: Semaphore::new(limits.max_concurrent_requests / 2).into() }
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
        id: SessionId,
        force_at_generation: Option<u64>,
    ) -> Result<Option<Session>, Status> {
        self.ask_about(&RefreshRequest {
            session_id: id.to_string(),
            force_at_generation,
            fresh_since_ms: None,
        })
        .await
    }

    /// The session with claims no older than `since_ms`. This is not the user's activity.
    pub async fn fresh_since(
        &self,
        id: SessionId,
        since_ms: u64,
    ) -> Result<Option<Session>, Status> {
        self.ask_about(&RefreshRequest {
            session_id: id.to_string(),
            force_at_generation: None,
            fresh_since_ms: Some(since_ms),
        })
        .await
    }

    async fn ask_about(&self, request: &RefreshRequest) -> Result<Option<Session>, Status> {
        let Ok(_place) = self.refresh_places.try_acquire() else {
            metrics::counter!("doorward_requests_shed_total", "reason" => "refresh_backlog")
                .increment(1);
            return Err(Status::unavailable("too many requests are waiting for token-refresh"));
        };

        let call = |connection| async { Client::new(connection).refresh(request.clone()).await };
        Ok(self.replicas.call(SLOW_CALL, call).await?.session)
    }

    pub async fn log_out(&self, id: SessionId) -> Result<EndSessionResponse, Status> {
        let request = &EndSessionRequest { session_id: id.to_string(), logout: true };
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

pub fn code_digest(code: &str) -> Vec<u8> {
    crate::cache::digest_of(code.as_bytes()).into()
}
