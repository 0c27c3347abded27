//! The gRPC face of the service: checks arguments and maps errors.

use std::sync::Arc;
use std::time::Duration;

use doorward_oidc::{Provider, ProviderError};
use doorward_proto::provider_name;
use doorward_proto::refresh::v1::end_provider_sessions_request::Whose;
use doorward_proto::refresh::v1::token_refresh_server::TokenRefresh;
use doorward_proto::refresh::v1::validate_response::Outcome;
use doorward_proto::refresh::v1::*;
use doorward_session::SessionId;
use futures_util::TryStreamExt;
use futures_util::stream::BoxStream;
use tonic::{Request, Response, Status};

use crate::endings;
use crate::refresh::{RefreshOptions, Refreshers, Unavailable};
use crate::sessions::{EndReason, Sessions};
use crate::store::{UserKey, WriteOnceKey};
use crate::store_watch::StoreWatch;
use crate::token_source::NoProvider;

/// Covers one exchange. It is short because anyone can make up a code.
const CODE_IN_USE: Duration = Duration::from_secs(60);
/// Longer than a pending login lasts, after which its callback is refused anyway.
const CODE_USED: Duration = Duration::from_secs(16 * 60);
const DEFAULT_PAGE_SIZE: usize = 25;
const MAX_PAGE_SIZE: usize = 100;
const MAX_ADDRESS_BYTES: usize = 12 * 1024;
const MAX_ADDRESS_LIFE_MS: u64 = 60 * 60 * 1000;

type Answer<T> = Result<Response<T>, Status>;

pub struct Api {
    pub sessions: Arc<Sessions>,
    pub refreshers: Refreshers,
    pub store_watch: StoreWatch,
    pub providers: Vec<Arc<Provider>>,
}

impl Api {
    /// The arguments of a call that needs the store.
    async fn admit<T>(&self, request: Request<T>) -> Result<T, Status> {
        self.store_watch.ensure_reachable().await.map_err(|error| Status::unavailable(error.0))?;
        Ok(request.into_inner())
    }

    async fn reserve(
        &self,
        code_digest: &[u8],
        id: SessionId,
        ttl: Duration,
    ) -> Result<bool, Status> {
        if code_digest.len() != 32 {
            return Err(Status::invalid_argument("code_digest must be 32 bytes"));
        }
        self.sessions.store.reserve_code(code_digest, id, ttl).await.map_err(unavailable)
    }
}

#[tonic::async_trait]
impl TokenRefresh for Api {
    type WatchEndedSessionsStream = BoxStream<'static, Result<WatchEndedSessionsResponse, Status>>;

    async fn reserve_code(
        &self,
        request: Request<ReserveCodeRequest>,
    ) -> Answer<ReserveCodeResponse> {
        let ReserveCodeRequest { code_digest, session_id } = self.admit(request).await?;
        let reserved = self.reserve(&code_digest, parse_id(&session_id)?, CODE_IN_USE).await?;
        Ok(Response::new(ReserveCodeResponse { reserved }))
    }

    async fn create_session(
        &self,
        request: Request<CreateSessionRequest>,
    ) -> Answer<CreateSessionResponse> {
        let CreateSessionRequest {
            session_id,
            identity,
            tokens,
            replaces_session_id,
            code_digest,
            further_identity,
        } = self.admit(request).await?;
        let identity =
            identity.or(further_identity).filter(|identity| !identity.subject.is_empty());
        let identity =
            identity.ok_or_else(|| Status::invalid_argument("identity.subject is required"))?;
        let replaces = replaces_session_id.as_deref().map(parse_id).transpose()?;
        let id = parse_id(&session_id)?;
        if let Some(code_digest) = code_digest {
            self.reserve(&code_digest, id, CODE_USED).await?;
        }
        let live =
            self.sessions.create(id, identity, tokens, replaces).await.map_err(unavailable)?;
        let live = live.ok_or_else(|| unavailable("the session ended as it began"))?;
        Ok(Response::new(CreateSessionResponse { session: Some(self.sessions.snapshot(live)) }))
    }

    async fn refresh(&self, request: Request<RefreshRequest>) -> Answer<RefreshResponse> {
        let RefreshRequest { session_id, force_at_generation, fresh_since_ms, without_waiting } =
            self.admit(request).await?;
        let options = RefreshOptions { force_at_generation, fresh_since_ms, without_waiting };
        let session = self.refreshers.current(parse_id(&session_id)?, options).await;
        let session = session.map_err(|cause| match cause {
            // Another replica would say the same, and UNAVAILABLE would have the caller try each.
            Unavailable::Overdue if without_waiting => {
                Status::aborted("the access token has expired")
            }
            cause => unavailable(cause),
        })?;
        Ok(Response::new(RefreshResponse { session }))
    }

    async fn validate(&self, request: Request<ValidateRequest>) -> Answer<ValidateResponse> {
        let ValidateRequest { token, audiences, provider } = request.get_ref();
        let name = provider_name(provider);
        let outcome = match self.providers.iter().find(|own| own.settings().name.as_str() == name) {
            None => Outcome::Refusal(NoProvider::error().to_string()),
            Some(provider) => match provider.validate_bearer_for(token, audiences).await {
                Ok(token) => Outcome::Valid(token),
                Err(refusal @ ProviderError::Token { .. }) => Outcome::Refusal(refusal.to_string()),
                Err(error) => return Err(unavailable(error)),
            },
        };
        if let Outcome::Refusal(reason) = &outcome {
            tracing::warn!(scheme = "bearer", provider = name, reason, "authentication failed");
        }
        Ok(Response::new(ValidateResponse { outcome: Some(outcome) }))
    }

    async fn list_sessions(
        &self,
        request: Request<ListSessionsRequest>,
    ) -> Answer<ListSessionsResponse> {
        let ListSessionsRequest { page_size, page_token, subject, search } =
            self.admit(request).await?;
        let size =
            if page_size == 0 { DEFAULT_PAGE_SIZE } else { MAX_PAGE_SIZE.min(page_size as usize) };
        let before = page_token.as_deref().map(str::parse).transpose();
        let before =
            before.map_err(|_| Status::invalid_argument("that is not a page of the list"))?;
        let page = self
            .sessions
            .list(subject.as_deref(), search.as_deref(), before, size)
            .await
            .map_err(unavailable)?;
        let next_page_token = page.before.map(|id| id.to_string());
        Ok(Response::new(ListSessionsResponse { sessions: page.sessions, next_page_token }))
    }

    async fn end_session(&self, request: Request<EndSessionRequest>) -> Answer<EndSessionResponse> {
        let EndSessionRequest { session_id, logout, with_successors } = self.admit(request).await?;
        let reason = if logout { EndReason::Logout } else { EndReason::Administrator };
        let mut ids = vec![parse_id(&session_id)?];
        if with_successors {
            ids.extend(self.sessions.successors(ids[0]).await.map_err(unavailable)?);
        }
        // The newest is the one that the provider still knows this browser by.
        let mut record = None;
        for id in ids.into_iter().rev() {
            record = record.or(self.sessions.end(id, reason).await.map_err(unavailable)?);
        }
        let ended = record.is_some();
        let (identity, tokens) =
            record.filter(|_| logout).map(|record| (record.identity, record.tokens)).unzip();
        Ok(Response::new(EndSessionResponse {
            ended,
            id_token_hint: tokens.flatten().map(|tokens| tokens.id_token),
            provider: identity.flatten().unwrap_or_default().provider,
        }))
    }

    async fn end_user_sessions(
        &self,
        request: Request<EndUserSessionsRequest>,
    ) -> Answer<EndUserSessionsResponse> {
        let subject = self.admit(request).await?.subject;
        let ended = self
            .sessions
            .end_all_of(UserKey::of(&subject), None, EndReason::Administrator)
            .await
            .map_err(unavailable)?;
        Ok(Response::new(EndUserSessionsResponse { ended: ended.try_into().unwrap_or(u32::MAX) }))
    }

    async fn end_provider_sessions(
        &self,
        request: Request<EndProviderSessionsRequest>,
    ) -> Answer<EndProviderSessionsResponse> {
        let EndProviderSessionsRequest { whose, begun_before_ms, provider } =
            self.admit(request).await?;
        let key = match whose {
            Some(Whose::Sid(sid)) => UserKey::of_session_at(provider_name(&provider), &sid),
            Some(Whose::Subject(subject)) => UserKey::of(&subject),
            None => return Err(Status::invalid_argument("sid or subject is required")),
        };
        self.sessions
            .end_all_of(key, begun_before_ms.map(SessionId::generate), EndReason::ProviderLogout)
            .await
            .map_err(unavailable)?;
        Ok(Response::new(EndProviderSessionsResponse {}))
    }

    async fn get_access_tokens(
        &self,
        request: Request<GetAccessTokensRequest>,
    ) -> Answer<GetAccessTokensResponse> {
        let id = parse_id(&self.admit(request).await?.session_id)?;
        let live = self.sessions.load(id).await.map_err(unavailable)?;
        let tokens = live
            .filter(|live| self.sessions.expiry(live).is_none())
            .and_then(|live| live.record.tokens)
            .unwrap_or_default();
        Ok(Response::new(GetAccessTokensResponse {
            provider: tokens.access_token,
            resource: tokens.resource_access_token,
            id_token: if tokens.newer_id_token.is_empty() {
                tokens.id_token
            } else {
                tokens.newer_id_token
            },
        }))
    }

    async fn keep_address(
        &self,
        request: Request<KeepAddressRequest>,
    ) -> Answer<KeepAddressResponse> {
        let KeepAddressRequest { key, sealed, life_ms } = self.admit(request).await?;
        if sealed.len() > MAX_ADDRESS_BYTES || !(1..=MAX_ADDRESS_LIFE_MS).contains(&life_ms) {
            return Err(Status::invalid_argument(
                "an address may have 12 KiB, and be kept for an hour",
            ));
        }
        let kept = self
            .sessions
            .store
            .keep(&parse_key(&key)?, &sealed, Duration::from_millis(life_ms))
            .await;
        Ok(Response::new(KeepAddressResponse { kept: kept.map_err(unavailable)? }))
    }

    async fn get_address(&self, request: Request<GetAddressRequest>) -> Answer<GetAddressResponse> {
        let key = self.admit(request).await?.key;
        let sealed = self.sessions.store.kept(&parse_key(&key)?).await.map_err(unavailable)?;
        Ok(Response::new(GetAddressResponse { sealed }))
    }

    async fn watch_ended_sessions(
        &self,
        request: Request<WatchEndedSessionsRequest>,
    ) -> Answer<Self::WatchEndedSessionsStream> {
        let cursor = self.admit(request).await?.cursor.as_deref().map(str::parse).transpose();
        let cursor = cursor.map_err(|_| Status::invalid_argument("that is not a cursor"))?;
        // Not logged: the task that follows the store reports an outage once.
        let batches = endings::after(
            cursor.unwrap_or_default(),
            self.sessions.clone(),
            self.store_watch.latest_ending.clone(),
        )
        .map_err(|error| Status::unavailable(error.0));
        Ok(Response::new(Box::pin(batches)))
    }
}

fn parse_id(text: &str) -> Result<SessionId, Status> {
    text.parse().map_err(|error: doorward_session::InvalidSessionId| {
        Status::invalid_argument(error.to_string())
    })
}

fn parse_key(key: &str) -> Result<WriteOnceKey<'_>, Status> {
    let is_plain = key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    if !is_plain || !(1..=64).contains(&key.len()) {
        return Err(Status::invalid_argument("a key is up to 64 letters, digits and hyphens"));
    }
    Ok(WriteOnceKey::Address(key))
}

fn unavailable(cause: impl ToString) -> Status {
    let reason = cause.to_string();
    tracing::warn!(reason, "cannot answer now");
    Status::unavailable(reason)
}
