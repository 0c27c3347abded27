//! One document of the provider's, fetched by one caller at a time. The last good copy is kept.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use crate::error::ProviderError;

const MAX_AGE: Duration = Duration::from_secs(10 * 60);
const RETRY_WHEN_STALE: Duration = Duration::from_secs(30);
const PAUSE_BETWEEN_FETCHES: Duration = Duration::from_secs(1);
const PAUSE_FOR_STRANGERS: Duration = Duration::from_secs(5);

pub(crate) struct Cached<T> {
    copy: Mutex<Option<CacheEntry<T>>>,
    turn: tokio::sync::Mutex<Attempts>,
}

/// Who supplied the token that the cached copy cannot explain.
#[derive(Clone, Copy)]
pub(crate) enum Source {
    /// Worth waiting for a fetch: failing would end a session.
    Provider,
    /// Anyone can send a bearer token, so these never wait out the rate limit.
    Stranger,
}

struct CacheEntry<T> {
    value: Arc<T>,
    renew_at: Instant,
}

#[derive(Default)]
struct Attempts {
    failed: Option<(Instant, ProviderError)>,
    refetched_at: Option<Instant>,
    refetch_outage: Option<ProviderError>,
}

impl<T> Default for Cached<T> {
    fn default() -> Self {
        Self { copy: Mutex::default(), turn: tokio::sync::Mutex::default() }
    }
}

type Fetched<T> = Result<T, ProviderError>;

impl<T> Cached<T> {
    /// `fetch` runs only if there is no copy yet, or for one caller when the copy is old.
    pub async fn get(&self, fetch: impl Future<Output = Fetched<T>>) -> Fetched<Arc<T>> {
        match self.current_and_due() {
            Some((value, false)) => return Ok(value),
            Some((value, true)) => return Ok(self.replace(value, fetch.await)),
            None => {}
        }
        let asked_at = Instant::now();
        let mut attempts = self.turn.lock().await;
        if let Some(value) = self.current() {
            return Ok(value);
        }
        if let Some((failed_at, error)) = &attempts.failed
            && asked_at < *failed_at + PAUSE_BETWEEN_FETCHES
        {
            return Err(error.clone());
        }
        let fetched = fetch.await;
        attempts.failed = fetched.as_ref().err().map(|error| (Instant::now(), error.clone()));
        fetched.map(|value| self.store(value))
    }

    /// Fetches again because `outdated` seems to be, as far as the rate limit allows. A token
    /// from the provider is not refused for an outage: that is an error of its own.
    pub async fn refetch(
        &self,
        outdated: Arc<T>,
        source: Source,
        fetch: impl Future<Output = Fetched<T>>,
    ) -> Fetched<Arc<T>> {
        let asked_at = Instant::now();
        let mut attempts = self.turn.lock().await;
        let current = self.current().unwrap_or(outdated);
        match (attempts.refetched_at, source) {
            (Some(last), Source::Provider) if last > asked_at => {
                return attempts.refetch_outage.clone().map_or(Ok(current), Err);
            }
            (Some(last), Source::Provider) => sleep_until(last + PAUSE_BETWEEN_FETCHES).await,
            (Some(last), Source::Stranger) if asked_at < last + PAUSE_FOR_STRANGERS => {
                return Ok(current);
            }
            _ => {}
        }
        attempts.refetched_at = Some(Instant::now());
        let fetched = fetch.await;
        attempts.refetch_outage = fetched.as_ref().err().filter(|error| error.is_outage()).cloned();
        match (&attempts.refetch_outage, source) {
            (Some(outage), Source::Provider) => Err(outage.clone()),
            _ => Ok(self.replace(current, fetched)),
        }
    }

    fn current(&self) -> Option<Arc<T>> {
        self.copy.lock().as_ref().map(|copy| copy.value.clone())
    }

    fn current_and_due(&self) -> Option<(Arc<T>, bool)> {
        let mut copy = self.copy.lock();
        let (copy, now) = (copy.as_mut()?, Instant::now());
        let due = now >= copy.renew_at;
        if due {
            copy.renew_at = now + RETRY_WHEN_STALE;
        }
        Some((copy.value.clone(), due))
    }

    fn replace(&self, last_good: Arc<T>, fetched: Fetched<T>) -> Arc<T> {
        match fetched {
            Ok(value) => self.store(value),
            Err(error) => {
                tracing::warn!(reason = %error, "keeping the last good copy of a provider document");
                last_good
            }
        }
    }

    fn store(&self, value: T) -> Arc<T> {
        let value = Arc::new(value);
        *self.copy.lock() =
            Some(CacheEntry { value: value.clone(), renew_at: Instant::now() + MAX_AGE });
        value
    }
}

#[cfg(test)]
mod tests {
    use std::future::ready;

    use super::*;

    fn outage() -> impl Future<Output = Fetched<u8>> {
        ready(Err(ProviderError::Misconfigured("away".into())))
    }

    #[tokio::test(start_paused = true)]
    async fn an_old_copy_is_renewed_and_outlives_an_outage() {
        let cached = Cached::default();
        assert_eq!(*cached.get(ready(Ok(1))).await.unwrap(), 1);
        assert_eq!(*cached.get(ready(Ok(2))).await.unwrap(), 1);
        tokio::time::advance(MAX_AGE).await;
        assert_eq!(*cached.get(outage()).await.unwrap(), 1);
        tokio::time::advance(RETRY_WHEN_STALE).await;
        assert_eq!(*cached.get(ready(Ok(3))).await.unwrap(), 3);
    }

    #[tokio::test(start_paused = true)]
    async fn a_failed_first_fetch_is_not_repeated_at_once() {
        let cached = Cached::default();
        assert!(cached.get(outage()).await.is_err());
        assert!(cached.get(ready(Ok(1))).await.is_err());
        tokio::time::advance(PAUSE_BETWEEN_FETCHES).await;
        assert_eq!(*cached.get(ready(Ok(2))).await.unwrap(), 2);
    }

    #[tokio::test(start_paused = true)]
    async fn strangers_cannot_use_up_the_fetches_that_sessions_need() {
        let cached = Cached::default();
        let first = cached.get(ready(Ok(1))).await.unwrap();
        assert_eq!(
            *cached.refetch(first.clone(), Source::Stranger, ready(Ok(2))).await.unwrap(),
            2
        );
        assert_eq!(
            *cached.refetch(first.clone(), Source::Stranger, ready(Ok(3))).await.unwrap(),
            2
        );
        assert_eq!(
            *cached.refetch(first.clone(), Source::Provider, ready(Ok(4))).await.unwrap(),
            4
        );
        assert_eq!(*cached.refetch(first, Source::Provider, outage()).await.unwrap(), 4);
    }
}
