//! Session cookies that have been opened, so that a browser's next request need not open its own
//! again. This remembers what a cookie says, and nothing about whether its session still holds.

use std::sync::Arc;
use std::time::Duration;

use doorward_session::KeyRing;
use moka::sync::Cache;
use prost::Message;

use super::Presented;
use crate::credentials_cache::{Digest, bounded, digest_of};

const CACHE_BYTES: u64 = 16 * 1024 * 1024;
/// A browser is given a new cookie at least this often.
const LIFE: Duration = Duration::from_secs(60);

/// By the digest of the whole cookie, and with the keys that opened it.
#[derive(Clone)]
pub struct OpenedCookies(Cache<Digest, (Presented, Arc<KeyRing>)>);

impl Default for OpenedCookies {
    fn default() -> Self {
        Self(bounded(CACHE_BYTES, LIFE, |(presented, _)| {
            presented.snapshot.as_deref().map_or(0, Message::encoded_len)
        }))
    }
}

impl OpenedCookies {
    /// Once the keys have changed, each cookie must open anew.
    pub fn get_or_open<E>(
        &self,
        text: &[u8],
        keys: Arc<KeyRing>,
        open: impl FnOnce() -> Result<Presented, E>,
    ) -> Result<Presented, E> {
        let digest = digest_of(text);
        if let Some((presented, _)) =
            self.0.get(&digest).filter(|(_, opened_with)| Arc::ptr_eq(opened_with, &keys))
        {
            return Ok(presented);
        }
        open().inspect(|presented| self.0.insert(digest, (presented.clone(), keys)))
    }
}
