//! SQLite and PostgreSQL behind one set of statements.

pub mod batch;
pub mod database;
pub mod pool;
mod postgres;
pub mod row;
pub mod rows;
pub mod sqlite;
pub mod statement;
pub mod window;
