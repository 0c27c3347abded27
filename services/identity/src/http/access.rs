//! The ways in which a caller can prove who they are, and whether a route admits them.

use axum::http::StatusCode;
use axum::response::Response;
use doorward_config::Site;
use doorward_web::{api_key, bearer_token, is_cross_site};

use super::route::Style;
use super::{Call, Caller, Need, Route, client_auth, signature};
use crate::account::LOGIN_PATH;
use crate::failure::{Advice, Failure, Result};
use crate::grants::TokenKind;
use crate::secret;
use crate::users::PasswordShown;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Access {
    Anonymous,
    /// An OAuth client with its secret, or a public one with its id.
    Client,
    /// A browser that is signed in.
    Session,
    /// An access token, or on the JSON API an API key.
    Token,
    /// Someone who has shown a password, and owes a second factor.
    MfaToken,
    TokenOrMfaToken,
    Hmac,
    /// Another service, on the private listener.
    Private,
}

/// Fills in the caller. Gives a response where they must first go elsewhere.
pub(super) async fn admit(route: &Route, call: &mut Call) -> Result<Option<Response>> {
    let access = route.access.ok_or_else(|| Failure::forbidden("This route admits nobody."))?;
    // A mistake in the input is reported only to a caller who is admitted.
    let input = call.read_input(route);
    let recognised = match access {
        Access::Anonymous => Ok(Caller::Anonymous),
        Access::Client => client_auth::authenticate(call).map(Caller::Client),
        Access::Session => match with_session(call).await? {
            Some(caller) => Ok(caller),
            None => return to_login(call).map(Some),
        },
        Access::Token => with_token(route, call).await,
        // The input may be where the token is.
        Access::MfaToken | Access::TokenOrMfaToken if input.is_err() => {
            return input.map(|()| None);
        }
        Access::MfaToken => with_mfa_token(call).await,
        Access::TokenOrMfaToken if mfa_token(call).is_some() => with_mfa_token(call).await,
        Access::TokenOrMfaToken => match with_token(route, call).await {
            Err(failure) if failure.is_refusal() => with_mfa_token(call).await.or(Err(failure)),
            recognised => recognised,
        },
        Access::Hmac => signature::authenticate(call).await.map(Caller::Signer),
        Access::Private => with_private_token(call),
    };
    let (limiters, now) = (&call.realm.service.limiters, call.realm.now());
    call.caller = match (recognised, call.realm.address) {
        (Err(failure), Some(address)) if failure.is_refusal() && access.has_own_rate() => {
            return limiters.admit_address(address, now).and(Err(failure));
        }
        (recognised, _) => recognised?,
    };
    if route.style == Style::Page && !call.head.method.is_safe() && !route.takes_foreign_forms {
        check_form(call)?;
    }
    route.needs.iter().try_for_each(|need| need.check(call))?;
    let is_admin_route = matches!(route.needs[..], [Need::Permission(_)]);
    if matches!(call.caller, Caller::Browser(_) | Caller::Token(_))
        && route.style != Style::OAuth
        && !call.head.method.is_safe()
        && !is_admin_route
    {
        limiters.admit_change(call.user_id()?, now)?;
    }
    input.map(|()| None)
}

impl Access {
    /// Such callers count against their address only where they fail.
    pub(super) fn has_own_rate(self) -> bool {
        matches!(self, Self::Client | Self::Token | Self::Private)
    }
}

fn invalid_token(detail: &'static str) -> Failure {
    Failure::wrong("invalid_token", detail)
        .advising(Advice::Challenge(r#"Bearer error="invalid_token""#))
}

pub fn insufficient_scope(detail: String) -> Failure {
    Failure::new(StatusCode::FORBIDDEN, "insufficient_scope", detail)
        .advising(Advice::Challenge(r#"Bearer error="insufficient_scope""#))
}

async fn with_session(call: &Call) -> Result<Option<Caller>> {
    let Some(session) = call.session().await? else { return Ok(None) };
    Ok(call.realm.user(&session.user_id).await?.map(|user| Caller::Browser((session, user).into())))
}

async fn with_token(route: &Route, call: &Call) -> Result<Caller> {
    let other = match route.style {
        Style::Api => api_key(&call.head.headers, call.query()),
        _ => call
            .params
            .get("access_token")
            .filter(|_| !call.head.method.is_safe())
            .map(String::from),
    };
    let shown = match (bearer_token(&call.head.headers), other.as_deref()) {
        (Some(_), Some(_)) => {
            return Err(Failure::invalid("Send one access token or API key, in one way only."));
        }
        (Some(shown), None) | (None, Some(shown)) => shown,
        (None, None) => {
            return Err(
                invalid_token("This needs an access token.").advising(Advice::Challenge("Bearer"))
            );
        }
    };
    let token =
        call.realm.active_token(shown).await?.filter(|token| token.kind != TokenKind::Refresh);
    let token =
        token.ok_or_else(|| invalid_token("The token is unknown, has expired or was revoked."))?;
    // By the user, or one of them could use up the rate of a client that all share.
    let counted = token.holder.as_ref().map_or(&token.client_id, |holder| &holder.user_id);
    call.realm.service.limiters.admit_caller(&call.realm, counted)?;
    Ok(Caller::Token(token.into()))
}

fn mfa_token(call: &Call) -> Option<&str> {
    call.input
        .get("mfaToken")
        .and_then(|token| token.as_str())
        .filter(|token| !token.is_empty())
        .or(call.params.get("mfa_token"))
}

async fn with_mfa_token(call: &Call) -> Result<Caller> {
    let mfa_token = mfa_token(call).or(bearer_token(&call.head.headers)).unwrap_or_default();
    let held =
        call.realm.ticket::<PasswordShown>(mfa_token).await?.ok_or_else(Failure::start_again)?;
    Ok(Caller::HalfSignedIn { user_id: held.user_id, mfa_token: mfa_token.into() })
}

fn with_private_token(call: &Call) -> Result<Caller> {
    let (tokens, shown) = (
        call.realm.service.settings.private_tokens.get(),
        bearer_token(&call.head.headers).unwrap_or_default(),
    );
    if tokens.iter().any(|tokens| tokens.accepts(shown)) {
        Ok(Caller::Service)
    } else {
        Err(invalid_token("This needs the token in Identity.PrivateToken."))
    }
}

fn to_login(call: &Call) -> Result<Response> {
    if doorward_web::Caller::of(&call.head.headers) == doorward_web::Caller::Script {
        return Err(Failure::wrong("login_required", "Sign in first."));
    }
    let here = call.head.uri.path_and_query().filter(|_| call.head.method.is_safe());
    Ok(call.lead_to(LOGIN_PATH, &[("next", here.map_or("/", |here| here.as_str()))]))
}

fn check_form(call: &Call) -> Result {
    if call.browser_cookie().is_none() && !matches!(call.caller, Caller::Browser(_)) {
        return Err(Failure::forbidden(
            "The browser sent no cookie with the form. Allow cookies for this site, go back and reload the page.",
        ));
    }
    let site = Site { public_url: call.realm.origin().clone(), allowed_origins: Vec::new() };
    if is_cross_site(&call.head.headers, &site)
        || !secret::are_equal(call.typed("csrf_token"), &call.form_token())
    {
        return Err(Failure::forbidden(
            "The form came from another site, or from an earlier session. Reload the page and try again.",
        ));
    }
    Ok(())
}
