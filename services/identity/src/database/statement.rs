//! Statements with bound values, whose rows become any type that serde can read.
//!
//! Every column is text or a whole number. One named `x_json` is parsed, and fills the field `x`.

use futures_util::future::BoxFuture;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use sqlx::any::{AnyArguments, AnyRow, AnyTypeInfoKind};
use sqlx::{Any, AnyConnection, AnyPool, Arguments, Column, Row, SqlSafeStr, SqlStr, ValueRef};

use super::{Database, Transaction, within_patience};
use crate::failure::{Failure, Result};

/// `sql!("SELECT … WHERE a = $1", a)`. The text must be static, so no value can become part of it.
macro_rules! sql {
    ($text:expr $(, $value:expr)* $(,)?) => {
        $crate::database::Statement::new($text)$(.bind(&$value))*
    };
}
pub(crate) use sql;

pub struct Statement {
    text: SqlStr,
    values: AnyArguments,
}

/// Binds a value for a `_json` column.
pub struct Json<T>(pub T);

pub enum Target<'a> {
    Database(&'a Database),
    Transaction(&'a mut Transaction),
}

pub enum Bound {
    Text(Option<String>),
    Number(Option<i64>),
}

pub trait Bind {
    const NULL: Bound = Bound::Text(None);
    fn bound(&self) -> Bound;
}

impl Statement {
    pub fn new(text: impl SqlSafeStr) -> Self {
        Self { text: text.into_sql_str(), values: AnyArguments::default() }
    }

    pub fn bind(mut self, value: &(impl Bind + ?Sized)) -> Self {
        let added = match value.bound() {
            Bound::Text(text) => self.values.add(text),
            Bound::Number(number) => self.values.add(number),
        };
        added.expect("text and numbers can always be bound");
        self
    }

    /// Gives the number of rows that were changed.
    pub async fn run<'a>(self, target: impl Into<Target<'a>>) -> Result<u64> {
        self.execute(target.into()).await
    }

    pub async fn all<'a, T: DeserializeOwned>(
        self,
        target: impl Into<Target<'a>>,
    ) -> Result<Vec<T>> {
        let rows = self.fetch(target.into()).await?;
        rows.iter().map(|row| serde_json::from_value(fields(row)?).map_err(unreadable)).collect()
    }

    /// Still reads to the end: SQLite commits a lone `… RETURNING` only then.
    pub async fn first<'a, T: DeserializeOwned>(
        self,
        target: impl Into<Target<'a>>,
    ) -> Result<Option<T>> {
        Ok(self.all(target).await?.into_iter().next())
    }

    /// The first column of each row.
    pub async fn column<'a, T: DeserializeOwned>(
        self,
        target: impl Into<Target<'a>>,
    ) -> Result<Vec<T>> {
        let rows = self.fetch(target.into()).await?;
        rows.iter().map(|row| serde_json::from_value(field(row, 0)?).map_err(unreadable)).collect()
    }

    /// The first column of the first row, or 0.
    pub async fn number<'a>(self, target: impl Into<Target<'a>>) -> Result<u64> {
        Ok(self.column::<Option<u64>>(target).await?.into_iter().flatten().next().unwrap_or(0))
    }

    fn execute(self, target: Target<'_>) -> BoxFuture<'_, Result<u64>> {
        let query = sqlx::query_with::<Any, _>(self.text, self.values);
        Box::pin(within_patience(async {
            let done = match target {
                Target::Database(database) => query.execute(&database.writes).await,
                Target::Transaction(transaction) => query.execute(transaction.connection()).await,
            };
            Ok(done?.rows_affected())
        }))
    }

    fn fetch(self, target: Target<'_>) -> BoxFuture<'_, Result<Vec<AnyRow>>> {
        let only_reads = self.text.as_str().starts_with("SELECT");
        let query = sqlx::query_with::<Any, _>(self.text, self.values);
        Box::pin(within_patience(async move {
            match target {
                Target::Database(database) => query.fetch_all(database.pool(only_reads)).await,
                Target::Transaction(transaction) => query.fetch_all(transaction.connection()).await,
            }
        }))
    }
}

impl Database {
    fn pool(&self, only_reads: bool) -> &AnyPool {
        if only_reads { &self.reads } else { &self.writes }
    }
}

impl Transaction {
    pub(super) fn connection(&mut self) -> &mut AnyConnection {
        &mut self.0
    }
}

fn fields(row: &AnyRow) -> Result<Value> {
    let named = |index| {
        Ok((row.column(index).name().trim_end_matches("_json").to_owned(), field(row, index)?))
    };
    (0..row.len()).map(named).collect::<Result<Map<_, _>>>().map(Value::from)
}

fn field(row: &AnyRow, index: usize) -> Result<Value> {
    let raw = row.try_get_raw(index)?;
    Ok(match raw.type_info().kind() {
        _ if raw.is_null() => Value::Null,
        AnyTypeInfoKind::Text if row.column(index).name().ends_with("_json") => {
            serde_json::from_str(row.try_get(index)?).map_err(unreadable)?
        }
        AnyTypeInfoKind::Text => row.try_get::<String, _>(index)?.into(),
        _ => row.try_get::<i64, _>(index)?.into(),
    })
}

/// serde's message could quote the value.
fn unreadable(error: serde_json::Error) -> Failure {
    Failure::internal(format_args!(
        "the database holds a row that this release cannot read ({:?})",
        error.classify()
    ))
}

impl<'a> From<&'a Database> for Target<'a> {
    fn from(database: &'a Database) -> Self {
        Self::Database(database)
    }
}

impl<'a> From<&'a mut Transaction> for Target<'a> {
    fn from(transaction: &'a mut Transaction) -> Self {
        Self::Transaction(transaction)
    }
}

impl Bind for str {
    /// PostgreSQL fails on a zero byte, and callers' text can hold one.
    fn bound(&self) -> Bound {
        Bound::Text(Some(self.replace('\0', "\u{FFFD}")))
    }
}

impl Bind for String {
    fn bound(&self) -> Bound {
        self.as_str().bound()
    }
}

impl Bind for u64 {
    const NULL: Bound = Bound::Number(None);

    fn bound(&self) -> Bound {
        Bound::Number(Some(i64::try_from(*self).unwrap_or(i64::MAX)))
    }
}

impl<T: Bind + ?Sized> Bind for &T {
    const NULL: Bound = T::NULL;

    fn bound(&self) -> Bound {
        T::bound(self)
    }
}

impl<T: Bind> Bind for Option<T> {
    fn bound(&self) -> Bound {
        self.as_ref().map_or(T::NULL, T::bound)
    }
}

impl<T: Serialize> Bind for Json<T> {
    fn bound(&self) -> Bound {
        Bound::Text(serde_json::to_string(&self.0).ok())
    }
}
