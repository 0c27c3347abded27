//! Deriving a key costs more than opening a cookie with it, so session cookies share their salts.

use std::collections::HashMap;
use std::sync::Arc;

use aws_lc_rs::aead::LessSafeKey;
use parking_lot::{Mutex, RwLock};

use crate::random::random_bytes;

/// Far under the 2^32 values for which random nonces are safe.
const SEALS_FOR_A_SALT: u32 = 1 << 20;
/// A few for each edge.
const MAX_REMEMBERED: usize = 1024;

pub type Salt = [u8; 12];

#[derive(Default)]
pub struct CookieKeys {
    /// This process's salt, and how many more cookies it may seal.
    own: Mutex<(Salt, u32)>,
    derived: RwLock<HashMap<Salt, Arc<LessSafeKey>>>,
}

impl CookieKeys {
    pub fn next_salt(&self) -> Salt {
        let (salt, left) = &mut *self.own.lock();
        if *left == 0 {
            (*salt, *left) = (random_bytes(), SEALS_FOR_A_SALT);
        }
        *left -= 1;
        *salt
    }

    pub fn get(&self, salt: &Salt) -> Option<Arc<LessSafeKey>> {
        self.derived.read().get(salt).cloned()
    }

    /// Only for a key that has opened a cookie, so that forged ones displace nothing.
    pub fn remember(&self, salt: Salt, key: Arc<LessSafeKey>) {
        let mut derived = self.derived.write();
        if derived.len() >= MAX_REMEMBERED {
            derived.clear();
        }
        derived.insert(salt, key);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_salt_is_replaced_when_it_has_sealed_its_share() {
        let keys = CookieKeys::default();
        let first = keys.next_salt();
        assert_eq!(keys.own.lock().1, SEALS_FOR_A_SALT - 1);
        keys.own.lock().1 = 1;
        assert!(keys.next_salt() == first && keys.next_salt() != first);
        assert_ne!(CookieKeys::default().next_salt(), first);
    }
}
