use sqlx::{Executor as _, Postgres, SqlSafeStr, Sqlite};

use super::pool::within_patience;
use super::{postgres, sqlite};
use crate::error::{Error, Result};

#[derive(Clone)]
pub struct Database(pub(super) Backend);

#[derive(Clone)]
pub(super) enum Backend {
    Sqlite(sqlite::File),
    Postgres(postgres::Server),
}

/// Rolls back unless it is committed. While holding one, use no other connection: none may be free.
pub struct Transaction(pub(super) Open);

pub(super) enum Open {
    Sqlite(sqlx::Transaction<'static, Sqlite>),
    Postgres(sqlx::Transaction<'static, Postgres>),
}

/// Where a statement runs: in a transaction, or by itself.
pub trait Executor: Send {
    fn target(&mut self) -> Target<'_>;
}

pub enum Target<'a> {
    Database(&'a Database),
    Transaction(&'a mut Transaction),
}

impl Database {
    /// Connects once by itself: a pool would retry, and then report only that it timed out.
    pub async fn connect(address: &str, connections: u32) -> Result<Self> {
        let backend = match sqlite::options(address)? {
            Some(options) => {
                within_patience(sqlite::File::open(options)).await.map(Backend::Sqlite)
            }
            None => {
                let server = postgres::Server::connect(postgres::options(address)?, connections);
                within_patience(server).await.map(Backend::Postgres)
            }
        };
        backend.map(Self).map_err(|error| {
            let is_damaged = ["not a database", "malformed"].iter().any(|words| error.to_string().contains(words));
            let fix = if is_damaged { "; it is damaged, so stop every replica, and run `doorward admin restore` with --offline" } else { "" };
            Error::Unavailable(format!("cannot open Identity.Database: {error}{fix}"))
        })
    }

    pub fn is_sqlite(&self) -> bool {
        matches!(self.0, Backend::Sqlite(_))
    }

    pub async fn begin(&self) -> Result<Transaction> {
        Ok(Transaction(match &self.0 {
            Backend::Sqlite(file) => {
                Open::Sqlite(within_patience(file.writes.begin_with("BEGIN IMMEDIATE")).await?)
            }
            Backend::Postgres(server) => Open::Postgres(within_patience(server.begin()).await?),
        }))
    }

    /// For reading alone. It sees the database as it is now, and holds up no write.
    pub async fn snapshot(&self) -> Result<Transaction> {
        Ok(Transaction(match &self.0 {
            Backend::Sqlite(file) => Open::Sqlite(within_patience(file.reads.begin()).await?),
            Backend::Postgres(server) => Open::Postgres(within_patience(server.snapshot()).await?),
        }))
    }

    /// For a command that adds very many rows. With its usual 2 MB of cache, SQLite would write
    /// each page of an index several times in one transaction.
    pub async fn prepare_for_bulk_writes(&self) -> Result {
        let Some(file) = self.sqlite_file() else { return Ok(()) };
        within_patience(file.writes.execute("PRAGMA cache_size = -49152")).await.map(drop)
    }

    /// `None` for PostgreSQL.
    pub(crate) fn sqlite_file(&self) -> Option<&sqlite::File> {
        match &self.0 {
            Backend::Sqlite(file) => Some(file),
            Backend::Postgres(_) => None,
        }
    }

    /// New connections use the password in `address`. Another database needs a restart.
    pub fn adopt_password(&self, address: &str) -> Result {
        if let Backend::Postgres(server) = &self.0 {
            server.adopt_password(postgres::options(address)?);
        }
        Ok(())
    }

    /// Leaves SQLite's file whole. Nothing may be read or written after this.
    pub async fn close(&self) {
        if let Backend::Sqlite(file) = &self.0 {
            file.close().await;
        }
    }
}

impl Transaction {
    pub(crate) fn is_sqlite(&self) -> bool {
        matches!(self.0, Open::Sqlite(_))
    }

    pub async fn commit(self) -> Result {
        let committed = match self.0 {
            Open::Sqlite(open) => within_patience(open.commit()).await,
            Open::Postgres(open) => within_patience(open.commit()).await,
        };
        committed.map_err(|error| Error::UnknownOutcome(error.to_string()))
    }

    /// For a transaction that is too large for the usual patience.
    pub(crate) async fn commit_at_length(self) -> Result {
        let committed = match self.0 {
            Open::Sqlite(open) => open.commit().await,
            Open::Postgres(open) => open.commit().await,
        };
        committed.map_err(|error| Error::UnknownOutcome(error.to_string()))
    }

    /// Several statements, with no values and no limit on their time.
    pub(crate) async fn run_script(&mut self, script: impl SqlSafeStr) -> Result {
        let script = script.into_sql_str();
        Ok(match &mut self.0 {
            Open::Sqlite(open) => open.execute(script).await.map(drop),
            Open::Postgres(open) => open.execute(script).await.map(drop),
        }?)
    }
}

impl Executor for &Database {
    fn target(&mut self) -> Target<'_> {
        Target::Database(self)
    }
}

impl Executor for &mut Transaction {
    fn target(&mut self) -> Target<'_> {
        Target::Transaction(self)
    }
}
