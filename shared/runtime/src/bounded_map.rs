//! The map behind the caches and limiters that every request reads.
//!
//! `moka` is not used for those: its reads write too, and it may refuse to admit a new key, whose
//! limit would then not hold.

use std::collections::HashMap;
use std::hash::Hash;

/// Keeps two generations of entries. When the newer one has half of the weight, the older one is dropped.
pub struct BoundedMap<K, V> {
    newer: Generation<K, V>,
    older: Generation<K, V>,
    max_weight: usize,
}

/// Its own type, so that a caller can drop it after releasing a lock.
pub struct Generation<K, V> {
    entries: HashMap<K, (V, usize)>,
    weight: usize,
}

impl<K: Eq + Hash, V> BoundedMap<K, V> {
    pub fn new(max_weight: usize) -> Self {
        Self { newer: Generation::empty(), older: Generation::empty(), max_weight }
    }

    /// Does not keep the entry any longer. Inserting it again does.
    pub fn get(&self, key: &K) -> Option<&V> {
        let (value, _) = self.newer.entries.get(key).or_else(|| self.older.entries.get(key))?;
        Some(value)
    }

    /// Gives the entries that had to make room. A value of more than half of the weight is not kept.
    pub fn insert(&mut self, key: K, value: V, weight: usize) -> Option<Generation<K, V>> {
        self.newer.remove(&key);
        self.older.remove(&key);
        let room = self.max_weight / 2;
        if weight > room {
            return None;
        }
        let evicted = (self.newer.weight + weight > room).then(|| self.age());
        self.newer.entries.insert(key, (value, weight));
        self.newer.weight += weight;
        evicted
    }

    /// Begins a new generation, and gives the oldest.
    pub fn age(&mut self) -> Generation<K, V> {
        let newer = std::mem::replace(&mut self.newer, Generation::empty());
        std::mem::replace(&mut self.older, newer)
    }
}

impl<K: Eq + Hash, V> Generation<K, V> {
    fn empty() -> Self {
        Self { entries: HashMap::new(), weight: 0 }
    }

    fn remove(&mut self, key: &K) {
        self.weight -= self.entries.remove(key).map_or(0, |(_, weight)| weight);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_weight_is_bounded_and_a_key_that_is_renewed_stays() {
        let mut map = BoundedMap::new(100);
        map.insert(0, "busy", 10);
        for key in 1..1000 {
            map.insert(key, "other", 10);
            assert_eq!(map.get(&0), Some(&"busy"));
            map.insert(0, "busy", 10);
            assert!(map.newer.entries.len() + map.older.entries.len() <= 10);
        }
        assert_eq!((map.get(&999), map.get(&980)), (Some(&"other"), None));
    }

    #[test]
    fn renewing_one_key_evicts_no_other() {
        let mut map = BoundedMap::new(4);
        map.insert("quiet", 0, 1);
        (0..100).for_each(|count| drop(map.insert("busy", count, 1)));
        assert_eq!((map.get(&"quiet"), map.get(&"busy")), (Some(&0), Some(&99)));
    }

    #[test]
    fn a_value_that_is_too_large_leaves_no_older_one_behind() {
        let mut map = BoundedMap::new(100);
        map.insert(0, "old", 1);
        map.insert(0, "new", 51);
        assert_eq!(map.get(&0), None);
    }
}
