//! Tokens of machine clients: JWTs by their signature, anything else by introspection (RFC 7662).

use doorward_proto::refresh::v1::ValidToken;
use serde_json::Value;

use crate::Provider;
use crate::claims::{Claims, ClaimsExt};
use crate::error::{ProviderError, TokenError, listed};
use crate::http::parse_answer;
use crate::jwt::{Kind, Verified, machine_subject};
use crate::kind::{Marks, Presented, TokenKind, classify};

const MAX_OPAQUE_TOKEN_BYTES: usize = 4096;
/// For an answer that names no expiry.
const ASSUMED_LIFE_MS: u64 = 30_000;

/// The audiences that are accepted, and the setting that lists them.
#[derive(Clone, Copy)]
struct Audiences<'a>(&'a [String], &'static str);

struct ValidatedClaims {
    claims: Claims,
    expires_at_ms: u64,
    audience: String,
}

impl Provider {
    /// [`ProviderError::Token`] refuses the token; any other error means that it could not be checked.
    pub async fn validate_bearer(&self, token: &str) -> Result<ValidToken, ProviderError> {
        self.validate_bearer_for(token, &[]).await
    }

    /// The same for a rule with audiences of its own. None at all stands for `Oidc.Audiences`.
    pub async fn validate_bearer_for(
        &self,
        token: &str,
        audiences: &[String],
    ) -> Result<ValidToken, ProviderError> {
        let audiences = match audiences {
            [] => Audiences(&self.settings.audiences, "Oidc.Audiences"),
            own => Audiences(own, "the rule's BearerAudiences"),
        };
        let ValidatedClaims { claims, expires_at_ms, audience } =
            match self.verify(Kind::Bearer, token).await {
                Err(ProviderError::Token { error: TokenError::NotJwt, .. }) => {
                    self.introspect(token, audiences).await?
                }
                verified => self
                    .accept_jwt(token, verified?, audiences)
                    .map_err(|error| Kind::Bearer.invalid(error))?,
            };
        let (scopes, client_id) = (scopes_in(&claims), claims.client_id().map(String::from));
        let identity = self.identity(claims, None, scopes.clone());
        Ok(ValidToken { identity: Some(identity), scopes, client_id, expires_at_ms, audience })
    }

    fn accept_jwt(
        &self,
        token: &str,
        Verified { mut claims, subject, expires_at_ms }: Verified,
        audiences: Audiences<'_>,
    ) -> Result<ValidatedClaims, TokenError> {
        let audience = audiences.find_in(&claims, self.settings.client_id_as_audience)?;
        let marks = Marks { own_issuer: None, access_token: &self.settings.access_token_marks };
        // An ID token is addressed to the client that asked for it, and never to an API alone.
        let is_for_a_client = claims
            .texts("aud")
            .into_iter()
            .any(|named| named == self.settings.client_id || claims.text("azp") == Some(named));
        let needs_mark = is_for_a_client
            || claims.texts("aud").is_empty()
            || self.settings.require_access_token_mark;
        match classify(Presented::Token(token), marks) {
            (TokenKind::Access, _) => {}
            (TokenKind::Unmarked, _) if !needs_mark => {}
            (TokenKind::Unmarked, evidence) => {
                let advice = "if this provider marks them with another claim, name it in Oidc.AccessTokenMarks";
                return Err(TokenError::NotAccessToken(format!("{evidence}; {advice}")));
            }
            (_, evidence) => return Err(TokenError::NotAccessToken(evidence)),
        }
        claims.insert("sub".into(), subject.into());
        Ok(ValidatedClaims { claims, expires_at_ms, audience })
    }

    async fn introspect(
        &self,
        token: &str,
        audiences: Audiences<'_>,
    ) -> Result<ValidatedClaims, ProviderError> {
        let refuse = |error| Kind::Bearer.invalid(error);
        let mut claims = self.ask_about(token).await?;
        let now_ms = self.clock.now_ms();
        let expires_at_ms = claims.millis("exp").unwrap_or(now_ms + ASSUMED_LIFE_MS);
        if claims.remove("active") != Some(Value::Bool(true)) || expires_at_ms <= now_ms {
            return Err(refuse(TokenError::Inactive));
        }
        // A refresh token is active too.
        match classify(Presented::Introspected(&claims), Marks::default()) {
            (TokenKind::Access, _) => {}
            (TokenKind::Unmarked, _) if !self.settings.require_token_type => {}
            (TokenKind::Unmarked, evidence) => {
                let advice =
                    "if it never calls a refresh token active, set Oidc.RequireTokenType to false";
                return Err(refuse(TokenError::NotAccessToken(format!("{evidence}; {advice}"))));
            }
            (_, evidence) => return Err(refuse(TokenError::NotAccessToken(evidence))),
        }
        let audience = audiences.find_in(&claims, true).map_err(refuse)?;
        let issuer = self
            .metadata()
            .await?
            .issuer_for(claims.text("tid"), &self.settings.allowed_tenants)
            .map_err(refuse)?;
        let subject = claims.text("sub").or(machine_subject(&claims)).map(String::from);
        let lack = if claims.contains_key("client_id") {
            TokenError::UnnamedUser
        } else {
            TokenError::Missing("sub")
        };
        let subject = subject.ok_or(refuse(lack))?;
        claims.extend([("iss".into(), issuer.into()), ("sub".into(), subject.into())]);
        Ok(ValidatedClaims { claims, expires_at_ms, audience })
    }

    async fn ask_about(&self, token: &str) -> Result<Claims, ProviderError> {
        const ENDPOINT: &str = "introspection endpoint";
        let unasked = |reason| Kind::Bearer.invalid(TokenError::NotIntrospected(reason));
        if !self.settings.introspect {
            return Err(unasked("Oidc.Introspect is off"));
        }
        if !(1..=MAX_OPAQUE_TOKEN_BYTES).contains(&token.len()) {
            return Err(unasked("is empty or larger than 4 KiB"));
        }
        let endpoint = self.introspection_endpoint().await?.ok_or(unasked(
            "the provider names no introspection endpoint; have it issue JWTs, or set Oidc.IntrospectionEndpoint",
        ))?;
        // Anyone can make up a token, and must not flood the provider through us.
        let busy = |_| ProviderError::NoAnswer {
            endpoint: ENDPOINT,
            cause: "too many tokens are being checked".into(),
        };
        let _permit =
            tokio::time::timeout(self.settings.timeout, self.introspection_permits.acquire())
                .await
                .map_err(busy)?;
        let form = [("token", token), ("token_type_hint", "access_token")];
        parse_answer(ENDPOINT, &self.post_form(ENDPOINT, &endpoint, &form).await?)
    }
}

impl Audiences<'_> {
    fn find_in(self, claims: &Claims, client_stands_in: bool) -> Result<String, TokenError> {
        let Self(accepted, setting) = self;
        let mut named = claims.texts("aud");
        if named.is_empty() && !client_stands_in && claims.text("client_id").is_some() {
            let found = "none (with Oidc.ClientIdAsAudience, its `client_id` would count)".into();
            return Err(TokenError::OtherAudience { found, expected: listed(accepted), setting });
        }
        if named.is_empty() {
            named.extend(claims.text("client_id"));
        }
        let found = accepted.iter().find(|audience| named.contains(&audience.as_str()));
        found.cloned().ok_or_else(|| TokenError::other_audience(&named, accepted, setting))
    }
}

/// The scopes that a token's claims name.
pub fn scopes_in(claims: &Claims) -> Vec<String> {
    let granted = [claims.texts("scope"), claims.texts("scp")].concat();
    granted.iter().flat_map(|text| text.split_whitespace()).map(String::from).collect()
}
