use doorward_realm::{Declaration, Profile, User, fold};

use crate::engine::database::{Database, Executor, Transaction};
use crate::engine::row::Row;
use crate::engine::rows::{self, row};
use crate::engine::statement::{Json, Statement, sql};
use crate::engine::window;
use crate::error::Result;

/// Nothing of the user's changes elsewhere until the transaction ends.
pub async fn lock(on: &mut Transaction, realm: &str, id: &str) -> Result<Option<User>> {
    let text = match on.is_sqlite() {
        // A transaction there holds the only lock for writing from its start.
        true => "SELECT * FROM users WHERE realm = $1 AND id = $2",
        false => "SELECT * FROM users WHERE realm = $1 AND id = $2 FOR NO KEY UPDATE",
    };
    sql!(text, realm, id).first(on, read).await
}

pub async fn find(on: impl Executor, realm: &str, id: &str) -> Result<Option<User>> {
    sql!("SELECT * FROM users WHERE realm = $1 AND id = $2", realm, id).first(on, read).await
}

/// By name or email address, in any letter case.
pub async fn find_by_name(on: &Database, realm: &str, typed: &str) -> Result<Option<User>> {
    let text = match typed.contains('@') {
        true => "SELECT * FROM users WHERE realm = $1 AND folded_email = $2",
        false => "SELECT * FROM users WHERE realm = $1 AND folded_name = $2",
    };
    sql!(text, realm, fold(typed)).first(on, read).await
}

/// By name, from `from` on.
pub async fn page(on: &Database, realm: &str, from: &str, limit: u64) -> Result<Vec<User>> {
    let text =
        "SELECT * FROM users WHERE realm = $1 AND folded_name >= $2 ORDER BY folded_name LIMIT $3";
    sql!(text, realm, fold(from), limit).all(on, read).await
}

/// Those of any realm who have one of these ids, and those of this realm who have one of these
/// names or addresses, folded. Each comes with whether they are in this realm.
pub async fn holding(
    on: &Database,
    realm: &str,
    [ids, names, addresses]: [&[String]; 3],
) -> Result<Vec<(User, bool)>> {
    let mut ids = ids.to_vec();
    for (column, items) in [("folded_name", names), ("folded_email", addresses)] {
        // One look-up for each item. Given `realm = $1 AND … IN`, a PostgreSQL that has no
        // statistics yet takes the realm for a small one, and reads all of it.
        let text = format!(
            "SELECT (SELECT id FROM users WHERE realm = $1 AND {column} = wanted.column1) FROM (VALUES {{}}) AS wanted"
        );
        if !items.is_empty() {
            let found =
                Statement::among(&text, &[realm], items).all(on, |row| row.optional_text(0));
            ids.extend(found.await?.into_iter().flatten());
        }
    }
    ids.sort();
    ids.dedup();
    if ids.is_empty() {
        return Ok(Vec::new());
    }
    let read_both = |row: &Row| Ok((read(row)?, row.text("realm")? == realm));
    Statement::among("SELECT * FROM users WHERE id IN ({})", &[], &ids).all(on, read_both).await
}

/// By name, after `after`, which is folded. Each comes with the time at which they were made.
pub async fn after(
    on: &mut Transaction,
    realm: &str,
    after: &str,
    limit: u64,
) -> Result<Vec<(User, u64)>> {
    let text =
        "SELECT * FROM users WHERE realm = $1 AND folded_name > $2 ORDER BY folded_name LIMIT $3";
    sql!(text, realm, after, limit).all(on, |row| Ok((read(row)?, row.number("created_at")?))).await
}

pub async fn has_undeclared(on: &mut Transaction, realm: &str) -> Result<bool> {
    let text = "SELECT 1 FROM users WHERE realm = $1 AND declared_json IS NULL LIMIT 1";
    Ok(sql!(text, realm).first(on, |_| Ok(())).await?.is_some())
}

pub async fn declared(on: &Database, realm: &str) -> Result<Vec<User>> {
    let text = "SELECT * FROM users WHERE realm = $1 AND declared_json IS NOT NULL";
    sql!(text, realm).all(on, read).await
}

/// A thousand of them at most.
pub async fn with_role(on: &Database, realm: &str, role: &str) -> Result<Vec<User>> {
    let in_window = "SELECT * FROM users \
        WHERE realm = $1 AND folded_name > $2 AND folded_name <= $3 AND profile_json LIKE $4 LIMIT $5";
    let (mut users, mut after) = (Vec::new(), String::new());
    while let room @ 1.. = 1000 - users.len() as u64
        && let Some(last) = window::end_of(on, "users", "folded_name", Some(realm), &after).await?
    {
        let found = sql!(in_window, realm, after, last, format!("%\"{role}\"%"), room);
        users.extend(found.all(on, read).await?);
        after = last;
    }
    users.retain(|user| user.profile.roles.iter().any(|held| held == role));
    Ok(users)
}

/// Whether any realm has it, since an id is unique in the whole database.
pub async fn has_id(on: impl Executor, id: &str) -> Result<bool> {
    Ok(sql!("SELECT COUNT(*) FROM users WHERE id = $1", id).number(on).await? > 0)
}

/// Each with the time at which they were made.
pub async fn insert(on: &mut Transaction, realm: &str, users: &[(&User, u64)]) -> Result {
    let rows = users.iter().map(|(user, created_at)| {
        let User { id, version, profile, password_hash, epoch, .. } = user;
        row![
            id,
            realm,
            fold(&profile.name),
            profile.email.as_deref().map(fold),
            version,
            Json(profile),
            user.declared.as_ref().map(Json),
            password_hash,
            epoch,
            created_at,
            user.wants_second_factor_since,
        ]
    });
    rows::insert(on, "users", rows.collect()).await?;
    let profiles: Vec<_> =
        users.iter().map(|(user, _)| (user.id.as_str(), &user.profile)).collect();
    join_groups(on, realm, &profiles).await
}

pub async fn set_profile(on: &mut Transaction, realm: &str, id: &str, profile: &Profile) -> Result {
    let text = "UPDATE users SET folded_name = $2, folded_email = $3, profile_json = $4, version = version + 1 WHERE id = $1";
    let email = profile.email.as_deref().map(fold);
    sql!(text, id, fold(&profile.name), email, Json(profile)).run(&mut *on).await?;
    sql!("DELETE FROM group_members WHERE user_id = $1", id).run(&mut *on).await?;
    join_groups(on, realm, &[(id, profile)]).await
}

pub async fn set_declaration(on: &mut Transaction, id: &str, declared: &Declaration) -> Result {
    sql!("UPDATE users SET declared_json = $2 WHERE id = $1", id, Json(declared)).run(on).await
}

pub async fn set_password_hash(on: &mut Transaction, id: &str, hash: &str) -> Result {
    sql!("UPDATE users SET password_hash = $2 WHERE id = $1", id, hash).run(on).await
}

pub async fn set_wants_second_factor(on: &mut Transaction, id: &str, since: Option<u64>) -> Result {
    sql!("UPDATE users SET wants_second_factor_since = $2 WHERE id = $1", id, since).run(on).await
}

pub async fn advance_epoch(on: &mut Transaction, id: &str) -> Result {
    sql!("UPDATE users SET epoch = epoch + 1 WHERE id = $1", id).run(on).await
}

pub async fn delete(on: &mut Transaction, id: &str) -> Result {
    sql!("DELETE FROM users WHERE id = $1", id).run(on).await
}

pub(crate) fn read(row: &Row) -> Result<User> {
    Ok(User {
        id: row.text("id")?,
        version: row.number("version")?,
        profile: row.document("profile_json")?,
        declared: row.document("declared_json")?,
        password_hash: row.optional_text("password_hash")?,
        epoch: row.number("epoch")?,
        wants_second_factor_since: row.optional_number("wants_second_factor_since")?,
    })
}

async fn join_groups(on: &mut Transaction, realm: &str, users: &[(&str, &Profile)]) -> Result {
    let rows = users
        .iter()
        .flat_map(|(id, profile)| profile.groups.iter().map(move |group| row![realm, group, id]));
    rows::insert(on, "group_members", rows.collect()).await
}
