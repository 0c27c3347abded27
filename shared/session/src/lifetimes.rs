use std::time::Duration;

use crate::{SessionId, millis};

/// How long someone may take at the provider's login.
pub const PENDING_LOGIN_LIFE: Duration = Duration::from_secs(15 * 60);
const MAX_TRUST: Duration = Duration::from_secs(60);
const MAX_REST_AFTER_ISSUE: Duration = Duration::from_secs(30);
/// Refreshes are spread over the last of so many parts of the time until they are due.
const JITTER_DIVISOR: u64 = 5;

/// When a session ends and when its tokens are refreshed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lifetimes {
    pub sliding: Duration,
    pub absolute: Duration,
    /// Tokens this close to their expiry count as expired.
    pub clock_skew: Duration,
}

impl Default for Lifetimes {
    fn default() -> Self {
        Self {
            sliding: Duration::from_secs(30 * 60),
            absolute: Duration::from_secs(24 * 60 * 60),
            clock_skew: Duration::from_secs(2 * 60),
        }
    }
}

impl Lifetimes {
    /// How long an edge may serve a snapshot without reporting the activity.
    pub fn trust(&self) -> Duration {
        MAX_TRUST.min(self.sliding / 10)
    }

    /// A token that lives shorter than the skew window would be due from birth, so it rests first.
    pub fn refresh_due_at_ms(&self, issued_at_ms: u64, expires_at_ms: u64) -> u64 {
        let rested_at = issued_at_ms + rest_ms(issued_at_ms, expires_at_ms);
        expires_at_ms.saturating_sub(millis(self.clock_skew)).max(rested_at)
    }

    /// The same for one session, with jitter, so that sessions which began together do not fall due together.
    pub fn jittered_refresh_at_ms(
        &self,
        id: SessionId,
        issued_at_ms: u64,
        expires_at_ms: u64,
    ) -> u64 {
        let due_at = self.refresh_due_at_ms(issued_at_ms, expires_at_ms);
        let rest = rest_ms(issued_at_ms, expires_at_ms);
        let (wait, spread) = (due_at - issued_at_ms, (due_at - issued_at_ms) / JITTER_DIVISOR);
        if wait > rest {
            due_at - id.share_of(spread.min(wait - rest))
        } else if rest == millis(MAX_REST_AFTER_ISSUE) {
            // It may come no earlier, and more than half of the token's life is left.
            due_at + id.share_of(spread)
        } else {
            due_at
        }
    }
}

fn rest_ms(issued_at_ms: u64, expires_at_ms: u64) -> u64 {
    (expires_at_ms.saturating_sub(issued_at_ms) / 2).min(millis(MAX_REST_AFTER_ISSUE))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refresh_is_due_one_skew_window_before_expiry() {
        assert_eq!(Lifetimes::default().refresh_due_at_ms(0, 600_000), 480_000);
        let narrow = Lifetimes { clock_skew: Duration::from_secs(6), ..Lifetimes::default() };
        assert_eq!(narrow.refresh_due_at_ms(0, 600_000), 594_000);
    }

    #[test]
    fn a_short_lived_token_rests_for_half_its_life_or_thirty_seconds() {
        assert_eq!(Lifetimes::default().refresh_due_at_ms(1_000, 11_000), 6_000);
        assert_eq!(Lifetimes::default().refresh_due_at_ms(1_000, 101_000), 31_000);
    }

    #[test]
    fn sessions_that_began_together_fall_due_evenly_over_a_window() {
        let due_times = |life_ms| {
            let ids = (0..1000_u128)
                .map(|n| format!("{:032x}", (n * 65_536 / 1000) << 8).parse().unwrap());
            let due = ids.map(|id| Lifetimes::default().jittered_refresh_at_ms(id, 0, life_ms));
            due.collect::<std::collections::BTreeSet<u64>>()
        };
        for (life_ms, window) in [
            (3_600_000, 2_784_000..=3_480_000),
            (300_000, 144_000..=180_000),
            (155_000, 30_000..=35_000),
            (60_000, 30_000..=36_000),
        ] {
            let times = due_times(life_ms);
            assert!(times.len() == 1000 && times.iter().all(|time| window.contains(time)));
            let middle = window.start().midpoint(*window.end());
            assert!((490..=510).contains(&times.range(..middle).count()), "{life_ms}");
        }
        assert_eq!(due_times(10_000), [5000].into());
    }

    #[test]
    fn trust_is_a_minute_or_a_tenth_of_the_sliding_window() {
        assert_eq!(Lifetimes::default().trust(), Duration::from_secs(60));
        let short = Lifetimes { sliding: Duration::from_secs(20), ..Lifetimes::default() };
        assert_eq!(short.trust(), Duration::from_secs(2));
    }
}
