//! Organizations and their members.

use doorward_realm::{Member, Membership, Organization, includes_owner};

use crate::engine::database::{Database, Executor, Transaction};
use crate::engine::row::Row;
use crate::engine::statement::{Json, Statement, sql};
use crate::error::Result;

pub struct StoredOrganization {
    pub organization: Organization,
    pub is_declared: bool,
}

pub async fn lock(
    on: &mut Transaction,
    realm: &str,
    id: &str,
) -> Result<Option<StoredOrganization>> {
    let text = "UPDATE organizations SET name = name WHERE realm = $1 AND id = $2 RETURNING *";
    let read_stored = |row: &Row| {
        let is_declared = row.optional_number("declared_at")?.is_some();
        Ok(StoredOrganization { organization: read(row)?, is_declared })
    };
    sql!(text, realm, id).first(on, read_stored).await
}

pub async fn find(on: &Database, realm: &str, id: &str) -> Result<Option<Organization>> {
    let text = "SELECT * FROM organizations WHERE realm = $1 AND id = $2";
    sql!(text, realm, id).first(on, read).await
}

/// By id, after `after`.
pub async fn after(
    on: &mut Transaction,
    realm: &str,
    after: &str,
    limit: u64,
) -> Result<Vec<Organization>> {
    let text = "SELECT * FROM organizations WHERE realm = $1 AND id > $2 ORDER BY id LIMIT $3";
    sql!(text, realm, after, limit).all(on, read).await
}

/// Each with its organization's id. There must be one user at least.
pub async fn memberships_among(
    on: &mut Transaction,
    realm: &str,
    user_ids: &[&str],
) -> Result<Vec<(String, Member)>> {
    // The empty text keeps SQLite from reading all of the realm's by its primary key.
    let text = "SELECT organization_id, user_id, roles_json FROM memberships WHERE realm || '' = $1 AND user_id IN ({}) AND accepted = 1";
    let read =
        |row: &Row| Ok((row.text(0)?, Member { user_id: row.text(1)?, roles: row.document(2)? }));
    Statement::among(text, &[realm], user_ids).all(on, read).await
}

pub async fn declared_ids(on: &Database, realm: &str) -> Result<Vec<String>> {
    let text = "SELECT id FROM organizations WHERE realm = $1 AND declared_at IS NOT NULL";
    sql!(text, realm).texts(on).await
}

/// Gives whether its id was free.
pub async fn insert(on: &mut Transaction, realm: &str, new: &Organization) -> Result<bool> {
    let text = "INSERT INTO organizations VALUES ($1, $2, $3, $4, NULL) ON CONFLICT DO NOTHING";
    sql!(text, realm, new.id, new.name, Json(&new.features)).changes(on).await
}

pub async fn put(
    on: impl Executor,
    realm: &str,
    new: &Organization,
    declared_at: Option<u64>,
) -> Result {
    let text = "INSERT INTO organizations VALUES ($1, $2, $3, $4, $5) ON CONFLICT (realm, id) \
        DO UPDATE SET name = excluded.name, features_json = excluded.features_json, declared_at = excluded.declared_at";
    sql!(text, realm, new.id, new.name, Json(&new.features), declared_at).run(on).await
}

pub async fn delete(on: impl Executor, realm: &str, id: &str) -> Result {
    sql!("DELETE FROM organizations WHERE realm = $1 AND id = $2", realm, id).run(on).await
}

pub async fn memberships(on: impl Executor, user_id: &str) -> Result<Vec<Membership>> {
    let text = "SELECT id, name, features_json, roles_json FROM memberships JOIN organizations \
        ON organizations.realm = memberships.realm AND id = organization_id WHERE user_id = $1 AND accepted = 1 ORDER BY id";
    sql!(text, user_id).all(on, read_membership).await
}

/// By user id, after `after`.
pub async fn members(
    on: &Database,
    realm: &str,
    id: &str,
    after: &str,
    limit: u64,
) -> Result<Vec<Member>> {
    let text = "SELECT user_id, roles_json FROM memberships WHERE realm = $1 AND organization_id = $2 AND accepted = 1 \
        AND user_id > $3 ORDER BY user_id LIMIT $4";
    let read = |row: &Row| Ok(Member { user_id: row.text(0)?, roles: row.document(1)? });
    sql!(text, realm, id, after, limit).all(on, read).await
}

pub async fn count_owners(on: &mut Transaction, realm: &str, id: &str) -> Result<u64> {
    let text = "SELECT COUNT(*) FROM memberships WHERE realm = $1 AND organization_id = $2 AND owns = 1 AND accepted = 1";
    sql!(text, realm, id).number(on).await
}

pub async fn put_member(on: &mut Transaction, realm: &str, id: &str, member: &Member) -> Result {
    let text = "INSERT INTO memberships VALUES ($1, $2, $3, $4, 1, $5) ON CONFLICT (realm, organization_id, user_id) \
        DO UPDATE SET roles_json = excluded.roles_json, accepted = 1, owns = excluded.owns";
    let owns = u64::from(includes_owner(&member.roles));
    sql!(text, realm, id, member.user_id, Json(&member.roles), owns).run(on).await
}

pub async fn delete_member(on: &mut Transaction, id: &str, user_id: &str) -> Result {
    let text = "DELETE FROM memberships WHERE organization_id = $1 AND user_id = $2";
    sql!(text, id, user_id).run(on).await
}

pub(crate) fn read_membership(row: &Row) -> Result<Membership> {
    Ok(Membership { organization: read(row)?, roles: row.document("roles_json")? })
}

pub(crate) fn read(row: &Row) -> Result<Organization> {
    Ok(Organization {
        id: row.text("id")?,
        name: row.optional_text("name")?,
        features: row.document("features_json")?,
    })
}
