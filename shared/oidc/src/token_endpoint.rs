//! The token endpoint, through `openidconnect`.

use std::pin::Pin;
use std::time::Duration;

use openidconnect::core::{
    CoreAuthDisplay, CoreAuthPrompt, CoreErrorResponseType, CoreGenderClaim, CoreIdToken,
    CoreJsonWebKey, CoreJweContentEncryptionAlgorithm, CoreJwsSigningAlgorithm, CoreRevocableToken,
    CoreRevocationErrorResponse, CoreTokenIntrospectionResponse, CoreTokenType,
};
use openidconnect::{
    AccessToken, AsyncHttpClient, AuthUrl, ClientId, EmptyAdditionalClaims, EndpointNotSet,
    EndpointSet, HttpRequest, HttpResponse, IssuerUrl, JsonWebKeySet, OAuth2TokenResponse,
    RefreshToken, RequestTokenError, Scope, StandardErrorResponse, TokenResponse, TokenUrl,
};
use serde::{Deserialize, Serialize};
use url::{Url, form_urlencoded};

use crate::Provider;
use crate::claims::{Claims, ClaimsExt};
use crate::client_auth::ClientAuthentication;
use crate::discovery::Metadata;
use crate::error::ProviderError;
use crate::http::fetch_object;

const ENDPOINT: &str = "token endpoint";

type ErrorAnswer = StandardErrorResponse<CoreErrorResponseType>;

pub(crate) type Client = openidconnect::Client<
    EmptyAdditionalClaims,
    CoreAuthDisplay,
    CoreGenderClaim,
    CoreJweContentEncryptionAlgorithm,
    CoreJsonWebKey,
    CoreAuthPrompt,
    ErrorAnswer,
    TokenAnswer,
    CoreTokenIntrospectionResponse,
    CoreRevocableToken,
    CoreRevocationErrorResponse,
    EndpointSet,
    EndpointNotSet,
    EndpointNotSet,
    EndpointNotSet,
    EndpointSet,
    EndpointNotSet,
>;

/// Stands in for the library's token response, which refuses numbers sent as text and any ID
/// token with a claim of an unexpected type.
#[derive(Clone, Deserialize, Serialize)]
pub(crate) struct TokenAnswer {
    access_token: AccessToken,
    #[serde(flatten)]
    rest: Claims,
}

impl Provider {
    pub(crate) fn client(&self, metadata: &Metadata) -> Client {
        // The library's own verifier is not used, so it gets no keys and needs no real issuer.
        let issuer = IssuerUrl::from_url(metadata.authorization.clone());
        let client_id = ClientId::new(self.settings.client_id.clone());
        openidconnect::Client::new(client_id, issuer, JsonWebKeySet::new(Vec::new()))
            .set_auth_uri(AuthUrl::from_url(metadata.authorization.clone()))
            .set_token_uri(TokenUrl::from_url(metadata.token.url.clone()))
    }

    pub(crate) fn transport<'a>(
        &'a self,
        metadata: &'a Metadata,
        proof: ClientAuthentication,
        timeout: Duration,
    ) -> Transport<'a> {
        Transport { provider: self, url: &metadata.token.url, proof, timeout }
    }
}

/// The HTTP client for the library's token requests. It adds the client's proof, of which the
/// library knows only two ways.
pub(crate) struct Transport<'a> {
    provider: &'a Provider,
    url: &'a Url,
    proof: ClientAuthentication,
    timeout: Duration,
}

impl AsyncHttpClient<'_> for Transport<'_> {
    type Error = ProviderError;
    type Future = Pin<Box<dyn Future<Output = Result<HttpResponse, ProviderError>> + Send>>;

    fn call(&self, request: HttpRequest) -> Self::Future {
        let fields: Vec<_> = form_urlencoded::parse(request.body())
            .filter(|(name, _)| name != "client_id")
            .collect();
        let request =
            self.provider.request_as_client(self.url, &fields, &self.proof).timeout(self.timeout);
        Box::pin(async {
            let answer = fetch_object(ENDPOINT, request).await?;
            Ok(HttpResponse::new(serde_json::Value::from(answer).to_string().into_bytes()))
        })
    }
}

/// The library's other errors would quote the response body.
pub(crate) fn without_body(error: RequestTokenError<ProviderError, ErrorAnswer>) -> ProviderError {
    match error {
        RequestTokenError::Request(error) => error,
        _ => ProviderError::Malformed { endpoint: ENDPOINT, fault: "holds no access token" },
    }
}

impl TokenAnswer {
    pub fn access(&self) -> &str {
        self.access_token.secret()
    }

    pub fn refresh(&self) -> Option<&str> {
        self.rest.text("refresh_token")
    }

    pub fn id(&self) -> Option<&str> {
        self.rest.text("id_token")
    }

    pub fn granted_scopes(&self) -> Option<Vec<String>> {
        Some(self.rest.text("scope")?.split_whitespace().map(Into::into).collect())
    }

    pub fn life_ms(&self) -> Option<u64> {
        self.rest.millis("expires_in").filter(|&life| life > 0)
    }
}

impl std::fmt::Debug for TokenAnswer {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("TokenAnswer")
    }
}

// The library requires these traits of a response type, but reads nothing through them.
impl OAuth2TokenResponse for TokenAnswer {
    type TokenType = CoreTokenType;

    fn access_token(&self) -> &AccessToken {
        &self.access_token
    }

    fn token_type(&self) -> &CoreTokenType {
        &CoreTokenType::Bearer
    }

    fn expires_in(&self) -> Option<Duration> {
        self.life_ms().map(Duration::from_millis)
    }

    fn refresh_token(&self) -> Option<&RefreshToken> {
        None
    }

    fn scopes(&self) -> Option<&Vec<Scope>> {
        None
    }
}

impl
    TokenResponse<
        EmptyAdditionalClaims,
        CoreGenderClaim,
        CoreJweContentEncryptionAlgorithm,
        CoreJwsSigningAlgorithm,
    > for TokenAnswer
{
    fn id_token(&self) -> Option<&CoreIdToken> {
        None
    }
}
