//! Who is calling, and whether the route admits them.

use axum::http::StatusCode;
use axum::response::Response;
use doorward_config::Site;
use doorward_realm::Client;
use doorward_web::{bearer_token, is_cross_site};

use super::route::Style;
use super::{Call, Route, client_auth, is_safe};
use crate::account::LOGIN_PATH;
use crate::catalog::{ADMIN_API, Permissions};
use crate::failure::{Advice, Failure, Result};
use crate::grants::{ActiveToken, TokenKind};
use crate::secret;
use crate::users::{Session, User};

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Anonymous,
    /// An OAuth client with its secret, or a public one with its id.
    Client,
    /// A browser that is signed in.
    Session,
    /// An access token.
    Token,
}

pub enum Caller {
    Anonymous,
    Client(String),
    Browser(Box<(Session, User)>),
    Token(Box<ActiveToken>),
}

/// Fills in the caller. Gives a response where they must first go elsewhere.
pub(super) async fn admit(route: &Route, call: &mut Call) -> Result<Option<Response>> {
    let access = route.access.ok_or_else(|| Failure::forbidden("This route admits nobody."))?;
    let caller = match access {
        Access::Anonymous => Ok(Caller::Anonymous),
        Access::Client => client_auth::authenticate(call).map(Caller::Client),
        Access::Token => with_token(route, call).await,
        Access::Session => match call.signed_in().await? {
            Some(signed_in) => Ok(Caller::Browser(signed_in.into())),
            None => return to_login(call).map(Some),
        },
    };
    let (limiters, now) = (&call.realm.service.limiters, call.realm.now());
    call.caller = match (caller, call.realm.address) {
        (Err(failure), Some(address)) if failure.is_refusal() => {
            return limiters.admit_address(address, now).and(Err(failure));
        }
        (caller, _) => caller?,
    };
    if route.style == Style::Page && !is_safe(&call.head.method) && !route.takes_foreign_forms {
        check_form(call)?;
    }
    if let Some(permission) =
        route.permission.as_ref().filter(|permission| !call.permissions().allow(permission))
    {
        let scope = if access == Access::Token {
            format!(", and the scope {ADMIN_API}")
        } else {
            String::new()
        };
        return Err(insufficient_scope(format!("This needs the permission {permission}{scope}.")));
    }
    call.read_input(route).map(|()| None)
}

impl Call {
    pub async fn signed_in(&self) -> Result<Option<(Session, User)>> {
        let Some(session) = self.session().await? else { return Ok(None) };
        Ok(self.realm.user(&session.user_id).await?.map(|user| (session, user)))
    }

    pub async fn session(&self) -> Result<Option<Session>> {
        match self.session_cookie() {
            Some(cookie) => self.realm.session(cookie).await,
            None => Ok(None),
        }
    }

    pub fn client(&self) -> Result<&Client> {
        let client = match &self.caller {
            Caller::Client(client_id) => self.realm.catalog.client(client_id),
            Caller::Token(token) => self.realm.catalog.client(&token.client_id),
            _ => None,
        };
        client.ok_or_else(|| wrong_access("a client"))
    }

    pub fn browser(&self) -> Result<&(Session, User)> {
        if let Caller::Browser(signed_in) = &self.caller {
            Ok(signed_in)
        } else {
            Err(wrong_access("a session"))
        }
    }

    pub fn token(&self) -> Result<&ActiveToken> {
        if let Caller::Token(token) = &self.caller {
            Ok(token)
        } else {
            Err(wrong_access("a token"))
        }
    }

    /// A token has them only if it was issued for the admin API.
    pub fn permissions(&self) -> Permissions {
        let catalog = &self.realm.catalog;
        let roles = match &self.caller {
            Caller::Browser(signed_in) => Some(&signed_in.1.profile.roles),
            Caller::Token(token)
                if catalog.apis_addressed_by(&token.scopes).any(|api| api.name == ADMIN_API) =>
            {
                match &token.holder {
                    Some(holder) => Some(&holder.profile.roles),
                    None => catalog.client(&token.client_id).map(|client| &client.roles),
                }
            }
            _ => None,
        };
        roles.map(|roles| catalog.admin_permissions(roles)).unwrap_or_default()
    }

    /// How a history names the caller.
    pub fn actor(&self) -> String {
        match &self.caller {
            Caller::Anonymous => "(unknown)".into(),
            Caller::Client(client_id) => client_id.clone(),
            Caller::Browser(signed_in) => signed_in.1.actor(),
            Caller::Token(token) => match &token.holder {
                Some(holder) => format!(
                    "{} ({}) through {}",
                    holder.profile.name, holder.user_id, token.client_id
                ),
                None => token.client_id.clone(),
            },
        }
    }
}

pub fn invalid_token(detail: &'static str) -> Failure {
    Failure::new(StatusCode::UNAUTHORIZED, "invalid_token", detail)
        .advising(Advice::Challenge(r#"Bearer error="invalid_token""#))
}

pub fn insufficient_scope(detail: String) -> Failure {
    Failure::new(StatusCode::FORBIDDEN, "insufficient_scope", detail)
        .advising(Advice::Challenge(r#"Bearer error="insufficient_scope""#))
}

async fn with_token(route: &Route, call: &Call) -> Result<Caller> {
    let in_form = call
        .params
        .get("access_token")
        .filter(|_| route.style == Style::OAuth && !is_safe(&call.head.method));
    let token = match (bearer_token(&call.head.headers), in_form) {
        (Some(_), Some(_)) => {
            return Err(Failure::invalid("Send the access token in one way only."));
        }
        (Some(token), None) | (None, Some(token)) => token,
        (None, None) => {
            return Err(
                invalid_token("This needs an access token.").advising(Advice::Challenge("Bearer"))
            );
        }
    };
    let active =
        call.realm.active_token(token).await?.filter(|token| token.kind == TokenKind::Access);
    let active = active
        .ok_or_else(|| invalid_token("The access token is unknown, has expired or was revoked."))?;
    call.realm.service.limiters.admit_client(&call.realm, &active.client_id)?;
    Ok(Caller::Token(active.into()))
}

fn to_login(call: &Call) -> Result<Response> {
    if doorward_web::Caller::of(&call.head.headers) == doorward_web::Caller::Script {
        return Err(Failure::new(StatusCode::UNAUTHORIZED, "login_required", "Sign in first."));
    }
    let here = call.head.uri.path_and_query().filter(|_| is_safe(&call.head.method));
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
        || !secret::are_equal(call.params.get("csrf_token").unwrap_or_default(), &call.form_token())
    {
        return Err(Failure::forbidden(
            "The form came from another site, or from an earlier session. Reload the page and try again.",
        ));
    }
    Ok(())
}

fn wrong_access(wanted: &str) -> Failure {
    Failure::internal(format_args!("a handler needs {wanted}, which its route does not ask for"))
}
