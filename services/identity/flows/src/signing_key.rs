use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeySize, PublicKeyComponents};
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED, ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair,
    ParsedPublicKey, RSA_PKCS1_2048_8192_SHA256, RSA_PKCS1_SHA256, RsaKeyPair,
};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use doorward_realm::Algorithm;
use jsonwebtoken::jwk::Jwk;
use serde_json::json;

use crate::failure::{Failure, Result};

pub struct SigningKey {
    pub id: String,
    pub algorithm: Algorithm,
    pub signs_from: u64,
    pub jwk: Jwk,
    /// Parsed once: `jsonwebtoken` would parse and check them for every token.
    pair: Pair,
    public: ParsedPublicKey,
}

enum Pair {
    Rsa(RsaKeyPair),
    P256(EcdsaKeyPair),
}

impl SigningKey {
    /// A new private key in PKCS #8.
    pub async fn generate(algorithm: Algorithm) -> Result<Vec<u8>> {
        let generate = move || match algorithm {
            Algorithm::RS256 => {
                Ok(RsaKeyPair::generate(KeySize::Rsa2048)?.as_der()?.as_ref().to_vec())
            }
            Algorithm::ES256 => Ok(EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?
                .to_pkcs8v1()?
                .as_ref()
                .to_vec()),
        };
        let generated = tokio::task::spawn_blocking(generate).await.map_err(Failure::internal)?;
        generated.map_err(|_: aws_lc_rs::error::Unspecified| {
            Failure::internal("cannot generate a signing key")
        })
    }

    pub fn new(id: String, algorithm: Algorithm, pkcs8: &[u8], signs_from: u64) -> Result<Self> {
        let pair = match algorithm {
            Algorithm::RS256 => RsaKeyPair::from_pkcs8(pkcs8).map(Pair::Rsa),
            Algorithm::ES256 => {
                EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, pkcs8).map(Pair::P256)
            }
        };
        let pair = pair.map_err(|error| {
            Failure::internal(format_args!("the signing key {id} is not usable: {error}"))
        })?;
        let public = match &pair {
            Pair::Rsa(pair) => ParsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA256, pair.public_key()),
            Pair::P256(pair) => ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, pair.public_key()),
        };
        let encode = |bytes: &[u8]| URL_SAFE_NO_PAD.encode(bytes);
        let mut jwk = match &pair {
            Pair::Rsa(pair) => {
                let PublicKeyComponents::<Vec<u8>> { n, e } = pair.public_key().into();
                json!({"kty": "RSA", "n": encode(&n), "e": encode(&e)})
            }
            Pair::P256(pair) => {
                // An uncompressed point: a tag, then both coordinates.
                let (x, y) = pair.public_key().as_ref()[1..].split_at(32);
                json!({"kty": "EC", "crv": "P-256", "x": encode(x), "y": encode(y)})
            }
        };
        jwk["kid"] = json!(id);
        jwk["alg"] = json!(algorithm);
        jwk["use"] = json!("sig");
        Ok(Self {
            id,
            algorithm,
            signs_from,
            jwk: serde_json::from_value(jwk).map_err(Failure::internal)?,
            pair,
            public: public.map_err(Failure::internal)?,
        })
    }

    pub fn has_signed(&self, message: &[u8], signature: &[u8]) -> bool {
        self.public.verify_sig(message, signature).is_ok()
    }

    pub fn sign(&self, message: &[u8]) -> Result<Vec<u8>> {
        let random = SystemRandom::new();
        let signed = match &self.pair {
            Pair::Rsa(pair) => {
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(&RSA_PKCS1_SHA256, &random, message, &mut signature).map(|()| signature)
            }
            Pair::P256(pair) => {
                pair.sign(&random, message).map(|signature| signature.as_ref().to_vec())
            }
        };
        signed.map_err(|_| Failure::internal("cannot sign a token"))
    }
}
