//! Statements with bound values. sqlx's checked macros would need one text for each database.

use futures_util::future::BoxFuture;
use serde::Serialize;
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Encode, IntoArguments, Postgres, SqlSafeStr, SqlStr, Sqlite, Type};

use super::database::{Backend, Database, Executor, Open, Target, Transaction};
use super::pool::within_patience;
use super::row::Row;
use crate::error::Result;

/// `sql!("SELECT … WHERE a = $1", a)`. The text must be static, so no value can become part of it.
macro_rules! sql {
    ($text:expr $(, $value:expr)* $(,)?) => {
        $crate::engine::statement::Statement::new($text)$(.bind(&$value))*
    };
}
pub(crate) use sql;

pub struct Statement {
    text: SqlStr,
    values: Vec<Bound>,
}

/// Binds a value for a `_json` column.
pub struct Json<T>(pub T);

#[derive(Clone)]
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
        Self { text: text.into_sql_str(), values: Vec::new() }
    }

    /// `{}` in the text stands for the items, which are bound after `first`, and must not be none.
    /// Each is in brackets, so that they can follow `IN (` or `VALUES`.
    pub fn among(text: &str, first: &[&str], items: &[impl Bind]) -> Self {
        // Filled up with repeats, so that the database has few forms of the statement to prepare.
        let count = items.len().next_power_of_two();
        let rows: Vec<String> =
            (1..=count).map(|number| format!("(${})", first.len() + number)).collect();
        let statement = Self::new(AssertSqlSafe(text.replace("{}", &rows.join(", "))));
        items.iter().cycle().take(count).fold(first.iter().fold(statement, Self::bind), Self::bind)
    }

    pub fn bind(self, value: &(impl Bind + ?Sized)) -> Self {
        self.with(value.bound())
    }

    pub fn with(mut self, value: Bound) -> Self {
        self.values.push(value);
        self
    }

    pub async fn run(self, on: impl Executor) -> Result {
        self.count_changed(on).await.map(drop)
    }

    pub async fn count_changed(self, mut on: impl Executor) -> Result<u64> {
        self.execute(on.target()).await
    }

    /// Whether any row was changed.
    pub async fn changes(self, on: impl Executor) -> Result<bool> {
        Ok(self.count_changed(on).await? > 0)
    }

    pub async fn all<T>(
        self,
        mut on: impl Executor,
        read: impl Fn(&Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.fetch(on.target()).await?.iter().map(read).collect()
    }

    /// Still reads to the end: SQLite commits a lone `… RETURNING` only then.
    pub async fn first<T>(
        self,
        mut on: impl Executor,
        read: fn(&Row) -> Result<T>,
    ) -> Result<Option<T>> {
        self.fetch(on.target()).await?.first().map(read).transpose()
    }

    /// The first column of each row.
    pub async fn texts(self, on: impl Executor) -> Result<Vec<String>> {
        self.all(on, |row| row.text(0)).await
    }

    /// The first column of the first row.
    pub async fn optional_text(self, on: impl Executor) -> Result<Option<String>> {
        Ok(self.first(on, |row| row.optional_text(0)).await?.flatten())
    }

    /// The first column of the first row, or 0.
    pub async fn number(self, on: impl Executor) -> Result<u64> {
        Ok(self.first(on, |row| row.optional_number(0)).await?.flatten().unwrap_or(0))
    }

    fn execute(self, target: Target<'_>) -> BoxFuture<'_, Result<u64>> {
        Box::pin(within_patience(async move {
            Ok(match target {
                Target::Database(Database(Backend::Sqlite(file))) => {
                    self.query::<Sqlite>().execute(&file.writes).await?.rows_affected()
                }
                Target::Database(Database(Backend::Postgres(server))) => {
                    server.execute(self.query()).await?
                }
                Target::Transaction(Transaction(Open::Sqlite(open))) => {
                    self.query::<Sqlite>().execute(&mut **open).await?.rows_affected()
                }
                Target::Transaction(Transaction(Open::Postgres(open))) => {
                    self.query::<Postgres>().execute(&mut **open).await?.rows_affected()
                }
            })
        }))
    }

    fn fetch(self, target: Target<'_>) -> BoxFuture<'_, Result<Vec<Row>>> {
        fn wrap<R>(rows: Vec<R>, row: fn(R) -> Row) -> Vec<Row> {
            rows.into_iter().map(row).collect()
        }
        let only_reads = self.text.as_str().starts_with("SELECT");
        Box::pin(within_patience(async move {
            Ok(match target {
                Target::Database(Database(Backend::Sqlite(file))) => {
                    let pool = if only_reads { &file.reads } else { &file.writes };
                    wrap(self.query().fetch_all(pool).await?, Row::Sqlite)
                }
                Target::Database(Database(Backend::Postgres(server))) => {
                    wrap(server.fetch(self.query()).await?, Row::Postgres)
                }
                Target::Transaction(Transaction(Open::Sqlite(open))) => {
                    wrap(self.query().fetch_all(&mut **open).await?, Row::Sqlite)
                }
                Target::Transaction(Transaction(Open::Postgres(open))) => {
                    wrap(self.query().fetch_all(&mut **open).await?, Row::Postgres)
                }
            })
        }))
    }

    fn query<D: sqlx::Database>(self) -> Query<'static, D, D::Arguments>
    where
        D::Arguments: IntoArguments<D>,
        Option<String>: for<'q> Encode<'q, D> + Type<D>,
        Option<i64>: for<'q> Encode<'q, D> + Type<D>,
    {
        self.values.into_iter().fold(sqlx::query(self.text), |query, value| match value {
            Bound::Text(text) => query.bind(text),
            Bound::Number(number) => query.bind(number),
        })
    }
}

/// `$1, $2, …` for a statement's values from `first` on.
pub fn placeholders(first: usize, count: usize) -> String {
    (first..first + count).map(|number| format!("${number}")).collect::<Vec<_>>().join(", ")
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
