//! What a request without a session proves: by a token of the provider's, by an API key, or by
//! the identity token that a calling service was given.

use std::sync::Arc;

use doorward_config::GuardSettings;
use doorward_oidc::{Marks, Presented, TokenKind, classify, named_in, scopes_in};
use doorward_policy::Terms;
use doorward_proto::Identity;
use doorward_proto::refresh::v1::ValidToken;
use doorward_web::Problem;
use serde_json::Value;

use crate::Edge;
use crate::credentials_cache::TokenRequirements;
use crate::identity_token::{Claims, PROVIDER_CLAIM};
use crate::principal::{Principal, Relayed};

pub enum Bearer {
    Machine(Arc<ValidToken>),
    Relayed(Box<Relayed>),
}

impl Bearer {
    pub fn principal<'a>(&'a self, token: &'a str) -> Principal<'a> {
        match self {
            Self::Machine(valid) => Principal::Machine(token, valid),
            Self::Relayed(relayed) => Principal::Relayed(relayed),
        }
    }
}

impl Edge {
    pub(super) async fn check_bearer(
        &self,
        guard: &GuardSettings,
        terms: &Terms,
        host: &str,
        token: &str,
    ) -> Result<Bearer, Problem> {
        let of_resource = self.resource_audiences(guard, terms, host);
        let audiences = terms.bearer.audiences.as_ref().or(of_resource.as_ref()).map(Vec::as_slice);
        let takes_none = audiences.is_some_and(<[String]>::is_empty);
        let required = TokenRequirements {
            providers: &terms.providers,
            audiences: audiences.unwrap_or_default(),
        };
        if let Some(valid) = self.bearers.known(token, required).filter(|_| !takes_none) {
            return Ok(Bearer::Machine(valid));
        }
        match self.kind_of(token) {
            TokenKind::Identity => {
                let relayed =
                    Box::pin(self.check_caller(guard, terms.bearer.callers(), token)).await;
                relayed.map(|relayed| Bearer::Relayed(relayed.into())).map_err(Problem::in_json)
            }
            _ if takes_none => Err(refusal(
                "the bearer token is no identity token, and the rule's BearerAudiences is empty"
                    .into(),
            )),
            _ => self.bearers.validate(&self.providers, token, required).await.map(Bearer::Machine),
        }
    }

    pub(super) fn kind_of(&self, token: &str) -> TokenKind {
        let marks = Marks { own_issuer: Some(self.identity_tokens.issuer()), ..Marks::default() };
        classify(Presented::Token(token), marks).0
    }

    async fn check_caller(
        &self,
        guard: &GuardSettings,
        callers: &[String],
        token: &str,
    ) -> Result<Relayed, Problem> {
        let refuse = |fault: &str| refusal(format!("the identity token {fault}"));
        let settings = guard.identity_token.as_ref();
        let settings =
            settings.ok_or_else(|| refuse("cannot be checked without IdentityToken.Keys"))?;
        let (claims, is_expired) =
            self.identity_tokens.verify(settings, token).map_err(|error| refuse(error.0))?;
        let text = |name| claims.get(name).and_then(Value::as_str);
        let caller = text("aud").unwrap_or_default().to_owned();
        if !callers.contains(&caller) {
            return Err(refuse(&format!(
                "is for {caller:?}, and the rule's Callers has {callers:?}"
            )));
        }
        if is_expired {
            return Err(refuse("has expired; see /auth/reissue and IdentityToken.LifetimeMinutes"));
        }
        let ends_at_ms = claims.get("exp").and_then(Value::as_u64).unwrap_or_default() * 1000;
        let Some(id) = text("sid") else {
            return Ok(Relayed {
                identity: identity_in(claims),
                session_id: None,
                caller,
                ends_at_ms,
            });
        };
        // The session decides, so that a logout or a lost role counts before the token expires.
        let ended = || refuse("belongs to a session that has ended");
        let id = id.parse().map_err(|_| ended())?;
        let session = self
            .resolver
            .follow(text(PROVIDER_CLAIM).unwrap_or_default(), id, None)
            .await?
            .ok_or_else(ended)?;
        Ok(Relayed {
            identity: session.identity().clone(),
            session_id: Some(id),
            caller,
            ends_at_ms,
        })
    }
}

fn refusal(reason: String) -> Problem {
    tracing::warn!(scheme = "bearer", reason, "authentication failed");
    Problem::invalid_token(reason).in_json()
}

/// For a key's holder or a machine, who has no session to ask about.
fn identity_in(claims: Claims) -> Identity {
    let list = |name| {
        claims
            .get(name)
            .and_then(|list| serde_json::from_value(list.clone()).ok())
            .unwrap_or_default()
    };
    let (roles, features, scopes) = (list("roles"), list("features"), scopes_in(&claims));
    let provider = claims.get(PROVIDER_CLAIM).and_then(Value::as_str).unwrap_or_default().into();
    Identity { roles, features, scopes, provider, ..named_in(claims) }
}
