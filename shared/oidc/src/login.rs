//! The authorization code flow, with PKCE, state and nonce.

use std::borrow::Cow;

use doorward_config::RoleSource;
use doorward_proto::Tokens;
use doorward_proto::storage::v1::PendingLogin;
use openidconnect::core::CoreAuthenticationFlow;
use openidconnect::{
    AuthorizationCode, CsrfToken, Nonce, PkceCodeChallenge, PkceCodeVerifier, RedirectUrl, Scope,
};
use serde_json::Value;
use url::Url;

use crate::Provider;
use crate::claims::ClaimsExt;
use crate::client_auth::Endpoint;
use crate::error::{ProviderError, TokenError};
use crate::grant::Grant;
use crate::jwt::Kind;
use crate::token_endpoint::without_body;

impl Provider {
    /// Where to send the browser, and what to keep until it comes back.
    pub async fn begin_login(
        &self,
        callback: Url,
        return_to: &Url,
    ) -> Result<(Url, PendingLogin), ProviderError> {
        let client = self.client(&*self.metadata().await?).disable_openid_scope();
        let (challenge, verifier) = PkceCodeChallenge::new_random_sha256();
        let mut request = client
            .authorize_url(
                CoreAuthenticationFlow::AuthorizationCode,
                CsrfToken::new_random,
                Nonce::new_random,
            )
            .set_redirect_uri(Cow::Owned(RedirectUrl::from_url(callback)))
            .set_pkce_challenge(challenge)
            .add_scopes(self.settings.scopes.iter().cloned().map(Scope::new));
        for (name, value) in &self.settings.authorize_parameters {
            request = request.add_extra_param(name, value);
        }
        if self.settings.form_post {
            request = request.add_extra_param("response_mode", "form_post");
        }
        let (url, state, nonce) = request.url();
        let pending = PendingLogin {
            state: state.into_secret(),
            nonce: nonce.secret().clone(),
            pkce_verifier: verifier.into_secret(),
            return_to: return_to.to_string(),
            started_at_ms: self.clock.now_ms(),
        };
        Ok((url, pending))
    }

    /// Whether a callback's `iss` parameter, or the lack of one, fits this provider (RFC 9207).
    pub async fn sent_callback(&self, issuer: Option<&str>) -> Result<bool, ProviderError> {
        let metadata = self.metadata().await?;
        Ok(issuer.map_or(!metadata.names_itself_in_callback, |issuer| metadata.is_issuer(issuer)))
    }

    pub async fn finish_login(
        &self,
        code: &str,
        callback: Url,
        pending: &PendingLogin,
    ) -> Result<Grant, ProviderError> {
        self.exchange_code(code, callback, pending)
            .await
            .inspect(|grant| self.warn_about_gaps(grant))
    }

    /// Finishes a login, for a caller that needs neither roles nor a refresh token from it.
    pub async fn exchange_code(
        &self,
        code: &str,
        callback: Url,
        pending: &PendingLogin,
    ) -> Result<Grant, ProviderError> {
        let (metadata, callback) = (&*self.metadata().await?, &RedirectUrl::from_url(callback));
        let exchange = |proof| async move {
            let client = self.client_with(metadata, &proof).set_redirect_uri(callback.clone());
            let request = client
                .exchange_code(AuthorizationCode::new(code.into()))
                .set_pkce_verifier(PkceCodeVerifier::new(pending.pkce_verifier.clone()));
            let request = proof
                .assertion_fields()
                .fold(request, |request, (name, value)| request.add_extra_param(name, value));
            request
                .request_async(&self.transport(self.settings.timeout))
                .await
                .map_err(without_body)
        };
        let answer = self.authenticated(metadata, Endpoint::Token, exchange).await?;
        let received_at_ms = self.clock.now_ms();

        let no_id_token =
            ProviderError::Malformed { endpoint: "token endpoint", fault: "holds no ID token" };
        let id_token = answer.id().ok_or(no_id_token)?;
        let claims = self.verify_id_token(id_token).await?.claims;
        if claims.text("nonce") != Some(&pending.nonce) {
            return Err(Kind::Id.invalid(TokenError::Nonce));
        }
        let from_directory = self.look_up(&claims).await;
        if let (Err(ProviderError::Disabled), Some(token)) = (&from_directory, answer.refresh()) {
            self.revoke(token).await;
        }
        let from_directory = from_directory?;
        let tokens = Tokens {
            id_token: id_token.into(),
            id_claims_json: Value::from(claims).to_string(),
            nonce: pending.nonce.clone(),
            ..Tokens::default()
        };
        let mut grant = self
            .grant(&answer, received_at_ms, tokens, from_directory, self.settings.scopes.clone())
            .await?;
        self.add_resource_token(&mut grant.tokens).await?;
        Ok(grant)
    }

    /// Both gaps look like faults in Doorward, but are settings at the provider.
    fn warn_about_gaps(&self, grant: &Grant) {
        let has_group_overage = self.settings.directory.is_none()
            && grant.tokens.id_claims_json.contains("\"_claim_names\":");
        let subject = grant.identity.subject.as_str();
        if grant.tokens.refresh_token.is_none() {
            let likely_cause = if self.settings.scopes.iter().any(|scope| scope == "offline_access")
            {
                "the client may not use refresh tokens, or the provider ignores offline_access without \
                 prompt=consent in Oidc.AuthorizeParameters"
            } else {
                "Oidc.Scopes lacks offline_access (for Google, put access_type=offline and prompt=consent \
                 in Oidc.AuthorizeParameters)"
            };
            tracing::warn!(
                subject,
                likely_cause,
                "no refresh token: the session will end with its access token"
            );
        }
        if grant.identity.roles.is_empty() {
            let roles = &self.settings.roles;
            let likely_cause = match roles.source {
                _ if has_group_overage => {
                    "the user has more groups than Entra ID puts in a token; use app roles, or set Directory.Kind"
                }
                RoleSource::IdToken => {
                    "the user has none, or they are not in the ID token: Keycloak puts realm_access.roles in \
                     the access token only, until a mapper adds it; or set Authorization.RoleClaimSource to AccessToken"
                }
                RoleSource::AccessToken => {
                    "the user has none, or Authorization.RoleClaimPath is wrong"
                }
            };
            tracing::warn!(subject, source = %roles.source, path = %roles.path, likely_cause, "the login yielded no roles");
        }
    }
}
