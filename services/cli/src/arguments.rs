use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::anyhow;
use clap::{Args, Parser, Subcommand, ValueEnum};
use doorward_config::{Environment, IdentitySettings, Reader, Sources, object_name};
use doorward_rotation::Wanted;

use crate::admin::AdminCommand;
use crate::explain::Explain;
use crate::import::ImportCommand;
use crate::rotate::RotateCommand;
use crate::token::TokenCommand;

const DEFAULT_CONFIG_DIR: &str = "configs";

/// Sign-in and access control for web apps on Kubernetes.
#[derive(Parser)]
#[command(name = "doorward", version)]
pub enum Command {
    /// Run everything in one process, on loopback, with nothing to install.
    Dev(Dev),
    /// Serve login, logout and the session cookie, and guard other apps.
    LoginEdge(LoginEdge),
    /// Keep sessions in Redis, refresh their tokens and validate bearer tokens.
    TokenRefresh(TokenRefresh),
    /// Serve the pages.
    Pages(Pages),
    /// Serve the built-in OpenID Connect provider.
    Identity(Identity),
    /// Work on the built-in provider's database.
    #[command(subcommand)]
    Admin(AdminCommand),
    /// Probe the provider, the clocks, Redis, the identity database and every replica, and say how to fix what fails.
    Doctor(Doctor),
    /// Rotate a secret in a Kubernetes Secret, in stages that lose no request and no session.
    #[command(subcommand)]
    Rotate(RotateCommand),
    /// Say which rule and policy decide a request.
    Explain(Explain),
    /// Turn the configuration of another gateway into settings and secrets.
    #[command(subcommand)]
    Import(ImportCommand),
    /// Work with identity tokens.
    #[command(subcommand)]
    Token(TokenCommand),
    /// Work with the settings.
    #[command(subcommand)]
    Config(ConfigCommand),
    /// Work with keys.
    #[command(subcommand)]
    Keys(KeysCommand),
    /// Work with the secrets folder, or with Kubernetes Secrets.
    #[command(subcommand)]
    Secrets(SecretsCommand),
}

#[derive(Subcommand)]
pub enum ConfigCommand {
    /// Load the settings as the services do, and report every mistake.
    Check(Check),
}

#[derive(Subcommand)]
pub enum KeysCommand {
    /// Print a random key, for Session__Keys, Identity__Keys or Services__Token.
    Generate {
        /// Print a P-256 private key instead, for IdentityToken__Keys.
        #[arg(long)]
        signing: bool,
    },
}

#[derive(Subcommand)]
pub enum SecretsCommand {
    /// Store a secret in a file that only you can read.
    Set(SetSecret),
    /// Make the keys that Kubernetes Secrets lack, and change none that they have.
    Ensure(EnsureSecrets),
}

#[derive(Args)]
pub struct Dev {
    /// A loopback address to serve on.
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    pub listen: SocketAddr,
    /// Where proxies ask about requests: /auth/verify and Envoy's ext_authz. Keep browsers from it.
    #[arg(long, value_name = "ADDRESS")]
    pub authz: Option<SocketAddr>,
    #[command(flatten)]
    pub folders: Folders,
}

#[derive(Args)]
pub struct LoginEdge {
    /// Where browsers connect.
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8081")]
    pub http: SocketAddr,
    /// Where proxies ask about requests: /auth/verify and Envoy's ext_authz. Keep browsers from it.
    #[arg(long, value_name = "ADDRESS")]
    pub authz: Option<SocketAddr>,
    /// Where the pages service connects.
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:50051")]
    pub grpc: SocketAddr,
    /// Serves /healthz, /readyz, /metrics and /status.
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9091")]
    pub ops: SocketAddr,
    #[command(flatten)]
    pub folders: Folders,
}

#[derive(Args)]
pub struct TokenRefresh {
    /// Where the other services connect.
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:50052")]
    pub grpc: SocketAddr,
    /// Serves /healthz, /readyz, /metrics and /status.
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9092")]
    pub ops: SocketAddr,
    #[command(flatten)]
    pub folders: Folders,
}

#[derive(Args)]
pub struct Pages {
    /// Where browsers connect.
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8083")]
    pub http: SocketAddr,
    /// Serves /healthz, /readyz, /metrics and /status.
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9093")]
    pub ops: SocketAddr,
    #[command(flatten)]
    pub folders: Folders,
}

#[derive(Args)]
pub struct Identity {
    /// Where browsers and clients connect.
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8084")]
    pub http: SocketAddr,
    /// Where other services call the private routes. Keep everyone else from it.
    #[arg(long, value_name = "ADDRESS")]
    pub private: Option<SocketAddr>,
    /// Serves /healthz, /readyz, /metrics and /status.
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9094")]
    pub ops: SocketAddr,
    #[command(flatten)]
    pub folders: Folders,
}

#[derive(Args)]
pub struct Doctor {
    /// Check only the built-in provider (identity), or only the other services (any of them).
    #[arg(long)]
    pub service: Option<Service>,
    /// Check only your provider. That needs no running service, and no secret but the client's.
    #[arg(long, conflicts_with = "service")]
    pub provider: bool,
    #[command(flatten)]
    pub folders: Folders,
}

#[derive(Args)]
pub struct Check {
    /// Check what one service needs, instead of all of them.
    #[arg(long)]
    pub service: Option<Service>,
    /// Do not report missing secrets, to check config files where the secrets are not at hand.
    #[arg(long)]
    pub without_secrets: bool,
    #[command(flatten)]
    pub folders: Folders,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Service {
    LoginEdge,
    TokenRefresh,
    Pages,
    Identity,
}

impl Service {
    /// With no choice, the built-in provider counts if it has realms, and the rest unless it is alone.
    pub fn is_wanted(self, chosen: Option<Self>, reader: &Reader) -> bool {
        match (chosen, self) {
            (Some(chosen), _) => chosen == self,
            (None, Self::Identity) => IdentitySettings::is_wanted(reader),
            (None, _) => !IdentitySettings::is_alone(reader),
        }
    }
}

#[derive(Args)]
pub struct SetSecret {
    /// The key, such as Oidc__ClientSecret.
    pub key: String,
    /// The value. Left out, it is asked for or read from standard input, and stays out of the shell's history.
    #[arg(allow_hyphen_values = true)]
    pub value: Option<String>,
    /// [default: the per-user folder that development reads]
    #[arg(long, value_name = "DIR")]
    pub secrets_dir: Option<PathBuf>,
}

#[derive(Args)]
pub struct EnsureSecrets {
    /// Such as doorward/Session__Keys. Keys that are joined by = get one value.
    #[arg(value_name = "SECRET/KEY[=SECRET/KEY]", required = true)]
    pub wanted: Vec<Wanted>,
    /// A further Secret that the pods mount. A key that it has is never made anew.
    #[arg(long, value_name = "SECRET", value_parser = object_name)]
    pub beside: Vec<String>,
    /// [default: that of the kubeconfig's current context, or the pod's own]
    #[arg(long, short, value_parser = object_name)]
    pub namespace: Option<String>,
}

#[derive(Args)]
pub struct Folders {
    /// Holds oidc.json, authorization.json, routes.json, services.json and identity.json [default: configs]
    #[arg(long, value_name = "DIR")]
    config_dir: Option<PathBuf>,
    /// Holds one file for each secret [default in development: a per-user folder]
    #[arg(long, value_name = "DIR")]
    pub secrets_dir: Option<PathBuf>,
}

impl Folders {
    pub fn sources(&self) -> anyhow::Result<Sources> {
        Ok(self.sources_in(Environment::of_process().map_err(|error| anyhow!(error))?))
    }

    /// A folder that was named must exist; a default one need not.
    pub fn sources_in(&self, environment: Environment) -> Sources {
        let default_config = Some(Path::new(DEFAULT_CONFIG_DIR).to_owned());
        let default_secrets =
            Sources::user_secrets_dir().filter(|_| environment == Environment::Development);
        Sources {
            environment,
            config_dir: self.config_dir.clone().or(default_config.filter(|folder| folder.exists())),
            secrets_dir: self
                .secrets_dir
                .clone()
                .or(default_secrets.filter(|folder| folder.exists())),
            watched_secret: None,
            variables: std::env::vars_os().collect(),
        }
    }
}
