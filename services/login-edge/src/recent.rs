//! What is known about credentials that were shown lately. Every request reads it, so unlike in a
//! general cache, a read changes nothing.

use std::collections::{HashMap, VecDeque};

use parking_lot::RwLock;

use crate::cache::{Digest, ENTRY_OVERHEAD};

/// Every entry lives equally long, so the oldest is both the first to expire and the first to make room.
pub struct Recent<V> {
    max_bytes: usize,
    life_ms: u64,
    state: RwLock<State<V>>,
}

struct State<V> {
    /// Each with when it was added.
    entries: HashMap<Digest, (u64, V)>,
    oldest_first: VecDeque<Added>,
    bytes: usize,
}

struct Added {
    key: Digest,
    at_ms: u64,
    bytes: usize,
}

impl<V: Clone> Recent<V> {
    pub fn new(max_bytes: usize, life_ms: u64) -> Self {
        let state = State { entries: HashMap::new(), oldest_first: VecDeque::new(), bytes: 0 };
        Self { max_bytes, life_ms, state: state.into() }
    }

    pub fn get(&self, key: &Digest, now_ms: u64) -> Option<V> {
        let state = self.state.read();
        let (at_ms, value) = state.entries.get(key)?;
        self.is_fresh(*at_ms, now_ms).then(|| value.clone())
    }

    pub fn insert(&self, key: Digest, value: V, bytes: usize, now_ms: u64) {
        let (mut state, bytes) = (self.state.write(), bytes + ENTRY_OVERHEAD);
        state.entries.insert(key, (now_ms, value));
        state.oldest_first.push_back(Added { key, at_ms: now_ms, bytes });
        state.bytes += bytes;
        // A few at a time, unless there is no room: readers wait meanwhile.
        for dropped in 0.. {
            let is_full = state.bytes > self.max_bytes;
            let is_due = |oldest: &mut Added| {
                is_full || (dropped < 8 && !self.is_fresh(oldest.at_ms, now_ms))
            };
            let Some(oldest) = state.oldest_first.pop_front_if(is_due) else { break };
            state.bytes -= oldest.bytes;
            if state.entries.get(&oldest.key).is_some_and(|(at_ms, _)| *at_ms == oldest.at_ms) {
                state.entries.remove(&oldest.key);
            }
        }
    }

    /// A clock that is set back must not prolong anything.
    fn is_fresh(&self, at_ms: u64, now_ms: u64) -> bool {
        now_ms.abs_diff(at_ms) < self.life_ms
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_ends_with_its_life_and_is_then_dropped() {
        let recent = Recent::new(1 << 20, 30);
        recent.insert([1; 32], 'a', 0, 100);
        let seen = [129, 130, 70].map(|now_ms| recent.get(&[1; 32], now_ms));
        assert_eq!(seen, [Some('a'), None, None]);
        recent.insert([2; 32], 'b', 0, 130);
        assert_eq!(recent.state.read().entries.len(), 1);
    }

    #[test]
    fn the_oldest_make_room_but_not_for_their_own_renewal() {
        let recent = Recent::new(3 * (ENTRY_OVERHEAD + 100), 1000);
        for (now_ms, key) in (0..).zip([1, 2, 1, 3, 4]) {
            recent.insert([key; 32], now_ms, 100, now_ms);
        }
        let seen = [1, 2, 3, 4].map(|key| recent.get(&[key; 32], 5));
        assert_eq!(seen, [Some(2), None, Some(3), Some(4)]);
        recent.insert([5; 32], 0, 1 << 20, 5);
        assert_eq!((recent.state.read().entries.len(), recent.state.read().bytes), (0, 0));
    }
}
