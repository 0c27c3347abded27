//! The ways of sending a credential, in the order in which they are tried.

use std::fmt;

use doorward_config::{ClientCredentials, ClientSecrets, OidcSettings, SecretMethod};
use secrecy::ExposeSecret;
use url::form_urlencoded::byte_serialize;

use crate::discovery::{Endpoint, Metadata};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum AuthMethod {
    Basic(Encoding),
    Post,
    Key,
    /// The assertion's audience is the endpoint that is called, and not the token endpoint.
    KeyForEndpoint,
    File,
    /// A workload's subject is not the client id, and some providers refuse the two together.
    FileWithoutClientId,
}

/// RFC 6749 has Basic credentials form-encoded, and many providers do not decode them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Encoding {
    Form,
    None,
    /// None, and there is a `%`, for which a provider that does decode calls the request malformed.
    Stray,
    /// Both give the same text, so a success says nothing about either.
    Either,
}

/// Each way, with the index of the secret to send in it.
pub(super) fn attempts(
    credentials: &ClientCredentials,
    settings: &OidcSettings,
    metadata: &Metadata,
    endpoint: &Endpoint,
    known: Option<AuthMethod>,
) -> Vec<(AuthMethod, usize)> {
    let (mut all, usual) = match credentials {
        ClientCredentials::Secrets(secrets) => {
            let usual = match secrets.method.unwrap_or(metadata.secret_method) {
                SecretMethod::Basic => AuthMethod::Basic(Encoding::Either),
                SecretMethod::Post => AuthMethod::Post,
            };
            (with_secrets(secrets, &settings.client_id, &metadata.auth_methods, usual), usual)
        }
        ClientCredentials::PrivateKey(key) => {
            let has_choice =
                key.audience.is_none() && endpoint.published != metadata.token.published;
            let methods = [AuthMethod::Key]
                .into_iter()
                .chain(has_choice.then_some(AuthMethod::KeyForEndpoint));
            (methods.map(|method| (method, 0)).collect(), AuthMethod::Key)
        }
        ClientCredentials::AssertionFile(_) => (
            vec![(AuthMethod::File, 0), (AuthMethod::FileWithoutClientId, 0)],
            if settings.send_client_id_with_assertion {
                AuthMethod::File
            } else {
                AuthMethod::FileWithoutClientId
            },
        ),
    };
    let stray = AuthMethod::Basic(Encoding::Stray);
    all.retain(|(method, _)| *method != stray || known != Some(AuthMethod::Basic(Encoding::Form)));
    // Both secrets go in the likeliest way, before either goes in another. A stray `%` can end the search.
    all.sort_by_key(|(method, _)| {
        let is_last = *method == stray && !known.is_some_and(AuthMethod::is_unencoded);
        (is_last, !method.agrees_with(known.unwrap_or(usual)), method.is_unencoded())
    });
    all
}

/// A method that the operator chose is the only one. So is one that the provider offers alone.
fn with_secrets(
    secrets: &ClientSecrets,
    client_id: &str,
    offered: &[String],
    usual: AuthMethod,
) -> Vec<(AuthMethod, usize)> {
    let is_open = |method: &AuthMethod| {
        let is_offered = offered.is_empty() || offered.iter().any(|name| name == method.name());
        method.name() == usual.name() || (secrets.method.is_none() && is_offered)
    };
    let methods_for = |(index, secret): (usize, &secrecy::SecretString)| {
        let sent = [client_id, secret.expose_secret()].concat();
        let encodings: &[Encoding] = match sent {
            sent if form_encoded(&sent) == sent => &[Encoding::Either],
            sent if sent.contains('%') => &[Encoding::Form, Encoding::Stray],
            _ => &[Encoding::Form, Encoding::None],
        };
        let methods = encodings.iter().copied().map(AuthMethod::Basic).chain([AuthMethod::Post]);
        methods.filter(is_open).map(move |method| (method, index))
    };
    secrets.iter().enumerate().flat_map(methods_for).collect()
}

pub(super) fn form_encoded(text: &str) -> String {
    byte_serialize(text.as_bytes()).collect()
}

impl AuthMethod {
    fn agrees_with(self, known: Self) -> bool {
        match (self, known) {
            (Self::Basic(Encoding::Either), Self::Basic(_))
            | (Self::Basic(_), Self::Basic(Encoding::Either)) => true,
            _ => self == known || (self.is_unencoded() && known.is_unencoded()),
        }
    }

    fn is_unencoded(self) -> bool {
        matches!(self, Self::Basic(Encoding::None | Encoding::Stray))
    }

    /// As `Oidc.ClientAuthMethod` names it.
    fn name(self) -> &'static str {
        match self {
            Self::Basic(_) => "client_secret_basic",
            Self::Post => "client_secret_post",
            Self::Key | Self::KeyForEndpoint => "private_key_jwt",
            Self::File | Self::FileWithoutClientId => "assertion_file",
        }
    }
}

impl fmt::Display for AuthMethod {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let detail = match self {
            Self::Basic(Encoding::None | Encoding::Stray) => ", not form-encoded",
            Self::KeyForEndpoint => ", addressed to each endpoint",
            Self::FileWithoutClientId => ", without client_id",
            _ => "",
        };
        write!(formatter, "{}{detail}", self.name())
    }
}
