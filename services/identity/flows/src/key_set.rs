//! The keys with which a realm signs: always one for RS256 and one for ES256.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use doorward_identity_store::Database;
use doorward_identity_store::signing_keys::{self, StoredKey};
use doorward_realm::Algorithm;
use doorward_session::random_hex;
use serde_json::{Value, json};

use crate::failure::{Failure, Result};
use crate::signing_key::SigningKey;
use crate::vault::Vault;

/// Oldest first. All are published.
#[derive(Default)]
pub struct KeySet(Vec<SigningKey>);

/// The `typ` in a token's header. A token of one type is never taken for another.
#[derive(Clone, Copy)]
pub enum TokenType {
    Id,
    Access,
    Logout,
}

impl KeySet {
    pub fn published(&self) -> Value {
        json!({"keys": self.0.iter().map(|key| &key.jwk).collect::<Vec<_>>()})
    }

    pub(crate) async fn load(database: &Database, vault: &Vault, realm: &str) -> Result<Self> {
        let open = |key: StoredKey| {
            let pkcs8 = vault.unseal(realm, &key.id, &key.sealed)?;
            SigningKey::new(key.id, key.algorithm, &pkcs8, key.signs_from)
        };
        let stored = signing_keys::of_realm(database, realm).await?;
        stored.into_iter().map(open).collect::<Result<_>>().map(Self)
    }

    pub(crate) async fn throwaway() -> Result<Self> {
        let mut keys = Vec::new();
        for algorithm in Algorithm::ALL {
            let pkcs8 = SigningKey::generate(algorithm).await?;
            keys.push(SigningKey::new(random_hex(), algorithm, &pkcs8, 0)?);
        }
        Ok(Self(keys))
    }

    pub(crate) fn sign(
        &self,
        now: u64,
        algorithm: Algorithm,
        kind: TokenType,
        claims: &Value,
    ) -> Result<String> {
        let mut keys = self.0.iter().filter(|key| key.algorithm == algorithm);
        // The first key signs even if the clock of the replica that made it ran ahead.
        let oldest = keys.next();
        let key = keys.rfind(|key| key.signs_from <= now).or(oldest);
        let key = key.ok_or_else(|| Failure::internal("the realm has no signing key"))?;

        let header = json!({"alg": algorithm.name(), "kid": key.id, "typ": kind.name()});
        let mut token =
            [&header, claims].map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        let signature = key.sign(token.as_bytes())?;
        token.push('.');
        URL_SAFE_NO_PAD.encode_string(signature, &mut token);
        Ok(token)
    }

    /// Its issuer and its expiry are for the caller to judge.
    pub(crate) fn verify(&self, kind: TokenType, token: &str) -> Option<Value> {
        let header = jsonwebtoken::decode_header(token)
            .ok()
            .filter(|header| header.typ.as_deref() == Some(kind.name()))?;
        let key = self.0.iter().find(|key| Some(&key.id) == header.kid.as_ref())?;
        let (message, signature) = token.rsplit_once('.')?;
        let is_genuine = key.algorithm.name().parse().ok() == Some(header.alg)
            && key.has_signed(message.as_bytes(), &URL_SAFE_NO_PAD.decode(signature).ok()?);
        let (_, claims) = message.split_once('.').filter(|_| is_genuine)?;
        serde_json::from_slice(&URL_SAFE_NO_PAD.decode(claims).ok()?).ok()
    }
}

impl TokenType {
    fn name(self) -> &'static str {
        match self {
            Self::Id => "JWT",
            Self::Access => "at+jwt",
            Self::Logout => "logout+jwt",
        }
    }
}
