//! Signing in at another provider, with the same OpenID Connect client that login-edge uses.

mod link;
mod tokens;

use std::time::Duration;

use axum::http::StatusCode;
use doorward_config::{RealmSettings, UpstreamSettings};
use doorward_oidc::{Provider, ProviderError};
use doorward_proto::storage::v1::PendingLogin;
use doorward_session::Clock;
use serde::{Deserialize, Serialize};
use url::Url;

use crate::failure::{Failure, Result};
use crate::realm::Realm;
use crate::users::{Account, Ticket};

/// In `amr`, for a sign-in elsewhere.
const FEDERATED: &str = "fed";

pub struct Upstream {
    pub settings: UpstreamSettings,
    provider: Provider,
}

/// A sign-in that is under way at an upstream provider.
#[derive(Deserialize, Serialize)]
pub struct Departure {
    pub upstream: String,
    pub state: String,
    nonce: String,
    pkce_verifier: String,
    callback: Url,
    /// For the hosted pages: the browser that began it, and where it was going.
    pub browser: Option<String>,
    pub next: Option<String>,
    /// The user who asked for the link on their account page.
    pub wanted_by: Option<String>,
}

impl Ticket for Departure {
    const PURPOSE: &str = "single sign-on";
    const LIFE: Duration = doorward_session::PENDING_LOGIN_LIFE;
}

impl Upstream {
    pub fn all_of(realm: &RealmSettings, clock: &Clock) -> Result<Vec<Self>> {
        let new = |settings: &UpstreamSettings| {
            let provider =
                Provider::new(settings.oidc.clone(), clock.clone()).map_err(Failure::internal)?;
            Ok(Self { settings: settings.clone(), provider })
        };
        realm.upstreams.iter().map(new).collect()
    }
}

impl Realm {
    pub fn upstream(&self, name: &str) -> Result<&Upstream> {
        let found = self
            .upstreams
            .iter()
            .find(|upstream| upstream.settings.name.eq_ignore_ascii_case(name));
        found.ok_or_else(|| Failure::not_found("provider"))
    }

    /// Where to send the browser, and what the caller must store as a ticket.
    pub async fn depart(&self, name: &str, callback: Url) -> Result<(Url, Departure)> {
        let upstream = self.upstream(name)?;
        // Each one that is abandoned leaves a row, so it counts until it succeeds.
        self.count(&self.guesses_from_caller(), self.database()).await?;
        let begun = upstream.provider.begin_login(callback.clone(), self.origin()).await;
        let (url, PendingLogin { state, nonce, pkce_verifier, .. }) =
            begun.map_err(|error| self.upstream_failure(&error))?;
        Ok((
            url,
            Departure {
                upstream: upstream.settings.name.clone(),
                state,
                nonce,
                pkce_verifier,
                callback,
                browser: None,
                next: None,
                wanted_by: None,
            },
        ))
    }

    /// Gives the user, and the claim `amr`. `issuer` is the callback's `iss`.
    pub async fn arrive(
        &self,
        departure: Departure,
        code: &str,
        issuer: Option<&str>,
    ) -> Result<(Account<'_>, Vec<&'static str>)> {
        let upstream = self.upstream(&departure.upstream)?;
        let failed = |error| self.upstream_failure(&error);
        // With several providers, one could pass its answer off as another's (RFC 9207).
        if (departure.browser.is_some() || issuer.is_some())
            && !upstream.provider.sent_callback(issuer).await.map_err(failed)?
        {
            return Err(Failure::invalid(
                "The answer came from another provider than the one that was asked (iss).",
            ));
        }
        let pending = PendingLogin {
            nonce: departure.nonce,
            pkce_verifier: departure.pkce_verifier,
            ..PendingLogin::default()
        };
        let grant = upstream
            .provider
            .exchange_code(code, departure.callback, &pending)
            .await
            .map_err(failed)?;
        let claims: serde_json::Value =
            serde_json::from_str(&grant.identity.claims_json).unwrap_or_default();

        let mut account = self
            .account_linked_to(upstream, &grant, &claims, departure.wanted_by.as_deref())
            .await?;
        self.guesses_from_caller().refund().run(&mut account.transaction).await?;
        let had_two = claims["amr"]
            .as_array()
            .is_some_and(|methods| methods.contains(&crate::users::MFA.into()));
        let second =
            (had_two && upstream.settings.trusts_second_factor).then_some(crate::users::MFA);
        Ok((account, [FEDERATED].into_iter().chain(second).collect()))
    }

    fn upstream_failure(&self, error: &ProviderError) -> Failure {
        tracing::warn!(realm = self.name(), scheme = "single sign-on", reason = %error, "authentication failed");
        let detail = format!("The sign-in at the other provider did not complete: {error}.");
        match error {
            ProviderError::Token { .. } | ProviderError::Refused { status: 400, .. } => {
                Failure::new(StatusCode::UNAUTHORIZED, "invalid_grant", detail)
            }
            _ => Failure::new(StatusCode::BAD_GATEWAY, "upstream_unavailable", detail),
        }
    }
}
