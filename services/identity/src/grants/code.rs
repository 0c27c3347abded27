//! Authorization codes.

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use doorward_realm::Client;
use doorward_session::random_token;
use serde::{Deserialize, Serialize};

use super::{Grant, Issued, Terms, invalid_grant, unknown_grant};
use crate::database::{Json, sql};
use crate::failure::Result;
use crate::realm::Realm;
use crate::secret;
use crate::users::{Account, Session};

/// What the request that redeems a code must match.
#[derive(Clone, Deserialize, Serialize)]
pub struct CodeTerms {
    pub redirect_uri: String,
    pub code_challenge: Option<String>,
    pub nonce: Option<String>,
}

pub struct Redemption<'a> {
    pub code: &'a str,
    pub redirect_uri: Option<&'a str>,
    pub code_verifier: Option<&'a str>,
}

#[derive(Deserialize)]
struct StoredCode {
    #[serde(flatten)]
    grant: Grant,
    code: CodeTerms,
    redeemed_at: Option<u64>,
}

impl Account<'_> {
    pub async fn issue_code(
        &mut self,
        client_id: &str,
        session: &Session,
        scopes: Vec<String>,
        code_terms: &CodeTerms,
    ) -> Result<String> {
        let (realm, code) = (self.realm, random_token());
        let terms = Terms {
            scopes,
            issuer: realm.issuer().into(),
            client_epoch: realm.catalog.epoch_of(client_id),
            authentication: session.authentication.clone(),
        };
        let grant = self.create_grant(client_id, Some(&session.id), terms).await?;
        sql!(
            "UPDATE grants SET code_hash = $2, code_json = $3 WHERE id = $1",
            grant.id,
            realm.hash("code", &code),
            Json(code_terms)
        )
        .run(&mut self.transaction)
        .await?;
        sql!(
            "INSERT INTO session_clients VALUES ($1, $2, $3) ON CONFLICT DO NOTHING",
            session.id,
            client_id,
            realm.issuer()
        )
        .run(&mut self.transaction)
        .await?;
        Ok(code)
    }
}

impl Realm {
    pub async fn redeem_code(&self, client: &Client, redemption: Redemption<'_>) -> Result<Issued> {
        let hash = self.hash("code", redemption.code);
        let find = || {
            sql!(
                "SELECT * FROM grants WHERE code_hash = $1 AND client_id = $2 AND expires_at > $3",
                hash,
                client.client_id,
                self.now()
            )
        };
        let grant: Grant = find().first(self.database()).await?.ok_or_else(unknown_grant)?;
        let mut account = self.account_for(&grant).await?;
        // Again, now that nobody else can be redeeming it.
        let stored: StoredCode =
            find().first(&mut account.transaction).await?.ok_or_else(unknown_grant)?;
        let fits = fits_challenge(redemption.code_verifier, stored.code.code_challenge.as_deref());
        // Or an old code from a browser's history would let anyone revoke a public client's tokens.
        if stored.redeemed_at.is_some() && (fits || !client.public) {
            return Err(account.revoke_for_reuse(&stored.grant, "code").await?);
        }
        if redemption.redirect_uri != Some(&stored.code.redirect_uri) {
            return Err(invalid_grant("redirect_uri is not the one of the authorization request."));
        }
        if !fits {
            return Err(invalid_grant(
                "code_verifier does not fit the code_challenge of the authorization request.",
            ));
        }
        sql!("UPDATE grants SET redeemed_at = $2 WHERE id = $1", grant.id, self.now())
            .run(&mut account.transaction)
            .await?;
        account.issue_tokens(client, &grant, &grant.terms.scopes, stored.code.nonce).await
    }
}

/// A verifier with no challenge fails too: someone took the challenge out (RFC 9700, section 4.8).
fn fits_challenge(verifier: Option<&str>, challenge: Option<&str>) -> bool {
    let (Some(verifier), Some(challenge)) = (verifier, challenge) else {
        return verifier == challenge;
    };
    let is_well_formed = (43..=128).contains(&verifier.len())
        && verifier.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte));
    is_well_formed
        && secret::are_equal(
            &URL_SAFE_NO_PAD.encode(digest(&SHA256, verifier.as_bytes())),
            challenge,
        )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_of_rfc_7636_fits_and_half_a_pair_does_not() {
        let verifier = Some("dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk");
        let challenge = Some("E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM");
        assert!(fits_challenge(verifier, challenge) && fits_challenge(None, None));
        assert!(
            !fits_challenge(challenge, challenge)
                && !fits_challenge(verifier, None)
                && !fits_challenge(None, challenge)
        );
    }
}
