//! `doorward doctor`'s look at the provider.

mod capabilities;
mod login;

use std::time::UNIX_EPOCH;

use doorward_config::{ClientCredentials, ClientSecrets, OidcSettings};
use doorward_runtime::Finding;
use doorward_session::{millis, random_token};
use reqwest::header::DATE;
use secrecy::ExposeSecret;

use crate::Provider;
use crate::error::ProviderError;
use crate::http::{UNKNOWN_NAME, UNTRUSTED_CA};

/// The `Date` header counts whole seconds, and takes time to arrive.
const LEAST_CLOCK_TOLERANCE_MS: u64 = 3000;

impl Provider {
    pub async fn diagnose(&self) -> Vec<Finding> {
        let metadata = match self.metadata().await {
            Ok(metadata) => metadata,
            Err(error) => {
                let fix = fix_for(
                    &error,
                    "Check Oidc.Authority. If the cluster reaches the provider at another address, set Oidc.BackChannelAuthority.",
                );
                return vec![Finding::failed("discovery", error, fix)];
            }
        };
        let keys = match self.fetch_keys().await {
            Ok(keys) => {
                Finding::passed("keys", format!("{} usable at {}", keys.len(), metadata.keys))
            }
            Err(error) => {
                let fix = fix_for(
                    &error,
                    "The provider must publish an RSA, P-256, P-384 or Ed25519 signing key at its jwks_uri, or at Oidc.JwksUri if that is set.",
                );
                Finding::failed("keys", error, fix)
            }
        };
        let discovery =
            Finding::passed("discovery", format!("the issuer is {:?}", metadata.issuer));
        let mut findings = vec![
            discovery,
            keys,
            self.diagnose_clock(&metadata.token.url).await,
            self.diagnose_credentials().await,
        ];
        findings.extend(self.diagnose_first_secret().await);
        findings.extend(self.diagnose_capabilities(&metadata).await);
        findings
    }

    /// Asks the token endpoint, whatever it answers, since its documents may come from a cache.
    async fn diagnose_clock(&self, token_endpoint: &url::Url) -> Finding {
        let response = self.http.client().post(token_endpoint.clone()).body("").send().await.ok();
        let date = response.and_then(|response| {
            httpdate::parse_http_date(response.headers().get(DATE)?.to_str().ok()?).ok()
        });
        let Some(since_epoch) = date.and_then(|date| date.duration_since(UNIX_EPOCH).ok()) else {
            return Finding::warning(
                "clock",
                "the provider does not tell its time",
                "Compare the two clocks yourself.",
            );
        };
        let tolerance_ms = millis(self.settings.clock_leeway).max(LEAST_CLOCK_TOLERANCE_MS);
        Finding::of_clock("the provider", self.clock.now_ms(), millis(since_epoch), tolerance_ms)
    }

    /// With two secrets, the other one would hide that the first is rejected.
    async fn diagnose_first_secret(&self) -> Option<Finding> {
        let credentials = self.settings.credentials.get();
        let secrets = credentials.secrets().filter(|secrets| secrets.iter().count() > 1)?;
        let mut first = ClientSecrets::new(secrets.iter().next()?.expose_secret(), None);
        first.method = secrets.method;
        let settings = OidcSettings {
            credentials: ClientCredentials::Secrets(first).into(),
            ..self.settings.clone()
        };
        let answer = Self::new(settings, self.clock.clone())
            .ok()?
            .exchange_refresh_token(&random_token(), &[])
            .await;
        let fix = "Finish the rotation, at the provider and here, or take it back.";
        matches!(answer, Err(ProviderError::ClientRejected | ProviderError::ClientUnread)).then(
            || {
                Finding::warning(
                    "client credentials",
                    "the provider rejects Oidc__ClientSecret",
                    fix,
                )
            },
        )
    }

    /// Sends a made-up refresh token. A provider that objects to the token has let the client in.
    async fn diagnose_credentials(&self) -> Finding {
        const CHECK: &str = "client credentials";
        match self.exchange_refresh_token(&random_token(), &[]).await {
            Ok(_) | Err(ProviderError::Refused { status: 400 | 401 | 403, code: Some(_), .. }) => {
                let method = self.known_way().unwrap_or_default();
                Finding::passed(
                    CHECK,
                    format!("the provider does not reject them, sent as {method}"),
                )
            }
            Err(error @ ProviderError::Refused { status: 400, code: None, .. }) => {
                Finding::warning(
                    CHECK,
                    format!(
                        "cannot tell, since {error} to a made-up refresh token and gave no reason"
                    ),
                    "Sign in once: a rejected client shows on the page and in the log.",
                )
            }
            Err(
                error @ (ProviderError::ClientRejected
                | ProviderError::ClientUnread
                | ProviderError::NoCredentials(_)),
            ) => Finding::failed(
                CHECK,
                error,
                "Compare them with the client at the provider, which must be confidential and may use refresh tokens.",
            ),
            Err(error) => {
                let fix = fix_for(
                    &error,
                    "Check that the provider's token endpoint can be reached from here.",
                );
                Finding::failed(CHECK, error, fix)
            }
        }
    }
}

fn fix_for(error: &ProviderError, otherwise: &'static str) -> &'static str {
    match error {
        ProviderError::Unreachable { cause, .. } if cause.starts_with(UNKNOWN_NAME) => {
            "Check the host name in Oidc.Authority, and this machine's DNS. If the provider has another name here, set Oidc.BackChannelAuthority."
        }
        ProviderError::Unreachable { cause, .. } if cause.starts_with(UNTRUSTED_CA) => {
            "Put the certificate of the provider's CA in a PEM file, and name it in Oidc.CaFile."
        }
        _ => otherwise,
    }
}
