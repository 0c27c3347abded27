use std::sync::Arc;

use askama::Template;
use axum::body::Body;
use axum::extract::State;
use axum::http::Method;
use axum::http::request::Parts;
use axum::response::Response;
use doorward_proto::refresh::v1::EndSessionResponse;
use doorward_session::Purpose;
use doorward_web::{
    MAX_RETURN_ADDRESS_BYTES, Params, Problem, is_cross_site, page, redirect, with_cookies,
};
use url::Url;

use crate::Edge;
use crate::guard::public_host;
use crate::return_address::BadReturnAddress;

#[derive(Template)]
#[template(path = "confirm_logout.html")]
struct ConfirmLogout {
    action: String,
    return_to: Url,
}

pub async fn logout(
    State(edge): State<Arc<Edge>>,
    query: Params,
    head: Parts,
    body: Body,
) -> Result<Response, Problem> {
    let form = Params::from_form(body).await?;
    let (method, headers) = (&head.method, &head.headers);
    let guard = edge.guard.get();
    let wanted = form.get("redirect").or(query.get("redirect"));
    // A path means one on the host that the user is at.
    let app_origin = edge.app_origin(&guard, &public_host(&head, &guard));
    let on_app = wanted.and_then(|wanted| app_origin.as_ref()?.join(wanted).ok());
    let return_to = return_address_or_home(&edge, on_app.as_ref().map(Url::as_str).or(wanted));
    let is_look_ahead = method == Method::HEAD
        || ["sec-purpose", "purpose"].iter().any(|name| headers.contains_key(*name));
    // Browsers send no `SameSite=Lax` cookie with these, even from an allowed origin.
    let lacks_cookie = method == Method::POST
        && headers.get("sec-fetch-site").is_some_and(|site| site == "cross-site");
    if is_look_ahead || lacks_cookie || is_cross_site(headers, &edge.site) {
        return Ok(page(&ConfirmLogout { action: edge.prefix.path("logout"), return_to }));
    }

    let jar = edge.cookies.jar_at(headers, None);
    let at_login_host = edge.own_url_returning("logout", &return_to);
    // This host may have no cookie for the session that the browser has at the login's.
    let mut next =
        app_origin.filter(|own| !edge.cookie_reaches(own)).map(|_| at_login_host.clone());
    if let Ok(Some(decoded)) = edge.cookies.read_session(&jar) {
        // On failure the cookie stays: without it the session could not be ended later.
        let ended = edge.token_refresh.log_out(decoded.id, jar.is_handed_off()).await.map_err(
            |status| {
                Problem::from(status)
                    .because("The sign-out could not be completed, so you may still be signed in.")
                    .with_action("Try again", at_login_host)
            },
        )?;
        edge.resolver.forget(decoded.id);
        let provider = if ended.ended { &ended.provider } else { decoded.provider() };
        if ended.ended || next.is_none() {
            next = end_session_url(&edge, provider, &ended, &return_to).await;
        }
    }
    let mut set_cookies = edge.cookies.clear_session(&jar);
    set_cookies.extend(edge.cookies.clear_xsrf(&jar).filter(|_| edge.uses_xsrf()));
    Ok(with_cookies(set_cookies, redirect(method, &next.unwrap_or(return_to))))
}

/// Where the provider sends the browser after its own sign-out.
pub async fn signed_out(State(edge): State<Arc<Edge>>, params: Params) -> Response {
    let sealed = params.get("state").unwrap_or_default();
    let return_to = edge.cookies.open::<String>(Purpose::LogoutReturn, sealed.as_bytes()).ok();
    redirect(&Method::GET, &return_address_or_home(&edge, return_to.as_deref()))
}

/// A bad address must not keep anyone signed in.
fn return_address_or_home(edge: &Edge, text: Option<&str>) -> Url {
    // It travels through the provider, which takes no long address.
    let fitting = |url: Url| {
        if url.as_str().len() <= MAX_RETURN_ADDRESS_BYTES {
            Ok(url)
        } else {
            Err(BadReturnAddress::TooLong)
        }
    };
    edge.parse_return_address(text).and_then(fitting).unwrap_or_else(|error| {
        tracing::warn!(reason = %error, "ignoring the return address of a logout");
        edge.site.url("/")
    })
}

async fn end_session_url(
    edge: &Edge,
    provider: &str,
    ended: &EndSessionResponse,
    return_to: &Url,
) -> Option<Url> {
    // A session without tokens never was at the provider. One that had expired may still be.
    let provider =
        edge.providers.get(provider).filter(|_| !ended.ended || ended.id_token_hint.is_some())?;
    let _permit = edge.token_refresh.permit_for(provider.name().in_messages()).ok()?;
    let settings = provider.settings();
    let hint = ended.id_token_hint.as_deref().filter(|_| settings.send_id_token_hint);
    let state = edge.cookies.seal(Purpose::LogoutReturn, &return_to.to_string());
    let url = provider
        .client
        .end_session_url(hint, &edge.site.url(&settings.paths.signed_out), &state)
        .await;
    url.inspect_err(
        |error| tracing::warn!(reason = %error, "signed out here, but not at the provider"),
    )
    .ok()?
}
