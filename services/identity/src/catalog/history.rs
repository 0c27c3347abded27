//! The events of clients, scopes and APIs: who changed what, and the state that they add up to.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Edit;
use super::entry::{Entry, Fields, Kind};
use crate::database::sql;
use crate::failure::Result;
use crate::realm::Realm;

pub const HISTORY_PAGE: u64 = 50;

#[derive(Clone, Copy, Deserialize)]
pub(super) enum Action {
    Created,
    Changed,
    Deleted,
    SecretAdded,
    SecretRemoved,
}

/// One line of a history.
#[derive(Deserialize, JsonSchema, Serialize)]
pub struct Event {
    /// Pass it as `before` for the next page.
    pub sequence: u64,
    pub name: String,
    pub action: String,
    pub actor: String,
    /// In milliseconds since the Unix epoch.
    pub at: u64,
    /// The fields that changed, with their new values.
    pub change: Fields,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
}

#[derive(Deserialize)]
struct Replayed {
    sequence: u64,
    revision: u64,
    kind: Kind,
    name: String,
    action: Action,
    change: Fields,
}

impl Event {
    /// Where the page after this one begins.
    pub fn next_page(events: &[Self]) -> Option<u64> {
        events.last().filter(|_| events.len() as u64 == HISTORY_PAGE).map(|last| last.sequence)
    }
}

impl Action {
    pub fn name(self) -> &'static str {
        ["Created", "Changed", "Deleted", "SecretAdded", "SecretRemoved"][self as usize]
    }

    pub fn apply(
        self,
        entries: &mut BTreeMap<(Kind, String), Entry>,
        key: (Kind, String),
        version: u64,
        change: Fields,
    ) {
        match self {
            Self::Created | Self::Changed => {
                let new = Entry { kind: key.0, name: key.1.clone(), version, state: Fields::new() };
                let entry = entries.entry(key).or_insert(new);
                entry.version = version;
                entry.state.extend(change);
            }
            Self::Deleted => drop(entries.remove(&key)),
            Self::SecretAdded | Self::SecretRemoved => {}
        }
    }
}

impl Realm {
    /// Newest first: of one entry, deleted or not, or of all of a kind.
    pub async fn history(&self, kind: Kind, name: Option<&str>, before: u64) -> Result<Vec<Event>> {
        let statement = match name {
            Some(name) => sql!(
                "SELECT * FROM events WHERE realm = $1 AND kind = $2 AND sequence < $3 AND name = $5 ORDER BY sequence DESC LIMIT $4",
                self.name(),
                kind.name(),
                before,
                HISTORY_PAGE,
                name
            ),
            None => sql!(
                "SELECT * FROM events WHERE realm = $1 AND kind = $2 AND sequence < $3 ORDER BY sequence DESC LIMIT $4",
                self.name(),
                kind.name(),
                before,
                HISTORY_PAGE
            ),
        };
        statement.all(self.database()).await
    }
}

impl Edit<'_> {
    /// Makes the state what the events add up to. Gives the entries that were otherwise.
    pub async fn rebuild(&mut self) -> Result<Vec<String>> {
        let (stored, mut after) = (std::mem::take(&mut self.entries), 0);
        loop {
            let text = "SELECT * FROM events WHERE realm = $1 AND sequence > $2 ORDER BY sequence LIMIT 1000";
            let events: Vec<Replayed> =
                sql!(text, self.realm.name(), after).all(&mut self.transaction).await?;
            let Some(last) = events.last() else { break };
            after = last.sequence;
            for event in events {
                event.action.apply(
                    &mut self.entries,
                    (event.kind, event.name),
                    event.revision,
                    event.change,
                );
            }
        }
        let differing: BTreeSet<_> = stored
            .keys()
            .chain(self.entries.keys())
            .filter(|key| stored.get(key) != self.entries.get(key))
            .cloned()
            .collect();
        for (kind, name) in &differing {
            self.store(*kind, name).await?;
        }
        Ok(differing.iter().map(|(kind, name)| format!("{} {name}", kind.name())).collect())
    }
}
