//! One change to a realm: its events and the state that follows, in one transaction.

use std::collections::BTreeMap;

use serde_json::Value;

use super::built_in;
use super::entry::{self, DECLARED, Entry, Fields, Kind, changed_fields};
use super::history::Action;
use crate::database::{Json, Transaction, sql};
use crate::failure::{Failure, Result};
use crate::realm::Realm;

/// Every replica holds all of them in memory.
const MAX_ENTRIES: usize = 2000;

const VOID_TOKENS: &str = "INSERT INTO client_epochs VALUES ($1, $2, 1) ON CONFLICT (realm, client_id) DO UPDATE SET epoch = client_epochs.epoch + 1";

pub struct Edit<'a> {
    pub realm: &'a Realm,
    pub transaction: Transaction,
    pub(super) entries: BTreeMap<(Kind, String), Entry>,
    actor: &'a str,
    revision: u64,
    has_changes: bool,
}

impl Realm {
    /// Waits for any other edit of this realm, on any replica.
    pub async fn edit<'a>(&'a self, actor: &'a str) -> Result<Edit<'a>> {
        let mut transaction = self.database().begin().await?;
        let lock = "INSERT INTO realms VALUES ($1, 1) ON CONFLICT (name) DO UPDATE SET revision = realms.revision + 1 \
            RETURNING revision";
        let revision = sql!(lock, self.name()).number(&mut transaction).await?;
        let entries: Vec<Entry> = entry::all_in(self.name()).all(&mut transaction).await?;
        let entries =
            entries.into_iter().map(|entry| ((entry.kind, entry.name.clone()), entry)).collect();
        Ok(Edit { realm: self, transaction, entries, actor, revision, has_changes: false })
    }
}

impl Edit<'_> {
    pub fn get(&self, kind: Kind, name: &str) -> Option<&Entry> {
        self.entries.get(&(kind, name.into()))
    }

    /// Creates or replaces an entry. One that would stay the same leaves no event.
    pub async fn put(&mut self, kind: Kind, definition: Fields, is_declared: bool) -> Result {
        let (name, mut state) = kind.complete(definition)?;
        self.check_references(&state)?;
        built_in::check_edit(kind, &name, &state)?;
        state.insert(DECLARED.into(), is_declared.into());
        let (action, change) = match self.get(kind, &name) {
            Some(entry) => (Action::Changed, changed_fields(&entry.state, state)),
            None if self.entries.len() < MAX_ENTRIES => (Action::Created, state),
            None => {
                return Err(Failure::conflict(
                    "A realm may have 2000 clients, scopes and APIs in all.",
                ));
            }
        };
        if change.is_empty() {
            return Ok(());
        }
        // The settings may give it roles that whoever made it never had.
        let is_taken_over =
            matches!(action, Action::Changed) && change.get(DECLARED) == Some(&Value::Bool(true));
        if kind == Kind::Client
            && (is_taken_over || change.get("enabled") == Some(&Value::Bool(false)))
        {
            sql!(VOID_TOKENS, self.realm.name(), name).run(&mut self.transaction).await?;
        }
        let is_public = change.get("public") == Some(&Value::Bool(true));
        self.append(kind, &name, action, change).await?;
        if is_public {
            self.keep_only_secrets(&name, &[]).await?;
        }
        Ok(())
    }

    pub async fn delete(&mut self, kind: Kind, name: &str) -> Result {
        if built_in::is_built_in(kind, name) {
            return Err(Failure::conflict("Every realm has this one, so it cannot be deleted."));
        }
        let is_user = |entry: &&Entry| references(&entry.state).any(|named| named == (kind, name));
        if let Some(user) = self.entries.values().find(is_user) {
            return Err(Failure::conflict(format!(
                "The {} {} still names it.",
                user.kind.name(),
                user.name
            )));
        }
        self.append(kind, name, Action::Deleted, Fields::new()).await?;
        if kind == Kind::Client {
            // A later client of the same name inherits nothing.
            for text in [
                "DELETE FROM client_secrets WHERE realm = $1 AND client_id = $2",
                "DELETE FROM consents WHERE realm = $1 AND client_id = $2",
                VOID_TOKENS,
            ] {
                sql!(text, self.realm.name(), name).run(&mut self.transaction).await?;
            }
        }
        Ok(())
    }

    /// For a change that has no event: every replica must still load the realm again.
    pub fn note_change(&mut self) {
        self.has_changes = true;
    }

    pub async fn commit(self) -> Result {
        if self.has_changes { self.transaction.commit().await } else { Ok(()) }
    }

    /// The state comes from the event, by the same code that rebuilds it.
    pub(super) async fn append(
        &mut self,
        kind: Kind,
        name: &str,
        action: Action,
        change: Fields,
    ) -> Result {
        let text = "INSERT INTO events (realm, revision, kind, name, action, actor, at, change_json) \
            VALUES ($1, $2, $3, $4, $5, $6, $7, $8)";
        let (realm, now) = (self.realm.name(), self.realm.now());
        sql!(
            text,
            realm,
            self.revision,
            kind.name(),
            name,
            action.name(),
            self.actor,
            now,
            Json(&change)
        )
        .run(&mut self.transaction)
        .await?;
        tracing::info!(
            realm,
            kind = kind.name(),
            name,
            action = action.name(),
            actor = self.actor,
            "changing the realm"
        );
        action.apply(&mut self.entries, (kind, name.into()), self.revision, change);
        self.store(kind, name).await
    }

    pub(super) async fn store(&mut self, kind: Kind, name: &str) -> Result {
        self.note_change();
        let realm = self.realm.name();
        let statement = match self.get(kind, name) {
            Some(entry) => sql!(
                "INSERT INTO entries VALUES ($1, $2, $3, $4, $5) ON CONFLICT (realm, kind, name) \
                 DO UPDATE SET version = excluded.version, state_json = excluded.state_json",
                realm,
                kind.name(),
                name,
                entry.version,
                Json(&entry.state)
            ),
            None => sql!(
                "DELETE FROM entries WHERE realm = $1 AND kind = $2 AND name = $3",
                realm,
                kind.name(),
                name
            ),
        };
        statement.run(&mut self.transaction).await.map(drop)
    }

    fn check_references(&self, state: &Fields) -> Result {
        match references(state).find(|(kind, name)| self.get(*kind, name).is_none()) {
            Some((kind, name)) => {
                Err(Failure::invalid(format!("There is no {} named {name}.", kind.name())))
            }
            None => Ok(()),
        }
    }
}

/// The other entries that a definition names.
fn references(state: &Fields) -> impl Iterator<Item = (Kind, &str)> {
    [(Kind::Scope, "scopes"), (Kind::Client, "clients")].into_iter().flat_map(|(kind, field)| {
        let names = state.get(field).and_then(Value::as_array).into_iter().flatten();
        names.filter_map(move |name| Some((kind, name.as_str()?)))
    })
}
