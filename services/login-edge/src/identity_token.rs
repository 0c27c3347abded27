//! The identity token: a short-lived JWT that tells an app, and the APIs behind it, who is asking.

use std::sync::Arc;
use std::time::Duration;

use doorward_config::{IdentityTokenSettings, Site};
use doorward_proto::Identity;
use doorward_session::Clock;
use doorward_web::Problem;
use jsonwebtoken::Validation;
use moka::sync::Cache;
use serde_json::{Map, Value, json};

use crate::cache::{Digest, TOKEN_CACHE_BYTES, bounded, digest_of};
use crate::cookies::xsrf_token;
use crate::principal::Principal;
use crate::roles::roles_that_fit;

/// Of claims, so that the token fits a header of 8 KiB.
const MAX_PAYLOAD_BYTES: usize = 5000;
/// These describe the provider's token, and would mislead in ours.
const NOT_CARRIED_OVER: [&str; 9] =
    [PROVIDER_CLAIM, "act", "nbf", "jti", "azp", "typ", "sid", "xsrf", "_claim_names"];

/// Names the provider, unless it is the default one.
pub const PROVIDER_CLAIM: &str = "doorward_provider";

pub type Claims = Map<String, Value>;

pub struct IdentityTokens {
    issuer: String,
    clock: Clock,
    signed: Cache<Digest, SignedToken>,
}

#[derive(Clone)]
pub(crate) struct SignedToken {
    pub text: Arc<str>,
    /// Half of its life is over then.
    pub renew_at_ms: u64,
}

#[derive(Debug, thiserror::Error)]
#[error("the identity token {0}")]
pub struct InvalidIdentityToken(pub &'static str);

impl IdentityTokens {
    pub fn new(site: &Site, clock: Clock) -> Self {
        let signed =
            bounded(TOKEN_CACHE_BYTES, Duration::from_secs(30 * 60), |token: &SignedToken| {
                token.text.len()
            });
        Self { issuer: site.public_url.origin().ascii_serialization(), clock, signed }
    }

    pub(crate) fn issuer(&self) -> &str {
        &self.issuer
    }

    /// Signs anew only when the claims, the key or half of the token's life have changed.
    pub(crate) fn for_request(
        &self,
        settings: &IdentityTokenSettings,
        audience: &str,
        principal: Principal<'_>,
    ) -> Result<SignedToken, Problem> {
        let source = match principal {
            Principal::Session(session) => format!("{} {}", session.id, session.generation),
            other => {
                let Identity { roles, claims_json, .. } = other.identity();
                let origin = (other.session_id().map(|id| id.to_string()), other.caller());
                format!("{} {origin:?} {roles:?} {claims_json}", other.ends_at_ms())
            }
        };
        let parts = format!("{:?}\n{source}\n{audience}", settings.keys[0].header.kid);
        let (key, now) = (digest_of(parts.as_bytes()), self.now());
        if let Some(token) = self.signed.get(&key).filter(|token| now * 1000 < token.renew_at_ms) {
            return Ok(token);
        }
        let token = SignedToken {
            text: self.issue(settings, audience, principal, None)?.into(),
            renew_at_ms: (now + settings.lifetime.min(settings.max_age).as_secs() / 2) * 1000,
        };
        self.signed.insert(key, token.clone());
        Ok(token)
    }

    /// `ends_at` is when the token and all that are reissued from it end; a first token sets it.
    pub fn issue(
        &self,
        settings: &IdentityTokenSettings,
        audience: &str,
        principal: Principal<'_>,
        ends_at: Option<u64>,
    ) -> Result<String, Problem> {
        let (identity, now) = (principal.identity(), self.now());
        let session =
            if let Principal::Session(session) = principal { Some(session) } else { None };
        let ends_at =
            ends_at.unwrap_or(now + settings.max_age.as_secs()).min(principal.ends_at_ms() / 1000);
        let roles = roles_that_fit(identity, &settings.policies, MAX_PAYLOAD_BYTES / 2);
        let own = json!({
            "iss": self.issuer, "aud": audience, "sub": identity.subject, "iat": now, "exp": ends_at.min(now + settings.lifetime.as_secs()), "old": ends_at,
            "roles": roles, "truncated": (roles.len() < identity.roles.len()).then_some(true),
            "features": identity.features,
            "sid": principal.session_id().map(|id| id.to_string()), "xsrf": session.map(xsrf_token),
            PROVIDER_CLAIM: Some(&identity.provider).filter(|_| !identity.is_of_default_provider()),
            "act": principal.caller().map(|caller| json!({"sub": caller})),
        });
        let mut claims: Claims = serde_json::from_str(&identity.claims_json).unwrap_or_default();
        claims.retain(|name, _| !NOT_CARRIED_OVER.contains(&name.as_str()));
        claims.extend(
            own.as_object()
                .into_iter()
                .flatten()
                .filter(|(_, value)| !value.is_null())
                .map(|(name, value)| (name.clone(), value.clone())),
        );
        shrink(&mut claims);

        let key = &settings.keys[0];
        jsonwebtoken::encode(&key.header, &claims, &key.private).map_err(|error| {
            tracing::error!(reason = %error, "an identity token could not be signed");
            Problem::internal()
        })
    }

    /// The claims of a token of ours that is within its maximum age, and whether it has expired.
    pub fn verify(
        &self,
        settings: &IdentityTokenSettings,
        token: &str,
    ) -> Result<(Claims, bool), InvalidIdentityToken> {
        let header = jsonwebtoken::decode_header(token)
            .map_err(|_| InvalidIdentityToken("is not a signed JWT"))?;
        let key = settings
            .keys
            .iter()
            .find(|key| key.header.kid == header.kid)
            .ok_or(InvalidIdentityToken("is not signed with a key in IdentityToken.Keys"))?;
        let mut validation = Validation::new(key.header.alg);
        (validation.validate_exp, validation.validate_aud) = (false, false);
        let claims: Claims = jsonwebtoken::decode(token, &key.public, &validation)
            .map_err(|_| InvalidIdentityToken("has a wrong signature"))?
            .claims;

        let has_passed =
            |name| claims.get(name).and_then(Value::as_u64).is_none_or(|time| self.now() >= time);
        if claims.get("iss").is_none_or(|issuer| *issuer != self.issuer) {
            return Err(InvalidIdentityToken("has another issuer"));
        }
        if has_passed("old") {
            return Err(InvalidIdentityToken("has passed its maximum age"));
        }
        let is_expired = has_passed("exp");
        Ok((claims, is_expired))
    }

    /// Checks nothing.
    pub fn decode(token: &str) -> Result<Value, InvalidIdentityToken> {
        let decoded = jsonwebtoken::dangerous::insecure_decode::<Value>(token)
            .map_err(|_| InvalidIdentityToken("is not a signed JWT"))?;
        Ok(json!({"header": decoded.header, "claims": decoded.claims}))
    }

    fn now(&self) -> u64 {
        self.clock.now_ms() / 1000
    }
}

/// Leaves out the largest claims until the rest fit, and says so in `truncated`.
fn shrink(claims: &mut Claims) {
    const KEPT: [&str; 10] =
        [PROVIDER_CLAIM, "iss", "aud", "sub", "iat", "exp", "old", "sid", "xsrf", "act"];
    let mut sizes: Vec<(usize, String)> = claims
        .iter()
        .map(|(name, value)| (name.len() + value.to_string().len() + 4, name.clone()))
        .collect();
    let mut total: usize = sizes.iter().map(|(size, _)| size).sum();
    sizes.sort_by_key(|(size, name)| (name != "roles", *size));
    for (size, name) in sizes.into_iter().rev().filter(|(_, name)| !KEPT.contains(&name.as_str())) {
        if total <= MAX_PAYLOAD_BYTES {
            return;
        }
        claims.remove(&name);
        claims.insert("truncated".into(), true.into());
        total -= size;
    }
}
