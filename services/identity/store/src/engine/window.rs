//! A walk through a whole table, in statements that each stay within the time limit.

use sqlx::AssertSqlSafe;

use super::database::Database;
use super::statement::sql;
use crate::error::Result;

const ROWS: u64 = 1000;

/// The last key of the window that begins after `after`, or `None` at the end of the table.
pub async fn end_of(
    on: &Database,
    table: &'static str,
    key: &'static str,
    realm: Option<&str>,
    after: &str,
) -> Result<Option<String>> {
    let of_realm = if realm.is_some() { "AND realm = $2" } else { "" };
    let text = format!(
        "SELECT MAX({key}) FROM (SELECT {key} FROM {table} WHERE {key} > $1 {of_realm} ORDER BY {key} LIMIT {ROWS}) AS next"
    );
    let statement = sql!(AssertSqlSafe(text), after);
    realm.iter().fold(statement, |statement, realm| statement.bind(realm)).optional_text(on).await
}
