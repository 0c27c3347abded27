//! SQLite and PostgreSQL behind one set of statements.

mod batch;
mod migrations;
mod statement;

use std::time::Duration;

use doorward_config::IdentitySettings;
use secrecy::ExposeSecret;
use sqlx::any::{AnyConnectOptions, AnyPoolOptions};
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{Any, AnyConnection, AnyPool, ConnectOptions, Connection, Executor};

pub use batch::{Batch, placeholders};
pub(crate) use statement::{Json, Statement, Target, sql};

use crate::failure::{Failure, Result};

/// For a connection, and for each statement.
const PATIENCE: Duration = Duration::from_secs(5);
const SQLITE_READERS: u32 = 2;
/// FULL syncs the log at each commit, so that an answer outlasts a power cut too.
const SQLITE_SETUP: &str =
    "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 16777216";
/// The second frees the locks of a replica that has stalled inside a transaction.
const POSTGRES_SETUP: &str = "SET statement_timeout = '5s'; SET idle_in_transaction_session_timeout = '10s'; \
    SET default_transaction_isolation = 'read committed'";

#[derive(Clone)]
pub struct Database {
    reads: AnyPool,
    /// SQLite has one writer at a time. With one connection, the others wait in turn and do not poll.
    writes: AnyPool,
    pub is_sqlite: bool,
}

/// Rolls back unless it is committed. While holding one, use no other connection: none may be free.
pub struct Transaction(sqlx::Transaction<'static, Any>);

impl Database {
    pub async fn connect(settings: &IdentitySettings) -> Result<Self> {
        sqlx::any::install_default_drivers();
        let address = settings.database.get();
        let (options, is_sqlite) =
            (options(address.expose_secret())?, address.expose_secret().starts_with("sqlite:"));
        // A pool would retry, and then report only that it timed out.
        let unreachable =
            |error| Failure::unavailable(format_args!("cannot open Identity.Database: {error}"));
        within_patience(async { AnyConnection::connect_with(&options).await?.close().await })
            .await
            .map_err(unreachable)?;

        let pool = |connections| {
            AnyPoolOptions::new()
                .max_connections(connections)
                .acquire_timeout(PATIENCE)
                .test_before_acquire(false)
                .before_acquire(|connection, about| {
                    Box::pin(async move {
                        Ok(about.idle_for < Duration::from_secs(1)
                            || connection.ping().await.is_ok())
                    })
                })
                .after_connect(move |connection, _| {
                    let setup = if is_sqlite { SQLITE_SETUP } else { POSTGRES_SETUP };
                    Box::pin(async move { connection.execute(setup).await.map(drop) })
                })
                .connect_lazy_with(options.clone())
        };
        let writes = pool(if is_sqlite { 1 } else { settings.database_connections });
        let reads = if is_sqlite { pool(SQLITE_READERS) } else { writes.clone() };
        Ok(Self { reads, writes, is_sqlite })
    }

    pub async fn begin(&self) -> Result<Transaction> {
        let begin = if self.is_sqlite { "BEGIN IMMEDIATE" } else { "BEGIN" };
        within_patience(self.writes.begin_with(begin)).await.map(Transaction)
    }

    /// New connections use the password in `address`. Another database needs a restart.
    pub fn adopt_password(&self, address: &str) -> Result {
        let (newer, running) = (options(address)?, self.writes.connect_options());
        let place = |options: &AnyConnectOptions| {
            options.database_url[..url::Position::AfterPath].to_owned()
        };
        if place(&newer) == place(&running) {
            self.writes.set_connect_options(newer);
        }
        Ok(())
    }
}

impl Transaction {
    /// Unlike other failures of the database, one here leaves open whether the change was made.
    pub async fn commit(self) -> Result {
        within_patience(self.0.commit()).await.map_err(Failure::of_unknown_outcome)
    }
}

fn options(address: &str) -> Result<AnyConnectOptions> {
    let options = address.parse::<AnyConnectOptions>();
    options
        .map(ConnectOptions::disable_statement_logging)
        .map_err(|_| Failure::internal("Identity.Database is not a valid address"))
}

pub fn sqlite_file(settings: &IdentitySettings) -> Result<Option<std::path::PathBuf>> {
    let address = settings.database.get();
    let address = Some(address.expose_secret()).filter(|address| address.starts_with("sqlite:"));
    let options = address.map(str::parse::<SqliteConnectOptions>).transpose()?;
    Ok(options.map(|options| options.get_filename().into()))
}

/// SQLite would make a file that every user of the machine can read.
pub fn create_if_missing(settings: &IdentitySettings) -> Result {
    let Some(path) = sqlite_file(settings)? else { return Ok(()) };
    let mut file = std::fs::OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut file, 0o600);
    // Closing a file that exists would drop the locks that this process holds on it.
    match file.write(true).create_new(true).open(&path) {
        Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => {
            Err(Failure::internal(format_args!(
                "cannot create {}, which Identity.Database names: {error}",
                path.display()
            )))
        }
        _ => Ok(()),
    }
}

async fn within_patience<T>(work: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
    let outcome = tokio::time::timeout(PATIENCE, work).await;
    Ok(outcome.map_err(|_| Failure::unavailable("the database did not answer within 5 s"))??)
}
