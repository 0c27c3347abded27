//! For what every request looks up. Unlike in a general cache, a read changes nothing.

use std::hash::Hash;
use std::time::{Duration, Instant};

use doorward_runtime::BoundedMap;
use parking_lot::RwLock;

use crate::cache::ENTRY_OVERHEAD;

/// Bounded in bytes, and every entry lives equally long.
pub struct TtlCache<K, V> {
    ttl: Duration,
    state: RwLock<State<K, V>>,
}

struct State<K, V> {
    /// Each with when it was added.
    entries: BoundedMap<K, (Instant, V)>,
    aged_at: Instant,
}

impl<K: Eq + Hash, V: Clone> TtlCache<K, V> {
    pub fn new(max_bytes: usize, ttl: Duration) -> Self {
        let state = State { entries: BoundedMap::new(max_bytes), aged_at: Instant::now() };
        Self { ttl, state: state.into() }
    }

    pub fn get(&self, key: &K, now: Instant) -> Option<V> {
        let state = self.state.read();
        let (added_at, value) = state.entries.get(key)?;
        (now.duration_since(*added_at) < self.ttl).then(|| value.clone())
    }

    pub fn insert(&self, key: K, value: V, bytes: usize, now: Instant) {
        let mut state = self.state.write();
        // Without this, expired entries would stay until their room is needed.
        let expired = (now.duration_since(state.aged_at) >= self.ttl).then(|| state.entries.age());
        let evicted = state.entries.insert(key, (now, value), bytes + ENTRY_OVERHEAD);
        if expired.is_some() || evicted.is_some() {
            state.aged_at = now;
        }
        // Readers need not wait while those are freed.
        drop(state);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn an_entry_ends_with_its_life_and_is_later_dropped() {
        let (cache, start) = (TtlCache::new(1 << 20, 30 * SECOND), Instant::now());
        cache.insert(1, 'a', 0, start);
        let seen = [29, 30].map(|seconds| cache.get(&1, start + seconds * SECOND));
        assert_eq!(seen, [Some('a'), None]);
        cache.insert(2, 'b', 0, start + 50 * SECOND);
        cache.insert(3, 'c', 0, start + 79 * SECOND);
        cache.insert(4, 'd', 0, start + 80 * SECOND);
        assert!(cache.state.read().entries.get(&1).is_none());
        assert_eq!(cache.get(&3, start + 80 * SECOND), Some('c'));
    }

    #[test]
    fn the_oldest_make_room() {
        let (cache, now) = (TtlCache::new(4 * (ENTRY_OVERHEAD + 100), SECOND), Instant::now());
        (1..=5).for_each(|key| cache.insert(key, (), 100, now));
        assert_eq!([1, 3, 5].map(|key| cache.get(&key, now).is_some()), [false, true, true]);
    }
}
