//! Makes the catalog what the settings declare. A second run changes nothing.

use doorward_realm::{Definition, Scope};

use super::built_in;
use super::entry::{Entry, Kind, to_fields};
use crate::failure::{Failure, Result};
use crate::realm::Realm;
use crate::users::SETTINGS;

impl Realm {
    pub async fn apply_declared_entries(&self) -> Result {
        let (declared, mut edit) = (&*self.settings, self.edit(SETTINGS).await?);
        let clients = || declared.clients.iter().map(|declared| &declared.client);
        let scopes =
            declared.scopes.iter().map(|scope| (Kind::Scope, scope.name(), to_fields(scope)));
        let wanted: Vec<_> = scopes
            .chain(clients().map(|client| (Kind::Client, client.name(), to_fields(client))))
            .chain(declared.apis.iter().map(|api| (Kind::Api, api.name(), to_fields(api))))
            .collect();
        let is_wanted =
            |kind, name: &str| wanted.iter().any(|entry| (entry.0, entry.1) == (kind, name));

        // Naming a scope is enough to have it.
        let named = clients()
            .flat_map(|client| &client.scopes)
            .chain(declared.apis.iter().flat_map(|api| &api.scopes));
        let implied = named.map(|name| {
            (
                Kind::Scope,
                name.as_str(),
                to_fields(&Scope { name: name.clone(), ..Scope::default() }),
            )
        });
        let mut if_missing: Vec<(Kind, &str, _)> = built_in::entries().collect();
        if_missing.extend(implied);
        if_missing.retain(|(kind, name, _)| !is_wanted(*kind, name));
        let mut all: Vec<_> = if_missing
            .iter()
            .map(|entry| (entry, false))
            .chain(wanted.iter().map(|entry| (entry, true)))
            .collect();
        // Each kind names only those before it.
        all.sort_by_key(|((kind, ..), _)| *kind);
        for ((kind, name, fields), is_declared) in all {
            if is_declared || edit.get(*kind, name).is_none() {
                let about =
                    |failure| Failure::internal(format_args!("{} {name}: {failure}", kind.name()));
                edit.put(*kind, fields.clone(), is_declared).await.map_err(about)?;
            }
        }
        for declared in &declared.clients {
            edit.keep_only_secrets(&declared.client.client_id, &declared.secrets).await?;
        }

        // A slip in the file must not delete anything, and a client that was taken out must stop working.
        let is_dropped =
            |entry: &&Entry| entry.is_declared() && !is_wanted(entry.kind, &entry.name);
        for entry in edit.entries.values().filter(is_dropped).cloned().collect::<Vec<_>>() {
            let mut fields = entry.definition();
            fields.entry("enabled").and_modify(|enabled| *enabled = false.into());
            edit.put(entry.kind, fields, false).await?;
        }
        edit.commit().await
    }
}
