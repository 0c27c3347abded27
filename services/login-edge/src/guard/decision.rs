//! Whether a request may pass, and in whose name: find the credential, then apply the rule to it.

use std::sync::Arc;

use axum::http::{HeaderMap, StatusCode};
use doorward_config::GuardSettings;
use doorward_oidc::TokenKind;
use doorward_policy::{AccessToken, Field, Route, Terms};
use doorward_proto::{Identity, Session};
use doorward_session::millis;
use doorward_web::{
    Problem, basic_credentials, bearer_token, is_api_key, machine_credential, wants_page,
};

use super::admission_cache::{Cacheable, Key};
use super::app_headers::{self, Tokens};
use super::audit::AuditEntry;
use super::bearer::Bearer;
use super::refusal::Refusal;
use super::request::GuardedRequest;
use crate::Edge;
use crate::principal::Principal;
use crate::resolver::Resolved;

pub struct Decision<'a> {
    pub edge: &'a Edge,
    pub guard: &'a Arc<GuardSettings>,
    /// `None` where a proxy has named a policy instead.
    pub route: Option<&'a Route>,
    pub terms: &'a Terms,
    pub request: &'a GuardedRequest<'a>,
}

pub struct Admission {
    /// Every identity header, empty where there is nothing to say.
    pub headers: Arc<HeaderMap>,
    pub session: Option<Arc<Session>>,
    /// The bearer token that was admitted.
    pub bearer: Option<Bearer>,
    /// With that in its `Authorization` header, the app could pass for its caller.
    pub has_callers_token: bool,
    pub set_cookies: Vec<String>,
}

impl Decision<'_> {
    pub async fn make(&self, audit: &mut AuditEntry) -> Result<Admission, Refusal> {
        let is_public = self.guard.policies.allows(&self.terms.policy, None);
        let Resolved { session, set_cookies } = match self.find_session().await {
            Ok(resolved) => resolved,
            Err(_) if is_public => Resolved::default(),
            Err(status) => return Err(self.complete(Problem::from(status).into(), Vec::new())),
        };
        let counts = |session: &Arc<Session>| {
            !is_public || self.terms.admits_provider(session.identity().provider_name())
        };
        let decided = match session.filter(counts) {
            Some(session) => {
                self.for_session(session, is_public, audit).await.map_err(Refusal::from)
            }
            None if is_public => Ok(self.anonymous()),
            // Boxed, so that a request with a session does not carry the room for these steps.
            None => Box::pin(self.without_session(!set_cookies.is_empty(), audit)).await,
        };
        match decided {
            Ok(admission) => Ok(Admission {
                has_callers_token: self.has_callers_token(),
                set_cookies,
                ..admission
            }),
            Err(refusal) => Err(self.complete(refusal, set_cookies)),
        }
    }

    /// For a request that passes in nobody's name.
    pub fn anonymous(&self) -> Admission {
        Admission::with(self.headers(&Identity::default(), &Tokens::default()))
    }

    /// An identity token may rest on no answer of the directory that is older than one token's life.
    async fn find_session(&self) -> Result<Resolved, tonic::Status> {
        let Self { edge, guard, terms, request, .. } = self;
        let jar = edge.cookies.jar_at(request.headers, Some(request.host));
        let resolved = edge.resolver.resolve(&jar, false).await?;
        let has_directory =
            |session: &Session| edge.providers.has_directory(&session.identity().provider);
        let gets_token = || {
            request.may_carry_tokens
                && terms.audience.is_some()
                && resolved.session.as_deref().is_some_and(has_directory)
        };
        let Some(settings) = guard.identity_token.as_ref().filter(|_| gets_token()) else {
            return Ok(resolved);
        };
        let since_ms = edge.clock.now_ms().saturating_sub(millis(settings.lifetime));
        Box::pin(edge.resolver.no_older_than(since_ms, &jar, resolved)).await
    }

    async fn for_session(
        &self,
        session: Arc<Session>,
        is_public: bool,
        audit: &mut AuditEntry,
    ) -> Result<Admission, Problem> {
        let principal = Principal::Session(&session);
        audit.note_principal(principal);
        let headers = if !self.edge.is_forged(self.guard, self.terms, self.request, &session) {
            self.authorize(principal, Some(Cacheable::Session(&session))).await?
        } else if is_public {
            // A forged request may reach a public route, but not in the user's name.
            self.anonymous().headers
        } else {
            return Err(cross_site_refusal());
        };
        Ok(Admission { session: Some(session), ..Admission::with(headers) })
    }

    /// `is_cookie_cleared` if the request's session has just turned out to be over.
    async fn without_session(
        &self,
        is_cookie_cleared: bool,
        audit: &mut AuditEntry,
    ) -> Result<Admission, Refusal> {
        let Self { edge, guard, terms, request, .. } = self;
        let query = request.target.split_once('?').map_or("", |(_, query)| query);
        match machine_credential(request.headers, query) {
            Some(token) if terms.bearer.is_allowed() => Ok(self.for_bearer(&token, audit).await?),
            token => {
                let refusal =
                    edge.ask_to_sign_in(guard, terms, request, token.is_some(), is_cookie_cleared);
                Err(Box::pin(refusal).await)
            }
        }
    }

    async fn for_bearer(&self, token: &str, audit: &mut AuditEntry) -> Result<Admission, Problem> {
        let Self { edge, guard, terms, request, .. } = self;
        // A browser that has been given a key as a user name sends it by itself, like a cookie.
        if basic_credentials(request.headers).is_some() && edge.is_cross_site_action(guard, request)
        {
            return Err(Problem::cross_site().in_json());
        }
        let bearer = edge.check_bearer(guard, terms, request.host, token).await?;
        let principal = bearer.principal(token);
        audit.note_principal(principal);
        let cacheable = match &bearer {
            Bearer::Machine(valid) => Some(Cacheable::Token(valid)),
            Bearer::Relayed(_) => None,
        };
        let headers = self.authorize(principal, cacheable).await.map_err(Problem::in_json)?;
        Ok(Admission { bearer: Some(bearer), ..Admission::with(headers) })
    }

    /// Applies the policy, and gives the headers for the app.
    async fn authorize(
        &self,
        principal: Principal<'_>,
        cacheable: Option<Cacheable<'_>>,
    ) -> Result<Arc<HeaderMap>, Problem> {
        let Self { edge, guard, route, terms, request } = *self;
        let key = cacheable.and_then(|cacheable| {
            Key::new(guard, route, terms, cacheable, request.may_carry_tokens)
        });
        if let Some(headers) =
            key.as_ref().and_then(|key| edge.admissions.get(key, edge.clock.now_ms()))
        {
            return Ok(headers);
        }
        if !guard.admits(terms, Some(principal.identity())) {
            return Err(edge.deny(guard, terms, request, principal));
        }
        let (tokens, valid_until_ms) = match request.may_carry_tokens {
            true => Box::pin(self.tokens_for_app(principal)).await?,
            false => (Tokens::default(), u64::MAX),
        };
        let headers = self.headers(principal.identity(), &tokens);
        if let Some(key) = key {
            edge.admissions.insert(key, &headers, valid_until_ms);
        }
        Ok(headers)
    }

    /// With the time until which the app may be given these same ones.
    async fn tokens_for_app(&self, principal: Principal<'_>) -> Result<(Tokens, u64), Problem> {
        let Self { edge, guard, terms, .. } = self;
        let mut tokens = Tokens::default();
        let which = terms.given_access_token();
        match principal {
            Principal::Session(session) if which.is_some() || terms.app.uses(&Field::IdToken) => {
                let held = edge.access_tokens.get(session).await?;
                tokens.access = match which {
                    Some(AccessToken::Provider) => held.provider.clone(),
                    Some(AccessToken::Resource) => held.resource.clone(),
                    None => String::new(),
                };
                tokens.id = held.id_token.clone();
            }
            Principal::Machine(token, _)
                if which == Some(AccessToken::Provider) && !is_api_key(token) =>
            {
                tokens.access = token.into();
            }
            _ => {}
        }
        let (Some(settings), Some(audience)) = (&guard.identity_token, &terms.audience) else {
            return Ok((tokens, u64::MAX));
        };
        let signed = edge.identity_tokens.for_request(settings, audience, principal)?;
        Ok((Tokens { identity: signed.text, ..tokens }, signed.renew_at_ms))
    }

    fn headers(&self, identity: &Identity, tokens: &Tokens) -> Arc<HeaderMap> {
        app_headers::of(
            identity,
            &self.guard.policies,
            self.terms,
            tokens,
            self.request.may_carry_tokens,
        )
        .into()
    }

    fn has_callers_token(&self) -> bool {
        !self.terms.bearer.callers().is_empty()
            && bearer_token(self.request.headers)
                .is_some_and(|token| self.edge.kind_of(token) == TokenKind::Identity)
    }

    /// Adds what every refusal has: where to get a token, the way home, and the cookies.
    fn complete(&self, refusal: Refusal, set_cookies: Vec<String>) -> Refusal {
        let Self { edge, guard, terms, request, .. } = self;
        let problem = edge.with_resource_metadata(guard, terms, request.host, refusal.problem);
        let problem = match wants_page(request.headers) {
            true => problem.with_home(edge.site.url("/")),
            false => problem.in_json(),
        };
        Refusal { problem, login: refusal.login, set_cookies }
    }
}

impl Admission {
    fn with(headers: Arc<HeaderMap>) -> Self {
        Self {
            headers,
            session: None,
            bearer: None,
            has_callers_token: false,
            set_cookies: Vec::new(),
        }
    }
}

fn cross_site_refusal() -> Problem {
    Problem::new(StatusCode::FORBIDDEN, "CROSS_SITE_REQUEST", "The request was not accepted")
        .because("It came from another site, or lacks the session's X-XSRF-TOKEN.")
}
