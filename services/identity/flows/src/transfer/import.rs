//! An import only adds, so it can be repeated, and never undoes what was changed in the realm.

use std::collections::{HashMap, HashSet};

use doorward_identity_store::organizations;
use doorward_realm::{Entries, EntryKind, EntryRecord, Record, UserRecord, built_in};

use super::definitions;
use super::deleted::Deleted;
use super::holders::{Holders, Place, Seen};
use super::new_user::{self, NewUser};
use super::outcome::{IMPORT, Outcome};
use crate::catalog::edit::Edit;
use crate::declared;
use crate::failure::{Failure, Result};
use crate::realm::Realm;

/// So many users go into one transaction, which a running replica's writes may have to wait for.
pub const BATCH: usize = 1024;

#[derive(Clone, Copy)]
pub struct ImportOptions {
    pub is_dry_run: bool,
    pub restores_deleted: bool,
    pub with_admin_roles: bool,
}

pub struct Import<'a> {
    realm: &'a Realm,
    options: ImportOptions,
    /// The name of the realm that was exported.
    origin: Option<String>,
    /// These two have what a dry run would have added, too.
    entries: Entries,
    organizations: HashSet<String>,
    seen: Seen,
    /// Empty where they are to be restored.
    deleted: Deleted,
    /// The file's groups that have a namesake here which gives power, each with that role.
    closed_groups: HashMap<String, String>,
}

enum Verdict {
    Add(Box<NewUser>),
    Settled(Outcome),
}

impl<'a> Import<'a> {
    /// Adds all that users refer to. Each record may name only those before it.
    pub async fn begin(
        realm: &'a Realm,
        options: ImportOptions,
        records: Vec<Record>,
    ) -> Result<(Self, Vec<Outcome>)> {
        let mut import = Self {
            realm,
            options,
            origin: None,
            entries: Entries::new(),
            organizations: HashSet::new(),
            seen: Seen::default(),
            deleted: match options.restores_deleted {
                true => Deleted::default(),
                false => Deleted::in_realm(realm).await?,
            },
            closed_groups: HashMap::new(),
        };
        realm.database().prepare_for_bulk_writes().await?;
        let mut edit = Edit::begin(realm, IMPORT).await?;
        // The realm may never have been started.
        declared::entries::apply_in(&mut edit).await?;
        let mut outcomes = Vec::new();
        for record in records {
            outcomes.push(import.add_definition(&mut edit, record).await.or_else(Outcome::of)?);
        }
        import.entries = edit.entries.clone();
        if !options.is_dry_run {
            edit.commit().await?;
        }
        Ok((import, outcomes))
    }

    /// Takes up to [`BATCH`] records, and gives an outcome for each.
    pub async fn add_users(&mut self, records: Vec<UserRecord>) -> Result<Vec<Outcome>> {
        let holders = Holders::of(self.realm, &records).await?;
        let mut outcomes = Vec::new();
        let mut accepted = Vec::new();
        for record in records {
            outcomes.push(match self.judge(&holders, record).await {
                Ok(Verdict::Add(mut new)) => {
                    let left_out = std::mem::take(&mut new.left_out);
                    accepted.push((outcomes.len(), *new));
                    Outcome::Added(left_out)
                }
                Ok(Verdict::Settled(outcome)) => outcome,
                Err(failure) => Outcome::of(failure)?,
            });
        }
        if self.options.is_dry_run || accepted.is_empty() {
            return Ok(outcomes);
        }
        let all: Vec<&NewUser> = accepted.iter().map(|(_, new)| new).collect();
        if let Err(failure) = new_user::store(self.realm, &all).await {
            // Someone has taken a name meanwhile. One by one, it shows whose.
            Outcome::of(failure)?;
            for (index, new) in &accepted {
                if let Err(failure) = new_user::store(self.realm, &[new]).await {
                    outcomes[*index] = Outcome::of(failure)?;
                }
            }
        }
        Ok(outcomes)
    }

    async fn add_definition(&mut self, edit: &mut Edit<'_>, record: Record) -> Result<Outcome> {
        match record {
            Record::Origin(origin) => {
                self.origin = Some(origin.name.clone());
                definitions::add_origin(edit, &origin).await
            }
            Record::Entry(entry) => self.add_entry(edit, entry).await,
            Record::Organization(organization) => {
                let id = organization.id.clone();
                let outcome =
                    definitions::add_organization(edit, organization, &self.deleted).await?;
                self.organizations.extend(matches!(outcome, Outcome::Added(_)).then_some(id));
                Ok(outcome)
            }
            Record::User(_) => Err(Failure::internal("a user is among the definitions")),
        }
    }

    async fn add_entry(&mut self, edit: &mut Edit<'_>, record: EntryRecord) -> Result<Outcome> {
        let Some((name, further)) = definitions::further_roles(edit, &record) else {
            return definitions::add_entry(edit, record, self.options.restores_deleted).await;
        };
        let powerful = further.iter().find(|role| built_in::gives_power(role));
        if let Some(role) = powerful.filter(|_| !self.options.with_admin_roles) {
            self.closed_groups.insert(name, role.clone());
        }
        let reason =
            format!("the realm has it already, and there it also gives its members {further:?}");
        Ok(Outcome::Kept(reason.into()))
    }

    async fn judge(&mut self, holders: &Holders, record: UserRecord) -> Result<Verdict> {
        record.check()?;
        self.seen.check(&record)?;
        let replaces = match holders.place_of(self.realm, &record, &self.deleted).await? {
            Place::Free => None,
            Place::Vacated(id) => Some(id),
            Place::Occupied(outcome) => {
                self.seen.add(record.id.as_ref(), &record.profile);
                return Ok(Verdict::Settled(outcome));
            }
        };
        self.check_references(&record).await?;
        let mut new = NewUser::prepare(self.realm, self.origin.as_deref(), record).await?;
        new.replaces = replaces;
        self.seen.add(Some(&new.user.id), &new.user.profile);
        Ok(Verdict::Add(new.into()))
    }

    async fn check_references(&self, record: &UserRecord) -> Result {
        let has = |kind, name: &String| self.entries.contains_key(&(kind, name.clone()));
        if record.id.as_ref().is_some_and(|id| has(EntryKind::Client, id)) {
            return Err(Failure::conflict("A client has its id."));
        }
        if let Some(name) = record.profile.groups.iter().find(|name| !has(EntryKind::Group, name)) {
            return Err(Failure::invalid(format!("There is no group named {name}.")));
        }
        if let Some((name, role)) =
            record.profile.groups.iter().find_map(|name| self.closed_groups.get_key_value(name))
        {
            return Err(Failure::conflict(format!(
                "Here its group {name} gives the role {role}, and in the file it does not. Rename one of the two, or add --with-admin-roles."
            )));
        }
        for id in record.organizations.keys().filter(|id| !self.organizations.contains(*id)) {
            if organizations::find(self.realm.database(), self.realm.name(), id).await?.is_none() {
                return Err(Failure::invalid(format!(
                    "There is no organization with the id {id}."
                )));
            }
        }
        Ok(())
    }
}
