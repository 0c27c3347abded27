//! Refresh tokens. A spent one is remembered until it would have expired, to notice its reuse.

use doorward_realm::Client;
use serde::Deserialize;

use super::{Grant, Issued, split_scopes, unknown_grant};
use crate::database::sql;
use crate::failure::{Failure, Result};
use crate::realm::Realm;

#[derive(Deserialize)]
struct RefreshRow {
    #[serde(flatten)]
    grant: Grant,
    spent_at: Option<u64>,
}

impl Realm {
    /// `scope` narrows the new access token, and not the grant.
    pub async fn refresh(
        &self,
        client: &Client,
        token: &str,
        scope: Option<&str>,
    ) -> Result<Issued> {
        let hash = self.hash("token", token);
        let text = "SELECT grants.*, spent_at FROM tokens JOIN grants ON id = grant_id \
            WHERE hash = $1 AND kind = 'refresh' AND tokens.client_id = $2 AND tokens.expires_at > $3";
        let find = || sql!(text, hash, client.client_id, self.now());
        let grant: Grant = find().first(self.database()).await?.ok_or_else(unknown_grant)?;
        let mut account = self.account_for(&grant).await?;
        // Again, now that nobody else can be spending it.
        let stored: RefreshRow =
            find().first(&mut account.transaction).await?.ok_or_else(unknown_grant)?;
        if stored.spent_at.is_some() {
            return Err(account.revoke_for_reuse(&stored.grant, "refresh token").await?);
        }
        let scopes = scope
            .map(split_scopes)
            .filter(|scopes| !scopes.is_empty())
            .unwrap_or_else(|| grant.terms.scopes.clone());
        if !scopes.iter().all(|scope| grant.terms.scopes.contains(scope)) {
            return Err(Failure::refused(
                "invalid_scope",
                "A refresh cannot ask for a scope that was not granted.",
            ));
        }
        sql!("UPDATE tokens SET spent_at = $2 WHERE hash = $1", hash, self.now())
            .run(&mut account.transaction)
            .await?;
        account.issue_tokens(client, &grant, &scopes, None).await
    }
}
