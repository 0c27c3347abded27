//! No message here quotes a token or a response body: they end up in logs and pages.

#[derive(Clone, Debug, thiserror::Error)]
pub enum ProviderError {
    /// The request was never sent, or the provider promises that it did not act on it.
    #[error("cannot connect to the provider's {endpoint}: {cause}")]
    Unreachable { endpoint: &'static str, cause: String },
    #[error("the provider's {endpoint} did not answer: {cause}")]
    NoAnswer { endpoint: &'static str, cause: String },
    #[error("the provider's {endpoint} answered {status}{}", in_brackets(.code))]
    Refused {
        endpoint: &'static str,
        status: u16,
        code: Option<String>,
        retry_after: Option<std::time::Duration>,
    },
    #[error("the directory says that the user is disabled")]
    Disabled,
    #[error(
        "the provider rejected the client: check Oidc.ClientId, the client's secret or key, and Oidc.ClientAuthMethod"
    )]
    ClientRejected,
    #[error("the answer of the provider's {endpoint} {fault}")]
    Malformed { endpoint: &'static str, fault: &'static str },
    #[error("{0}")]
    Misconfigured(String),
    #[error("{0}")]
    NoCredentials(String),
    #[error("the {kind} {error}")]
    Token { kind: &'static str, error: TokenError },
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum TokenError {
    #[error("is not a signed JWT")]
    NotJwt,
    #[error("is larger than 128 KiB")]
    TooLarge,
    #[error("uses an algorithm that Oidc.Algorithms does not allow")]
    Algorithm,
    #[error("is signed with a key that the provider does not publish")]
    UnknownKey,
    #[error("has a wrong signature")]
    Signature,
    #[error("has no valid `{0}` claim")]
    Missing(&'static str),
    #[error("has the issuer {found:?}, not {expected:?}")]
    Issuer { expected: String, found: String },
    #[error("is from a tenant that is not in Oidc.AllowedTenants")]
    Tenant,
    #[error("is meant for another audience")]
    Audience,
    #[error("expired {0} s ago by this server's clock")]
    Expired(u64),
    #[error("is dated {0} s ahead of this server's clock")]
    Early(u64),
    #[error("has a nonce from another login")]
    Nonce,
    #[error("is about another subject")]
    Subject,
    #[error("is not an access token")]
    WrongKind,
    #[error("is not active at the provider")]
    Inactive,
}

impl ProviderError {
    /// Whether the provider certainly did not act on the request.
    pub(crate) fn left_no_trace(&self) -> bool {
        matches!(
            self,
            Self::Unreachable { .. }
                | Self::NoCredentials(_)
                | Self::ClientRejected
                | Self::Refused { status: 429, .. }
        )
    }
}

/// The text, if it has the form of an OAuth error code. Descriptions are never kept for logs,
/// because some providers repeat the offending token in them.
pub fn oauth_error_code(text: &str) -> Option<&str> {
    let is_code =
        (1..=40).contains(&text.len()) && text.bytes().all(|b| b.is_ascii_lowercase() || b == b'_');
    is_code.then_some(text)
}

/// Bounds a value from the provider that goes into a message.
pub(crate) fn clip(text: &str) -> String {
    text.chars().take(200).collect()
}

fn in_brackets(code: &Option<String>) -> String {
    code.as_ref().map(|code| format!(" ({code})")).unwrap_or_default()
}
