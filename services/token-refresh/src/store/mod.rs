//! Where sessions live. Every operation is bounded in time and safe to repeat, because a reply
//! can be lost after the store has acted.

mod memory;
mod redis;
#[cfg(test)]
pub mod tests;

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use async_trait::async_trait;
use aws_lc_rs::digest::{SHA256, digest};
use doorward_proto::DEFAULT_PROVIDER;
use doorward_session::SessionId;
use tokio::time::{Instant, sleep};

pub use self::memory::MemoryStore;
pub use self::redis::{RedisStore, diagnose};

const PERSISTENCE: Duration = Duration::from_secs(120);
const PAUSE_BETWEEN_TRIES: Duration = Duration::from_millis(200);

pub type StoreResult<T> = Result<T, StoreError>;

#[async_trait]
pub trait Store: Send + Sync {
    /// True for the first session that asks for this code. Its reservation then lasts for `ttl`.
    async fn reserve_code(
        &self,
        code_digest: &[u8],
        id: SessionId,
        ttl: Duration,
    ) -> StoreResult<bool>;

    /// Keeps a value for `ttl`. False if another value has its place.
    async fn keep(&self, what: &WriteOnceKey<'_>, value: &[u8], ttl: Duration)
    -> StoreResult<bool>;
    async fn kept(&self, what: &WriteOnceKey<'_>) -> StoreResult<Option<Vec<u8>>>;

    /// Stores generation 1, unless the session exists.
    async fn create(&self, session: NewSession<'_>) -> StoreResult<()>;
    async fn load(&self, id: SessionId) -> StoreResult<Option<Entry>>;
    /// Records activity and keeps the session for `ttl` from now. False if it is gone.
    async fn touch(&self, id: SessionId, now_ms: u64, ttl: Duration) -> StoreResult<bool>;
    /// Replaces the record with the same one under another key, unless a refresh came first.
    async fn reseal(&self, id: SessionId, generation: u64, sealed: &[u8]) -> StoreResult<()>;
    async fn remove(&self, id: SessionId) -> StoreResult<Option<Entry>>;

    /// Ids below `before`, newest first. Some may be of sessions that have expired.
    async fn list(
        &self,
        user: Option<&UserKey>,
        before: Option<SessionId>,
        limit: usize,
    ) -> StoreResult<Vec<SessionId>>;
    /// Drops the listings of expired sessions.
    async fn sweep(&self, now_ms: u64) -> StoreResult<()>;

    /// Decides, atomically, what an attempt to refresh may do.
    async fn claim(&self, attempt: &Attempt) -> StoreResult<Claim>;
    /// Extends the lease, unless another attempt has taken it.
    async fn renew(&self, attempt: &Attempt) -> StoreResult<()>;
    /// Notes that the refresh token is about to be sent. Only `true` permits that.
    async fn mark(&self, attempt: &Attempt) -> StoreResult<bool>;
    /// Gives up the lease and the mark, and bars other attempts for `rest`.
    async fn withdraw(&self, attempt: &Attempt, rest: Duration) -> StoreResult<()>;
    /// Stores the next generation. False if the session has ended or another attempt marked it.
    async fn commit(&self, attempt: &Attempt, sealed: &[u8]) -> StoreResult<bool>;

    /// Appends to the log of ended sessions, once for each session, and trims it to `retention`.
    async fn announce(&self, id: SessionId, now_ms: u64, retention: Duration) -> StoreResult<()>;
    async fn endings_after(&self, cursor: Cursor, limit: usize) -> StoreResult<Vec<Ending>>;
    async fn latest_ending(&self) -> StoreResult<Cursor>;
    /// Returns when the log has passed `cursor`, or after `max_wait`.
    async fn await_ending(&self, cursor: Cursor, max_wait: Duration) -> StoreResult<()>;

    /// Of the server that is nearest to its limit. `None` if the store does not tell.
    async fn memory(&self) -> StoreResult<Option<Memory>> {
        Ok(None)
    }

    /// Whether some sessions can be within reach while others, or the log, are not.
    fn fails_in_parts(&self) -> bool {
        false
    }
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct StoreError(pub String);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Memory {
    pub used_bytes: u64,
    /// 0 for no limit.
    pub limit_bytes: u64,
}

/// A small value that is written once.
pub enum WriteOnceKey<'a> {
    /// A sealed return address, by the key that the edge chose.
    Address(&'a str),
    /// The session that a later login made in the same browser.
    Successor(SessionId),
}

pub struct NewSession<'a> {
    pub id: SessionId,
    pub user: &'a UserKey,
    /// A second key to list it by.
    pub provider_session: Option<&'a UserKey>,
    pub sealed: &'a [u8],
    pub now_ms: u64,
    pub ttl: Duration,
    /// The longest that the session can live.
    pub absolute: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub generation: u64,
    pub sealed: Vec<u8>,
    pub last_active_at_ms: u64,
}

/// One replica's try at moving a session past `generation`.
#[derive(Clone, Debug)]
pub struct Attempt {
    pub id: SessionId,
    pub generation: u64,
    pub owner: String,
    pub lease: Duration,
}

#[derive(Debug, PartialEq)]
pub enum Claim {
    /// The session has ended.
    Missing,
    /// The session is at another generation.
    Moved(Entry),
    /// Another attempt is under way.
    Busy,
    /// An attempt has just failed without spending the token.
    Resting,
    /// A holder may have spent the token and vanished. The store has removed the session.
    Abandoned,
    Granted(Entry),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Ending {
    pub cursor: Cursor,
    pub id: SessionId,
    pub ended_at_ms: u64,
}

/// A place in the log of ended sessions, written as Redis writes a stream id.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Cursor(u64, u64);

/// A digest of a subject, so that key names are bounded and hold no user's text.
#[derive(Clone, Debug, PartialEq)]
pub struct UserKey(String);

impl UserKey {
    pub fn of(subject: &str) -> Self {
        Self(hex(&digest(&SHA256, subject.as_bytes()).as_ref()[..16]))
    }

    /// The prefix keeps it apart from every subject's.
    pub fn of_provider_session(sid: &str) -> Self {
        Self(format!("sid-{}", Self::of(sid).0))
    }

    /// Two providers may give their sessions the same id.
    pub fn of_session_at(provider: &str, sid: &str) -> Self {
        match provider {
            DEFAULT_PROVIDER => Self::of_provider_session(sid),
            name => Self(format!("{}-{name}", Self::of_provider_session(sid).0)),
        }
    }
}

impl fmt::Display for WriteOnceKey<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(key) => write!(formatter, "address:{key}"),
            Self::Successor(id) => write!(formatter, "successor:{id}"),
        }
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}-{}", self.0, self.1)
    }
}

impl FromStr for Cursor {
    type Err = StoreError;

    fn from_str(text: &str) -> StoreResult<Self> {
        let parsed = text
            .split_once('-')
            .and_then(|(time, count)| Some(Self(time.parse().ok()?, count.parse().ok()?)));
        parsed.ok_or_else(|| StoreError("that is not a cursor".into()))
    }
}

/// Repeats a write that must not be lost, and tells `on_failure` of each try that fails.
pub async fn keep_trying<T, F>(
    write: impl Fn() -> F,
    mut on_failure: impl FnMut(&StoreError),
) -> StoreResult<T>
where
    F: Future<Output = StoreResult<T>>,
{
    let deadline = Instant::now() + PERSISTENCE;
    loop {
        match write().await.inspect_err(&mut on_failure) {
            Err(_) if Instant::now() < deadline => sleep(PAUSE_BETWEEN_TRIES).await,
            result => return result.inspect_err(
                |error| tracing::error!(reason = %error, "gave up on a write to the session store"),
            ),
        }
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
