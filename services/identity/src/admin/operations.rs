//! What administrators can do. The route has checked the permission; this checks that nobody
//! gains one through it.

use doorward_realm::{Api, Client, Profile};
use serde_json::Value;

use super::Collection;
use crate::catalog::{
    ADMIN_API, Edit, Entry, Event, Fields, Kind, OWN_CLIENT, Permissions, parse_fields, to_fields,
};
use crate::failure::{Failure, Result};
use crate::http::Call;
use crate::users::{Account, PasswordHash, User};

const PAGE: u64 = 100;

pub struct Item {
    pub id: String,
    pub name: String,
    pub version: u64,
    pub is_declared: bool,
    pub definition: Fields,
}

impl Collection {
    /// One page, and the name at which the next begins.
    pub async fn list(self, call: &Call, from: &str) -> Result<(Vec<Item>, Option<String>)> {
        let mut items: Vec<Item> = match self.kind() {
            Some(kind) => call
                .realm
                .entries(kind, from, PAGE + 1)
                .await?
                .into_iter()
                .map(Item::from)
                .collect(),
            None => call.realm.users(from, PAGE + 1).await?.into_iter().map(Item::from).collect(),
        };
        let next = (items.len() as u64 > PAGE).then(|| items.pop()).flatten();
        Ok((items, next.map(|item| item.name)))
    }

    pub async fn get(self, call: &Call, id: &str) -> Result<Item> {
        let item = match self.kind() {
            Some(kind) => call.realm.entry(kind, id).await?.map(Item::from),
            None => call.realm.user(id).await?.map(Item::from),
        };
        item.ok_or_else(|| Failure::not_found(self.noun()))
    }

    pub async fn history(self, call: &Call, id: Option<&str>) -> Result<Vec<Event>> {
        let before = call
            .params
            .get("before")
            .map(str::parse)
            .transpose()
            .map_err(|_| Failure::invalid("before must be a number."))?;
        match self.kind() {
            Some(kind) => call.realm.history(kind, id, before.unwrap_or(u64::MAX)).await,
            None => call.realm.audit_trail(id, before.unwrap_or(u64::MAX)).await,
        }
    }

    /// With the secret of a confidential client. A user's fields may have a `password`.
    pub async fn create(self, call: &Call, mut fields: Fields) -> Result<(Item, Option<String>)> {
        let actor = call.actor();
        let Some(kind) = self.kind() else {
            let password = match ["password", "passwordHash"]
                .map(|name| fields.remove(name).unwrap_or_default())
            {
                [Value::Null, Value::Null] => None,
                [Value::String(password), Value::Null] => {
                    Some(call.realm.hash_new_password(&password).await?)
                }
                [Value::Null, Value::String(hash)] => Some(PasswordHash::import(&hash)?),
                _ => {
                    return Err(Failure::invalid(
                        "Give password or passwordHash, as text, and not both.",
                    ));
                }
            };
            self.check_reach(call, &fields)?;
            let account =
                call.realm.create_user(parse_fields(fields)?, password, Some(&actor)).await?;
            return Ok((account.commit().await?.into(), None));
        };
        let (name, fields) = kind.complete(fields)?;
        self.check_reach(call, &fields)?;
        let (is_confidential, mut edit) =
            (fields.get("public") == Some(&false.into()), call.realm.edit(&actor).await?);
        if edit.get(kind, &name).is_some() {
            return Err(Failure::conflict(format!(
                "There is a {} of that name already.",
                self.noun()
            )));
        }
        edit.put(kind, fields, false).await?;
        let secret =
            if is_confidential { Some(edit.generate_secret(&name).await?.1) } else { None };
        Ok((self.commit(edit, kind, &name).await?, secret))
    }

    /// With a `version`, only if nobody has changed it since then.
    pub async fn replace(
        self,
        call: &Call,
        id: &str,
        fields: Fields,
        version: Option<u64>,
    ) -> Result<Item> {
        let check_version = |current| match version {
            Some(version) if version != current => Err(Failure::conflict(
                "Someone has changed it in the meantime. Load it again, and repeat your change.",
            )),
            _ => Ok(()),
        };
        let Some(kind) = self.kind() else {
            self.check_reach(call, &fields)?;
            let mut account = lock_user(call, id).await?;
            check_version(account.user.version)?;
            account.save(parse_fields(fields)?).await?;
            return Ok(account.commit().await?.into());
        };
        let (actor, (name, fields)) = (call.actor(), kind.complete(fields)?);
        self.check_reach(call, &fields)?;
        let (mut edit, entry) = self.lock_entry(call, &actor, kind, id).await?;
        check_version(entry.version)?;
        if name != id {
            return Err(Failure::invalid(
                "The name cannot change, since tokens and clients hold it.",
            ));
        }
        edit.put(kind, fields, false).await?;
        self.commit(edit, kind, id).await
    }

    pub async fn delete(self, call: &Call, id: &str) -> Result {
        let Some(kind) = self.kind() else {
            let account = lock_user(call, id).await?;
            // They would come back at the next start, with their first password.
            return if account.user.is_declared() {
                Err(declared())
            } else {
                account.delete().await
            };
        };
        let actor = call.actor();
        let (mut edit, _) = self.lock_entry(call, &actor, kind, id).await?;
        edit.delete(kind, id).await?;
        edit.commit().await
    }

    async fn lock_entry<'a>(
        self,
        call: &'a Call,
        actor: &'a str,
        kind: Kind,
        name: &str,
    ) -> Result<(Edit<'a>, Entry)> {
        let edit = call.realm.edit(actor).await?;
        let entry = edit.get(kind, name).cloned().ok_or_else(|| Failure::not_found(self.noun()))?;
        if entry.is_declared() {
            return Err(declared());
        }
        self.check_reach(call, &entry.definition()).map(|()| (edit, entry))
    }

    async fn commit(self, edit: Edit<'_>, kind: Kind, name: &str) -> Result<Item> {
        let entry = edit.get(kind, name).cloned().ok_or_else(|| Failure::not_found(self.noun()))?;
        edit.commit().await.map(|()| entry.into())
    }

    /// Whoever can change something can act through it, and so must hold all that it could yield.
    fn check_reach(self, call: &Call, fields: &Fields) -> Result {
        let catalog = &call.realm.catalog;
        let at_stake = match self {
            Self::Users => {
                catalog.admin_permissions(&parse_fields::<Profile>(fields.clone())?.roles)
            }
            Self::Clients => {
                let client: Client = parse_fields(fields.clone())?;
                // Such a client gets the token of any administrator who is led to it.
                let is_powerful = client.may_ask_for(OWN_CLIENT)
                    || catalog.apis_addressed_by(&client.scopes).any(|api| api.name == ADMIN_API);
                let acts_for_admins = client.client_id == OWN_CLIENT
                    || (is_powerful && !client.redirect_uris.is_empty());
                if acts_for_admins {
                    Permissions::all()
                } else {
                    catalog.admin_permissions(&client.roles)
                }
            }
            Self::Apis if parse_fields::<Api>(fields.clone())?.name == ADMIN_API => {
                Permissions::all()
            }
            Self::Apis | Self::Scopes => Permissions::default(),
        };
        match call.permissions().include(&at_stake) {
            true => Ok(()),
            false => Err(Failure::forbidden(
                "That would give, or touch someone who has, an admin permission that you lack.",
            )),
        }
    }
}

/// Gives the id and the secret.
pub async fn add_secret(call: &Call, client_id: &str) -> Result<(String, String)> {
    let actor = call.actor();
    let (mut edit, entry) =
        Collection::Clients.lock_entry(call, &actor, Kind::Client, client_id).await?;
    if entry.parse::<Client>()?.public {
        return Err(Failure::conflict("A public client has no secret."));
    }
    let generated = edit.generate_secret(client_id).await?;
    edit.commit().await.map(|()| generated)
}

pub async fn remove_secret(call: &Call, client_id: &str, id: &str) -> Result {
    let actor = call.actor();
    let (mut edit, _) =
        Collection::Clients.lock_entry(call, &actor, Kind::Client, client_id).await?;
    edit.remove_secret(client_id, id).await?;
    edit.commit().await
}

pub async fn set_password(call: &Call, user_id: &str, password: &str) -> Result {
    let hash = call.realm.hash_new_password(password).await?;
    let mut account = lock_user(call, user_id).await?;
    account.set_password(hash, None).await?;
    account.commit().await.map(drop)
}

pub async fn sign_out(call: &Call, user_id: &str) -> Result {
    let mut account = lock_user(call, user_id).await?;
    account.end_everything(None).await?;
    account.record("SignedOutEverywhere", serde_json::json!({})).await?;
    account.commit().await.map(drop)
}

pub async fn reset_factors(call: &Call, user_id: &str) -> Result {
    let mut account = lock_user(call, user_id).await?;
    account.reset_factors().await?;
    account.commit().await.map(drop)
}

pub async fn revoke_key(call: &Call, user_id: &str, id: &str) -> Result {
    let mut account = lock_user(call, user_id).await?;
    account.revoke_api_key(id).await?;
    account.commit().await.map(drop)
}

/// People make their own keys, so that nobody can act as one of them unnoticed.
pub async fn lock_machine<'a>(call: &'a Call, id: &str) -> Result<Account<'a>> {
    let account = lock_user(call, id).await?;
    if account.user.profile.machine {
        Ok(account)
    } else {
        Err(Failure::conflict("Only a machine can be given a key. People make their own."))
    }
}

async fn lock_user<'a>(call: &'a Call, id: &str) -> Result<Account<'a>> {
    let account = call.account_of(id).await?;
    Collection::Users.check_reach(call, &to_fields(&account.user.profile))?;
    Ok(account)
}

fn declared() -> Failure {
    Failure::conflict("The settings declare this one. Change it in identity.json.")
}

impl From<Entry> for Item {
    fn from(entry: Entry) -> Self {
        Self {
            id: entry.name.clone(),
            version: entry.version,
            is_declared: entry.is_declared(),
            definition: entry.definition(),
            name: entry.name,
        }
    }
}

impl From<User> for Item {
    fn from(user: User) -> Self {
        let is_declared = user.is_declared();
        Self {
            id: user.id,
            version: user.version,
            is_declared,
            definition: to_fields(&user.profile),
            name: user.profile.name,
        }
    }
}
