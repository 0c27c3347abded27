//! The rows that belong to users, as they are, for moving a realm to another database.

use std::collections::{BTreeMap, HashMap};

use doorward_realm::Fields;
use serde_json::Value;

use crate::engine::database::Transaction;
use crate::engine::row::Row;
use crate::engine::rows;
use crate::engine::statement::{Bind, Statement};
use crate::error::Result;

/// One user's rows, by the table's name.
pub type UserState = BTreeMap<String, Vec<Fields>>;

pub struct Table {
    pub name: &'static str,
    /// A `#` marks a number.
    columns: &'static str,
    /// It has the table's columns under the table's name, and the user's id as `owner`.
    query: &'static str,
    pub is_credential: bool,
    /// Its secrets are hashed together with the realm's name, and so match in no other realm.
    pub needs_realm_name: bool,
}

/// Each comes after those that it refers to.
pub const TABLES: &[Table] = &[
    Table {
        is_credential: true,
        ..Table::of_user("factors", "id realm user_id kind sealed #created_at #expires_at")
    },
    Table {
        is_credential: true,
        ..Table::of_user(
            "passkeys",
            "id realm user_id name relying_party_id credential_id user_handle credential_json #created_at #last_used_at",
        )
    },
    Table {
        is_credential: true,
        ..Table::of_user("upstream_links", "id realm user_id upstream issuer subject sealed")
    },
    Table {
        is_credential: true,
        ..Table::hashed("api_keys", "id hash realm user_id description #created_at #expires_at")
    },
    Table {
        query: "SELECT api_key_scopes.*, user_id AS owner FROM api_key_scopes JOIN api_keys ON id = key_id \
            WHERE realm = $1 AND user_id IN ({})",
        ..Table::hashed("api_key_scopes", "key_id scopes_json")
    },
    Table::of_user("consents", "user_id realm client_id scopes_json #granted_at"),
    Table::hashed(
        "sessions",
        "id hash realm user_id authentication_json browser #created_at #signed_in_until #expires_at",
    ),
    Table {
        query: "SELECT session_clients.*, user_id AS owner FROM session_clients JOIN sessions ON id = session_id \
            WHERE realm = $1 AND user_id IN ({})",
        ..Table::hashed("session_clients", "session_id client_id issuer")
    },
    Table::hashed(
        "grants",
        "id realm client_id user_id session_id terms_json code_hash code_json #redeemed_at #offline_since #expires_at",
    ),
    Table {
        query: "SELECT tokens.*, user_id AS owner FROM tokens JOIN grants ON id = grant_id \
            WHERE grants.realm = $1 AND user_id IN ({})",
        ..Table::hashed(
            "tokens",
            "hash realm kind client_id #client_epoch grant_id issuer scope #issued_at #spent_at #expires_at",
        )
    },
    Table {
        query: "SELECT * FROM (SELECT *, user_id AS owner, ROW_NUMBER() OVER (PARTITION BY user_id ORDER BY sequence DESC) AS age \
            FROM audit WHERE realm = $1 AND user_id IN ({})) AS newest WHERE age <= 1000 ORDER BY age DESC",
        ..Table::of_user("audit", "realm user_id action actor address #at change_json #expires_at")
    },
];

impl Table {
    const fn of_user(name: &'static str, columns: &'static str) -> Self {
        Self {
            name,
            columns,
            // The empty text keeps a planner from reading all of the realm's rows by another index.
            query: "SELECT *, user_id AS owner FROM {table} WHERE realm || '' = $1 AND user_id IN ({})",
            is_credential: false,
            needs_realm_name: false,
        }
    }

    const fn hashed(name: &'static str, columns: &'static str) -> Self {
        Self { needs_realm_name: true, ..Self::of_user(name, columns) }
    }

    /// Each with whether it holds a number.
    fn columns(&self) -> impl Iterator<Item = (&'static str, bool)> {
        self.columns
            .split(' ')
            .map(|column| (column.trim_start_matches('#'), column.starts_with('#')))
    }

    fn read(&self, row: &Row) -> Result<(String, Fields)> {
        let mut fields = Fields::new();
        for (name, is_number) in self.columns() {
            let value = match is_number {
                true => Value::from(row.optional_number(name)?),
                false => Value::from(row.optional_text(name)?),
            };
            fields.insert(name.into(), value);
        }
        Ok((row.text("owner")?, fields))
    }
}

/// By user id. There must be one at least.
pub async fn read(
    on: &mut Transaction,
    realm: &str,
    ids: &[&str],
) -> Result<HashMap<String, UserState>> {
    let mut states: HashMap<String, UserState> = HashMap::new();
    for table in TABLES {
        let statement =
            Statement::among(&table.query.replace("{table}", table.name), &[realm], ids);
        for (owner, row) in statement.all(&mut *on, |row| table.read(row)).await? {
            states.entry(owner).or_default().entry(table.name.into()).or_default().push(row);
        }
    }
    Ok(states)
}

pub async fn insert(on: &mut Transaction, realm: &str, states: &[&UserState]) -> Result {
    for table in TABLES {
        let bind = |row: &Fields| {
            let values = table.columns().map(|(name, is_number)| match row.get(name) {
                _ if name == "realm" => realm.bound(),
                value if is_number => value.and_then(Value::as_u64).bound(),
                value => value.and_then(Value::as_str).bound(),
            });
            values.collect()
        };
        let rows =
            states.iter().filter_map(|state| state.get(table.name)).flatten().map(bind).collect();
        let columns: Vec<&str> = table.columns().map(|(name, _)| name).collect();
        rows::insert(on, &format!("{} ({})", table.name, columns.join(", ")), rows).await?;
    }
    Ok(())
}
