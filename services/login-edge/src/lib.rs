//! Login, logout, the session cookie, and the guard in front of other apps.

mod api;
mod apps;
mod cache;
mod cookies;
mod credentials_cache;
mod ended;
mod follower;
mod guard;
mod hand_off;
mod identity_token;
mod kept_address;
mod origins;
mod principal;
#[cfg(any(test, fuzzing))]
pub mod properties;
mod providers;
mod resolver;
mod return_address;
mod roles;
mod routes;
mod token_refresh;
mod ttl_cache;

use std::sync::Arc;

use axum::Router;
use doorward_config::{
    EdgeSettings, Environment, GuardSettings, Live, OidcSettings, PathPrefix, SignInSettings, Site,
};
use doorward_oidc::{Provider, ProviderError};
use doorward_proto::edge::v1::login_edge_server::LoginEdgeServer;
use doorward_runtime::grpc::{Replicas, serve_grpc};
use doorward_runtime::{FastPath, Finding, Lifecycle, Readiness};
use doorward_session::Clock;
use tokio::net::TcpListener;
use url::Url;

pub use identity_token::IdentityTokens;
/// The name under which programs of the first release know it.
pub use principal::Principal as Holder;
pub use principal::{Principal, Relayed};

use crate::api::Api;
use crate::cookies::Cookies;
use crate::credentials_cache::{AccessTokenCache, BearerCache};
use crate::guard::AdmissionCache;
use crate::providers::Providers;
use crate::resolver::Resolver;
use crate::token_refresh::TokenRefresh;

/// Where `/auth/login` leads when there is both a provider and a development login.
#[derive(Clone, Copy, PartialEq)]
pub enum FirstChoice {
    Provider,
    DevelopmentLogin,
}

pub struct Routers {
    /// For browsers.
    pub public: Router,
    /// For proxies alone: its answers hold tokens.
    pub authz: Router,
    /// A quicker way to some of the answers of `public`.
    pub fast_path: Arc<dyn FastPath>,
}

struct Edge {
    guard: Live<GuardSettings>,
    admissions: AdmissionCache,
    bearers: BearerCache,
    access_tokens: AccessTokenCache,
    identity_tokens: IdentityTokens,
    site: Site,
    prefix: PathPrefix,
    providers: Providers,
    cookies: Cookies,
    resolver: Resolver,
    token_refresh: TokenRefresh,
    clock: Clock,
    #[cfg(feature = "dev-login")]
    leads_to_dev_login: bool,
}

/// Serves gRPC on `grpc` and returns the HTTP routes. Turns ready once it knows which sessions
/// have ended. `otherwise` serves the addresses that no rule sends to an app.
pub fn start(
    settings: EdgeSettings,
    first_choice: FirstChoice,
    otherwise: Option<Router>,
    grpc: TcpListener,
    lifecycle: &Lifecycle,
    readiness: Readiness,
) -> Result<Routers, ProviderError> {
    let clock = Clock::default();
    let providers = Providers::new(&settings.sign_in.providers(), &settings.path_prefix, &clock)?;
    let (runtime, SignInSettings { session, keys, .. }) = (&settings.runtime, settings.sign_in);
    let is_development = runtime.environment == Environment::Development;
    let token_refresh = TokenRefresh::new(
        Replicas::new("token-refresh", settings.token_refresh, runtime),
        runtime.limits,
        &providers,
    );
    let is_https = settings.site.public_url.scheme() == "https";
    let form_post = providers.iter().any(|provider| provider.settings().form_post);
    let cookies = Cookies::new(keys, is_https, session.max_cookie_bytes)
        .with_settings(settings.cookie, settings.cookie_domain)
        .for_form_post(form_post);
    #[cfg(not(feature = "dev-login"))]
    let _ = first_choice;

    let edge = Arc::new(Edge {
        #[cfg(feature = "dev-login")]
        leads_to_dev_login: is_development
            && (providers.get("").is_none() || first_choice == FirstChoice::DevelopmentLogin),
        resolver: Resolver::new(
            cookies.clone(),
            token_refresh.clone(),
            session.lifetimes,
            providers.get("").map(|provider| provider.name().clone()).unwrap_or_default(),
            clock.clone(),
        ),
        guard: settings.guard,
        admissions: AdmissionCache::default(),
        bearers: BearerCache::new(token_refresh.clone(), clock.clone()),
        access_tokens: AccessTokenCache::new(token_refresh.clone()),
        identity_tokens: IdentityTokens::new(&settings.site, clock.clone()),
        site: settings.site,
        prefix: settings.path_prefix,
        providers,
        cookies,
        token_refresh,
        clock,
    });

    tokio::spawn(follower::follow(edge.clone(), readiness.clone(), lifecycle.clone()));
    serve_grpc(grpc, LoginEdgeServer::new(Api(edge.clone())), runtime, readiness, lifecycle);
    let authz = guard::authz_router(edge.clone(), runtime.limits);
    let (public, fast_path) = routes::router(edge, otherwise, is_development, runtime.limits);
    Ok(Routers { public, authz, fast_path })
}

/// Begins a login at the provider, to hear what it objects to.
pub async fn diagnose(oidc: OidcSettings, site: &Site) -> Option<Finding> {
    let callback = site.url(&oidc.paths.signed_in);
    Provider::new(oidc, Clock::default()).ok()?.diagnose_login(callback).await
}

/// The same for the provider named `name` among `all`, whose callback may depend on the others.
pub async fn diagnose_among(
    all: &[OidcSettings],
    name: &str,
    site: &Site,
    prefix: &PathPrefix,
) -> Vec<Finding> {
    let Ok(providers) = Providers::new(all, prefix, &Clock::default()) else { return Vec::new() };
    let Some(provider) = providers.get(name) else { return Vec::new() };
    let Ok(path) = provider.callback_path().await else { return Vec::new() };
    let moved = (path != provider.settings().paths.signed_in).then(|| {
        Finding::warning(
            "callback",
            format!("the provider does not name itself in its answers, so it cannot share a callback and uses {}", site.url(path)),
            "Register that address at the provider, and set it as this provider's CallbackPath.",
        )
    });
    moved.into_iter().chain(provider.client.diagnose_login(site.url(path)).await).collect()
}

impl Edge {
    /// The public address of a route under `Services.PathPrefix`.
    fn own_url(&self, route: &str) -> Url {
        self.site.url(&self.prefix.path(route))
    }

    /// The same, for a route that then leads to `return_to`.
    fn own_url_returning(&self, route: &str, return_to: &Url) -> Url {
        let mut url = self.own_url(route);
        url.query_pairs_mut().append_pair("redirect", return_to.as_str());
        url
    }

    fn login_url(&self, return_to: &str) -> Url {
        doorward_web::login_url_under(&self.prefix, &self.site, return_to)
    }
}
