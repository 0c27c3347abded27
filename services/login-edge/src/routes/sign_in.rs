//! What the routes of a login share.

use axum::http::{Method, StatusCode};
use axum::response::Response;
use doorward_oidc::ProviderError;
use doorward_proto::refresh::v1::CreateSessionRequest;
use doorward_proto::{Identity, Session, Tokens};
use doorward_session::SessionId;
use doorward_web::{Params, Problem, redirect, with_cookies};
use url::Url;

use super::onward;
use crate::cookies::Jar;
use crate::return_address::BadReturnAddress;
use crate::token_refresh::code_digest;
use crate::{Edge, return_address};

pub const FAILED: &str = "Sign-in did not complete";

impl Edge {
    pub(super) fn return_address(&self, params: &Params) -> Result<Url, Problem> {
        self.parse_return_address(params.get("redirect")).map_err(|error| {
            let problem = Problem::new(
                StatusCode::BAD_REQUEST,
                "INVALID_RETURN_ADDRESS",
                "That link cannot be used",
            );
            self.failed(problem.because(error.to_string()), "/")
        })
    }

    pub(super) fn parse_return_address(&self, text: Option<&str>) -> Result<Url, BadReturnAddress> {
        let is_guarded = |url: &Url| self.is_known_origin(&self.guard.get(), url);
        return_address::parse(&self.site, &self.prefix, is_guarded, text)
    }

    /// Sends a browser that has just signed in to where it was going.
    pub(super) async fn redirect_after_login(&self, method: &Method, return_to: &str) -> Response {
        // Checked again, since the allow-list may have changed meanwhile.
        let return_to =
            self.parse_return_address(Some(return_to)).unwrap_or_else(|_| self.site.url("/"));
        let return_to = self.lengthen(return_to).await;
        if self.cookies.is_strict() {
            onward::from_this_site(&return_to)
        } else {
            redirect(method, &return_to)
        }
    }

    pub(super) async fn send_to_provider(
        &self,
        provider: &str,
        method: &Method,
        jar: &Jar<'_>,
        return_to: &Url,
        asks_consent: bool,
    ) -> Result<Response, Problem> {
        let known = self.providers.require(provider)?;
        // Only a provider whose documents are not at hand makes this wait.
        let _permit = self.token_refresh.permit_for(provider)?;
        let begin = async {
            let callback = self.site.url(known.callback_path().await?);
            known.client.begin_login_asking(callback, return_to, asks_consent).await
        };
        let (url, pending) = begin
            .await
            .map_err(|error| self.failed(provider_problem(&error), return_to.as_str()))?;
        Ok(with_cookies(self.cookies.write_pending(jar, &pending), redirect(method, &url)))
    }

    /// Always a new session, whatever cookie came with the request. Returns its cookie.
    pub(super) async fn create_session(
        &self,
        jar: &Jar<'_>,
        id: SessionId,
        identity: Identity,
        exchanged: Option<(&str, Tokens)>,
    ) -> Result<Vec<String>, Problem> {
        let replaces_session_id =
            self.cookies.read_session(jar).ok().flatten().map(|old| old.id.to_string());
        let (code, tokens) = exchanged.unzip();
        let is_default = identity.is_of_default_provider();
        let request = CreateSessionRequest {
            code_digest: code.map(code_digest),
            session_id: id.to_string(),
            identity: is_default.then(|| identity.clone()),
            further_identity: (!is_default).then_some(identity),
            tokens,
            replaces_session_id,
        };
        let snapshot = self.token_refresh.create_session(&request).await?;
        tracing::info!(session = %id, subject = snapshot.identity().subject, "signed in");
        metrics::counter!("doorward_logins_total", "outcome" => "SIGNED_IN").increment(1);
        let xsrf_cookie = self.xsrf_cookie(jar, &snapshot);
        Ok(self
            .resolver
            .adopt(jar, id, snapshot)
            .set_cookies
            .into_iter()
            .chain(xsrf_cookie)
            .collect())
    }

    /// Only where a rule asks for it: an app may have a cookie of that name itself.
    pub(crate) fn xsrf_cookie(&self, jar: &Jar<'_>, session: &Session) -> Option<String> {
        self.uses_xsrf().then(|| self.cookies.write_xsrf(jar, session))?
    }

    pub(super) fn uses_xsrf(&self) -> bool {
        self.guard.get().routes.iter().any(|route| route.terms.needs_xsrf_token)
    }

    /// Logs a failed login and offers a new one. A link, since a redirect could loop.
    pub(super) fn failed(&self, problem: Problem, return_to: &str) -> Problem {
        tracing::warn!(
            scheme = "oidc",
            code = problem.code(),
            reason = problem.cause(),
            "authentication failed"
        );
        metrics::counter!("doorward_logins_total", "outcome" => problem.code()).increment(1);
        problem.with_action("Try again", self.login_url(return_to))
    }
}

pub fn provider_problem(error: &ProviderError) -> Problem {
    let (status, code) = match error {
        ProviderError::Unreachable { .. } | ProviderError::NoAnswer { .. } => {
            (StatusCode::SERVICE_UNAVAILABLE, "PROVIDER_UNAVAILABLE")
        }
        ProviderError::Disabled => (StatusCode::FORBIDDEN, "USER_DISABLED"),
        ProviderError::Token { .. } => (StatusCode::UNAUTHORIZED, "INVALID_TOKEN"),
        ProviderError::Refused { code: Some(code), .. } if code == "invalid_grant" => {
            (StatusCode::BAD_REQUEST, "INVALID_CODE")
        }
        _ => (StatusCode::BAD_GATEWAY, "PROVIDER_ERROR"),
    };
    Problem::new(status, code, FAILED).because(format!("The cause: {error}."))
}
