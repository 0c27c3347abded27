//! The OpenID Connect client: login, refresh, bearer tokens and logout at one provider.
//!
//! `openidconnect` drives the code flow. Tokens are checked with `jsonwebtoken`, by one routine
//! for ID, access and bearer tokens that tolerates the shapes real providers send.

mod advice;
mod bearer;
mod cached;
mod claims;
mod client_auth;
mod diagnose;
mod directory;
mod discovery;
mod error;
mod grant;
mod http;
mod identity;
mod issuers;
mod jwt;
mod keys;
mod kind;
mod login;
mod logout;
mod refresh;
mod resource;
mod token_endpoint;

use std::sync::atomic::AtomicBool;

use doorward_config::OidcSettings;
use doorward_session::Clock;
use tokio::sync::{Mutex, Semaphore};

pub use bearer::scopes_in;
pub use error::{ProviderError, TokenError, oauth_error_code};
pub use grant::Grant;
pub use http::NO_TOKEN_SPENT;
pub use identity::named_in;
pub use issuers::possible_issuers;
pub use kind::{Marks, Presented, TokenKind, classify};
pub use logout::EndedAtProvider;
pub use refresh::RefreshError;

use crate::cached::Cached;
use crate::client_auth::KnownMethods;
use crate::directory::ServiceToken;
use crate::discovery::{Metadata, TokenManagement};
use crate::http::Http;
use crate::keys::KeySet;

const MAX_CONCURRENT_INTROSPECTIONS: usize = 32;

pub struct Provider {
    settings: OidcSettings,
    clock: Clock,
    http: Http,
    metadata: Cached<Metadata>,
    token_management: Cached<TokenManagement>,
    keys: Cached<KeySet>,
    known_methods: KnownMethods,
    has_warned_of_stale_claims: AtomicBool,
    service_token: Mutex<Option<ServiceToken>>,
    introspection_permits: Semaphore,
}

impl Provider {
    /// Makes no call, so that a service can start while the provider is away.
    pub fn new(settings: OidcSettings, clock: Clock) -> Result<Self, ProviderError> {
        let http = Http::new(&settings)?;
        Ok(Self {
            settings,
            clock,
            http,
            metadata: Cached::default(),
            token_management: Cached::default(),
            keys: Cached::default(),
            known_methods: KnownMethods::default(),
            has_warned_of_stale_claims: AtomicBool::default(),
            service_token: Mutex::default(),
            introspection_permits: Semaphore::new(MAX_CONCURRENT_INTROSPECTIONS),
        })
    }

    pub fn settings(&self) -> &OidcSettings {
        &self.settings
    }

    /// Makes sure that the discovery document and the signing keys are at hand.
    pub async fn prepare(&self) -> Result<(), ProviderError> {
        self.keys.get(self.fetch_keys()).await.map(drop)
    }
}
