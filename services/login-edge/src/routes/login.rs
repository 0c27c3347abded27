use std::sync::Arc;

use askama::Template;
use axum::extract::State;
use axum::http::request::Parts;
use axum::response::Response;
use doorward_policy::Terms;
use doorward_web::{Caller, Params, Problem, page, redirect};
use url::Url;

use super::onward;
use crate::Edge;
use crate::guard::public_host;
use crate::providers::KnownProvider;

#[derive(Template)]
#[template(path = "choose_provider.html")]
struct ChooseProvider<'a> {
    choices: Vec<(&'a str, Url)>,
}

pub async fn login(
    State(edge): State<Arc<Edge>>,
    params: Params,
    head: Parts,
) -> Result<Response, Problem> {
    // A script cannot finish a login, so each try would only leave a cookie behind.
    if Caller::of(&head.headers) == Caller::Script {
        return Err(Problem::not_authenticated()
            .because("Send the browser to this address; a script cannot log in.")
            .with_action("Login", edge.login_url(params.get("redirect").unwrap_or("/"))));
    }
    let guard = edge.guard.get();
    // The callback would not find a login's cookie that was set on an app's host.
    if let Some(origin) = edge.app_origin(&guard, &public_host(&head, &guard)) {
        let return_to = origin.join(params.get("redirect").unwrap_or("/")).unwrap_or(origin);
        return Ok(redirect(&head.method, &again(&edge, &params, &return_to, None)));
    }

    let mut return_to = edge.return_address(&params)?;
    let destination = edge.destination(&return_to);
    let route =
        guard.routes.find(destination.authority(), "GET", destination.path()).ok().flatten();
    let terms = route.map(|route| &route.terms);
    let keeps_fragment = terms.is_some_and(|terms| terms.app.keeps_fragment == Some(true));
    if keeps_fragment
        && params.get("fragment").is_none()
        && return_to.fragment().or(destination.fragment()).is_none()
    {
        return Ok(onward::with_fragment(&again(
            &edge,
            &params,
            &return_to,
            Some(("fragment", "kept")),
        )));
    }
    return_to = edge.shorten(return_to).await?;
    if !edge.cookie_reaches(&return_to)
        && guard.routes.has_rule_for_host(return_to.host_str().unwrap_or_default())
    {
        return_to = edge.shorten(edge.hand_off_url(&return_to)).await?;
    }

    // The home page is for everyone, whichever rule covers its address.
    let provider =
        match &choices(&edge, &params, terms.filter(|_| destination != edge.site.url("/")))?[..] {
            [] => None,
            [one] => Some(one.name().in_messages()),
            several => {
                let link = |provider: &&KnownProvider| {
                    again(&edge, &params, &return_to, Some(("provider", provider.name().as_str())))
                };
                let choices =
                    several.iter().map(|provider| (provider.label(), link(provider))).collect();
                return Ok(page(&ChooseProvider { choices }));
            }
        };
    let provider = provider.unwrap_or_default();
    #[cfg(feature = "dev-login")]
    if edge.leads_to_dev_login && provider.is_empty() {
        return Ok(super::dev_login::redirect_to_dev_login(&edge, &return_to));
    }
    let asks_consent = params.get("consent") == Some("true");
    edge.send_to_provider(
        provider,
        &head.method,
        &edge.cookies.jar(&head.headers),
        &return_to,
        asks_consent,
    )
    .await
}

/// The providers that the request names, or else the rule that it returns to, or else all.
fn choices<'a>(
    edge: &'a Edge,
    params: &Params,
    terms: Option<&Terms>,
) -> Result<Vec<&'a KnownProvider>, Problem> {
    let named: Vec<&str> = match (params.get("provider"), terms) {
        (Some(names), _) => names.split(',').collect(),
        (None, Some(terms)) if edge.providers.are_several() => terms.providers().collect(),
        (None, _) => return Ok(edge.providers.iter().collect()),
    };
    let wanted: Vec<_> =
        named.iter().map(|name| edge.providers.require(name)).collect::<Result<_, _>>()?;
    Ok(edge
        .providers
        .iter()
        .filter(|provider| wanted.iter().any(|one| std::ptr::eq(*one, *provider)))
        .collect())
}

/// This login's address, with one parameter changed.
fn again(edge: &Edge, params: &Params, return_to: &Url, changed: Option<(&str, &str)>) -> Url {
    let mut url = edge.own_url_returning("login", return_to);
    let kept = ["provider", "consent", "fragment"]
        .into_iter()
        .filter(|name| changed.is_none_or(|(own, _)| own != *name));
    url.query_pairs_mut()
        .extend_pairs(kept.filter_map(|name| Some((name, params.get(name)?))))
        .extend_pairs(changed);
    url
}
