//! Session cookies that have been opened, so that a browser's next request need not open its own
//! again. This remembers what a cookie says, and nothing about whether its session still holds.

use std::sync::Arc;

use doorward_session::{Clock, KeyRing};
use prost::Message;

use super::Presented;
use crate::cache::digest_of;
use crate::recent::Recent;

const CACHE_BYTES: usize = 16 * 1024 * 1024;
/// A browser is given a new cookie at least this often.
const LIFE_MS: u64 = 60_000;

#[derive(Clone)]
pub struct OpenedCookies {
    /// By the digest of the whole cookie, and with the keys that opened it.
    known: Arc<Recent<(Presented, Arc<KeyRing>)>>,
    clock: Clock,
}

impl Default for OpenedCookies {
    fn default() -> Self {
        Self { known: Recent::new(CACHE_BYTES, LIFE_MS).into(), clock: Clock::default() }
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
        let (digest, now_ms) = (digest_of(text), self.clock.now_ms());
        if let Some((presented, _)) = self
            .known
            .get(&digest, now_ms)
            .filter(|(_, opened_with)| Arc::ptr_eq(opened_with, &keys))
        {
            return Ok(presented);
        }
        let presented = open()?;
        let bytes = presented.snapshot.as_deref().map_or(0, Message::encoded_len);
        self.known.insert(digest, (presented.clone(), keys), bytes, now_ms);
        Ok(presented)
    }
}
