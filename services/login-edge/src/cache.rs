//! Caches that are bounded in bytes and in time.

use std::time::Duration;

use aws_lc_rs::digest::{Context, SHA256, digest};
use moka::sync::Cache;

pub const TOKEN_CACHE_BYTES: u64 = 8 * 1024 * 1024;
pub const ENTRY_OVERHEAD: usize = 512;

/// The key for a credential, which is then not kept itself.
pub type Digest = [u8; 32];

pub fn digest_of(bytes: &[u8]) -> Digest {
    digest(&SHA256, bytes).as_ref().try_into().expect("SHA-256 gives 32 bytes")
}

/// Each part goes in with its length, so that no two lists have the same digest.
pub fn digest_of_parts<'a>(parts: impl Iterator<Item = &'a str>) -> Digest {
    let mut context = Context::new(&SHA256);
    for part in parts {
        context.update(&part.len().to_le_bytes());
        context.update(part.as_bytes());
    }
    context.finish().as_ref().try_into().expect("SHA-256 gives 32 bytes")
}

pub fn bounded<K, V>(max_bytes: u64, ttl: Duration, bytes: fn(&V) -> usize) -> Cache<K, V>
where
    K: std::hash::Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    let weight =
        move |_: &K, value: &V| (bytes(value) + ENTRY_OVERHEAD).try_into().unwrap_or(u32::MAX);
    Cache::builder()
        .max_capacity(max_bytes)
        .eviction_policy(moka::policy::EvictionPolicy::lru())
        .weigher(weight)
        .time_to_live(ttl)
        .build()
}
