//! From a request's cookies to its session. A snapshot that is still trusted costs no call.

mod follow;

use std::sync::Arc;

use doorward_config::ProviderName;
use doorward_proto::Session;
use doorward_session::{Clock, Lifetimes, SessionId, millis};
use moka::sync::Cache;
use prost::Message;
use tonic::Status;

use crate::cache::bounded;
use crate::cookies::{Cookies, DecodedCookie, Jar};
use crate::ended::{EndedSessions, Liveness};
use crate::token_refresh::TokenRefresh;

const CACHE_BYTES: u64 = 16 * 1024 * 1024;
/// In an outage, how long a session is served before its next call waits for the time-out.
const PAUSE_AFTER_FAILURE_MS: u64 = 2000;

pub struct Resolver {
    pub ended: EndedSessions,
    cookies: Cookies,
    token_refresh: TokenRefresh,
    /// For cookies that hold only an id, and for browsers that have not got the newest cookie.
    cache: Cache<SessionId, CachedSession>,
    /// Apart, because asking about these records no activity.
    followed: Cache<SessionId, CachedSession>,
    trust_ms: u64,
    default_provider: ProviderName,
    clock: Clock,
}

#[derive(Default)]
pub struct Resolved {
    pub session: Option<Arc<Session>>,
    pub set_cookies: Vec<String>,
}

#[derive(Clone)]
struct CachedSession {
    snapshot: Arc<Session>,
    ask_at_ms: u64,
}

impl Resolver {
    pub fn new(
        cookies: Cookies,
        token_refresh: TokenRefresh,
        lifetimes: Lifetimes,
        default_provider: ProviderName,
        clock: Clock,
    ) -> Self {
        let cache = || {
            bounded(CACHE_BYTES, lifetimes.sliding, |cached: &CachedSession| {
                cached.snapshot.encoded_len()
            })
        };
        Self {
            ended: EndedSessions::default(),
            cookies,
            token_refresh,
            cache: cache(),
            followed: cache(),
            trust_ms: millis(lifetimes.trust()),
            default_provider,
            clock,
        }
    }

    /// An error means that the answer is not known now; the cookie must stay.
    pub async fn resolve(&self, jar: &Jar<'_>, refresh_now: bool) -> Result<Resolved, Status> {
        let resolved = self.look_up(jar, refresh_now).await?;
        if resolved.session.as_deref().is_some_and(|session| self.is_outdated(session)) {
            let reason = "the session began before there was a provider whose users its subject could pass for";
            tracing::warn!(scheme = "cookie", reason, "re-authentication required");
            return Ok(Resolved { session: None, set_cookies: self.cookies.clear_session(jar) });
        }
        Ok(resolved)
    }

    pub fn is_outdated(&self, session: &Session) -> bool {
        self.default_provider.is_outdated(session.identity())
    }

    async fn look_up(&self, jar: &Jar<'_>, refresh_now: bool) -> Result<Resolved, Status> {
        let mut decoded = match self.cookies.read_session(jar) {
            Ok(Some(decoded)) => decoded,
            Ok(None) => return Ok(Resolved::default()),
            Err(error) => {
                tracing::warn!(scheme = "cookie", reason = %error, "authentication failed");
                return Ok(Resolved {
                    session: None,
                    set_cookies: self.cookies.clear_session(jar),
                });
            }
        };
        let DecodedCookie { id, generation, .. } = decoded;
        let in_cookie = decoded.snapshot.take().map(CachedSession::new);
        let now_ms = self.clock.now_ms();
        let is_trusted = |cached: &CachedSession| {
            !refresh_now && now_ms < cached.ask_at_ms && self.may_serve(id, &cached.snapshot)
        };
        if let Some(cached) = in_cookie.as_ref().filter(|cached| is_trusted(cached)) {
            return Ok(Resolved {
                session: Some(cached.snapshot.clone()),
                set_cookies: Vec::new(),
            });
        }

        let cookie_version = in_cookie.as_ref().map(CachedSession::version);
        let in_cache =
            self.cache.get(&id).filter(|cached| cached.snapshot.generation >= generation);
        let newest = in_cookie.into_iter().chain(in_cache).max_by_key(CachedSession::version);
        match newest {
            _ if self.ended.contains(id) => {
                Ok(self.signed_out(jar, id, newest.as_ref(), "the session was ended"))
            }
            Some(cached) if now_ms >= cached.snapshot.absolute_expires_at_ms => Ok(self
                .signed_out(jar, id, Some(&cached), "the session reached its absolute lifetime")),
            Some(cached) if is_trusted(&cached) => {
                let cookie_is_stale =
                    cookie_version.is_some_and(|version| version < cached.version());
                let set_cookies =
                    cookie_is_stale.then(|| self.cookies.write_session(jar, &cached.snapshot));
                Ok(Resolved {
                    session: Some(cached.snapshot),
                    set_cookies: set_cookies.unwrap_or_default(),
                })
            }
            // Boxed, or every request would carry and copy the room for a call that few make.
            newest => Box::pin(self.ask(jar, &decoded, newest, refresh_now)).await,
        }
    }

    /// Refreshes a session whose claims are from before `since_ms`. One that cannot be refreshed
    /// counts as absent, and keeps its cookie for the rules that ask less.
    pub async fn no_older_than(
        &self,
        since_ms: u64,
        jar: &Jar<'_>,
        resolved: Resolved,
    ) -> Result<Resolved, Status> {
        // A session without tokens was never at the provider.
        let is_fresh = |session: &Session| {
            session.token_expires_at_ms.is_none()
                || session.refreshed_at_ms.max(session.started_at_ms) >= since_ms
        };
        let stale = resolved.session.as_deref().filter(|session| !is_fresh(session));
        let Some(id) = stale.and_then(|session| session.id.parse().ok()) else {
            return Ok(resolved);
        };
        if let Some(CachedSession { snapshot, .. }) =
            self.cache.get(&id).filter(|cached| is_fresh(&cached.snapshot))
        {
            let set_cookies = self.cookies.write_session(jar, &snapshot);
            return Ok(Resolved { session: Some(snapshot), set_cookies });
        }
        match self
            .token_refresh
            .fresh_since(stale.map_or("", |session| &session.identity().provider), id, since_ms)
            .await?
            .filter(|_| !self.ended.contains(id))
        {
            Some(snapshot) if is_fresh(&snapshot) || snapshot.refresh_due_at_ms.is_some() => {
                Ok(self.adopt(jar, id, snapshot))
            }
            Some(_) => {
                let reason = "the session has no refresh token, so the directory cannot be asked again \
                              within IdentityToken.LifetimeMinutes";
                tracing::warn!(session = %id, scheme = "cookie", reason, "re-authentication required");
                Ok(Resolved::default())
            }
            None => {
                self.forget(id);
                Ok(self.signed_out(jar, id, None, "the session could not be refreshed"))
            }
        }
    }

    /// Takes a snapshot that token-refresh has just made, and gives its cookie.
    pub fn adopt(&self, jar: &Jar<'_>, id: SessionId, snapshot: Session) -> Resolved {
        let (set_cookies, snapshot) =
            (self.cookies.write_session(jar, &snapshot), Arc::new(snapshot));
        self.cache.insert(id, CachedSession::new(snapshot.clone()));
        Resolved { session: Some(snapshot), set_cookies }
    }

    /// Refuses the session here at once, without waiting to hear of it on the stream.
    pub fn forget(&self, id: SessionId) {
        self.ended.add(id, self.clock.now_ms());
        self.cache.invalidate(&id);
    }

    async fn ask(
        &self,
        jar: &Jar<'_>,
        decoded: &DecodedCookie,
        cached: Option<CachedSession>,
        refresh_now: bool,
    ) -> Result<Resolved, Status> {
        let (id, provider) = (decoded.id, decoded.provider());
        let is_usable = |cached: &CachedSession| {
            !refresh_now
                && cached.snapshot.holds_at(self.clock.now_ms())
                && self.may_serve(id, &cached.snapshot)
        };
        let has_usable_snapshot = cached.as_ref().is_some_and(is_usable);
        let mut answer =
            self.token_refresh.refresh_for_request(provider, id, has_usable_snapshot).await;
        if let (true, Ok(Some(current))) = (refresh_now, &answer) {
            // Naming the generation makes the call safe to repeat.
            answer = self.token_refresh.refresh(provider, id, Some(current.generation)).await;
        }
        match answer {
            // The logout may have come while we waited.
            _ if self.ended.contains(id) => {
                Ok(self.signed_out(jar, id, cached.as_ref(), "the session was ended"))
            }
            Ok(Some(snapshot)) => Ok(self.adopt(jar, id, snapshot)),
            Ok(None) => {
                self.forget(id);
                Ok(self.signed_out(
                    jar,
                    id,
                    cached.as_ref(),
                    "the session has expired or could not be refreshed",
                ))
            }
            Err(status) => {
                let Some(CachedSession { snapshot, .. }) = cached.filter(is_usable) else {
                    return Err(status);
                };
                let now_ms = self.clock.now_ms();
                tracing::warn!(session = %id, reason = status.message(), "serving a snapshot that could not be confirmed");
                let ask_at_ms =
                    Some(now_ms + PAUSE_AFTER_FAILURE_MS).filter(|&later| snapshot.holds_at(later));
                self.cache.insert(
                    id,
                    CachedSession {
                        snapshot: snapshot.clone(),
                        ask_at_ms: ask_at_ms.unwrap_or(now_ms),
                    },
                );
                Ok(Resolved { session: Some(snapshot), set_cookies: Vec::new() })
            }
        }
    }

    fn may_serve(&self, id: SessionId, snapshot: &Session) -> bool {
        self.ended.liveness(id, snapshot.last_active_at_ms) == Liveness::Live
    }

    fn signed_out(
        &self,
        jar: &Jar<'_>,
        id: SessionId,
        cached: Option<&CachedSession>,
        reason: &str,
    ) -> Resolved {
        let subject = cached.map(|cached| cached.snapshot.identity().subject.as_str());
        tracing::warn!(session = %id, subject, scheme = "cookie", reason, "re-authentication required");
        Resolved { session: None, set_cookies: self.cookies.clear_session(jar) }
    }
}

impl CachedSession {
    fn new(snapshot: Arc<Session>) -> Self {
        Self { ask_at_ms: snapshot.trusted_until_ms, snapshot }
    }

    fn version(&self) -> (u64, u64) {
        (self.snapshot.generation, self.snapshot.last_active_at_ms)
    }
}
