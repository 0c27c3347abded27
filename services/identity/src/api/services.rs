//! For other services: those that sign their requests, and those on the private listener.

use doorward_realm::Profile;
use doorward_realm::defaults::{SERVICE_ACCOUNT, beside};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::organizations::author;
use super::profile::OwnProfile;
use super::time::Time;
use crate::failure::{Failure, Result};
use crate::http::{Call, Caller, Nothing};

#[derive(JsonSchema, Serialize)]
pub struct ServiceAccount {
    name: String,
    roles: Vec<String>,
}

/// Whom it is about is in the body, since a plain signature does not cover the path.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct FeatureChange {
    user_id: Option<String>,
    organization_id: Option<String>,
    features: Vec<String>,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct UpstreamToken {
    access_token: String,
    expires_on: Time,
}

pub async fn describe_signer(call: Call, _: Nothing) -> Result<ServiceAccount> {
    let Caller::Signer(signer) = call.caller else {
        return Err(Failure::forbidden("This needs a signature."));
    };
    Ok(ServiceAccount { roles: beside(SERVICE_ACCOUNT, &signer.roles), name: signer.name })
}

pub async fn set_features(call: Call, sent: FeatureChange) -> Result {
    match (sent.user_id, sent.organization_id) {
        (Some(id), None) => {
            let mut account = call.account_of(&id).await?;
            account
                .save(Profile { features: sent.features, ..account.user.profile.clone() })
                .await?;
            account.commit().await.map(drop)
        }
        (None, Some(id)) => call
            .realm
            .change_organization(&id, None, Some(sent.features), author(&call))
            .await
            .map(drop),
        _ => Err(Failure::invalid("Give either userId or organizationId.")),
    }
}

pub async fn user(call: Call, _: Nothing) -> Result<OwnProfile> {
    let user = call
        .realm
        .user(call.path_value(0))
        .await?
        .filter(|user| user.profile.enabled)
        .ok_or_else(|| Failure::not_found("user"))?;
    let memberships = call.realm.memberships(&user.id, call.realm.database()).await?;
    Ok(OwnProfile::new(user.id, user.profile, memberships, |_| true))
}

pub async fn upstream_token(call: Call, _: Nothing) -> Result<UpstreamToken> {
    let tokens = call.realm.upstream_tokens(call.path_value(0), call.path_value(1)).await?;
    Ok(UpstreamToken { access_token: tokens.access_token, expires_on: Time(tokens.expires_at) })
}
