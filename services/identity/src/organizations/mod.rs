//! Organizations and their members. A change locks the member first, and then the organization.

mod declared;

use doorward_realm::defaults::{BASIC, MEMBER, OWNER, beside};
use doorward_realm::{Definition, Organization, check_names};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::database::{Json, Target, sql};
use crate::failure::{Failure, Result};
use crate::realm::Realm;
use crate::users::Account;

/// Each of them is in every token of the user.
const MAX_MEMBERSHIPS: u64 = 20;
pub const MEMBERS_PAGE: u64 = 100;

/// An organization as one member has it, with the role and the feature that everyone has.
#[derive(Clone, Deserialize, JsonSchema, Serialize)]
pub struct Membership {
    #[serde(flatten)]
    pub organization: Organization,
    pub roles: Vec<String>,
}

#[derive(Deserialize, JsonSchema, Serialize)]
#[serde(rename_all(serialize = "camelCase"))]
pub struct Member {
    pub user_id: String,
    pub roles: Vec<String>,
}

#[derive(Deserialize)]
struct Locked {
    declared_at: Option<u64>,
}

impl Realm {
    pub async fn memberships<'a>(
        &self,
        user_id: &str,
        target: impl Into<Target<'a>>,
    ) -> Result<Vec<Membership>> {
        let text = "SELECT id, name, features_json, roles_json FROM memberships JOIN organizations \
            ON organizations.realm = memberships.realm AND id = organization_id WHERE user_id = $1 ORDER BY id";
        sql!(text, user_id).all(target).await
    }

    pub async fn organization(&self, id: &str) -> Result<Organization> {
        let found =
            sql!("SELECT * FROM organizations WHERE realm = $1 AND id = $2", self.name(), id)
                .first(self.database())
                .await?;
        found.ok_or_else(|| Failure::not_found("organization"))
    }

    /// By user id, after `after`.
    pub async fn members(&self, id: &str, after: &str) -> Result<Vec<Member>> {
        let text = "SELECT user_id, roles_json FROM memberships WHERE realm = $1 AND organization_id = $2 AND user_id > $3 ORDER BY user_id LIMIT $4";
        sql!(text, self.name(), id, after, MEMBERS_PAGE).all(self.database()).await
    }

    /// Changes what is given.
    pub async fn change_organization(
        &self,
        id: &str,
        name: Option<String>,
        features: Option<Vec<String>>,
    ) -> Result<Organization> {
        Organization {
            id: "any".into(),
            name: name.clone(),
            features: features.clone().unwrap_or_default(),
        }
        .check()?;
        let text = "UPDATE organizations SET name = COALESCE($3, name), features_json = COALESCE($4, features_json) \
            WHERE realm = $1 AND id = $2 AND declared_at IS NULL RETURNING *";
        match sql!(
            text,
            self.name(),
            id,
            name,
            features.map(|features| Json(beside(BASIC, &features)))
        )
        .first(self.database())
        .await?
        {
            Some(changed) => Ok(changed),
            None => self.organization(id).await.and(Err(declared())),
        }
    }

    pub async fn delete_organization(&self, id: &str) -> Result {
        match sql!(
            "DELETE FROM organizations WHERE realm = $1 AND id = $2 AND declared_at IS NULL",
            self.name(),
            id
        )
        .run(self.database())
        .await?
        {
            0 => self.organization(id).await.and(Err(declared())),
            _ => Ok(()),
        }
    }
}

impl Account<'_> {
    /// With this user as its owner.
    pub async fn found_organization(
        &mut self,
        mut organization: Organization,
    ) -> Result<Membership> {
        organization.check()?;
        organization.features = beside(BASIC, &organization.features);
        let Organization { id, name, features } = &organization;
        sql!(
            "INSERT INTO organizations VALUES ($1, $2, $3, $4, NULL)",
            self.realm.name(),
            id,
            name,
            Json(features)
        )
        .run(&mut self.transaction)
        .await?;
        let roles = vec![MEMBER.into(), OWNER.into()];
        self.store_membership(id, Some(&roles)).await?;
        Ok(Membership { organization, roles })
    }

    /// `None` removes the user. An organization that has an owner keeps one.
    pub async fn set_membership(&mut self, id: &str, roles: Option<&[String]>) -> Result {
        let lock = sql!(
            "UPDATE organizations SET name = name WHERE realm = $1 AND id = $2 RETURNING declared_at",
            self.realm.name(),
            id
        );
        let locked: Locked = lock
            .first(&mut self.transaction)
            .await?
            .ok_or_else(|| Failure::not_found("organization"))?;
        if locked.declared_at.is_some() {
            return Err(declared());
        }
        let owners = || {
            sql!(
                "SELECT COUNT(*) FROM memberships WHERE realm = $1 AND organization_id = $2 AND owns = 1",
                self.realm.name(),
                id
            )
        };
        let (before, after) = (owners(), owners());
        let had_owner = before.number(&mut self.transaction).await? > 0;
        self.store_membership(id, roles).await?;
        if had_owner && after.number(&mut self.transaction).await? == 0 {
            return Err(Failure::conflict("An organization must keep an owner."));
        }
        Ok(())
    }

    async fn store_membership(&mut self, id: &str, roles: Option<&[String]>) -> Result {
        let (realm, roles) = (self.realm.name(), roles.map(|roles| beside(MEMBER, roles)));
        let Some(roles) = roles else {
            let removed = sql!(
                "DELETE FROM memberships WHERE organization_id = $1 AND user_id = $2",
                id,
                self.user.id
            )
            .run(&mut self.transaction)
            .await?;
            return if removed == 0 {
                Ok(())
            } else {
                self.record("MembershipEnded", json!({"organization": id})).await
            };
        };
        check_names("Roles", &roles)?;
        let others = sql!(
            "SELECT COUNT(*) FROM memberships WHERE user_id = $1 AND organization_id <> $2",
            self.user.id,
            id
        );
        if others.number(&mut self.transaction).await? >= MAX_MEMBERSHIPS {
            return Err(Failure::conflict("A user may be a member of 20 organizations."));
        }
        let text = "INSERT INTO memberships VALUES ($1, $2, $3, $4, $5) ON CONFLICT (realm, organization_id, user_id) \
            DO UPDATE SET roles_json = excluded.roles_json, owns = excluded.owns WHERE memberships.roles_json <> excluded.roles_json";
        let owns = u64::from(roles.iter().any(|role| role == OWNER));
        match sql!(text, realm, id, self.user.id, Json(&roles), owns)
            .run(&mut self.transaction)
            .await?
        {
            0 => Ok(()),
            _ => {
                self.record("MembershipChanged", json!({"organization": id, "roles": roles})).await
            }
        }
    }
}

fn declared() -> Failure {
    Failure::conflict("The settings declare this organization. Change it in identity.json.")
}
