//! What token-refresh has said about tokens, kept briefly so that most requests need no call.

use std::sync::Arc;
use std::time::{Duration, Instant};

use doorward_oidc::possible_issuers;
use doorward_proto::Session;
use doorward_proto::refresh::v1::{GetAccessTokensResponse, ValidToken};
use doorward_session::Clock;
use doorward_web::{Problem, validate_bearer_at};
use moka::sync::Cache;
use prost::Message;

use crate::cache::{Digest, TOKEN_CACHE_BYTES, bounded, digest_of_parts};
use crate::providers::Providers;
use crate::token_refresh::TokenRefresh;
use crate::ttl_cache::TtlCache;

/// How long a revoked opaque token can still be admitted.
const BEARER_TTL: Duration = Duration::from_secs(30);
const BEARER_CACHE_BYTES: usize = 16 * 1024 * 1024;
const ACCESS_TOKEN_TTL: Duration = Duration::from_secs(10 * 60);

/// Whose tokens count, and for which audiences.
#[derive(Clone, Copy)]
pub struct TokenRequirements<'a> {
    /// None at all stands for the default provider.
    pub providers: &'a [String],
    /// None at all stands for each provider's `Audiences`.
    pub audiences: &'a [String],
}

pub struct BearerCache {
    token_refresh: TokenRefresh,
    /// By the digest of the token and what it was checked for.
    valid: TtlCache<Digest, Arc<ValidToken>>,
    clock: Clock,
}

/// The provider's tokens, for routes that pass one on. They are never in the cookie.
pub struct AccessTokenCache {
    token_refresh: TokenRefresh,
    /// By session and generation.
    known: Cache<(String, u64), Arc<GetAccessTokensResponse>>,
}

impl BearerCache {
    pub fn new(token_refresh: TokenRefresh, clock: Clock) -> Self {
        Self { token_refresh, valid: TtlCache::new(BEARER_CACHE_BYTES, BEARER_TTL), clock }
    }

    pub fn known(&self, token: &str, required: TokenRequirements<'_>) -> Option<Arc<ValidToken>> {
        let valid = self.valid.get(&required.key_of(token), Instant::now());
        valid.filter(|valid| self.clock.now_ms() < valid.expires_at_ms)
    }

    pub async fn validate(
        &self,
        providers: &Providers,
        token: &str,
        required: TokenRequirements<'_>,
    ) -> Result<Arc<ValidToken>, Problem> {
        if let Some(valid) = self.known(token, required) {
            return Ok(valid);
        }
        let now = Instant::now();
        let named: Vec<_> =
            required.providers.iter().filter_map(|name| providers.get(name)).collect();
        let issuers: Vec<&str> = match required.providers {
            [] => vec![""],
            _ => possible_issuers(&named, token)
                .iter()
                .map(|issuer| issuer.name().in_messages())
                .collect(),
        };
        let mut checked = Err(Problem::unavailable());
        for issuer in issuers {
            checked = Box::pin(self.ask(issuer, token, required.audiences)).await;
            if checked.is_ok() {
                break;
            }
        }
        let valid = Arc::new(checked.map_err(Problem::in_json)?);
        self.valid.insert(required.key_of(token), valid.clone(), valid.encoded_len(), now);
        Ok(valid)
    }

    async fn ask(
        &self,
        provider: &str,
        token: &str,
        audiences: &[String],
    ) -> Result<ValidToken, Problem> {
        let _permit = self.token_refresh.permit_for(provider)?;
        validate_bearer_at(&self.token_refresh.replicas, provider, token, audiences).await
    }
}

impl TokenRequirements<'_> {
    /// A token that is good for one rule must not be taken as good for another.
    fn key_of(self, token: &str) -> Digest {
        let providers = self.providers.iter().map(String::as_str).chain([""]);
        digest_of_parts(providers.chain(self.audiences.iter().map(String::as_str)).chain([token]))
    }
}

impl AccessTokenCache {
    pub fn new(token_refresh: TokenRefresh) -> Self {
        Self {
            token_refresh,
            known: bounded(
                TOKEN_CACHE_BYTES,
                ACCESS_TOKEN_TTL,
                |tokens: &Arc<GetAccessTokensResponse>| tokens.encoded_len(),
            ),
        }
    }

    /// Each is empty if the session has no such token.
    pub async fn get(&self, session: &Session) -> Result<Arc<GetAccessTokensResponse>, Problem> {
        let key = (session.id.clone(), session.generation);
        if let Some(tokens) = self.known.get(&key) {
            return Ok(tokens);
        }
        let tokens = Arc::new(Box::pin(self.token_refresh.access_tokens(&session.id)).await?);
        self.known.insert(key, tokens.clone());
        Ok(tokens)
    }
}
