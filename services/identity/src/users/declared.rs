//! Makes the users that the settings declare. A declaration is applied when it changes, so an
//! administrator's edits last until then.

use std::collections::HashMap;

use axum::http::StatusCode;
use doorward_config::DeclaredUser;
use doorward_realm::{Profile, fold};
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};

use super::{Account, SETTINGS, User};
use crate::database::{Json, sql};
use crate::failure::{Failure, Result};
use crate::realm::Realm;

/// What the settings last said of a user. It still finds them after they have been renamed.
#[derive(Clone, Deserialize, PartialEq, Serialize)]
pub struct Declaration {
    profile: Profile,
    /// False once the settings have them no more.
    pub is_current: bool,
}

impl Realm {
    pub async fn apply_declared_users(&self) -> Result {
        let mut known = self.declared_users().await?;
        for declared in &self.settings.users {
            let name = fold(&declared.profile.name);
            let is_taken = |outcome: &Result| {
                outcome.as_ref().is_err_and(|failure| failure.status == StatusCode::CONFLICT)
            };
            let mut outcome = self.apply_user(declared, known.remove(&name)).await;
            if is_taken(&outcome) {
                // Another replica may just have made the user.
                outcome =
                    self.apply_user(declared, self.declared_users().await?.remove(&name)).await;
            }
            // Whoever has the name could know its password, so they are not taken over. Nor may they stop the start.
            if is_taken(&outcome) {
                tracing::error!(
                    realm = self.name(),
                    user = declared.profile.name,
                    "a declaration is not applied: another user has its name or address"
                );
                continue;
            }
            outcome.map_err(|failure| {
                Failure::internal(format_args!("user {}: {failure}", declared.profile.name))
            })?;
        }
        for user in known.into_values() {
            let Some(last) = user.declared.filter(|last| last.is_current) else { continue };
            let Some(account) = self.lock(&user.id).await? else { continue };
            let profile = Profile { enabled: false, ..account.user.profile.clone() };
            declare(account, profile, Declaration { is_current: false, ..last }).await?;
        }
        Ok(())
    }

    /// By their declared name, folded.
    pub async fn declared_users(&self) -> Result<HashMap<String, User>> {
        let users: Vec<User> =
            sql!("SELECT * FROM users WHERE realm = $1 AND declared_json IS NOT NULL", self.name())
                .all(self.database())
                .await?;
        Ok(users
            .into_iter()
            .filter_map(|user| Some((fold(&user.declared.as_ref()?.profile.name), user)))
            .collect())
    }

    async fn apply_user(
        &self,
        DeclaredUser { profile, first_password }: &DeclaredUser,
        known: Option<User>,
    ) -> Result {
        let declaration = Declaration { profile: profile.clone(), is_current: true };
        let account = match known {
            Some(user) if user.declared.as_ref() == Some(&declaration) => return Ok(()),
            Some(user) => self
                .lock(&user.id)
                .await?
                .ok_or_else(|| Failure::conflict("The user was just deleted."))?,
            None => {
                let mut hash = None;
                match first_password {
                    Some(password) => {
                        hash = Some(self.hash_given_password(password.expose_secret()).await?)
                    }
                    None if profile.machine => {}
                    None => tracing::warn!(
                        realm = self.name(),
                        user = profile.name,
                        "a declared user has no first password"
                    ),
                }
                self.create_user(profile.clone(), hash, Some(SETTINGS)).await?
            }
        };
        declare(account, profile.clone(), declaration).await
    }
}

impl User {
    pub fn is_declared(&self) -> bool {
        self.declared.as_ref().is_some_and(|declared| declared.is_current)
    }
}

async fn declare(mut account: Account<'_>, profile: Profile, declaration: Declaration) -> Result {
    account.actor = SETTINGS.into();
    account.save(profile).await?;
    sql!("UPDATE users SET declared_json = $2 WHERE id = $1", account.user.id, Json(declaration))
        .run(&mut account.transaction)
        .await?;
    account.commit().await.map(drop)
}
