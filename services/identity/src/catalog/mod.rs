//! A realm's clients, scopes, APIs and keys: held whole in memory, and changed through events.

mod built_in;
mod client_secrets;
mod declared;
mod edit;
mod entry;
mod history;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use doorward_realm::{Api, Client, Scope};

pub use built_in::{
    ADMIN_API, ADMINISTRATOR_ROLE, OWN_CLIENT, Permissions, RESOURCES, is_built_in,
};
pub use client_secrets::ClientSecret;
pub use edit::Edit;
pub use entry::{Entry, Fields, Kind, changed_fields, parse_fields, to_fields};
pub use history::{Event, HISTORY_PAGE};

use crate::Service;
use crate::database::sql;
use crate::failure::Result;
use crate::keys::KeySet;

#[derive(Default)]
pub struct Catalog {
    pub revision: u64,
    pub scopes: BTreeMap<String, Scope>,
    pub apis: Vec<Api>,
    pub keys: Arc<KeySet>,
    /// Only those that are enabled.
    clients: HashMap<String, Client>,
    secrets: HashMap<String, Vec<ClientSecret>>,
    epochs: HashMap<String, u64>,
    cors_origins: HashSet<String>,
}

#[derive(serde::Deserialize)]
struct Epoch {
    client_id: String,
    epoch: u64,
}

impl Catalog {
    pub async fn load(
        service: &Service,
        realm: &str,
        throwaway_keys: Option<Arc<KeySet>>,
    ) -> Result<Self> {
        let database = &service.database;
        // First, so that a change in between makes this copy look stale and never fresh.
        let revision =
            sql!("SELECT revision FROM realms WHERE name = $1", realm).number(database).await?;
        let keys = match throwaway_keys {
            Some(keys) => keys,
            None => KeySet::load(service, realm).await?.into(),
        };
        let mut catalog = Self { revision, keys, ..Self::default() };
        for entry in entry::all_in(realm).all::<Entry>(database).await? {
            match entry.kind {
                Kind::Scope => drop(catalog.scopes.insert(entry.name.clone(), entry.parse()?)),
                Kind::Api => catalog.apis.push(entry.parse()?),
                Kind::Client => catalog.add_client(entry.parse()?),
            }
        }
        let secrets =
            sql!("SELECT * FROM client_secrets WHERE realm = $1 ORDER BY created_at", realm);
        for secret in secrets.all::<ClientSecret>(database).await? {
            catalog.secrets.entry(secret.client_id.clone()).or_default().push(secret);
        }
        let epochs: Vec<Epoch> =
            sql!("SELECT * FROM client_epochs WHERE realm = $1", realm).all(database).await?;
        catalog.epochs = epochs.into_iter().map(|row| (row.client_id, row.epoch)).collect();
        Ok(catalog)
    }

    pub fn client(&self, client_id: &str) -> Option<&Client> {
        self.clients.get(client_id)
    }

    /// A token or grant from another epoch of its client is void.
    pub fn epoch_of(&self, client_id: &str) -> u64 {
        self.epochs.get(client_id).copied().unwrap_or(0)
    }

    pub fn secrets_of(&self, client_id: &str) -> &[ClientSecret] {
        self.secrets.get(client_id).map_or(&[], Vec::as_slice)
    }

    pub fn allows_origin(&self, origin: &str) -> bool {
        self.cors_origins.contains(origin)
    }

    pub fn apis_addressed_by<'a>(&'a self, scopes: &'a [String]) -> impl Iterator<Item = &'a Api> {
        self.apis.iter().filter(|api| api.is_addressed_by(scopes))
    }

    /// A scope that has been deleted since still has its name.
    pub fn describe(&self, scopes: &[String]) -> Vec<Scope> {
        let unknown = |name: &String| Scope { name: name.clone(), ..Scope::default() };
        scopes
            .iter()
            .map(|name| self.scopes.get(name).cloned().unwrap_or_else(|| unknown(name)))
            .collect()
    }

    fn add_client(&mut self, client: Client) {
        if client.enabled {
            self.cors_origins.extend(client.allowed_cors_origins.iter().cloned());
            self.clients.insert(client.client_id.clone(), client);
        }
    }
}
