//! The keys with which a realm signs: always one for RS256 and one for ES256.

mod rotation;
mod signing_key;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use doorward_realm::Algorithm;
use jsonwebtoken::{DecodingKey, Validation};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

pub use rotation::NOTICE;

use self::signing_key::SigningKey;
use crate::Service;
use crate::database::sql;
use crate::failure::{Failure, Result};
use crate::realm::Realm;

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

#[derive(Deserialize)]
struct StoredKey {
    id: String,
    algorithm: Algorithm,
    sealed: String,
    signs_from: u64,
}

impl KeySet {
    pub async fn load(service: &Service, realm: &str) -> Result<Self> {
        let stored: Vec<StoredKey> = all_in(realm).all(&service.database).await?;
        let open = |key: StoredKey| {
            let pkcs8 = service.unseal(realm, &key.id, &key.sealed)?;
            SigningKey::new(key.id, key.algorithm, &pkcs8, key.signs_from)
        };
        stored.into_iter().map(open).collect::<Result<_>>().map(Self)
    }

    pub async fn throwaway() -> Result<Self> {
        let mut keys = Vec::new();
        for algorithm in Algorithm::ALL {
            keys.push(SigningKey::new(
                doorward_session::random_hex(),
                algorithm,
                &SigningKey::generate(algorithm).await?,
                0,
            )?);
        }
        Ok(Self(keys))
    }

    pub fn published(&self) -> Value {
        json!({"keys": self.0.iter().map(|key| &key.jwk).collect::<Vec<_>>()})
    }
}

impl Realm {
    pub fn sign(&self, algorithm: Algorithm, kind: TokenType, claims: &Value) -> Result<String> {
        let (now, mut keys) =
            (self.now(), self.catalog.keys.0.iter().filter(|key| key.algorithm == algorithm));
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

    /// The claims of a token that this realm signed. Its expiry is for the caller to judge.
    pub fn verify<T: DeserializeOwned>(&self, kind: TokenType, token: &str) -> Option<T> {
        let header = jsonwebtoken::decode_header(token)
            .ok()
            .filter(|header| header.typ.as_deref() == Some(kind.name()))?;
        let key = self.catalog.keys.0.iter().find(|key| Some(&key.id) == header.kid.as_ref())?;
        let mut validation = Validation::new(key.algorithm.name().parse().ok()?);
        (validation.validate_exp, validation.validate_aud) = (false, false);
        let claims: Value =
            jsonwebtoken::decode(token, &DecodingKey::from_jwk(&key.jwk).ok()?, &validation)
                .ok()?
                .claims;
        self.has_issuer(claims["iss"].as_str()?).then(|| serde_json::from_value(claims).ok())?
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

fn all_in(realm: &str) -> crate::database::Statement {
    sql!("SELECT * FROM signing_keys WHERE realm = $1 ORDER BY algorithm DESC, signs_from", realm)
}
