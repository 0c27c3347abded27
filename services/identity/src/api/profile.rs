//! The caller's own profile, sessions, consents and audit trail.

use doorward_realm::{Profile, scopes};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::time::Time;
use crate::admin::{Collection, History, HistoryQuery};
use crate::catalog::OWN_CLIENT;
use crate::failure::Result;
use crate::http::{Call, Nothing};
use crate::organizations::Membership;

#[derive(JsonSchema, Serialize)]
pub struct OwnProfile {
    profile: ProfileView,
}

/// What the token's scopes do not reach is null.
#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
struct ProfileView {
    user_id: String,
    is_machine: bool,
    username: Option<String>,
    display_name: Option<String>,
    email_address: Option<String>,
    email_verified: Option<bool>,
    phone_number: Option<String>,
    roles: Option<Vec<String>>,
    features: Option<Vec<String>>,
    organizations: Option<Vec<Membership>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct ProfileChange {
    /// One that is left out stays, and an empty one is removed.
    display_name: Option<String>,
    phone_number: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct NewAddress {
    email_address: String,
    password: String,
}

#[derive(Deserialize, JsonSchema)]
pub struct Confirmation {
    token: String,
}

#[derive(JsonSchema, Serialize)]
pub struct Sessions {
    sessions: Vec<Session>,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
struct Session {
    id: String,
    user_agent: String,
    signed_in_on: Time,
    methods: Vec<String>,
}

#[derive(JsonSchema, Serialize)]
pub struct Consents {
    consents: Vec<Consent>,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
struct Consent {
    client_id: String,
    scopes: Vec<String>,
    granted_on: Time,
}

pub async fn show(call: Call, _: Nothing) -> Result<OwnProfile> {
    let token = call.token()?;
    let shows_roles = token.shows_roles(call.realm.catalog.client(&token.client_id));
    let reaches =
        |scope: &str| if scope == scopes::ROLES { shows_roles } else { token.has_scope(scope) };
    let holder = token
        .holder
        .clone()
        .ok_or_else(|| crate::failure::Failure::forbidden("A client has no profile."))?;
    Ok(OwnProfile::new(holder.user_id, holder.profile, holder.memberships, reaches))
}

pub async fn change(call: Call, sent: ProfileChange) -> Result {
    let mut account = call.account().await?;
    account.change_details(sent.display_name.as_deref(), sent.phone_number.as_deref()).await?;
    account.commit().await.map(drop)
}

pub async fn propose_address(call: Call, sent: NewAddress) -> Result {
    call.propose_address(&sent.email_address, &sent.password).await
}

pub async fn confirm_address(call: Call, sent: Confirmation) -> Result {
    call.confirm_address(&sent.token).await
}

pub async fn sessions(call: Call, _: Nothing) -> Result<Sessions> {
    let sessions = call.realm.sessions(call.user_id()?).await?.into_iter().map(|session| Session {
        id: session.id,
        user_agent: session.browser,
        signed_in_on: Time(session.authentication.at),
        methods: session.authentication.methods,
    });
    Ok(Sessions { sessions: sessions.collect() })
}

pub async fn end_session(call: Call, _: Nothing) -> Result {
    call.end_sessions(Some(call.path_value(0))).await
}

pub async fn end_other_sessions(call: Call, _: Nothing) -> Result {
    call.end_sessions(None).await
}

pub async fn consents(call: Call, _: Nothing) -> Result<Consents> {
    let consents = call.realm.consents(call.user_id()?).await?.into_iter();
    Ok(Consents {
        consents: consents
            .map(|given| Consent {
                client_id: given.client_id,
                scopes: given.scopes,
                granted_on: Time(given.granted_at),
            })
            .collect(),
    })
}

pub async fn withdraw_consent(call: Call, _: Nothing) -> Result {
    let mut account = call.account().await?;
    account.withdraw_consent(call.path_value(0)).await?;
    account.commit().await.map(drop)
}

pub async fn audit_trail(call: Call, _: HistoryQuery) -> Result<History> {
    Collection::Users.history(&call, Some(call.user_id()?)).await.map(History::from)
}

impl OwnProfile {
    /// `reaches` says which scopes the reader has.
    pub fn new(
        user_id: String,
        profile: Profile,
        memberships: Vec<Membership>,
        reaches: impl Fn(&str) -> bool,
    ) -> Self {
        let [name, email, roles, own] =
            [scopes::PROFILE, scopes::EMAIL, scopes::ROLES, OWN_CLIENT].map(reaches);
        let profile = ProfileView {
            user_id,
            is_machine: profile.machine,
            display_name: name.then(|| profile.label().into()),
            roles: roles.then(|| profile.all_roles()),
            features: roles.then(|| profile.all_features()),
            organizations: roles.then_some(memberships),
            username: name.then_some(profile.name),
            email_verified: (email && profile.email.is_some()).then_some(profile.email_verified),
            email_address: profile.email.filter(|_| email),
            phone_number: profile.phone_number.filter(|_| own),
        };
        Self { profile }
    }
}
