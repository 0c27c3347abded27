//! No message here quotes a token or a response body: they end up in logs and pages. Each says
//! what arrived, what was expected, and which setting changes that.

use doorward_config::advice_on_issuer;

pub(crate) const NOT_JSON: &str = "is not a JSON object";
const MAX_LISTED: usize = 40;

#[derive(Clone, Debug, thiserror::Error)]
pub enum ProviderError {
    /// The request was never sent, or the provider promises that it did not act on it.
    #[error("cannot connect to the provider's {endpoint}: {cause}")]
    Unreachable { endpoint: &'static str, cause: String },
    #[error("the provider's {endpoint} did not answer: {cause}")]
    NoAnswer { endpoint: &'static str, cause: String },
    #[error("the provider's {endpoint} answered {status}{}{}", explained(.code), misaddressed(.endpoint, *.status))]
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
    #[error(
        "the provider rejected the client, and called the last method of sending its secret malformed: check \
         Oidc.ClientId and the secret"
    )]
    ClientUnread,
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
    #[error("is not a signed JWT, and {0}")]
    NotIntrospected(&'static str),
    #[error("is larger than 128 KiB")]
    TooLarge,
    #[error("names no algorithm in its header")]
    Algorithm,
    #[error(
        "uses an algorithm, {found:?}, that Oidc.Algorithms ({allowed}) does not allow; have the provider sign \
         with one of those. No setting allows a shared secret such as HS256"
    )]
    OtherAlgorithm { found: String, allowed: String },
    #[error(
        "is signed with a key that the provider does not publish; check that it is from Oidc.Authority, and Oidc.JwksUri if that is set"
    )]
    UnknownKey,
    #[error("has a wrong signature; it was changed, or is not from Oidc.Authority")]
    Signature,
    #[error("has no valid `{0}` claim, which the provider must add")]
    Missing(&'static str),
    #[error(
        "is a user's, but the provider gives no `sub` for it, so users could not be told apart; have it add that claim"
    )]
    UnnamedUser,
    #[error("has the issuer {found:?}, not {expected:?} as Oidc.Authority says{}", after_semicolon(advice_on_issuer(.found)))]
    Issuer { expected: String, found: String },
    #[error("names no tenant in `tid`, which Oidc.AllowedTenants demands")]
    Tenant,
    #[error(
        "is from a tenant that is not in Oidc.AllowedTenants: {found:?} is not among {allowed}"
    )]
    OtherTenant { found: String, allowed: String },
    #[error("is meant for another audience: its `azp` is not Oidc.ClientId")]
    Audience,
    #[error("is meant for another audience: it names {found}, and {setting} has {expected}")]
    OtherAudience { found: String, expected: String, setting: &'static str },
    #[error("expired {0} s ago by this server's clock, which is more than Oidc.ClockLeewaySeconds")]
    Expired(u64),
    #[error(
        "is dated {0} s ahead of this server's clock, which is more than Oidc.ClockLeewaySeconds"
    )]
    Early(u64),
    #[error("has no `exp`, and was issued {0} s ago by this server's clock")]
    Stale(u64),
    #[error("has a nonce from another login")]
    Nonce,
    #[error("is about another subject than the session or its ID token")]
    Subject,
    #[error("is of another kind: it lacks the back-channel logout event in `events`")]
    WrongKind,
    #[error("is not an access token: {0}")]
    NotAccessToken(String),
    #[error(
        "is not active at the provider: it is unknown, expired or revoked, or Oidc.ClientId may not see it"
    )]
    Inactive,
}

impl TokenError {
    pub(crate) fn other_audience(
        found: &[&str],
        expected: &[String],
        setting: &'static str,
    ) -> Self {
        Self::OtherAudience { found: listed(found), expected: listed(expected), setting }
    }
}

impl ProviderError {
    /// Whether the provider, or something on the way, failed instead of saying no.
    pub fn is_outage(&self) -> bool {
        matches!(
            self,
            Self::Unreachable { .. }
                | Self::NoAnswer { .. }
                | Self::Refused { status: 408 | 429 | 500.., .. }
                | Self::Malformed { fault: NOT_JSON, .. }
        )
    }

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

/// Bounds, and quotes, values from the provider that go into a message.
pub(crate) fn listed(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let quoted =
        items.into_iter().take(MAX_LISTED).map(|item| format!("{:?}", clip(item.as_ref())));
    Some(quoted.collect::<Vec<_>>().join(", "))
        .filter(|all| !all.is_empty())
        .unwrap_or("none".into())
}

/// What an OAuth error code most often means for the settings.
pub(crate) fn advice_on(code: &str) -> Option<&'static str> {
    Some(match code {
        "invalid_scope" => "check Oidc.Scopes against the scopes that the client may ask for",
        "invalid_grant" => {
            "the code or refresh token has expired, or was used or revoked; the provider sets their lifetimes"
        }
        "invalid_client"
        | "unauthorized_client"
        | "unsupported_response_type"
        | "unsupported_grant_type" => {
            "check Oidc.ClientId, and allow that client the authorization code flow and refresh tokens"
        }
        "invalid_request" | "invalid_target" | "invalid_resource" | "unsupported_response_mode" => {
            "check Oidc.AuthorizeParameters, Oidc.ResponseMode, and the client's redirect address at the provider"
        }
        "login_required"
        | "interaction_required"
        | "consent_required"
        | "account_selection_required" => {
            "the user must sign in or consent at the provider, which prompt=none in Oidc.AuthorizeParameters prevents"
        }
        "access_denied" => "the user declined, or the provider does not let them use this client",
        _ => return None,
    })
}

pub(crate) fn after_semicolon(advice: Option<&str>) -> String {
    advice.map(|advice| format!("; {advice}")).unwrap_or_default()
}

fn explained(code: &Option<String>) -> String {
    let explain = |code: &String| format!(" ({code}){}", after_semicolon(advice_on(code)));
    code.as_ref().map(explain).unwrap_or_default()
}

/// For an answer that suggests a wrong address.
fn misaddressed(endpoint: &str, status: u16) -> String {
    let setting = match endpoint {
        _ if !matches!(status, 300..=399 | 404 | 405) => return String::new(),
        "token endpoint" => "TokenEndpoint",
        "key set" => "JwksUri",
        "UserInfo endpoint" => "UserInfoEndpoint",
        "revocation endpoint" => "RevocationEndpoint",
        "introspection endpoint" => "IntrospectionEndpoint",
        _ => return String::new(),
    };
    format!("; check its address, which Oidc.{setting} can set")
}
