//! What someone is told who is not admitted, and where they can go from there.

use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use doorward_config::GuardSettings;
use doorward_policy::{AmbiguousPath, Policy, Terms, host_name};
use doorward_web::{
    Caller, MAX_RETURN_ADDRESS_BYTES, Problem, form_page, redirect, wants_page, with_cookies,
};
use url::Url;

use super::request::GuardedRequest;
use crate::Edge;
use crate::principal::Principal;

pub struct Refusal {
    pub problem: Problem,
    /// Where a signed-out navigation should go.
    pub login: Option<Box<Url>>,
    pub set_cookies: Vec<String>,
}

impl Edge {
    /// `is_cookie_cleared` if the request's session has just turned out to be over.
    pub(super) async fn ask_to_sign_in(
        &self,
        guard: &GuardSettings,
        terms: &Terms,
        request: &GuardedRequest<'_>,
        has_credential: bool,
        is_cookie_cleared: bool,
    ) -> Refusal {
        let mut problem = Problem::not_authenticated().with_challenge("Bearer");
        if has_credential {
            let reason = "A bearer token or key came, and the rule has Bearer: false, so it admits sessions only.";
            tracing::warn!(scheme = "bearer", reason, "authentication failed");
            problem = problem.because(reason);
        }
        if !wants_page(request.headers) {
            return problem.into();
        }
        let origin = match self.origin_to_return_to(guard, request) {
            Ok(origin) => origin,
            Err(problem) => return problem.into(),
        };
        // A form's action is no page to come back to.
        let return_to = match request.method.is_safe() {
            true => address_on(&origin, request.target),
            false => form_page(request.headers, &origin).unwrap_or(origin),
        };
        let return_to = match self.shorten(return_to).await {
            Ok(return_to) => return_to,
            Err(problem) => return problem.into(),
        };

        let jar = self.cookies.jar_at(request.headers, Some(request.host));
        let is_cookie_withheld = !self.cookie_reaches(&return_to)
            || (self.cookies.is_strict()
                && request.headers.get("sec-fetch-site").is_some_and(|site| site == "cross-site"));
        // A session that lives, but is not good enough for this rule, would only be handed off again.
        let needs_new_session = self.cookies.has_session(&jar) && !is_cookie_cleared;
        let login = match is_cookie_withheld && !needs_new_session {
            true => self.naming_providers(terms, self.hand_off_url(&return_to)),
            false => self.new_login(terms, &return_to),
        };
        if !request.method.is_safe() {
            return Problem::form_not_saved(login).with_challenge("Bearer").into();
        }
        Refusal {
            problem: problem.with_action("Login", login.clone()),
            login: (Caller::of(request.headers) == Caller::Navigation).then(|| login.into()),
            set_cookies: Vec::new(),
        }
    }

    /// For someone who has proved who they are.
    pub(super) fn deny(
        &self,
        guard: &GuardSettings,
        terms: &Terms,
        request: &GuardedRequest<'_>,
        principal: Principal<'_>,
    ) -> Problem {
        let identity = principal.identity();
        let is_of_other_provider = !terms.admits_provider(identity.provider_name());
        let needs = match is_of_other_provider {
            true => {
                Some(format!("provider: {}", terms.providers().collect::<Vec<_>>().join(" or ")))
            }
            false => guard.policies.get(&terms.policy).map(|policy| policy.needs().join("; ")),
        };
        tracing::info!(subject = identity.subject, policy = terms.policy, needs, "access denied");
        let mut problem = Problem::access_denied(&terms.policy);
        // An agent answers this challenge with a new login, which can bring a scope but no role.
        let lacks_scope =
            |policy: &Policy| policy.scopes().iter().any(|scope| !identity.scopes.contains(scope));
        if terms.app.resource().is_none()
            || guard.policies.get(&terms.policy).is_some_and(lacks_scope)
        {
            problem = problem.with_challenge(r#"Bearer error="insufficient_scope""#);
        }
        if is_of_other_provider {
            problem = problem
                .because("This app does not take users of the provider that you signed in at.");
        }
        if !matches!(principal, Principal::Session(_)) || !wants_page(request.headers) {
            return problem;
        }

        let origin =
            self.origin_of(guard, request.host).unwrap_or_else(|| self.site.public_url.clone());
        let page = Some(address_on(&origin, request.target)).filter(|page| {
            request.method.is_safe() && page.as_str().len() <= MAX_RETURN_ADDRESS_BYTES
        });
        let return_to = page.unwrap_or(origin);
        let change = match is_of_other_provider {
            true => self.new_login(terms, &return_to),
            // Without a logout, the provider would sign the same user in again.
            false => self.own_url_returning("logout", &return_to),
        };
        let name = identity.display_name();
        let email = identity
            .email
            .as_ref()
            .filter(|email| *email != name)
            .map(|email| format!(" ({email})"));
        let cause = format!(
            "{} You are signed in as {name}{}.",
            problem.cause(),
            email.unwrap_or_default()
        );
        problem.because(cause).with_action("Sign in as someone else", change)
    }

    fn origin_to_return_to(
        &self,
        guard: &GuardSettings,
        request: &GuardedRequest<'_>,
    ) -> Result<Url, Problem> {
        // An untrusted proxy's word can do no harm if all that it names is our own host.
        let forwarded = request.headers.get("x-forwarded-host").and_then(|host| host.to_str().ok());
        let is_ours = || {
            forwarded.is_some_and(|host| self.site.public_url.host_str() == Some(&host_name(host)))
        };
        let origin = self
            .public_origin(guard, request.host)
            .or_else(|| is_ours().then(|| self.site.public_url.clone()));
        origin.filter(|origin| self.cookie_reaches(origin) || self.may_hand_off(guard, origin)).ok_or_else(|| {
            let host: String = host_name(request.host).chars().take(255).collect();
            tracing::warn!(host, "cannot sign anyone in on a host that no rule's Host names");
            Problem::new(StatusCode::FORBIDDEN, "UNKNOWN_HOST", "This host is not set up for sign-in").because(format!(
                "Doorward does not know the host {host}. Its operator can name it in a rule's Host, or add its origin to Services.AllowedOrigins."
            ))
        })
    }

    fn new_login(&self, terms: &Terms, return_to: &Url) -> Url {
        let via = (!self.cookie_reaches(return_to)).then(|| self.hand_off_url(return_to));
        self.naming_providers(terms, self.login_url(via.as_ref().unwrap_or(return_to).as_str()))
    }

    fn naming_providers(&self, terms: &Terms, mut url: Url) -> Url {
        if self.providers.are_several() {
            url.query_pairs_mut()
                .append_pair("provider", &terms.providers().collect::<Vec<_>>().join(","));
        }
        url
    }
}

/// Joined as text, since a target that starts with two slashes would name a host.
fn address_on(origin: &Url, target: &str) -> Url {
    format!("{}{target}", origin.origin().ascii_serialization())
        .parse()
        .unwrap_or_else(|_| origin.clone())
}

impl Refusal {
    /// For a browser: a signed-out navigation is sent to the login.
    pub fn redirecting(self) -> Response {
        let response = self
            .login
            .map_or_else(|| self.problem.into_response(), |login| redirect(&Method::GET, &login));
        with_cookies(self.set_cookies, response)
    }
}

impl From<Problem> for Refusal {
    fn from(problem: Problem) -> Self {
        Self { problem, login: None, set_cookies: Vec::new() }
    }
}

pub fn ambiguous(error: AmbiguousPath) -> Problem {
    Problem::new(StatusCode::BAD_REQUEST, "AMBIGUOUS_PATH", "The address is not valid")
        .because(format!("The cause: {error}."))
}
