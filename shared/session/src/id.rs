use std::fmt;
use std::str::FromStr;

use crate::random::random_bytes;

const RANDOM_BITS: u32 = 80;

/// 48 bits of time and 80 random ones, so that ids sort by age, as numbers and as text.
///
/// An id is no credential: only a sealed cookie that holds it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SessionId(u128);

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("a session id is 32 lower-case hexadecimal digits")]
pub struct InvalidSessionId;

impl SessionId {
    pub fn generate(now_ms: u64) -> Self {
        let random = u128::from_be_bytes(random_bytes()) >> (u128::BITS - RANDOM_BITS);
        Self(u128::from(now_ms) << RANDOM_BITS | random)
    }

    /// Random bits for spreading sessions over shards.
    pub fn low_byte(self) -> u8 {
        self.0.to_le_bytes()[0]
    }

    /// A share of `whole` that differs from one session to the next, and is the same on every replica.
    pub fn share_of(self, whole: u64) -> u64 {
        let fraction = (self.0 >> u8::BITS) & 0xFFFF;
        ((u128::from(whole) * fraction) >> 16) as u64
    }
}

impl fmt::Display for SessionId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:032x}", self.0)
    }
}

impl FromStr for SessionId {
    type Err = InvalidSessionId;

    fn from_str(text: &str) -> Result<Self, InvalidSessionId> {
        let is_digit = |byte: u8| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
        if text.len() != 32 || !text.bytes().all(is_digit) {
            return Err(InvalidSessionId);
        }
        u128::from_str_radix(text, 16).map(Self).map_err(|_| InvalidSessionId)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_sort_by_age_and_survive_text() {
        let (older, newer) = (SessionId::generate(999), SessionId::generate(1000));
        assert!(older < newer && older.to_string() < newer.to_string());
        assert_eq!(newer.to_string().parse(), Ok(newer));
        assert_ne!(newer, SessionId::generate(1000));
    }

    #[test]
    fn only_the_exact_form_parses() {
        for text in ["", "abc", &"A".repeat(32), &format!("+{}", "a".repeat(31)), &"a".repeat(33)] {
            assert_eq!(text.parse::<SessionId>(), Err(InvalidSessionId), "{text}");
        }
    }
}
