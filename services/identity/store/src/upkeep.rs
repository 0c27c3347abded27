//! What applies to many tables alike: expiry, and sealed values.

use sqlx::AssertSqlSafe;

use crate::engine::database::Database;
use crate::engine::row::Row;
use crate::engine::statement::sql;
use crate::engine::window;
use crate::error::Result;

/// Small, so that requests get their turn at the database in between.
pub const BATCH: u64 = 500;

pub const EXPIRING: [Table; 10] = [
    Table { name: "tokens", key: "hash" },
    Table::by_id("grants"),
    Table::by_id("sessions"),
    Table::by_id("tickets"),
    Table::by_id("factors"),
    Table::by_id("api_keys"),
    Table::by_id("invitations"),
    Table { name: "throttles", key: "hash" },
    Table::by_id("outbox"),
    Table { name: "audit", key: "sequence" },
];

/// Each has the columns `id`, `realm` and `sealed`.
pub const SEALED: [Table; 5] = [
    Table::by_id("signing_keys"),
    Table::by_id("factors"),
    Table::by_id("upstream_links"),
    Table::by_id("tickets"),
    Table::by_id("outbox"),
];

/// Only this module can make one, so its name is safe in a statement.
#[derive(Clone, Copy)]
pub struct Table {
    name: &'static str,
    key: &'static str,
}

pub struct SealedRow {
    pub id: String,
    pub realm: String,
    pub sealed: String,
}

impl Table {
    pub fn name(self) -> &'static str {
        self.name
    }

    const fn by_id(name: &'static str) -> Self {
        Self { name, key: "id" }
    }
}

/// Deletes one batch of expired rows, and gives their number.
pub async fn sweep(on: &Database, Table { name, key }: Table, now: u64) -> Result<u64> {
    // The outer condition is for a row that was renewed while this waited for its lock.
    let text = format!(
        "DELETE FROM {name} WHERE expires_at <= $1 AND {key} IN (SELECT {key} FROM {name} WHERE expires_at <= $1 LIMIT {BATCH})"
    );
    sql!(AssertSqlSafe(text), now).count_changed(on).await
}

/// Deletes the rows whose sealed value begins with this character, and gives their number.
pub async fn delete_marked(on: &Database, table: Table, mark: &str) -> Result<u64> {
    let text = format!("DELETE FROM {} WHERE substr(sealed, 1, 1) = $1", table.name);
    sql!(AssertSqlSafe(text), mark).count_changed(on).await
}

/// The next batch of rows whose sealed value does not begin with `prefix`, by id.
pub async fn sealed_otherwise(
    on: &Database,
    table: Table,
    prefix: &str,
    after: &str,
) -> Result<Vec<SealedRow>> {
    let (name, length) = (table.name, prefix.len());
    let in_window = format!(
        "SELECT id, realm, sealed FROM {name} WHERE id > $1 AND id <= $2 AND substr(sealed, 1, {length}) <> $3 ORDER BY id LIMIT {BATCH}"
    );
    let read =
        |row: &Row| Ok(SealedRow { id: row.text(0)?, realm: row.text(1)?, sealed: row.text(2)? });
    let mut after = after.to_owned();
    while let Some(last) = window::end_of(on, name, "id", None, &after).await? {
        let rows =
            sql!(AssertSqlSafe(in_window.clone()), after, last, prefix).all(on, read).await?;
        if !rows.is_empty() {
            return Ok(rows);
        }
        after = last;
    }
    Ok(Vec::new())
}

/// Gives whether the row was still as it had been read.
pub async fn replace_sealed(
    on: &Database,
    table: Table,
    row: &SealedRow,
    new: &str,
) -> Result<bool> {
    let text = format!("UPDATE {} SET sealed = $3 WHERE id = $1 AND sealed = $2", table.name);
    sql!(AssertSqlSafe(text), row.id, row.sealed, new).changes(on).await
}

/// The time on the database's own clock. `None` for SQLite, which has ours.
pub async fn server_time(on: &Database) -> Result<Option<u64>> {
    if on.is_sqlite() {
        return Ok(None);
    }
    let text = "SELECT (extract(epoch FROM clock_timestamp()) * 1000)::bigint";
    sql!(text).number(on).await.map(Some)
}
