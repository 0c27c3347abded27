use std::collections::HashSet;
use std::sync::Arc;

use doorward_realm::{Api, Client, Definition, Invalid, Profile, Scope, check_label, fold};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use url::Url;

use crate::Reader;
use crate::settings::address::origin;

pub(super) const KEY: &str = "Identity.Realms";
const MAX_REALMS: usize = 200;
const ADVISED_SECRET_LENGTH: usize = 24;

#[derive(Clone, Debug, Default)]
pub struct RealmSettings {
    pub name: String,
    pub display_name: Option<String>,
    /// Never empty.
    pub urls: Vec<Url>,
    /// Hosts at which the realm answers as if at its first URL.
    pub internal_hosts: Vec<String>,
    pub clients: Vec<DeclaredClient>,
    pub scopes: Vec<Scope>,
    pub apis: Vec<Api>,
    pub users: Vec<DeclaredUser>,
}

#[derive(Clone, Debug)]
pub struct DeclaredClient {
    pub client: Client,
    pub secrets: Vec<SecretString>,
}

#[derive(Clone, Debug)]
pub struct DeclaredUser {
    pub profile: Profile,
    pub first_password: Option<SecretString>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct WrittenRealm {
    name: String,
    display_name: Option<String>,
    urls: Vec<String>,
    internal_hosts: Vec<String>,
    clients: Vec<Client>,
    scopes: Vec<Scope>,
    apis: Vec<Api>,
    users: Vec<Profile>,
}

impl RealmSettings {
    pub fn label(&self) -> &str {
        self.display_name.as_deref().unwrap_or(&self.name)
    }
}

pub(super) fn read_all(reader: &mut Reader) -> Vec<Arc<RealmSettings>> {
    reader.require(KEY);
    let written: Vec<WrittenRealm> = reader.extract(KEY).unwrap_or_default();
    if written.len() > MAX_REALMS {
        reader.reject(KEY, format!("has more than {MAX_REALMS} realms"));
    }
    let realms: Vec<_> =
        (1..).zip(written).map(|(number, realm)| Arc::new(realm.read(number, reader))).collect();
    let names = realms.iter().map(|realm| realm.name.clone());
    let hosts = realms.iter().flat_map(|realm| {
        realm.urls.iter().map(|url| url.authority().to_owned()).chain(realm.internal_hosts.clone())
    });
    for (what, repeated) in [("name", first_repeated(names)), ("host", first_repeated(hosts))] {
        if let Some(repeated) = repeated {
            reader.reject(KEY, format!("has the {what} {repeated:?} twice"));
        }
    }
    reader.warn_of_unused_realm_secrets();
    realms
}

impl WrittenRealm {
    fn read(self, number: usize, reader: &mut Reader) -> RealmSettings {
        let mut mistakes = self.mistakes();
        let mut urls = Vec::new();
        for text in &self.urls {
            match origin(text) {
                Ok(url) => urls.push(url),
                Err(error) => mistakes.push(format!("each of Urls {error}")),
            }
        }
        let place = if self.name.is_empty() {
            format!("item {number}")
        } else {
            format!("realm {:?}", self.name)
        };
        for mistake in mistakes {
            reader.reject(KEY, format!("{place}: {mistake}"));
        }
        let clients = self
            .clients
            .into_iter()
            .map(|client| with_secrets(client, &self.name, reader))
            .collect();
        let users = self.users.into_iter().map(|profile| DeclaredUser {
            first_password: reader.realm_secret(&format!("Users__{}__{}", self.name, profile.name)),
            profile,
        });
        RealmSettings {
            users: users.collect(),
            clients,
            urls,
            internal_hosts: self.internal_hosts.iter().map(|host| host.to_lowercase()).collect(),
            name: self.name,
            display_name: self.display_name,
            scopes: self.scopes,
            apis: self.apis,
        }
    }

    fn mistakes(&self) -> Vec<String> {
        let is_plain = |text: &str, signs: &[u8]| {
            text.bytes().all(|byte| byte.is_ascii_alphanumeric() || signs.contains(&byte))
        };
        let emails = self.users.iter().filter_map(|user| user.email.clone());
        let own = [
            // It is part of the names of cookies and of secrets.
            (!(1..=63).contains(&self.name.len())
                || !is_plain(&self.name, b"-_")
                || self.name.contains("__"))
            .then(|| "Name must be 1 to 63 letters, digits, - and single _".into()),
            self.urls
                .is_empty()
                .then(|| "Urls needs an address, such as https://id.example".into()),
            self.internal_hosts
                .iter()
                .any(|host| !is_plain(host, b"-.:[]"))
                .then(|| "InternalHosts must be hosts such as identity or identity:8080".into()),
            self.display_name
                .as_ref()
                .and_then(|text| check_label("DisplayName", text).err())
                .map(|error| error.0),
            first_repeated(emails).map(|email| format!("two users have the Email {email:?}")),
        ];
        let lists = [
            mistakes_in("client", &self.clients),
            mistakes_in("scope", &self.scopes),
            mistakes_in("API", &self.apis),
            mistakes_in("user", &self.users),
        ];
        own.into_iter().flatten().chain(lists.into_iter().flatten()).collect()
    }
}

fn mistakes_in(kind: &str, definitions: &[impl Definition]) -> Vec<String> {
    let invalid = definitions.iter().filter_map(|definition| {
        let Invalid(mistake) = definition.check().err()?;
        Some(format!("{kind} {:?}: {mistake}", definition.name()))
    });
    let repeated =
        first_repeated(definitions.iter().map(|definition| definition.name().to_owned()));
    invalid.chain(repeated.map(|name| format!("{kind} {name:?} is declared twice"))).collect()
}

fn first_repeated(mut names: impl Iterator<Item = String>) -> Option<String> {
    let mut seen = HashSet::new();
    names.find(|name| !seen.insert(fold(name)))
}

/// A missing secret is a mistake, and never makes the client public.
fn with_secrets(client: Client, realm: &str, reader: &mut Reader) -> DeclaredClient {
    let name = format!("Clients__{realm}__{}", client.client_id);
    let text = reader.realm_secret(&name);
    let lines = text.iter().flat_map(|text| text.expose_secret().lines()).map(str::trim);
    let secrets: Vec<SecretString> =
        lines.filter(|line| !line.is_empty()).map(Into::into).collect();
    match secrets.len() {
        0 if client.public => {}
        0 => reader.miss_secret(&name, &name, ", or mark the client \"Public\": true"),
        _ if client.public => reader.reject(
            KEY,
            format!("has a public client with the secret {name}; remove one of the two"),
        ),
        3.. => {
            reader.reject(KEY, format!("has a client whose secret {name} has more than two lines"))
        }
        _ if secrets.iter().any(|secret| secret.expose_secret().len() < ADVISED_SECRET_LENGTH) => {
            reader.warn(KEY, format!("has a client whose secret {name} is short enough to guess; make one with `doorward keys generate`"));
        }
        _ => {}
    }
    DeclaredClient { client, secrets }
}
