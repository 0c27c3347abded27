//! Types generated from `proto/`.

#![expect(clippy::allow_attributes, clippy::large_enum_variant, reason = "generated code")]

#[cfg(test)]
mod drift;

use std::fmt;
use std::sync::LazyLock;

macro_rules! package {
    ($name:ident) => {
        pub mod $name {
            pub mod v1 {
                include!(concat!("../generated/doorward.", stringify!($name), ".v1.rs"));
            }
        }
    };
}

package!(edge);
package!(refresh);
package!(session);
package!(storage);

pub mod envoy {
    include!("../generated/envoy.service.auth.v3.rs");
}

pub use session::v1::{Identity, Session, Tokens};

/// The name of the provider that the section `Oidc` describes.
pub const DEFAULT_PROVIDER: &str = "default";

/// Messages leave the default provider's name out, as those of the first release do.
pub fn provider_name(in_message: &str) -> &str {
    if in_message.is_empty() { DEFAULT_PROVIDER } else { in_message }
}

static NOBODY: LazyLock<Identity> = LazyLock::new(Identity::default);

impl Identity {
    pub fn provider_name(&self) -> &str {
        provider_name(&self.provider)
    }

    pub fn is_of_default_provider(&self) -> bool {
        self.provider_name() == DEFAULT_PROVIDER
    }

    /// Whether the name, the user name or the email address holds `text`, in any letter case.
    pub fn is_called(&self, text: &str) -> bool {
        let text = text.to_lowercase();
        [&self.name, &self.username, &self.email]
            .into_iter()
            .flatten()
            .any(|name| name.to_lowercase().contains(&text))
    }

    /// The friendliest name that the provider gave.
    pub fn display_name(&self) -> &str {
        [&self.name, &self.username, &self.email]
            .into_iter()
            .find_map(Option::as_deref)
            .unwrap_or(&self.subject)
    }
}

impl Session {
    /// The identity, or one with no subject and no roles if the sender left it out.
    pub fn identity(&self) -> &Identity {
        self.identity.as_ref().unwrap_or(&NOBODY)
    }

    /// Whether the access token and both lifetimes still hold.
    pub fn holds_at(&self, now_ms: u64) -> bool {
        now_ms < self.idle_expires_at_ms
            && now_ms < self.absolute_expires_at_ms
            && self.token_expires_at_ms.is_none_or(|expiry| now_ms < expiry)
    }
}

impl Tokens {
    /// Until when a session may be served without hearing from the provider again.
    pub fn served_until_ms(&self) -> u64 {
        self.pending_claims
            .map_or(self.expires_at_ms, |pending| pending.serve_until_ms.min(self.expires_at_ms))
    }
}

impl refresh::v1::ValidToken {
    pub fn identity(&self) -> &Identity {
        self.identity.as_ref().unwrap_or(&NOBODY)
    }
}

impl storage::v1::SessionRecord {
    pub fn subject(&self) -> &str {
        self.identity.as_ref().map_or("", |identity| &identity.subject)
    }

    pub fn provider_name(&self) -> &str {
        self.identity.as_ref().map_or(DEFAULT_PROVIDER, Identity::provider_name)
    }

    pub fn refresh_token(&self) -> Option<&str> {
        self.tokens.as_ref()?.refresh_token.as_deref()
    }
}

macro_rules! debug_as_name {
    ($($message:ty),+) => {$(
        impl fmt::Debug for $message {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.debug_struct(stringify!($message)).finish_non_exhaustive()
            }
        }
    )+};
}

debug_as_name!(
    edge::v1::ResolveSessionRequest,
    edge::v1::ResolveSessionResponse,
    refresh::v1::EndSessionResponse,
    envoy::Header,
    envoy::HttpRequest,
    refresh::v1::GetAccessTokensResponse,
    refresh::v1::ValidateRequest,
    Tokens,
    storage::v1::PendingLogin
);
