//! Client secrets are hashed and kept apart. The history learns only their ids.

use doorward_session::{random_hex, random_token};
use schemars::JsonSchema;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use super::Edit;
use super::entry::{Fields, Kind};
use super::history::Action;
use crate::database::sql;
use crate::failure::{Failure, Result};
use crate::secret;

#[derive(Clone, Deserialize, JsonSchema, Serialize)]
#[serde(rename_all(serialize = "camelCase"))]
pub struct ClientSecret {
    pub id: String,
    /// In milliseconds since the Unix epoch.
    pub created_at: u64,
    #[serde(skip_serializing)]
    pub client_id: String,
    #[serde(skip_serializing)]
    hash: String,
}

impl ClientSecret {
    pub fn is(&self, shown: &str) -> bool {
        secret::are_equal(&self.hash, &secret::hash(&[&self.id], shown))
    }
}

impl Edit<'_> {
    /// Gives the id and the secret, which cannot be learnt again.
    pub async fn generate_secret(&mut self, client_id: &str) -> Result<(String, String)> {
        if self.secrets(client_id).await?.len() >= 2 {
            return Err(Failure::conflict("A client may have two secrets. Remove one first."));
        }
        let secret = random_token();
        Ok((self.add_secret(client_id, &secret).await?, secret))
    }

    pub async fn remove_secret(&mut self, client_id: &str, id: &str) -> Result {
        let text = "DELETE FROM client_secrets WHERE realm = $1 AND client_id = $2 AND id = $3";
        if sql!(text, self.realm.name(), client_id, id).run(&mut self.transaction).await? == 0 {
            return Err(Failure::not_found("secret"));
        }
        self.append(Kind::Client, client_id, Action::SecretRemoved, about(id)).await
    }

    pub(super) async fn keep_only_secrets(
        &mut self,
        client_id: &str,
        wanted: &[SecretString],
    ) -> Result {
        let stored = self.secrets(client_id).await?;
        let is = |stored: &ClientSecret, wanted: &SecretString| stored.is(wanted.expose_secret());
        for unwanted in
            stored.iter().filter(|stored| !wanted.iter().any(|wanted| is(stored, wanted)))
        {
            self.remove_secret(client_id, &unwanted.id).await?;
        }
        for missing in
            wanted.iter().filter(|wanted| !stored.iter().any(|stored| is(stored, wanted)))
        {
            self.add_secret(client_id, missing.expose_secret()).await?;
        }
        Ok(())
    }

    async fn add_secret(&mut self, client_id: &str, plain: &str) -> Result<String> {
        let (id, realm) = (random_hex(), self.realm);
        sql!(
            "INSERT INTO client_secrets VALUES ($1, $2, $3, $4, $5)",
            id,
            realm.name(),
            client_id,
            secret::hash(&[&id], plain),
            realm.now()
        )
        .run(&mut self.transaction)
        .await?;
        self.append(Kind::Client, client_id, Action::SecretAdded, about(&id)).await?;
        Ok(id)
    }

    async fn secrets(&mut self, client_id: &str) -> Result<Vec<ClientSecret>> {
        sql!(
            "SELECT * FROM client_secrets WHERE realm = $1 AND client_id = $2",
            self.realm.name(),
            client_id
        )
        .all(&mut self.transaction)
        .await
    }
}

fn about(id: &str) -> Fields {
    Fields::from_iter([("secretId".into(), id.into())])
}
