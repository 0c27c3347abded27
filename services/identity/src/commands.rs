//! What `doorward admin` does, straight on the database and beside any running replicas.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use doorward_config::{IdentitySettings, RealmSettings};
use doorward_identity_flows::admin::administrator::Administrator;
use doorward_identity_flows::admin::users::FirstPassword;
use doorward_identity_flows::admin::{entries, users};
use doorward_identity_flows::backup::{self, Restore};
use doorward_identity_flows::checks::{self, LATEST_VERSION};
use doorward_identity_flows::failure::{Failure, Result};
use doorward_identity_flows::keys::{self, Rotation};
use doorward_identity_flows::realm::Realm;
use doorward_identity_flows::service::Service;
use doorward_identity_flows::transfer::Outcome;
use doorward_identity_flows::transfer::export::export;
use doorward_identity_flows::transfer::import::{Import, ImportOptions};
use doorward_identity_flows::upkeep;
use doorward_realm::{ADMINISTRATOR_ROLE, Profile, Record};
use doorward_session::Clock;

use crate::view::addresses::ADMIN_HOME;

const ACTOR: &str = "(command line)";

pub struct Administration(Realm);

impl Administration {
    /// `realm` may be left out where there is one.
    pub async fn open(settings: IdentitySettings, realm: Option<&str>) -> Result<Self> {
        let chosen = Self::choose(&settings, realm)?;
        Ok(Self(Realm::bare(&Service::open(settings, Clock::default()).await?, &chosen)))
    }

    /// Neither makes a database nor migrates one. `None` where there is none yet.
    pub async fn open_existing(
        settings: IdentitySettings,
        realm: Option<&str>,
    ) -> Result<Option<Self>> {
        let chosen = Self::choose(&settings, realm)?;
        match checks::connect_if_used(settings).await? {
            None => Ok(None),
            Some((service, LATEST_VERSION)) => {
                Ok(Some(Self(Realm::bare(&service.into(), &chosen))))
            }
            Some(_) => Err(Failure::conflict(
                "the database is from an earlier release; start `doorward identity` once, which brings it up to date",
            )),
        }
    }

    pub fn choose(settings: &IdentitySettings, realm: Option<&str>) -> Result<Arc<RealmSettings>> {
        let realms = settings.realms.get();
        let mut fitting =
            realms.iter().filter(|settings| realm.is_none_or(|name| name == settings.name));
        let (Some(chosen), None) = (fitting.next(), fitting.next()) else {
            let names: Vec<&str> = realms.iter().map(|realm| realm.name.as_str()).collect();
            return Err(Failure::invalid(format!(
                "choose a realm with --realm: {}",
                names.join(", ")
            )));
        };
        Ok(chosen.clone())
    }

    pub fn realm_name(&self) -> &str {
        self.0.name()
    }

    pub async fn begin_import(
        &self,
        options: ImportOptions,
        definitions: Vec<Record>,
    ) -> Result<(Import<'_>, Vec<Outcome>)> {
        Import::begin(&self.0, options, definitions).await
    }

    pub async fn export(&self, write: impl FnMut(Record) -> Result) -> Result {
        export(&self.0, write).await
    }

    /// Gives the address at which they sign in.
    pub async fn create_administrator(
        &self,
        name: String,
        email: Option<String>,
        password: &str,
    ) -> Result<String> {
        let profile =
            Profile { name, email, roles: vec![ADMINISTRATOR_ROLE.into()], ..Profile::default() };
        let operator = Administrator::unrestricted(ACTOR);
        users::create(&self.0, &operator, None, profile, FirstPassword::Plain(password)).await?;
        Ok(self.0.url(ADMIN_HOME, &[]).into())
    }

    pub async fn rotate_keys(&self, rotation: Rotation) -> Result {
        require_lasting_keys(&self.0.service.settings)?;
        keys::rotate(&self.0, rotation).await
    }

    /// Gives the entries that differed from their history.
    pub async fn rebuild(&self) -> Result<Vec<String>> {
        entries::rebuild(&self.0, ACTOR).await
    }

    /// Leaves SQLite's file whole.
    pub async fn close(self) {
        self.0.service.close().await;
    }
}

/// In every realm. Gives how many values had another key than the first.
pub async fn reseal(settings: IdentitySettings) -> Result<u64> {
    require_lasting_keys(&settings)?;
    let service = Service::open(settings, Clock::default()).await?;
    let resealed = upkeep::reseal(&service).await;
    service.close().await;
    resealed
}

/// `copy` is a copy of the backup, which may be changed. Gives the file under which the old database stays, if it does.
pub async fn restore(
    settings: IdentitySettings,
    copy: &Path,
    options: Restore,
) -> Result<Option<PathBuf>> {
    require_lasting_keys(&settings)?;
    backup::restore(settings, copy, options).await
}

fn require_lasting_keys(settings: &IdentitySettings) -> Result {
    match settings.has_throwaway_keys {
        true => Err(Failure::invalid(
            "Identity.Keys is not set, so the keys are made anew at each start",
        )),
        false => Ok(()),
    }
}
