//! The built-in provider: OAuth 2.0 and OpenID Connect for any number of realms.
//!
//! Two locks order all writes, on SQLite and on PostgreSQL alike. Whatever belongs to a user
//! changes under that user's row (`users::Account`), and a realm's clients, scopes, APIs and keys
//! change under the realm's row (`catalog::Edit`).

mod account;
mod admin;
mod catalog;
mod commands;
mod database;
mod diagnose;
mod failure;
mod grants;
mod http;
mod keys;
mod oauth;
mod outbox;
mod realm;
mod realms;
mod secret;
#[cfg(test)]
mod tests;
mod throttle;
mod upkeep;
mod users;

use std::sync::Arc;

use axum::Router;
use doorward_config::{IdentitySettings, Live};
use doorward_runtime::Lifecycle;
use doorward_session::Clock;

pub use catalog::ADMINISTRATOR_ROLE;
pub use commands::{Administration, Rotation, reseal};
pub use diagnose::diagnose;
pub use failure::Failure;
pub use http::openapi;

use crate::database::Database;
use crate::failure::Result;
use crate::outbox::Outbox;
use crate::realms::Realms;
use crate::users::Hasher;

struct Service {
    settings: IdentitySettings,
    database: Database,
    realms: Live<Realms>,
    hasher: Hasher,
    limiters: http::Limiters,
    outbox: Outbox,
    clock: Clock,
}

/// Brings the database up to date, applies what the settings declare, and returns the routes.
pub async fn start(settings: IdentitySettings, lifecycle: &Lifecycle) -> Result<Router> {
    let service = Service::open(settings, Clock::default()).await?;
    let declared = service.settings.realms.get();
    service.host(&declared).await?;
    tokio::spawn(upkeep::follow_settings(service.clone(), declared));
    tokio::spawn(upkeep::keep_tidy(service.clone()));
    lifecycle.spawn_server(outbox::deliver_all(service.clone(), lifecycle.clone()));
    Ok(http::router(service))
}

impl Service {
    async fn open(settings: IdentitySettings, clock: Clock) -> Result<Arc<Self>> {
        let database = Database::connect(&settings).await?;
        database.migrate().await?;
        Self::new(settings, database, clock).map(Arc::new)
    }

    fn new(settings: IdentitySettings, database: Database, clock: Clock) -> Result<Self> {
        Ok(Self {
            database,
            realms: Realms::default().into(),
            hasher: Hasher::new(),
            limiters: http::Limiters::new(settings.rates),
            outbox: Outbox::new()?,
            settings,
            clock,
        })
    }
}
