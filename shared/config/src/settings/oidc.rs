use std::convert::Infallible;
use std::time::Duration;

use url::Url;

use super::address::{secure_url, web_url};
use super::authorization::RoleMapping;
use super::client_credentials::{ClientCredentials, ClientSecrets};
use super::directory::DirectorySettings;
use super::tls::read_ca;
use crate::reader::choose;
use crate::{Environment, Live, Reader};

/// Public-key algorithms only: with a shared secret, whoever can check a token can forge one.
const ALGORITHMS: [&str; 9] =
    ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA"];

/// Parameters that the code flow sets itself, or that would override it.
const RESERVED_PARAMETERS: [&str; 12] = [
    "client_id",
    "client_secret",
    "code_challenge",
    "code_challenge_method",
    "nonce",
    "redirect_uri",
    "request",
    "request_uri",
    "response_mode",
    "response_type",
    "scope",
    "state",
];

const FIXED_PATHS: [&str; 13] = [
    "/",
    "/access-denied",
    "/admin",
    "/auth/backchannel-logout",
    "/auth/jwks",
    "/auth/login",
    "/auth/logout",
    "/auth/reissue",
    "/auth/self",
    "/auth/verify",
    "/claims",
    "/edit",
    "/protected",
];

#[derive(Clone, Debug)]
pub struct OidcSettings {
    /// As written, since issuers are compared letter for letter.
    pub authority: String,
    pub back_channel_authority: Option<Url>,
    pub ca_pem: Live<Option<String>>,
    pub client_id: String,
    pub credentials: Live<ClientCredentials>,
    pub scopes: Vec<String>,
    pub paths: CallbackPaths,
    pub authorize_parameters: Vec<(String, String)>,
    pub merge_user_info: bool,
    pub audiences: Vec<String>,
    pub algorithms: Vec<&'static str>,
    pub allowed_tenants: Vec<String>,
    pub require_id_token_on_refresh: bool,
    pub send_id_token_hint: bool,
    pub clock_leeway: Duration,
    pub timeout: Duration,
    pub refresh_timeout: Duration,
    pub max_concurrent_refreshes: usize,
    pub roles: RoleMapping,
    pub form_post: bool,
    pub resource_scopes: Vec<String>,
    pub introspect: bool,
    pub require_token_type: bool,
    pub directory: Option<DirectorySettings>,
}

#[derive(Clone, Debug)]
pub struct CallbackPaths {
    pub signed_in: String,
    pub signed_out: String,
}

impl OidcSettings {
    /// In development, a provider is used only once it has both an address and a credential.
    pub(super) fn read(reader: &mut Reader) -> Option<Self> {
        let has_provider = reader.is_set("Oidc.Authority") && ClientCredentials::any_set(reader);
        let is_required = has_provider || reader.environment() == Environment::Production;
        if is_required {
            reader.require("Oidc.Authority");
            reader.require("Oidc.ClientId");
        }
        let credentials = ClientCredentials::read(reader, is_required);
        let authority = reader.optional("Oidc.Authority", authority);
        let client_id = reader.text("Oidc.ClientId").unwrap_or_default();
        let usual = Self::usual(&client_id);
        let mut seconds = |key, range, usual| reader.duration(key, range).unwrap_or(usual);
        // The two fields that can be absent come last, so that every other key is still checked.
        Some(Self {
            clock_leeway: seconds("Oidc.ClockLeewaySeconds", 0.0..=300.0, usual.clock_leeway),
            timeout: seconds("Oidc.TimeoutSeconds", 0.1..=15.0, usual.timeout),
            refresh_timeout: seconds(
                "Oidc.RefreshTimeoutSeconds",
                0.1..=60.0,
                usual.refresh_timeout,
            ),
            back_channel_authority: reader.optional("Oidc.BackChannelAuthority", web_url),
            ca_pem: read_ca(reader, "Oidc.CaFile").into(),
            scopes: read_scopes(reader).unwrap_or(usual.scopes),
            paths: CallbackPaths::read(reader),
            authorize_parameters: read_authorize_parameters(reader),
            merge_user_info: reader.flag("Oidc.MergeUserInfo").unwrap_or(usual.merge_user_info),
            audiences: reader.list("Oidc.Audiences", verbatim).unwrap_or(usual.audiences),
            algorithms: reader
                .list("Oidc.Algorithms", |text| choose(text, &ALGORITHMS.map(|name| (name, name))))
                .unwrap_or(usual.algorithms),
            allowed_tenants: reader.list("Oidc.AllowedTenants", verbatim).unwrap_or_default(),
            require_id_token_on_refresh: reader
                .flag("Oidc.RequireIdTokenOnRefresh")
                .unwrap_or(usual.require_id_token_on_refresh),
            send_id_token_hint: reader
                .flag("Oidc.SendIdTokenHint")
                .unwrap_or(usual.send_id_token_hint),
            max_concurrent_refreshes: reader
                .count("Oidc.MaxConcurrentRefreshes", 1..=1024)
                .unwrap_or(usual.max_concurrent_refreshes),
            roles: RoleMapping::read(reader),
            form_post: reader
                .choice("Oidc.ResponseMode", &[("query", false), ("form_post", true)])
                .unwrap_or(usual.form_post),
            resource_scopes: reader.list("Oidc.ResourceScopes", verbatim).unwrap_or_default(),
            introspect: reader.flag("Oidc.Introspect").unwrap_or(usual.introspect),
            require_token_type: reader
                .flag("Oidc.RequireTokenType")
                .unwrap_or(usual.require_token_type),
            directory: DirectorySettings::read(reader),
            client_id,
            credentials: credentials?.into(),
            authority: authority?,
        })
    }

    /// The settings for a provider at which Doorward has a client secret, and no further wishes.
    pub fn with_secrets(
        authority: &str,
        client_id: &str,
        secret: &str,
        previous: Option<&str>,
    ) -> Self {
        Self {
            authority: authority.into(),
            credentials: ClientCredentials::Secrets(ClientSecrets::new(secret, previous)).into(),
            ..Self::usual(client_id)
        }
    }

    pub(super) fn is_reserved(parameter: &str) -> bool {
        RESERVED_PARAMETERS.contains(&parameter)
    }

    fn usual(client_id: &str) -> Self {
        Self {
            authority: String::new(),
            back_channel_authority: None,
            ca_pem: None.into(),
            client_id: client_id.into(),
            credentials: ClientCredentials::Secrets(ClientSecrets::new("", None)).into(),
            scopes: ["openid", "profile", "email", "offline_access"].map(String::from).into(),
            paths: CallbackPaths::default(),
            authorize_parameters: Vec::new(),
            merge_user_info: false,
            audiences: vec![client_id.into()],
            algorithms: ALGORITHMS.into(),
            allowed_tenants: Vec::new(),
            require_id_token_on_refresh: false,
            send_id_token_hint: true,
            clock_leeway: Duration::from_secs(60),
            timeout: Duration::from_secs(8),
            refresh_timeout: Duration::from_secs(20),
            max_concurrent_refreshes: 64,
            roles: RoleMapping::default(),
            form_post: false,
            resource_scopes: Vec::new(),
            introspect: true,
            require_token_type: true,
            directory: None,
        }
    }

    /// Another client's credentials would only get this one rejected, and its sessions ended.
    pub(super) fn adopt(&self, newer: &Self) {
        if (&self.authority, &self.client_id) == (&newer.authority, &newer.client_id) {
            self.credentials.adopt(&newer.credentials);
            self.ca_pem.adopt(&newer.ca_pem);
        }
    }
}

impl Default for CallbackPaths {
    fn default() -> Self {
        Self { signed_in: "/signin-oidc".into(), signed_out: "/signout-callback-oidc".into() }
    }
}

impl CallbackPaths {
    fn read(reader: &mut Reader) -> Self {
        let (usual, mut path) = (Self::default(), |key| reader.optional(key, callback_path));
        let signed_in = path("Oidc.CallbackPath").unwrap_or(usual.signed_in);
        let signed_out = path("Oidc.SignedOutCallbackPath").unwrap_or(usual.signed_out);
        if signed_in == signed_out {
            reader.reject("Oidc.SignedOutCallbackPath", "must differ from Oidc.CallbackPath");
        }
        Self { signed_in, signed_out }
    }
}

pub(super) fn authority(text: &str) -> Result<String, &'static str> {
    if secure_url(text)?.path().contains("/.well-known/") {
        return Err("must be the issuer itself, without /.well-known/openid-configuration");
    }
    Ok(text.into())
}

fn callback_path(text: &str) -> Result<String, String> {
    let is_plain = |segment: &str| {
        !segment.chars().all(|c| c == '.')
            && segment.chars().all(|c| c.is_ascii_alphanumeric() || "-._~".contains(c))
    };
    if FIXED_PATHS.contains(&text) || text.starts_with("/dev-") {
        return Err(format!("cannot be {text}, which has another use"));
    }
    match text.strip_prefix('/') {
        Some(rest) if rest.strip_suffix('/').unwrap_or(rest).split('/').all(is_plain) => {
            Ok(text.into())
        }
        _ => Err("must be a plain path such as /signin-oidc".into()),
    }
}

fn read_scopes(reader: &mut Reader) -> Option<Vec<String>> {
    let written = reader.list("Oidc.Scopes", verbatim)?;
    let mut scopes = vec![String::from("openid")];
    for scope in written.iter().flat_map(|entry| entry.split_whitespace()) {
        if !scopes.iter().any(|known| known == scope) {
            scopes.push(scope.into());
        }
    }
    Some(scopes)
}

fn read_authorize_parameters(reader: &mut Reader) -> Vec<(String, String)> {
    const KEY: &str = "Oidc.AuthorizeParameters";
    let mut parameters = reader.named::<String>(KEY);
    for (name, _) in &mut parameters {
        // `Prompt` and `PROMPT` mean `prompt`; only a camelCase name is meant as written.
        if name.starts_with(|c: char| c.is_ascii_uppercase()) {
            name.make_ascii_lowercase();
        }
        if OidcSettings::is_reserved(name) {
            reader.reject(KEY, format!("cannot set {name}, which belongs to the login itself"));
        }
    }
    parameters
}

fn verbatim(text: &str) -> Result<String, Infallible> {
    Ok(text.into())
}
