//! What is known about credentials that were shown lately. Every request reads it, so unlike in a
//! general cache, a read changes nothing.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use parking_lot::RwLock;

use crate::cache::{Digest, ENTRY_OVERHEAD};

/// Every entry lives equally long, so the oldest is both the first to expire and the first to make room.
pub struct Recent<V> {
    max_bytes: usize,
    life: Duration,
    state: RwLock<State<V>>,
}

struct State<V> {
    /// Each with when it was added.
    entries: HashMap<Digest, (Instant, V)>,
    oldest_first: VecDeque<Added>,
    bytes: usize,
}

struct Added {
    key: Digest,
    at: Instant,
    bytes: usize,
}

impl<V: Clone> Recent<V> {
    pub fn new(max_bytes: usize, life: Duration) -> Self {
        let state = State { entries: HashMap::new(), oldest_first: VecDeque::new(), bytes: 0 };
        Self { max_bytes, life, state: state.into() }
    }

    pub fn get(&self, key: &Digest, now: Instant) -> Option<V> {
        let state = self.state.read();
        let (at, value) = state.entries.get(key)?;
        self.is_fresh(*at, now).then(|| value.clone())
    }

    pub fn insert(&self, key: Digest, value: V, bytes: usize, now: Instant) {
        let (mut state, bytes) = (self.state.write(), bytes + ENTRY_OVERHEAD);
        state.entries.insert(key, (now, value));
        state.oldest_first.push_back(Added { key, at: now, bytes });
        state.bytes += bytes;
        // A few at a time, unless there is no room: readers wait meanwhile.
        for dropped in 0.. {
            let is_full = state.bytes > self.max_bytes;
            let is_due =
                |oldest: &mut Added| is_full || (dropped < 8 && !self.is_fresh(oldest.at, now));
            let Some(oldest) = state.oldest_first.pop_front_if(is_due) else { break };
            state.bytes -= oldest.bytes;
            if state.entries.get(&oldest.key).is_some_and(|(at, _)| *at == oldest.at) {
                state.entries.remove(&oldest.key);
            }
        }
    }

    fn is_fresh(&self, at: Instant, now: Instant) -> bool {
        now.duration_since(at) < self.life
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn an_entry_ends_with_its_life_and_is_then_dropped() {
        let (recent, start) = (Recent::new(1 << 20, 30 * SECOND), Instant::now());
        recent.insert([1; 32], 'a', 0, start);
        let seen = [29, 30].map(|seconds| recent.get(&[1; 32], start + seconds * SECOND));
        assert_eq!(seen, [Some('a'), None]);
        recent.insert([2; 32], 'b', 0, start + 30 * SECOND);
        assert_eq!(recent.state.read().entries.len(), 1);
    }

    #[test]
    fn the_oldest_make_room_but_not_for_their_own_renewal() {
        let (recent, start) =
            (Recent::new(3 * (ENTRY_OVERHEAD + 100), 30 * SECOND), Instant::now());
        for (second, key) in (0..).zip([1, 2, 1, 3, 4]) {
            recent.insert([key; 32], second, 100, start + second * SECOND);
        }
        let now = start + 5 * SECOND;
        assert_eq!(
            [1, 2, 3, 4].map(|key| recent.get(&[key; 32], now)),
            [Some(2), None, Some(3), Some(4)]
        );
        recent.insert([5; 32], 0, 1 << 20, now);
        let state = recent.state.read();
        assert_eq!((state.entries.len(), state.bytes), (0, 0));
    }
}
