//! Rates, counted in each replica's memory.
//!
//! `governor` is not used: its keyed store has no bound, and it cannot ask without also counting.

use std::hash::{BuildHasher, Hash, RandomState};
use std::net::IpAddr;

use doorward_config::Rates;
use doorward_identity_flows::failure::{Failure, Result};
use doorward_identity_flows::realm::Realm;
use doorward_identity_flows::throttle::network_of;
use doorward_runtime::BoundedMap;
use parking_lot::Mutex;

const MAX_KEYS: usize = 65_536;
/// A burst may use this many seconds' worth at once.
const BURST_SECONDS: f64 = 5.0;
const WRONG_SECRETS_PER_SECOND: f64 = 1.0;
const WRONG_SECRETS_AT_ONCE: f64 = 30.0;
/// By one user to their account. Each leaves a row in the audit trail.
const CHANGES_PER_SECOND: f64 = 0.2;
const CHANGES_AT_ONCE: f64 = 100.0;

pub struct Limiters {
    addresses: Limiter,
    clients: Limiter,
    wrong_secrets: Limiter,
    changes: Limiter,
    /// Which addresses have shown which client's secret.
    proven: Mutex<BoundedMap<u64, ()>>,
    hasher: RandomState,
}

struct Limiter {
    interval_ms: f64,
    burst_ms: f64,
    /// When each key's debt will be paid off.
    clear_at: Mutex<BoundedMap<u64, f64>>,
}

impl Limiters {
    pub fn new(rates: Rates) -> Self {
        let limiter = |rate: usize| Limiter::new(rate as f64, rate as f64 * BURST_SECONDS);
        Self {
            addresses: limiter(rates.per_address),
            clients: limiter(rates.per_client),
            wrong_secrets: Limiter::new(WRONG_SECRETS_PER_SECOND, WRONG_SECRETS_AT_ONCE),
            changes: Limiter::new(CHANGES_PER_SECOND, CHANGES_AT_ONCE),
            proven: BoundedMap::new(MAX_KEYS).into(),
            hasher: RandomState::new(),
        }
    }

    pub fn admit_address(&self, address: IpAddr, now_ms: u64) -> Result {
        self.addresses.take(self.key(network_of(address)), now_ms, 1.0)
    }

    pub fn admit_caller(&self, realm: &Realm, client_id: &str) -> Result {
        self.clients.take(self.key((realm.name(), client_id)), realm.now(), 1.0)
    }

    pub fn admit_change(&self, user_id: &str, now_ms: u64) -> Result {
        self.changes.take(self.key(user_id), now_ms, 1.0)
    }

    /// Past the limit even the right secret is refused, or guessing could go on. An address that
    /// has shown it before is spared, so that nobody behind the same proxy can lock a client out.
    pub fn admit_secret(&self, realm: &Realm, client_id: &str, is_right: bool) -> Result {
        let key = self.key_of_guesser(realm, client_id);
        if is_right && self.is_proven(key) {
            return Ok(());
        }
        self.wrong_secrets.take(key, realm.now(), if is_right { 0.0 } else { 1.0 })?;
        if is_right {
            self.proven.lock().insert(key, (), 1);
        }
        Ok(())
    }

    /// Whether the right secret would be admitted. It counts nothing.
    pub fn admit_attempt(&self, realm: &Realm, client_id: &str) -> Result {
        let key = self.key_of_guesser(realm, client_id);
        if self.is_proven(key) { Ok(()) } else { self.wrong_secrets.take(key, realm.now(), 0.0) }
    }

    /// Asking keeps the key from being forgotten.
    fn is_proven(&self, key: u64) -> bool {
        let mut proven = self.proven.lock();
        let is_known = proven.get(&key).is_some();
        if is_known {
            proven.insert(key, (), 1);
        }
        is_known
    }

    fn key_of_guesser(&self, realm: &Realm, client_id: &str) -> u64 {
        self.key((realm.name(), client_id, realm.address.map(network_of)))
    }

    fn key(&self, parts: impl Hash) -> u64 {
        self.hasher.hash_one(parts)
    }
}

impl Limiter {
    fn new(per_second: f64, burst: f64) -> Self {
        let interval_ms = 1000.0 / per_second;
        Self {
            interval_ms,
            burst_ms: (burst - 1.0) * interval_ms,
            clear_at: BoundedMap::new(MAX_KEYS).into(),
        }
    }

    fn take(&self, key: u64, now_ms: u64, cost: f64) -> Result {
        let now_ms = now_ms as f64;
        let mut all = self.clear_at.lock();
        let clear_at = all.get(&key).map_or(now_ms, |known| known.max(now_ms));
        let is_refused = clear_at - now_ms > self.burst_ms;
        // Also for a refusal, so that a key which keeps asking is not forgotten.
        all.insert(key, clear_at + if is_refused { 0.0 } else { cost * self.interval_ms }, 1);
        if is_refused {
            metrics::counter!("doorward_requests_shed_total", "reason" => "rate").increment(1);
            return Err(Failure::too_many((clear_at - now_ms - self.burst_ms) as u64));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_passes_and_then_the_rate_holds_for_each_key() {
        let limiter = Limiter::new(10.0, 3.0);
        let passed =
            |key, now_ms| (0..10).filter(|_| limiter.take(key, now_ms, 1.0).is_ok()).count();
        assert_eq!(
            [passed(1, 1000), passed(2, 1000), passed(1, 1099), passed(1, 1200), passed(1, 9000)],
            [3, 3, 0, 2, 3]
        );
    }

    #[test]
    fn a_key_that_is_being_refused_is_not_forgotten_among_many_others() {
        let limiter = Limiter::new(1.0, 1.0);
        assert!(limiter.take(0, 0, 1.0).is_ok());
        for key in 1..3 * MAX_KEYS as u64 {
            assert!(limiter.take(key, 0, 1.0).is_ok() && limiter.take(0, 0, 1.0).is_err());
        }
    }
}
