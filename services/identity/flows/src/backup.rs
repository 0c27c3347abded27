//! A backup is a SQLite database with every realm, whichever database it was taken from.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use doorward_config::{IdentitySettings, Live};
use doorward_identity_store::{backup, create_if_missing, migrations, set_aside};
use doorward_session::Clock;
use secrecy::ExposeSecret;

use crate::failure::{Failure, Result};
use crate::hosting::Realms;
use crate::service::Service;
use crate::{checks, upkeep};

const PAGE_BYTES: u64 = 4096;

#[derive(Clone, Copy)]
pub struct Restore {
    /// Whether a database that is in use may lose what it holds.
    pub replaces: bool,
    /// Whether sessions and tokens come back too, with those that have been ended or spent since.
    pub keeps_sessions: bool,
    /// No replica runs, so the database is made anew, in the backup's own version.
    pub is_offline: bool,
}

/// `file` must be empty. The database is neither made nor migrated.
pub async fn write(settings: IdentitySettings, file: &Path) -> Result {
    let address = naming(&settings, file).database.get();
    let Some((service, _)) = checks::connect_if_used(settings).await? else {
        return Err(Failure::invalid(
            "Identity.Database names no database that has been used, so there is nothing to back up",
        ));
    };
    Ok(backup::write(&service.database, file, address.expose_secret()).await?)
}

/// `copy` is a copy of the backup, since it is resealed and migrated before anything else changes.
/// Gives the file under which the old database stays, if it does.
pub async fn restore(
    settings: IdentitySettings,
    copy: &Path,
    options: Restore,
) -> Result<Option<PathBuf>> {
    // SQLite would read what is missing of a last page as zeros.
    if copy.metadata().is_ok_and(|about| about.len() % PAGE_BYTES != 0) {
        return Err(damaged());
    }
    let backup = open_backup(naming(&settings, copy)).await?;
    let restored = match options.is_offline {
        true => make_anew(settings, &backup, options).await,
        false => replace(settings, &backup, options).await.map(|()| None),
    };
    backup.close().await;
    restored
}

async fn open_backup(settings: IdentitySettings) -> Result<Service> {
    let backup = Service::connect(settings, Clock::default()).await.map_err(|_| damaged())?;
    if !backup::is_whole(&backup.database).await || checks::version(&backup).await? == 0 {
        return Err(damaged());
    }
    upkeep::reseal(&backup).await.map_err(|failure| {
        Failure::invalid(format!(
            "the backup needs the Identity__Keys of its time; add those as further lines. The cause: {failure}"
        ))
    })?;
    Ok(backup)
}

async fn make_anew(
    settings: IdentitySettings,
    backup: &Service,
    options: Restore,
) -> Result<Option<PathBuf>> {
    let address = settings.database.get();
    if !options.replaces && checks::sqlite_file(&settings)?.is_some_and(|file| file.exists()) {
        return Err(in_use());
    }
    let suffix = format!(".replaced-{}", backup.clock.now_ms());
    let aside = set_aside(address.expose_secret(), &suffix).await?;
    create_if_missing(address.expose_secret())?;
    let service = Service::connect(settings, Clock::default()).await?;
    if !checks::version(&service).await.is_ok_and(|version| version == 0) {
        return Err(Failure::conflict(
            "on PostgreSQL, --offline needs an empty database; create one, and name it in Identity.Database",
        ));
    }
    backup::fill(&backup.database, &service.database, options.keeps_sessions).await?;
    service.close().await;
    Ok(aside)
}

async fn replace(settings: IdentitySettings, backup: &Service, options: Restore) -> Result {
    migrations::migrate(&backup.database).await?;
    create_if_missing(settings.database.get().expose_secret())?;
    let service = &Arc::new(Service::connect(settings, Clock::default()).await?);
    let database = &service.database;
    if !options.replaces && checks::version(service).await? > 0 && backup::is_used(database).await?
    {
        return Err(in_use());
    }
    migrations::migrate(database).await?;
    backup::restore(&backup.database, database, options.keeps_sessions).await?;
    // The backup has the declared clients and secrets of its time, and no replica applies today's again.
    let applied = Realms::new(service.clone()).host(&service.settings.realms.get()).await;
    service.close().await;
    applied.map_err(|failure| {
        Failure::internal(format_args!(
            "the backup is restored, but Identity.Realms could not be applied to it: {failure}"
        ))
    })
}

fn in_use() -> Failure {
    Failure::conflict(
        "Identity.Database has been used; to give up all that it holds for the backup's, add --replace",
    )
}

fn damaged() -> Failure {
    Failure::invalid(
        "that is not a whole backup: it is cut short, damaged, or not from `doorward admin backup`",
    )
}

fn naming(settings: &IdentitySettings, file: &Path) -> IdentitySettings {
    let other = IdentitySettings { database: Live::new("".into()), ..settings.clone() };
    other.use_sqlite(file);
    other
}
