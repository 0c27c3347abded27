//! The parts of a session that need no network: its id, its lifetimes and its sealing.

mod clock;
mod cookie_keys;
mod id;
mod key_ring;
mod lifetimes;
mod random;

pub use clock::{Clock, millis};
pub use id::{InvalidSessionId, SessionId};
pub use key_ring::{KeyRing, KeyRingError, OpenError, Purpose};
pub use lifetimes::{Lifetimes, PENDING_LOGIN_LIFE};
pub use random::{random_bytes, random_hex, random_token};
