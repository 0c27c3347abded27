//! The rows of reference tokens and refresh tokens. The busiest reads and writes go in batches.

use std::collections::HashMap;
use std::sync::Arc;

use doorward_realm::Profile;
use serde::Deserialize;
use sqlx::AssertSqlSafe;

use super::{ActiveToken, Terms, TokenKind};
use crate::database::{Batch, Database, Statement, placeholders, sql};
use crate::failure::Result;
use crate::realm::Realm;

const COLUMNS: &str =
    "hash, realm, kind, client_id, client_epoch, grant_id, issuer, scope, issued_at, expires_at";
const OF_HOLDER: &str = "user_id, session_id, terms_json, profile_json, \
    (SELECT COUNT(*) FROM memberships WHERE memberships.user_id = users.id AND accepted = 1) AS memberships";

pub struct StoredTokens {
    /// By hash.
    pub reads: Batch<String, Option<Arc<TokenWithHolder>>>,
    pub writes: Batch<StoredToken, ()>,
}

#[derive(Clone, Deserialize)]
pub struct StoredToken {
    pub hash: String,
    pub realm: String,
    pub kind: TokenKind,
    pub client_id: String,
    pub client_epoch: u64,
    pub grant_id: Option<String>,
    pub issuer: String,
    pub scope: String,
    pub issued_at: u64,
    pub expires_at: u64,
}

#[derive(Clone, Deserialize)]
pub struct TokenWithHolder {
    #[serde(flatten)]
    pub token: StoredToken,
    #[serde(flatten)]
    pub holder: Option<StoredHolder>,
}

#[derive(Clone, Deserialize)]
pub struct StoredHolder {
    pub user_id: String,
    pub session_id: Option<String>,
    pub terms: Terms,
    pub profile: Profile,
    /// How many, so that most users need no further query.
    pub memberships: u64,
}

impl StoredTokens {
    pub fn new(database: &Database) -> Self {
        Self {
            reads: Batch::new(database.clone(), |database, hashes| {
                Box::pin(read(database, hashes))
            }),
            writes: Batch::new(database.clone(), |database, tokens| {
                Box::pin(async move {
                    insert(&tokens).run(database).await.map(|_| vec![(); tokens.len()])
                })
            }),
        }
    }
}

impl Realm {
    pub(super) fn row_for(&self, secret: &str, token: &ActiveToken) -> StoredToken {
        StoredToken {
            hash: self.hash("token", secret),
            realm: self.name().into(),
            kind: token.kind,
            client_id: token.client_id.clone(),
            client_epoch: self.catalog.epoch_of(&token.client_id),
            grant_id: token.holder.as_ref().map(|holder| holder.grant_id.clone()),
            issuer: token.issuer.clone(),
            scope: token.scopes.join(" "),
            issued_at: token.issued_at,
            expires_at: token.expires_at,
        }
    }

    pub(super) async fn holder_of(&self, grant_id: &str) -> Result<Option<StoredHolder>> {
        let text = format!(
            "SELECT {OF_HOLDER} FROM grants JOIN users ON users.id = user_id WHERE grants.id = $1"
        );
        sql!(AssertSqlSafe(text), grant_id).first(self.database()).await
    }
}

pub(super) fn insert(tokens: &[StoredToken]) -> Statement {
    let width = COLUMNS.split(',').count();
    let rows: Vec<String> =
        (0..tokens.len()).map(|index| placeholders(index * width + 1, width)).collect();
    let statement = Statement::new(AssertSqlSafe(format!(
        "INSERT INTO tokens ({COLUMNS}) VALUES ({})",
        rows.join("), (")
    )));
    tokens.iter().fold(statement, |statement, token| {
        let statement = statement
            .bind(&token.hash)
            .bind(&token.realm)
            .bind(token.kind.name())
            .bind(&token.client_id)
            .bind(&token.client_epoch)
            .bind(&token.grant_id);
        statement
            .bind(&token.issuer)
            .bind(&token.scope)
            .bind(&token.issued_at)
            .bind(&token.expires_at)
    })
}

async fn read(
    database: &Database,
    hashes: Vec<String>,
) -> Result<Vec<Option<Arc<TokenWithHolder>>>> {
    // Filled up with repeats, so that the database has few forms of this statement to prepare.
    let count = hashes.len().next_power_of_two();
    let text = format!(
        "SELECT tokens.*, {OF_HOLDER} FROM tokens LEFT JOIN grants ON grants.id = grant_id LEFT JOIN users ON users.id = user_id \
         WHERE hash IN ({}) AND spent_at IS NULL",
        placeholders(1, count)
    );
    let statement = hashes
        .iter()
        .cycle()
        .take(count)
        .fold(Statement::new(AssertSqlSafe(text)), Statement::bind);
    let rows: Vec<TokenWithHolder> = statement.all(database).await?;
    let found: HashMap<_, _> =
        rows.into_iter().map(|row| (row.token.hash.clone(), Arc::new(row))).collect();
    Ok(hashes.iter().map(|hash| found.get(hash).cloned()).collect())
}
