//! Reference tokens and refresh tokens. The busiest reads and writes go in batches.

use std::collections::HashMap;
use std::sync::Arc;

use doorward_realm::{Grant, GrantDetails, Profile, TokenKind};
use sqlx::AssertSqlSafe;

use crate::engine::batch::Batch;
use crate::engine::database::{Database, Executor, Transaction};
use crate::engine::row::Row;
use crate::engine::statement::{Statement, placeholders, sql};
use crate::error::Result;
use crate::grants;

const COLUMNS: &str =
    "hash, realm, kind, client_id, client_epoch, grant_id, issuer, scope, issued_at, expires_at";
const OF_OWNER: &str = "user_id, session_id, terms_json, profile_json, \
    (SELECT COUNT(*) FROM memberships WHERE memberships.user_id = users.id AND accepted = 1) AS memberships";

/// Begins a word of the column `scope` that names a resource. A further column would break the
/// statements of older replicas, and no scope's name has this sign.
const RESOURCE: &str = "resource=";

pub struct TokenBatches {
    /// By hash. A spent token is not found.
    pub reads: Batch<String, Option<Arc<TokenWithOwner>>>,
    pub writes: Batch<StoredToken, ()>,
    /// By the grant's id, for a JWT.
    pub owners: Batch<String, Option<StoredOwner>>,
}

#[derive(Clone)]
pub struct StoredToken {
    pub hash: String,
    pub realm: String,
    pub kind: TokenKind,
    pub client_id: String,
    pub client_epoch: u64,
    pub grant_id: Option<String>,
    pub issuer: String,
    pub scopes: Vec<String>,
    pub resources: Vec<String>,
    pub issued_at: u64,
    pub expires_at: u64,
}

#[derive(Clone)]
pub struct TokenWithOwner {
    pub token: StoredToken,
    pub owner: Option<StoredOwner>,
}

#[derive(Clone)]
pub struct StoredOwner {
    pub user_id: String,
    pub session_id: Option<String>,
    pub details: GrantDetails,
    pub profile: Profile,
    /// Most users have none, and so need no further query.
    pub has_memberships: bool,
}

pub struct StoredRefresh {
    pub grant: Grant,
    pub is_spent: bool,
}

impl TokenBatches {
    pub fn new(database: &Database) -> Self {
        Self {
            reads: Batch::new(database.clone(), |on, hashes| Box::pin(find_all(on, hashes))),
            owners: Batch::new(database.clone(), |on, ids| Box::pin(owners_of(on, ids))),
            writes: Batch::new(database.clone(), |on, tokens| {
                Box::pin(async move { insert(on, &tokens).await.map(|()| vec![(); tokens.len()]) })
            }),
        }
    }
}

pub async fn insert(on: impl Executor, tokens: &[StoredToken]) -> Result {
    let width = COLUMNS.split(',').count();
    let rows: Vec<String> =
        (0..tokens.len()).map(|index| placeholders(index * width + 1, width)).collect();
    let text = format!("INSERT INTO tokens ({COLUMNS}) VALUES ({})", rows.join("), ("));
    tokens.iter().fold(sql!(AssertSqlSafe(text)), bind).run(on).await
}

/// Keeps a row that is spent from the start, or prolongs the one with its hash.
pub async fn put_spent(on: &mut Transaction, token: &StoredToken) -> Result {
    let text = format!(
        "INSERT INTO tokens ({COLUMNS}, spent_at) VALUES ({}, $9) \
         ON CONFLICT (hash) DO UPDATE SET expires_at = excluded.expires_at",
        placeholders(1, COLUMNS.split(',').count())
    );
    bind(sql!(AssertSqlSafe(text)), token).run(on).await
}

pub async fn find_refresh(
    on: impl Executor,
    hash: &str,
    client_id: &str,
    now: u64,
) -> Result<Option<StoredRefresh>> {
    let text = "SELECT grants.*, spent_at FROM tokens JOIN grants ON id = grant_id \
        WHERE hash = $1 AND kind = 'refresh' AND tokens.client_id = $2 AND tokens.expires_at > $3";
    let read = |row: &Row| {
        let is_spent = row.optional_number("spent_at")?.is_some();
        Ok(StoredRefresh { grant: grants::read(row)?, is_spent })
    };
    sql!(text, hash, client_id, now).first(on, read).await
}

pub async fn mark_spent(on: &mut Transaction, hash: &str, now: u64) -> Result {
    sql!("UPDATE tokens SET spent_at = $2 WHERE hash = $1", hash, now).run(on).await
}

pub async fn delete(on: impl Executor, hash: &str, client_id: &str) -> Result {
    sql!("DELETE FROM tokens WHERE hash = $1 AND client_id = $2", hash, client_id).run(on).await
}

pub async fn keep_newest_access(on: &mut Transaction, grant_id: &str, count: u64) -> Result {
    let text = "DELETE FROM tokens WHERE grant_id = $1 AND kind = 'access' AND hash NOT IN \
        (SELECT hash FROM tokens WHERE grant_id = $1 AND kind = 'access' ORDER BY issued_at DESC LIMIT $2)";
    sql!(text, grant_id, count).run(on).await
}

async fn find_all(on: &Database, hashes: Vec<String>) -> Result<Vec<Option<Arc<TokenWithOwner>>>> {
    let text = format!(
        "SELECT tokens.*, {OF_OWNER} FROM tokens LEFT JOIN grants ON grants.id = grant_id LEFT JOIN users ON users.id = user_id \
         WHERE hash IN ({{}}) AND spent_at IS NULL"
    );
    let statement = Statement::among(&text, &[], &hashes);
    let read = |row: &Row| Ok(TokenWithOwner { token: read(row)?, owner: read_owner(row)? });
    let rows = statement.all(on, read).await?.into_iter();
    let found: HashMap<_, _> = rows.map(|row| (row.token.hash.clone(), Arc::new(row))).collect();
    Ok(hashes.iter().map(|hash| found.get(hash).cloned()).collect())
}

async fn owners_of(on: &Database, grant_ids: Vec<String>) -> Result<Vec<Option<StoredOwner>>> {
    let text = format!(
        "SELECT grants.id, {OF_OWNER} FROM grants JOIN users ON users.id = user_id WHERE grants.id IN ({{}})"
    );
    let read = |row: &Row| Ok((row.text(0)?, read_owner(row)?));
    let found = Statement::among(&text, &[], &grant_ids).all(on, read).await?;
    let found: HashMap<_, _> = found.into_iter().collect();
    Ok(grant_ids.iter().map(|id| found.get(id).cloned().flatten()).collect())
}

fn bind(statement: Statement, token: &StoredToken) -> Statement {
    let resources = token.resources.iter().map(|name| format!("{RESOURCE}{name}"));
    let scope = token.scopes.iter().cloned().chain(resources).collect::<Vec<_>>().join(" ");
    statement
        .bind(&token.hash)
        .bind(&token.realm)
        .bind(token.kind.name())
        .bind(&token.client_id)
        .bind(&token.client_epoch)
        .bind(&token.grant_id)
        .bind(&token.issuer)
        .bind(&scope)
        .bind(&token.issued_at)
        .bind(&token.expires_at)
}

fn read(row: &Row) -> Result<StoredToken> {
    let scope = row.text("scope")?;
    let words = || scope.split_whitespace();
    Ok(StoredToken {
        hash: row.text("hash")?,
        realm: row.text("realm")?,
        kind: row.one_of("kind", &TokenKind::ALL, TokenKind::name)?,
        client_id: row.text("client_id")?,
        client_epoch: row.number("client_epoch")?,
        grant_id: row.optional_text("grant_id")?,
        issuer: row.text("issuer")?,
        scopes: words().filter(|word| !word.starts_with(RESOURCE)).map(String::from).collect(),
        resources: words()
            .filter_map(|word| word.strip_prefix(RESOURCE))
            .map(String::from)
            .collect(),
        issued_at: row.number("issued_at")?,
        expires_at: row.number("expires_at")?,
    })
}

fn read_owner(row: &Row) -> Result<Option<StoredOwner>> {
    let Some(user_id) = row.optional_text("user_id")? else { return Ok(None) };
    Ok(Some(StoredOwner {
        user_id,
        session_id: row.optional_text("session_id")?,
        details: row.document("terms_json")?,
        profile: row.document("profile_json")?,
        has_memberships: row.number("memberships")? > 0,
    }))
}
