//! What tokens, introspection and UserInfo say, by the scopes that were granted.

use doorward_realm::{Client, ConsentType, Profile, scopes};
use serde_json::{Map, Value, json};

use super::ActiveToken;
use crate::organizations::Membership;
use crate::realm::Realm;
use crate::users::Authentication;

/// The user behind a token.
#[derive(Clone)]
pub struct Holder {
    pub grant_id: String,
    pub user_id: String,
    pub session_id: Option<String>,
    pub profile: Profile,
    pub memberships: Vec<Membership>,
    pub authentication: Authentication,
}

impl Realm {
    /// Who the token is about.
    pub fn subject_claims(&self, client: &Client, token: &ActiveToken) -> Value {
        let (subject, roles) = match &token.holder {
            Some(holder) => (&holder.user_id, holder.profile.all_roles()),
            None => (&client.client_id, client.roles.clone()),
        };
        let mut claims = json!({"sub": subject});
        if let Some(Holder { profile, .. }) = &token.holder {
            if token.has_scope(scopes::PROFILE) {
                (claims["name"], claims["preferred_username"]) =
                    (json!(profile.label()), json!(profile.name));
            }
            if let Some(email) = profile.email.as_ref().filter(|_| token.has_scope(scopes::EMAIL)) {
                (claims["email"], claims["email_verified"]) =
                    (json!(email), json!(profile.email_verified));
            }
        }
        if token.shows_roles(Some(client)) || (token.holder.is_none() && !roles.is_empty()) {
            claims["realm_access"] = json!({"roles": roles});
            if let Some(holder) = &token.holder {
                claims["features"] = holder.profile.all_features().into();
                for Membership { organization, roles } in &holder.memberships {
                    claims["organizations"][&organization.id] =
                        json!({"roles": roles, "features": organization.features});
                }
            }
        }
        let access = self.resource_access(token, &roles);
        if !access.is_empty() {
            claims["resource_access"] = access.into();
        }
        claims
    }

    /// With the issuer, the times, and how the user signed in.
    pub(super) fn timed_claims(&self, client: &Client, token: &ActiveToken) -> Value {
        let mut claims = self.subject_claims(client, token);
        claims["iss"] = json!(token.issuer);
        claims["iat"] = json!(token.issued_at / 1000);
        claims["exp"] = json!(token.issued_at / 1000 + token.life_seconds());
        if let Some(Holder { authentication, session_id, .. }) = &token.holder {
            (claims["auth_time"], claims["amr"]) =
                (json!(authentication.at / 1000), json!(authentication.methods));
            if let Some(session_id) = session_id {
                claims["sid"] = json!(session_id);
            }
        }
        claims
    }

    /// The audience is each API that a scope leads to, or else the client itself.
    pub fn access_claims(&self, client: &Client, token: &ActiveToken) -> Value {
        let mut claims = self.timed_claims(client, token);
        let apis: Vec<&str> =
            self.catalog.apis_addressed_by(&token.scopes).map(|api| api.name.as_str()).collect();
        claims["aud"] = match apis[..] {
            [] => json!(client.client_id),
            [api] => json!(api),
            _ => json!(apis),
        };
        (claims["client_id"], claims["scope"]) =
            (json!(client.client_id), json!(token.scopes.join(" ")));
        claims
    }

    fn resource_access(&self, token: &ActiveToken, held: &[String]) -> Map<String, Value> {
        let (shows_roles, shows_permissions) =
            (token.has_scope(scopes::ROLES), token.has_scope(scopes::PERMISSIONS));
        let apis = self
            .catalog
            .apis_addressed_by(&token.scopes)
            .filter(|_| shows_roles || shows_permissions);
        apis.map(|api| {
            let mut access = json!({});
            if shows_roles {
                access["roles"] = api.roles_among(held).map(|role| role.name.as_str()).collect();
            }
            if shows_permissions {
                access["permissions"] = api.permissions_of(held).into();
            }
            (api.name.clone(), access)
        })
        .collect()
    }
}

impl ActiveToken {
    /// The realm's own apps get them with the profile, so that a gateway works with its usual scopes.
    pub fn shows_roles(&self, client: Option<&Client>) -> bool {
        let is_own_app = client.is_some_and(|client| client.consent_type == ConsentType::Implicit);
        self.has_scope(scopes::ROLES) || (is_own_app && self.has_scope(scopes::PROFILE))
    }

    pub fn life_seconds(&self) -> u64 {
        (self.expires_at.saturating_sub(self.issued_at) + 500) / 1000
    }
}
