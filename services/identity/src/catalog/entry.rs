use doorward_realm::{Api, Client, Definition, Scope};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::database::{Statement, sql};
use crate::failure::{Failure, Result};
use crate::realm::Realm;

/// In an entry's state, beside its definition.
pub(super) const DECLARED: &str = "declared";

/// A definition as JSON.
pub type Fields = Map<String, Value>;

#[derive(Clone, Copy, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Scope,
    Client,
    Api,
}

/// The current state of a client, a scope or an API.
#[derive(Clone, Deserialize, PartialEq)]
pub struct Entry {
    pub kind: Kind,
    pub name: String,
    pub version: u64,
    pub state: Fields,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Scope => "scope",
            Self::Client => "client",
            Self::Api => "api",
        }
    }

    /// Checks a definition, and gives its name and its fields with every default filled in.
    pub fn complete(self, fields: Fields) -> Result<(String, Fields)> {
        fn complete<D: Definition + DeserializeOwned + Serialize>(
            fields: Fields,
        ) -> Result<(String, Fields)> {
            let definition: D = parse_fields(fields)?;
            definition.check()?;
            Ok((definition.name().into(), to_fields(&definition)))
        }
        match self {
            Self::Scope => complete::<Scope>(fields),
            Self::Client => complete::<Client>(fields),
            Self::Api => complete::<Api>(fields),
        }
    }
}

impl Entry {
    /// Whether the settings own it.
    pub fn is_declared(&self) -> bool {
        self.state.get(DECLARED) == Some(&Value::Bool(true))
    }

    pub fn definition(&self) -> Fields {
        let mut fields = self.state.clone();
        fields.remove(DECLARED);
        fields
    }

    pub fn parse<D: DeserializeOwned>(&self) -> Result<D> {
        parse_fields(self.definition()).map_err(|error| {
            Failure::internal(format_args!(
                "the stored {} {} is not valid: {error}",
                self.kind.name(),
                self.name
            ))
        })
    }
}

impl Realm {
    pub async fn entry(&self, kind: Kind, name: &str) -> Result<Option<Entry>> {
        sql!(
            "SELECT * FROM entries WHERE realm = $1 AND kind = $2 AND name = $3",
            self.name(),
            kind.name(),
            name
        )
        .first(self.database())
        .await
    }

    /// By name, from `from` on.
    pub async fn entries(&self, kind: Kind, from: &str, limit: u64) -> Result<Vec<Entry>> {
        let text = "SELECT * FROM entries WHERE realm = $1 AND kind = $2 AND name >= $3 ORDER BY name LIMIT $4";
        sql!(text, self.name(), kind.name(), from, limit).all(self.database()).await
    }
}

pub(super) fn all_in(realm: &str) -> Statement {
    sql!("SELECT * FROM entries WHERE realm = $1 ORDER BY name", realm)
}

pub fn to_fields(definition: &impl Serialize) -> Fields {
    match serde_json::to_value(definition) {
        Ok(Value::Object(fields)) => fields,
        _ => Fields::new(),
    }
}

/// A mistake is reported with the field that it is in.
pub fn parse_fields<T: DeserializeOwned>(fields: Fields) -> Result<T> {
    serde_path_to_error::deserialize(Value::from(fields))
        .map_err(|error| Failure::invalid(format!("{error}.")))
}

pub fn changed_fields(before: &Fields, mut after: Fields) -> Fields {
    after.retain(|name, value| before.get(name) != Some(value));
    after
}
