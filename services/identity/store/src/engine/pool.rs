use std::time::Duration;

use sqlx::pool::PoolOptions;
use sqlx::{Connection, Executor, Pool};

use crate::error::{Error, Result};

/// For a connection, and for each statement.
pub(super) const PATIENCE: Duration = Duration::from_secs(5);

/// Connects on first use, and runs `setup` on each new connection.
pub(super) fn pool<D: sqlx::Database>(
    options: <D::Connection as Connection>::Options,
    connections: u32,
    setup: Option<&'static str>,
) -> Pool<D>
where
    for<'c> &'c mut D::Connection: Executor<'c, Database = D>,
{
    PoolOptions::<D>::new()
        .max_connections(connections)
        .acquire_timeout(PATIENCE)
        .test_before_acquire(false)
        .before_acquire(|connection, about| {
            Box::pin(async move {
                Ok(about.idle_for < Duration::from_secs(1) || connection.ping().await.is_ok())
            })
        })
        .after_connect(move |connection, _| {
            Box::pin(async move {
                match setup {
                    Some(setup) => connection.execute(setup).await.map(drop),
                    None => Ok(()),
                }
            })
        })
        .connect_lazy_with(options)
}

pub(super) async fn within_patience<T>(work: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
    Ok(tokio::time::timeout(PATIENCE, work).await.map_err(|_| Error::timed_out())??)
}
