//! A key is published before it signs, and stays published after its successor has taken over.

use std::time::Duration;

use doorward_realm::Algorithm;
use doorward_session::{millis, random_hex};

use super::signing_key::SigningKey;
use super::{StoredKey, all_in};
use crate::database::sql;
use crate::failure::Result;
use crate::realm::Realm;
use crate::users::SETTINGS;

/// Longer than clients commonly cache a key set.
pub const NOTICE: Duration = Duration::from_secs(24 * 60 * 60);
/// No token lives longer than a day, but an ID token still serves as a logout's hint after that.
const KEPT_FOR: Duration = Duration::from_secs(30 * 24 * 60 * 60);

impl Realm {
    /// Makes the first keys, replaces those that are due, and drops those that nothing needs.
    pub async fn tend_keys(&self) -> Result {
        let stored: Vec<StoredKey> = all_in(self.name()).all(self.database()).await?;
        for algorithm in Algorithm::ALL {
            let keys: Vec<_> = stored.iter().filter(|key| key.algorithm == algorithm).collect();
            match keys.last() {
                None => self.add_key(algorithm, Duration::ZERO, Some(0)).await?,
                Some(newest)
                    if newest.signs_from + millis(self.lifetimes().signing_key)
                        <= self.after(NOTICE)
                        && newest.signs_from <= self.now() =>
                {
                    self.add_key(algorithm, NOTICE, Some(newest.signs_from)).await?;
                }
                Some(_) => {}
            }
            for pair in
                keys.windows(2).filter(|pair| pair[1].signs_from + millis(KEPT_FOR) <= self.now())
            {
                let mut edit = self.edit(SETTINGS).await?;
                sql!("DELETE FROM signing_keys WHERE id = $1", pair[0].id)
                    .run(&mut edit.transaction)
                    .await?;
                edit.note_change();
                edit.commit().await?;
            }
        }
        Ok(())
    }

    pub async fn rotate_keys(&self, notice: Duration) -> Result {
        for algorithm in Algorithm::ALL {
            self.add_key(algorithm, notice, None).await?;
        }
        Ok(())
    }

    /// Keeps only the newest key of each algorithm.
    pub async fn drop_older_keys(&self) -> Result {
        let mut edit = self.edit(SETTINGS).await?;
        let text = "DELETE FROM signing_keys WHERE realm = $1 AND signs_from < (SELECT MAX(signs_from) \
            FROM signing_keys AS other WHERE other.realm = $1 AND other.algorithm = signing_keys.algorithm)";
        sql!(text, self.name()).run(&mut edit.transaction).await?;
        edit.note_change();
        edit.commit().await
    }

    /// `newest_seen` is given when replicas may be doing the same: only the first then adds one.
    async fn add_key(
        &self,
        algorithm: Algorithm,
        notice: Duration,
        newest_seen: Option<u64>,
    ) -> Result {
        let (id, pkcs8) = (random_hex(), SigningKey::generate(algorithm).await?);
        let (realm, mut edit) = (self.name(), self.edit(SETTINGS).await?);
        let newest = sql!(
            "SELECT MAX(signs_from) FROM signing_keys WHERE realm = $1 AND algorithm = $2",
            realm,
            algorithm.name()
        );
        let newest = newest.number(&mut edit.transaction).await?;
        if newest_seen.is_some_and(|seen| seen != newest) {
            return Ok(());
        }
        // One that is still waiting for its turn would take over from this one.
        let waiting =
            "DELETE FROM signing_keys WHERE realm = $1 AND algorithm = $2 AND signs_from > $3";
        sql!(waiting, realm, algorithm.name(), self.now()).run(&mut edit.transaction).await?;
        let sealed = self.service.seal(realm, &id, &pkcs8);
        sql!(
            "INSERT INTO signing_keys VALUES ($1, $2, $3, $4, $5)",
            id,
            realm,
            algorithm.name(),
            sealed,
            self.after(notice)
        )
        .run(&mut edit.transaction)
        .await?;
        tracing::info!(
            realm,
            key = id,
            algorithm = algorithm.name(),
            ?notice,
            "adding a signing key"
        );
        edit.note_change();
        edit.commit().await
    }
}
