//! What a rule has made of a credential, so that its next request need not parse the claims, try
//! the policy and encode the headers again.
//!
//! This holds only what follows from the settings and from claims that cannot change. Whether the
//! credential still counts, and whether the request is forged, is checked on every request.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use axum::http::HeaderMap;
use doorward_config::GuardSettings;
use doorward_policy::{Route, Terms};
use doorward_proto::refresh::v1::ValidToken;
use doorward_proto::{Identity, Session};

use crate::ttl_cache::TtlCache;

/// Half of it is room for 3,000 users who each have a hundred groups and an identity token.
const LARGE_CACHE_BYTES: usize = 64 * 1024 * 1024;
/// Little, since working a small admission out costs less than fetching it from memory that has gone cold.
const SMALL_CACHE_BYTES: usize = 512 * 1024;
/// Remembering each small one would be wasted on a crowd. A busy credential soon has its turn.
const REMEMBER_ONE_IN: u32 = 32;
const MAX_SMALL_ROLES: usize = 16;
const MAX_SMALL_CLAIMS_BYTES: usize = 2048;
const TTL: Duration = Duration::from_secs(60);
const BYTES_FOR_EACH_HEADER: usize = 256;

pub struct AdmissionCache {
    /// For users with many roles or claims.
    large: TtlCache<KeyFields, Arc<Entry>>,
    small: TtlCache<KeyFields, Arc<Entry>>,
    small_misses: AtomicU32,
}

pub struct Key {
    fields: KeyFields,
    is_small: bool,
    /// These keep the addresses in `fields` from being given to other values.
    _guard: Weak<GuardSettings>,
    _token: Option<Weak<ValidToken>>,
}

/// A credential whose claims are fixed.
#[derive(Clone, Copy)]
pub enum Cacheable<'a> {
    Session(&'a Session),
    Token(&'a Arc<ValidToken>),
}

#[derive(Clone, Eq, Hash, PartialEq)]
struct KeyFields {
    guard: usize,
    rule: Rule,
    credential: Credential,
    may_carry_tokens: bool,
}

#[derive(Clone, Eq, Hash, PartialEq)]
enum Rule {
    /// Its address in the settings.
    Configured(usize),
    /// By the parameters of `/auth/verify`.
    Named { policy: String, audience: Option<String>, providers: Vec<String> },
}

#[derive(Clone, Eq, Hash, PartialEq)]
enum Credential {
    /// Its id and its generation, with which alone its claims change.
    Session([u8; 32], u64),
    /// The address of one check's result, since an opaque token's next check may give other claims.
    Token(usize),
}

struct Entry {
    headers: Arc<HeaderMap>,
    valid_until_ms: u64,
    _key: Key,
}

impl Default for AdmissionCache {
    fn default() -> Self {
        Self {
            large: TtlCache::new(LARGE_CACHE_BYTES, TTL),
            small: TtlCache::new(SMALL_CACHE_BYTES, TTL),
            small_misses: 0.into(),
        }
    }
}

impl AdmissionCache {
    /// The headers for the app, if the credential was admitted.
    pub fn get(&self, key: &Key, now_ms: u64) -> Option<Arc<HeaderMap>> {
        let entry = self.cache_for(key).get(&key.fields, Instant::now())?;
        (now_ms < entry.valid_until_ms).then(|| entry.headers.clone())
    }

    pub fn insert(&self, key: Key, headers: &Arc<HeaderMap>, valid_until_ms: u64) {
        if key.is_small
            && !self.small_misses.fetch_add(1, Ordering::Relaxed).is_multiple_of(REMEMBER_ONE_IN)
        {
            return;
        }
        let in_headers: usize =
            headers.values().map(|value| value.len() + BYTES_FOR_EACH_HEADER).sum();
        let bytes = in_headers + 2 * key.fields.rule.bytes();
        let (cache, fields) = (self.cache_for(&key), key.fields.clone());
        let entry = Entry { headers: headers.clone(), valid_until_ms, _key: key };
        cache.insert(fields, entry.into(), bytes, Instant::now());
    }

    fn cache_for(&self, key: &Key) -> &TtlCache<KeyFields, Arc<Entry>> {
        if key.is_small { &self.small } else { &self.large }
    }
}

impl Key {
    /// `route` must be one of `guard`'s. Without it, `terms` may hold only what a proxy can name.
    pub fn new(
        guard: &Arc<GuardSettings>,
        route: Option<&Route>,
        terms: &Terms,
        cacheable: Cacheable<'_>,
        may_carry_tokens: bool,
    ) -> Option<Self> {
        let rule = match route {
            Some(route) => Rule::Configured(std::ptr::from_ref(route).addr()),
            None => Rule::Named {
                policy: terms.policy.clone(),
                audience: terms.audience.clone(),
                providers: terms.providers.clone(),
            },
        };
        let Identity { roles, claims_json, .. } = match cacheable {
            Cacheable::Session(session) => session.identity(),
            Cacheable::Token(token) => token.identity(),
        };
        let is_small =
            roles.len() <= MAX_SMALL_ROLES && claims_json.len() <= MAX_SMALL_CLAIMS_BYTES;
        let (credential, token) = match cacheable {
            Cacheable::Session(session) => (
                Credential::Session(session.id.as_bytes().try_into().ok()?, session.generation),
                None,
            ),
            Cacheable::Token(token) => {
                (Credential::Token(Arc::as_ptr(token).addr()), Some(Arc::downgrade(token)))
            }
        };
        let fields =
            KeyFields { guard: Arc::as_ptr(guard).addr(), rule, credential, may_carry_tokens };
        Some(Self { fields, is_small, _guard: Arc::downgrade(guard), _token: token })
    }
}

impl Rule {
    fn bytes(&self) -> usize {
        let Self::Named { policy, audience, providers } = self else { return 0 };
        audience
            .iter()
            .chain(providers)
            .chain([policy])
            .map(|text| text.len() + size_of::<String>())
            .sum()
    }
}
