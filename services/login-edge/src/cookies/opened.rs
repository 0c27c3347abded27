//! Session cookies that have been opened, so that a busy browser's next request need not open its own
//! again. This remembers what a cookie says, and nothing about whether its session still holds.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use constant_time_eq::constant_time_eq;
use doorward_session::KeyRing;

use super::DecodedCookie;
use crate::ttl_cache::TtlCache;

/// Small, since opening a cookie costs about as much as fetching it from memory that has gone cold.
const CACHE_BYTES: usize = 2 * 1024 * 1024;
/// A browser is given a new cookie at least this often.
const TTL: Duration = Duration::from_secs(60);
/// Remembering each would be wasted on a crowd. A busy cookie soon has its turn.
const REMEMBER_ONE_IN: u32 = 16;

pub struct OpenedCookies {
    /// By the cookie's end, which is its authentication tag.
    known: TtlCache<[u8; 32], Arc<Opened>>,
    openings: AtomicU32,
}

struct Opened {
    text: Box<[u8]>,
    keys: Arc<KeyRing>,
    decoded: DecodedCookie,
}

impl Default for OpenedCookies {
    fn default() -> Self {
        let known = TtlCache::new(CACHE_BYTES, TTL);
        Self { known, openings: 0.into() }
    }
}

impl OpenedCookies {
    /// Once the keys have changed, each cookie must open anew.
    pub fn get_or_open<E>(
        &self,
        text: &[u8],
        keys: Arc<KeyRing>,
        open: impl FnOnce(&KeyRing) -> Result<DecodedCookie, E>,
    ) -> Result<DecodedCookie, E> {
        let (Some(end), now) = (text.last_chunk(), Instant::now()) else {
            return open(&keys);
        };
        if let Some(known) = self.known.get(end, now)
            && Arc::ptr_eq(&known.keys, &keys)
            && constant_time_eq(&known.text, text)
        {
            return Ok(known.decoded.clone());
        }
        let decoded = open(&keys)?;
        if self.openings.fetch_add(1, Ordering::Relaxed).is_multiple_of(REMEMBER_ONE_IN) {
            let opened = Opened { text: text.into(), keys, decoded: decoded.clone() };
            // The text, and about as much again for what it says.
            self.known.insert(*end, opened.into(), 2 * text.len(), now);
        }
        Ok(decoded)
    }
}

#[cfg(test)]
mod tests {
    use doorward_session::SessionId;

    use super::*;

    #[test]
    fn only_the_same_text_under_the_same_keys_is_spared_opening() {
        let (opened, keys) = (OpenedCookies::default(), Arc::new(KeyRing::throwaway()));
        let decoded = DecodedCookie {
            id: SessionId::generate(1),
            generation: 1,
            snapshot: None,
            scope: None,
        };
        let is_remembered = |text: &[u8], keys| opened.get_or_open(text, keys, |_| Err(())).is_ok();
        let mut text = [b'a'; 64];
        opened.get_or_open(&text, keys.clone(), |_| Ok::<_, ()>(decoded)).unwrap();
        assert!(is_remembered(&text, keys.clone()));
        assert!(!is_remembered(&text, KeyRing::throwaway().into()));
        text[0] = b'b';
        assert!(!is_remembered(&text, keys));
    }
}
