//! All services in one process, talking gRPC over loopback as they do in production.

use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};

use anyhow::{Context, ensure};
use doorward_config::{
    DevSettings, EdgeSettings, Environment, Live, OidcSettings, PagesSettings, RefreshSettings,
    Site, Sources,
};
use doorward_login_edge::FirstChoice;
use doorward_runtime::{Lifecycle, Readiness, keep_reloading, listen, logging};
use tokio::net::TcpListener;
use url::Url;

use crate::arguments::Dev;
use crate::demo_realm::DemoRealm;
use crate::secrets;
use crate::serve::{load, serve_edge};

pub async fn run(arguments: Dev) -> anyhow::Result<()> {
    ensure!(
        arguments.authz.iter().chain([&arguments.listen]).all(|address| address.ip().is_loopback()),
        "--listen must be a loopback address, and --authz too: development is not for a network"
    );
    let quiet_start = logging::quiet();
    if let Some(folder) =
        Sources::user_secrets_dir().filter(|_| arguments.folders.secrets_dir.is_none())
    {
        // A folder that does not exist is not watched. Where it cannot be made, no secret can be saved either.
        let _ = secrets::make_folder(&folder);
    }
    let reloader =
        load::<DevSettings>("dev", arguments.folders.sources_in(Environment::Development))?;
    let DevSettings {
        runtime,
        mut sign_in,
        allowed_origins,
        path_prefix,
        cookie,
        guard,
        policies,
        identity,
    } = reloader.settings().clone();

    let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
    let (http, public_url) = bind(arguments.listen).await?;
    let (edge_grpc, edge_url) = bind(any_port).await?;
    let (refresh_grpc, refresh_url) = bind(any_port).await?;
    let site = Site { public_url, allowed_origins };
    let (lifecycle, readiness) = (Lifecycle::default(), Readiness::default());
    let limits = runtime.limits;
    let stopped = lifecycle.run_until_signal(limits.drain)?;
    let (first_choice, how_to_sign_in, _demo) = match &sign_in.oidc {
        Some(oidc) => (FirstChoice::Provider, own_provider(&site, oidc), None),
        None => {
            let demo = DemoRealm::start(identity, &site, arguments.listen, &lifecycle).await?;
            sign_in.oidc = Some(demo.login.clone());
            (FirstChoice::DevelopmentLogin, demo.banner(), Some(demo))
        }
    };
    let banner = format!("\n  Doorward is running. Open {}\n  {how_to_sign_in}\n", site.public_url);

    let (login_edge, token_refresh) = (Live::new(vec![edge_url]), Live::new(vec![refresh_url]));
    let refresh =
        RefreshSettings { runtime: runtime.clone(), sign_in: sign_in.clone(), redis: None };
    let edge = EdgeSettings {
        runtime: runtime.clone(),
        sign_in,
        site: site.clone(),
        path_prefix: path_prefix.clone(),
        cookie_domain: None,
        cookie,
        guard,
        token_refresh: token_refresh.clone(),
    };
    let pages = PagesSettings { runtime, site, path_prefix, policies, login_edge, token_refresh };

    keep_reloading(reloader).await?;
    doorward_token_refresh::start(refresh, refresh_grpc, &lifecycle, Readiness::default())?;
    let edge = doorward_login_edge::start(
        edge,
        first_choice,
        Some(doorward_pages::router(pages)),
        edge_grpc,
        &lifecycle,
        readiness.clone(),
    )?;
    let mut for_proxies = String::new();
    let mut authz = None;
    if let Some(address) = arguments.authz {
        let listener = listen("authz", address).await?;
        for_proxies =
            format!("  A proxy can ask at http://{}/auth/verify\n", listener.local_addr()?);
        authz = Some(listener);
    }
    serve_edge(edge, http, authz, limits, &lifecycle);

    readiness.wait().await;
    writeln!(std::io::stdout(), "{banner}{for_proxies}")?;
    drop(quiet_start);
    stopped.await;
    Ok(())
}

pub async fn bind(address: SocketAddr) -> anyhow::Result<(TcpListener, Url)> {
    let listener = TcpListener::bind(address)
        .await
        .with_context(|| format!("cannot listen on {address}; choose another with --listen"))?;
    let url = format!("http://{}", listener.local_addr()?).parse()?;
    Ok((listener, url))
}

fn own_provider(site: &Site, oidc: &OidcSettings) -> String {
    let (signed_in, signed_out) =
        (site.url(&oidc.paths.signed_in), site.url(&oidc.paths.signed_out));
    format!(
        "Logins go to {}\n  Register this redirect URI there: {signed_in}\n  and this one for after a logout: {signed_out}",
        oidc.authority
    )
}
