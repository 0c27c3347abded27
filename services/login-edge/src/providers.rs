//! The providers that people sign in at. Each has its own permits, so that a slow one holds up no other.

use axum::http::StatusCode;
use doorward_config::{OidcSettings, PathPrefix, ProviderName};
use doorward_oidc::{Provider, ProviderError};
use doorward_proto::provider_name;
use doorward_session::Clock;
use doorward_web::Problem;
use tokio::sync::Semaphore;

const MAX_CONCURRENT_LOGINS: usize = 128;

/// The default one first.
pub struct Providers(Vec<KnownProvider>);

pub struct KnownProvider {
    pub client: Provider,
    pub login_permits: Semaphore,
    /// For a further provider whose `CallbackPath` is another's too.
    own_callback: Option<String>,
}

impl Providers {
    pub fn new(
        all: &[OidcSettings],
        prefix: &PathPrefix,
        clock: &Clock,
    ) -> Result<Self, ProviderError> {
        let connect = |settings: &OidcSettings| {
            let sharers =
                all.iter().filter(|other| other.paths.signed_in == settings.paths.signed_in);
            let must_name_itself = !settings.name.is_default() && sharers.count() > 1;
            Ok(KnownProvider {
                client: Provider::new(settings.clone(), clock.clone())?,
                login_permits: Semaphore::new(MAX_CONCURRENT_LOGINS),
                own_callback: must_name_itself.then(|| prefix.own_callback(settings.name.as_str())),
            })
        };
        all.iter().map(connect).collect::<Result<_, _>>().map(Self)
    }

    pub fn iter(&self) -> impl Iterator<Item = &KnownProvider> + Clone {
        self.0.iter()
    }

    pub fn are_several(&self) -> bool {
        self.iter().any(|provider| !provider.name().is_default())
    }

    /// The empty name stands for the default provider.
    pub fn get(&self, name: &str) -> Option<&KnownProvider> {
        self.iter()
            .find(|provider| provider.name().as_str().eq_ignore_ascii_case(provider_name(name)))
    }

    pub fn require(&self, name: &str) -> Result<&KnownProvider, Problem> {
        self.get(name).ok_or_else(|| {
            if self.0.is_empty() {
                return Problem::new(StatusCode::NOT_IMPLEMENTED, "NO_PROVIDER", "No provider is configured").because(
                    "Set Oidc.Authority, Oidc.ClientId and the client secret, or run `cargo dev` in a checkout to sign in without one.",
                );
            }
            Problem::new(StatusCode::BAD_REQUEST, "UNKNOWN_PROVIDER", "There is no such provider")
                .because("Its name is not in Providers. A provider that was just added needs a restart.")
        })
    }

    pub fn has_directory(&self, name: &str) -> bool {
        self.get(name).is_some_and(|provider| provider.settings().directory.is_some())
    }
}

impl KnownProvider {
    pub fn settings(&self) -> &OidcSettings {
        self.client.settings()
    }

    pub fn name(&self) -> &ProviderName {
        &self.settings().name
    }

    pub fn label(&self) -> &str {
        self.name().display_name().unwrap_or(if self.name().is_default() {
            "Your organisation"
        } else {
            self.name().as_str()
        })
    }

    /// Where this provider sends its answer. At a shared path it must name itself there (RFC 9207), or
    /// another provider could have a user bring it this one's code.
    pub async fn callback_path(&self) -> Result<&str, ProviderError> {
        match &self.own_callback {
            Some(own) if !self.client.names_itself_in_callback().await? => Ok(own),
            _ => Ok(&self.settings().paths.signed_in),
        }
    }

    pub fn possible_callback_paths(&self) -> impl Iterator<Item = &String> {
        self.own_callback.iter().chain([&self.settings().paths.signed_in])
    }
}

impl AsRef<Provider> for KnownProvider {
    fn as_ref(&self) -> &Provider {
        &self.client
    }
}
