//! Makes the users that the settings declare. A declaration is applied when it changes, so an
//! administrator's edits last until then.

use axum::http::StatusCode;
use doorward_config::DeclaredUser;
use doorward_realm::{Profile, fold};
use secrecy::ExposeSecret;

use super::{Account, SETTINGS, User};
use crate::database::{Json, sql};
use crate::failure::{Failure, Result};
use crate::realm::Realm;

impl Realm {
    pub async fn apply_declared_users(&self) -> Result {
        for declared in &self.settings.users {
            let mut outcome = self.apply_user(declared).await;
            // Another replica may just have made the user.
            if outcome.as_ref().is_err_and(|failure| failure.status == StatusCode::CONFLICT) {
                outcome = self.apply_user(declared).await;
            }
            outcome.map_err(|failure| {
                Failure::internal(format_args!("user {}: {failure}", declared.profile.name))
            })?;
        }
        let is_declared = |profile: &Profile| {
            self.settings.users.iter().any(|user| fold(&user.profile.name) == fold(&profile.name))
        };
        for user in self
            .declared_users()
            .await?
            .iter()
            .filter(|user| !user.declared.iter().any(is_declared))
        {
            let Some(account) = self.lock(&user.id).await? else { continue };
            let profile = Profile { enabled: false, ..account.user.profile.clone() };
            declare(account, profile, None).await?;
        }
        Ok(())
    }

    async fn apply_user(&self, DeclaredUser { profile, first_password }: &DeclaredUser) -> Result {
        let account = match self.user_called(&profile.name).await? {
            Some(user) if user.declared.as_ref() == Some(profile) => return Ok(()),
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
                    None => tracing::warn!(
                        realm = self.name(),
                        user = profile.name,
                        "a declared user has no first password"
                    ),
                }
                self.create_user(profile.clone(), hash, Some(SETTINGS)).await?
            }
        };
        declare(account, profile.clone(), Some(profile)).await
    }

    async fn declared_users(&self) -> Result<Vec<User>> {
        sql!("SELECT * FROM users WHERE realm = $1 AND declared_json IS NOT NULL", self.name())
            .all(self.database())
            .await
    }
}

async fn declare(mut account: Account<'_>, profile: Profile, declared: Option<&Profile>) -> Result {
    account.actor = SETTINGS.into();
    account.save(profile).await?;
    sql!("UPDATE users SET declared_json = $2 WHERE id = $1", account.user.id, declared.map(Json))
        .run(&mut account.transaction)
        .await?;
    account.commit().await.map(drop)
}
