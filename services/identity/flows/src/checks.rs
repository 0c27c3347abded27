//! What `doorward doctor` asks of the database. None of it changes anything.

use std::path::PathBuf;

use doorward_config::IdentitySettings;
pub use doorward_identity_store::migrations::VERSION as LATEST_VERSION;
use doorward_identity_store::{catalog, file_of, groups, migrations, outbox, upkeep, users};
use doorward_realm::{ADMINISTRATOR_ROLE, Credential, EntryKind, Group};
use doorward_session::Clock;
use secrecy::ExposeSecret;

use crate::failure::Result;
use crate::key_set::KeySet;
use crate::service::Service;

/// `None` for PostgreSQL.
pub fn sqlite_file(settings: &IdentitySettings) -> Result<Option<PathBuf>> {
    Ok(file_of(settings.database.get().expose_secret())?)
}

/// With the database's version, or `None` before the first start. Neither makes nor migrates it.
pub async fn connect_if_used(settings: IdentitySettings) -> Result<Option<(Service, u64)>> {
    if sqlite_file(&settings)?.is_some_and(|file| !file.exists()) {
        return Ok(None);
    }
    let service = Service::connect(settings, Clock::default()).await?;
    let version = version(&service).await?;
    Ok((version > 0).then_some((service, version)))
}

/// 0 before the first start.
pub async fn version(service: &Service) -> Result<u64> {
    Ok(migrations::version(&service.database).await?)
}

/// `None` for SQLite, which has our clock.
pub async fn database_time(service: &Service) -> Result<Option<u64>> {
    Ok(upkeep::server_time(&service.database).await?)
}

/// Those that have failed more than three times.
pub async fn stuck_messages(service: &Service) -> Result<u64> {
    Ok(outbox::count(&service.database, 4).await?)
}

pub async fn open_keys(service: &Service, realm: &str) -> Result {
    KeySet::load(&service.database, &service.vault, realm).await.map(drop)
}

/// Those who can sign in.
pub async fn administrators(service: &Service, realm: &str) -> Result<usize> {
    let database = &service.database;
    let mut all = users::with_role(database, realm, ADMINISTRATOR_ROLE).await?;
    for entry in catalog::entries(database, realm).await? {
        if entry.kind == EntryKind::Group
            && entry.parse::<Group>()?.roles.iter().any(|role| role == ADMINISTRATOR_ROLE)
        {
            all.extend(groups::members(database, realm, &entry.name, "", 1000).await?);
        }
    }
    all.sort_by(|one, other| one.id.cmp(&other.id));
    all.dedup_by(|one, other| one.id == other.id);
    Ok(all.iter().filter(|user| user.may_use(Credential::Password)).count())
}
