//! One service in a process of its own.

use std::net::SocketAddr;

use anyhow::ensure;
use doorward_config::{
    EdgeSettings, IdentitySettings, Limits, PagesSettings, Reloader, ServiceSettings, Sources,
};
use doorward_login_edge::{FirstChoice, Routers};
use doorward_runtime::{
    Handler, Lifecycle, Protocols, Readiness, keep_reloading, listen, logging, ops_router,
    serve_http, serve_within, traces,
};
use tokio::net::TcpListener;

use crate::arguments::{self, Folders};

pub async fn login_edge(arguments: arguments::LoginEdge) -> anyhow::Result<()> {
    run::<EdgeSettings>(
        "login-edge",
        &arguments.folders,
        arguments.ops,
        async |settings, lifecycle, readiness| {
            let (http, grpc) =
                (listen("http", arguments.http).await?, listen("grpc", arguments.grpc).await?);
            let limits = settings.runtime.limits;
            let routers = doorward_login_edge::start(
                settings,
                FirstChoice::DevelopmentLogin,
                None,
                grpc,
                lifecycle,
                readiness,
            )?;
            let authz = match arguments.authz {
                Some(address) => Some(listen("authz", address).await?),
                None => None,
            };
            serve_edge(routers, http, authz, limits, lifecycle);
            Ok(())
        },
    )
    .await
}

pub fn serve_edge(
    routers: Routers,
    http: TcpListener,
    authz: Option<TcpListener>,
    limits: Limits,
    lifecycle: &Lifecycle,
) {
    if let Some(listener) = authz {
        serve_within(limits, Protocols::Http1AndGrpc, listener, routers.authz, lifecycle);
    }
    let public = Handler { router: routers.public, fast_path: Some(routers.fast_path) };
    serve_within(limits, Protocols::Http1AndPublicGrpc, http, public, lifecycle);
}

pub async fn token_refresh(arguments: arguments::TokenRefresh) -> anyhow::Result<()> {
    run(
        "token-refresh",
        &arguments.folders,
        arguments.ops,
        async |settings, lifecycle, readiness| {
            Ok(doorward_token_refresh::start(
                settings,
                listen("grpc", arguments.grpc).await?,
                lifecycle,
                readiness,
            )?)
        },
    )
    .await
}

pub async fn pages(arguments: arguments::Pages) -> anyhow::Result<()> {
    run(
        "pages",
        &arguments.folders,
        arguments.ops,
        async |settings: PagesSettings, lifecycle, readiness| {
            serve_within(
                settings.runtime.limits,
                Protocols::Http1,
                listen("http", arguments.http).await?,
                doorward_pages::router(settings),
                lifecycle,
            );
            readiness.set();
            Ok(())
        },
    )
    .await
}

pub async fn identity(arguments: arguments::Identity) -> anyhow::Result<()> {
    run("identity", &arguments.folders, arguments.ops, async |settings, lifecycle, readiness| {
        let is_guarded = |settings: &IdentitySettings| settings.private_tokens.get().is_some();
        ensure!(
            arguments.private.is_none() || is_guarded(&settings),
            "--private needs the secret Identity__PrivateToken"
        );
        let limits = settings.runtime.limits;
        let routers = doorward_identity::start(settings, lifecycle).await?;
        if let Some(address) = arguments.private {
            serve_http(listen("private", address).await?, routers.private, lifecycle);
        }
        serve_within(
            limits,
            Protocols::Http1,
            listen("http", arguments.http).await?,
            routers.public,
            lifecycle,
        );
        readiness.set();
        Ok(())
    })
    .await
}

/// Starts the log and the traces, then reads the settings.
pub fn load<S: ServiceSettings>(
    service: &'static str,
    sources: Sources,
) -> anyhow::Result<Reloader<S>> {
    logging::init(sources.environment);
    traces::export_if_configured(service)?;
    let (reloader, warnings) = Reloader::start(sources);
    for warning in warnings.iter() {
        tracing::warn!("{warning}");
    }
    Ok(reloader?)
}

async fn run<S: ServiceSettings>(
    service: &'static str,
    folders: &Folders,
    ops: SocketAddr,
    start: impl AsyncFnOnce(S, &Lifecycle, Readiness) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let reloader = load::<S>(service, folders.sources()?)?;
    let (settings, lifecycle, readiness) =
        (reloader.settings().clone(), Lifecycle::default(), Readiness::default());
    let stopped = lifecycle.run_until_signal(settings.runtime().limits.drain)?;
    tracing::info!(service, version = env!("CARGO_PKG_VERSION"), "starting");
    // A lifecycle of its own, so that probes are answered until the very end.
    let probes = ops_router(service, settings.clone(), readiness.clone(), lifecycle.clone())?;
    serve_http(listen("ops", ops).await?, probes, &Lifecycle::default());
    keep_reloading(reloader).await?;
    start(settings, &lifecycle, readiness).await?;
    stopped.await;
    Ok(())
}
