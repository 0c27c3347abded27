mod backchannel_logout;
mod callback;
mod current_user;
#[cfg(feature = "dev-login")]
mod dev_login;
mod fast_path;
mod hand_off;
mod identity_token;
mod login;
mod logout;
mod onward;
mod sign_in;

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use axum::routing::{MethodRouter, any, get, post};
use doorward_config::Limits;
use doorward_runtime::FastPath;
use doorward_web::{FormTargets, Problem, envelop_beside};
use futures_util::FutureExt;
use tower::service_fn;

use self::fast_path::ToApps;
use crate::Edge;
use crate::guard::{ReverseProxy, public_host, verify_for_anyone};

/// Which rules take one of our paths for their app, on a host other than the login's.
#[derive(Clone, Copy, PartialEq)]
enum YieldsTo {
    /// A login can only run on its own host.
    AnyRule,
    /// The app may count on this route, unless a rule names its path.
    RuleWithPath,
}

pub fn router(
    edge: Arc<Edge>,
    otherwise: Option<Router>,
    is_development: bool,
    limits: Limits,
) -> (Router, Arc<dyn FastPath>) {
    use YieldsTo::{AnyRule, RuleWithPath};
    let proxy = ReverseProxy::new(edge.clone(), otherwise);
    let yielding = |to: YieldsTo, route: MethodRouter<Arc<Edge>>| {
        let state = (edge.clone(), proxy.clone(), to);
        route
            .fallback(async || Problem::method_not_allowed())
            .layer(from_fn_with_state(state, unless_apps))
    };
    let own = |route| edge.prefix.path(route);
    let mut routes = vec![
        (own("login"), yielding(AnyRule, get(login::login))),
        (own("logout"), yielding(RuleWithPath, get(logout::logout).post(logout::logout))),
        (
            own("self"),
            yielding(
                RuleWithPath,
                get(current_user::current_user).options(current_user::current_user),
            ),
        ),
        (own("jwks"), yielding(RuleWithPath, get(identity_token::keys))),
        (own("reissue"), yielding(RuleWithPath, post(identity_token::reissue))),
        // An app's 200 must never be taken for a yes to a proxy's question.
        (own("verify"), any(verify_for_anyone)),
        (own(crate::hand_off::ROUTE), get(hand_off::hand_off)),
    ];
    if edge.providers.iter().next().is_some() {
        let route = yielding(RuleWithPath, post(backchannel_logout::backchannel_logout));
        routes.push((own("backchannel-logout"), route));
    }
    for path in BTreeSet::from_iter(
        edge.providers.iter().flat_map(|provider| provider.possible_callback_paths()),
    ) {
        let route = yielding(AnyRule, get(callback::callback).post(callback::posted_callback));
        routes.push((path.clone(), route));
    }
    for path in BTreeSet::from_iter(
        edge.providers.iter().map(|provider| &provider.settings().paths.signed_out),
    ) {
        routes.push((path.clone(), yielding(AnyRule, get(logout::signed_out))));
    }
    if is_development {
        #[cfg(feature = "dev-login")]
        routes.push((dev_login::PATH.into(), get(dev_login::form).post(dev_login::submit)));
    }

    let own_paths = routes.iter().map(|(path, _)| path.clone()).collect();
    let router =
        routes.into_iter().fold(Router::new(), |router, (path, route)| router.route(&path, route));
    // Boxed, or each future around it would copy it.
    let proxy = service_fn(move |request| Box::pin(proxy.clone().answer(request).map(Ok)));
    let (router, proxy) =
        envelop_beside(router.with_state(edge), proxy, FormTargets::Anywhere, limits);
    (router, Arc::new(ToApps { own_paths, proxy }))
}

async fn unless_apps(
    State((edge, proxy, to)): State<(Arc<Edge>, Arc<ReverseProxy>, YieldsTo)>,
    request: Request,
    next: Next,
) -> Response {
    let (head, body) = request.into_parts();
    let is_apps = is_apps_path(&edge, &head, to);
    let request = Request::from_parts(head, body);
    if is_apps { proxy.answer(request).await } else { next.run(request).await }
}

fn is_apps_path(edge: &Edge, head: &Parts, to: YieldsTo) -> bool {
    let guard = edge.guard.get();
    let host = public_host(head, &guard);
    let route = guard.routes.find(&host, head.method.as_str(), head.uri.path()).ok().flatten();
    route.is_some_and(|route| {
        route.upstream.is_some() && (to == YieldsTo::AnyRule || !route.is_catch_all())
    }) && edge.app_origin(&guard, &host).is_some()
}
