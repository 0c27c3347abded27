//! What token-refresh has said about tokens, kept briefly so that most requests need no call.

use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use doorward_policy::AccessToken;
use doorward_proto::Session;
use doorward_proto::refresh::v1::{GetAccessTokensResponse, ValidToken};
use doorward_session::Clock;
use doorward_web::{Problem, validate_bearer};
use moka::sync::Cache;
use prost::Message;

use crate::token_refresh::TokenRefresh;

pub const TOKEN_CACHE_BYTES: u64 = 8 * 1024 * 1024;
const ENTRY_OVERHEAD: usize = 512;
/// How long a revoked opaque token can still be admitted.
const BEARER_LIFE: Duration = Duration::from_secs(30);
const ACCESS_TOKEN_LIFE: Duration = Duration::from_secs(10 * 60);

pub type Digest = [u8; 32];

pub struct Bearers {
    token_refresh: TokenRefresh,
    /// By the token's digest.
    valid: Cache<Digest, Arc<ValidToken>>,
    clock: Clock,
}

/// The provider's access tokens, for routes that pass one on. They are never in the cookie.
pub struct AccessTokens {
    token_refresh: TokenRefresh,
    /// By session and generation.
    known: Cache<(String, u64), Arc<GetAccessTokensResponse>>,
}

impl Bearers {
    pub fn new(token_refresh: TokenRefresh, clock: Clock) -> Self {
        Self {
            token_refresh,
            valid: bounded(2 * TOKEN_CACHE_BYTES, BEARER_LIFE, |token: &Arc<ValidToken>| {
                token.encoded_len()
            }),
            clock,
        }
    }

    pub async fn validate(&self, token: &str) -> Result<Arc<ValidToken>, Problem> {
        let key = digest_of(token.as_bytes());
        if let Some(valid) =
            self.valid.get(&key).filter(|valid| self.clock.now_ms() < valid.expires_at_ms)
        {
            return Ok(valid);
        }
        let valid = Arc::new(
            Box::pin(validate_bearer(&self.token_refresh.replicas, token))
                .await
                .map_err(Problem::in_json)?,
        );
        self.valid.insert(key, valid.clone());
        Ok(valid)
    }
}

impl AccessTokens {
    pub fn new(token_refresh: TokenRefresh) -> Self {
        Self {
            token_refresh,
            known: bounded(
                TOKEN_CACHE_BYTES,
                ACCESS_TOKEN_LIFE,
                |tokens: &Arc<GetAccessTokensResponse>| tokens.encoded_len(),
            ),
        }
    }

    /// Empty if the session has no such token.
    pub async fn get(&self, session: &Session, which: AccessToken) -> Result<String, Problem> {
        let key = (session.id.clone(), session.generation);
        let tokens = match self.known.get(&key) {
            Some(tokens) => tokens,
            None => {
                let tokens =
                    Arc::new(Box::pin(self.token_refresh.access_tokens(&session.id)).await?);
                self.known.insert(key, tokens.clone());
                tokens
            }
        };
        Ok(match which {
            AccessToken::Provider => tokens.provider.clone(),
            AccessToken::Resource => tokens.resource.clone(),
        })
    }
}

pub fn digest_of(bytes: &[u8]) -> Digest {
    digest(&SHA256, bytes).as_ref().try_into().expect("SHA-256 gives 32 bytes")
}

pub fn bounded<K, V>(max_bytes: u64, life: Duration, bytes: fn(&V) -> usize) -> Cache<K, V>
where
    K: std::hash::Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    let weight =
        move |_: &K, value: &V| (bytes(value) + ENTRY_OVERHEAD).try_into().unwrap_or(u32::MAX);
    Cache::builder()
        .max_capacity(max_bytes)
        .eviction_policy(moka::policy::EvictionPolicy::lru())
        .weigher(weight)
        .time_to_live(life)
        .build()
}
