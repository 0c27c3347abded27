//! Key names, version 1. Whatever one script touches shares a `{hash tag}`, and so a Cluster slot.

use doorward_session::SessionId;

use crate::store::{UserKey, WriteOnceKey, hex};

pub const SHARDS: u8 = 16;
pub const ENDINGS: &str = "doorward:v1:{ended}";

pub fn session(id: SessionId) -> String {
    format!("doorward:v1:session:{{{id}}}")
}

pub fn code(digest: &[u8]) -> String {
    format!("doorward:v1:code:{}", hex(digest))
}

pub fn kept(what: &WriteOnceKey<'_>) -> String {
    format!("doorward:v1:{what}")
}

pub fn announced(id: SessionId) -> String {
    format!("{ENDINGS}:{id}")
}

pub fn shard_of(id: SessionId) -> u8 {
    id.low_byte() % SHARDS
}

/// Session ids, all with score 0, so that they sort as text and so by age.
pub fn live(shard: u8) -> String {
    format!("doorward:v1:live:{{{shard}}}")
}

/// Like [`live`], for one user.
pub fn of_user(user: &UserKey) -> String {
    format!("doorward:v1:user:{}", user.0)
}

/// `id:user`, scored by the earliest time at which the session can have expired.
pub fn due(shard: u8) -> String {
    format!("doorward:v1:due:{{{shard}}}")
}

/// In the same slot as `key`. Nothing stays in it.
pub fn scratch(key: &str) -> String {
    if key.contains('{') {
        format!("{key}:scratch")
    } else {
        format!("doorward:v1:scratch:{{{key}}}")
    }
}
