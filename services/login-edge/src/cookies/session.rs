//! The session cookie: `doorward=<count>.<text>`, then `doorward.1=<text>` and so on.
//!
//! The count makes a chunk that is left over from a longer cookie harmless.

use std::borrow::Cow;
use std::sync::Arc;

use cookie::CookieBuilder;
use cookie::time::Duration;
use doorward_policy::host_name;
use doorward_proto::Session;
use doorward_proto::storage::v1::session_cookie::Content;
use doorward_proto::storage::v1::{ScopedCookie, SessionCookie, SessionReference};
use doorward_session::{KeyRing, OpenError, Purpose, SessionId};

use super::jar::CookieKind;
use super::names::is_chunk_of;
use super::{Cookies, Jar, open_with};

/// With its name and attributes, a chunk stays under the 4096 bytes that browsers must accept.
const CHUNK_BYTES: usize = 3900;

#[derive(Clone)]
pub struct DecodedCookie {
    pub id: SessionId,
    pub generation: u64,
    pub snapshot: Option<Arc<Session>>,
    /// Absent for the default provider's users, at the hosts that the login's cookie reaches.
    pub scope: Option<Arc<Scope>>,
}

pub struct Scope {
    provider: String,
    host: String,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum UnreadableCookie {
    #[error("the session cookie cannot be opened: {0}")]
    Unopened(#[from] OpenError),
    #[error("the session cookie was made for another host")]
    OtherHost,
}

impl DecodedCookie {
    /// Empty for the default provider.
    pub fn provider(&self) -> &str {
        self.scope.as_ref().map_or("", |scope| &scope.provider)
    }

    fn host(&self) -> &str {
        self.scope.as_ref().map_or("", |scope| &scope.host)
    }
}

impl Cookies {
    pub fn read_session(&self, jar: &Jar<'_>) -> Result<Option<DecodedCookie>, UnreadableCookie> {
        let (count, first) = match jar.get(self.session_name(jar)) {
            Some([count @ b'1'..=b'9', b'.', first @ ..]) => (usize::from(count - b'0'), first),
            None if !self.has_session(jar) => return Ok(None),
            _ => return Err(OpenError::Damaged.into()),
        };
        let mut text = Cow::from(first);
        for index in 1..count {
            text.to_mut().extend_from_slice(
                jar.get(&self.chunk_name(jar, index)).ok_or(OpenError::Damaged)?,
            );
        }
        let decoded =
            self.opened.get_or_open(&text, self.keys.get(), |keys| open_session(keys, &text))?;
        let is_for_here = match jar.kind {
            CookieKind::Own => decoded.host().is_empty(),
            CookieKind::HandedOff(host) => {
                !decoded.host().is_empty()
                    && host.is_none_or(|host| host_name(host) == decoded.host())
            }
        };
        if is_for_here { Ok(Some(decoded)) } else { Err(UnreadableCookie::OtherHost) }
    }

    pub fn has_session(&self, jar: &Jar<'_>) -> bool {
        self.chunks_in(jar).next().is_some()
    }

    pub fn write_session(&self, jar: &Jar<'_>, snapshot: &Session) -> Vec<String> {
        let mut chunks = self.chunks_of(jar, snapshot, true);
        let header_bytes: usize =
            chunks.iter().map(|(name, value)| name.len() + value.len() + "=; ".len()).sum();
        if header_bytes > self.max_session_bytes
            || header_bytes + self.pending_bytes(jar) > self.max_header_bytes()
        {
            chunks = self.chunks_of(jar, snapshot, false);
        }
        let unused = self.chunks_in(jar).filter(|seen| chunks.iter().all(|(name, _)| name != seen));
        let written = chunks.iter().map(|chunk| self.set(jar, snapshot, chunk));
        written.chain(unused.map(|name| self.clear(jar, name))).collect()
    }

    /// A cookie that names the session alone, and so is always one chunk.
    pub fn write_reference(&self, jar: &Jar<'_>, snapshot: &Session) -> String {
        self.chunks_of(jar, snapshot, false)
            .iter()
            .map(|chunk| self.set(jar, snapshot, chunk))
            .collect()
    }

    pub fn clear_session(&self, jar: &Jar<'_>) -> Vec<String> {
        self.chunks_in(jar).map(|name| self.clear(jar, name)).collect()
    }

    pub(super) fn session_bytes(&self, jar: &Jar<'_>) -> usize {
        self.chunks_in(jar).map(|name| name.len() + jar.get(name).unwrap_or_default().len()).sum()
    }

    /// Without a `max_age` a cookie ends when the browser closes.
    pub(super) fn with_max_age<'a>(
        &self,
        session: &Session,
        cookie: CookieBuilder<'a>,
    ) -> CookieBuilder<'a> {
        if !self.settings.is_persistent {
            return cookie;
        }
        let left_ms = session.absolute_expires_at_ms.saturating_sub(session.last_active_at_ms);
        cookie.max_age(Duration::seconds(left_ms.div_ceil(1000).try_into().unwrap_or_default()))
    }

    fn set(&self, jar: &Jar<'_>, session: &Session, (name, value): &(String, String)) -> String {
        self.with_max_age(session, self.beside_session(jar, name, value)).to_string()
    }

    fn clear(&self, jar: &Jar<'_>, name: &str) -> String {
        self.beside_session(jar, name, "").max_age(Duration::ZERO).to_string()
    }

    fn content_for(&self, jar: &Jar<'_>, session: &Session, is_whole: bool) -> Content {
        let reference = SessionReference { id: session.id.clone(), generation: session.generation };
        if !jar.is_handed_off() && session.identity().is_of_default_provider() {
            return if is_whole {
                Content::Snapshot(session.clone())
            } else {
                Content::Reference(reference)
            };
        }
        let host = match jar.kind {
            CookieKind::Own => String::new(),
            CookieKind::HandedOff(Some(host)) => host_name(host),
            // A renewal keeps its host. Should the old cookie no longer open, no host has this name.
            CookieKind::HandedOff(None) => {
                self.read_session(jar).ok().flatten().map_or("?".into(), |old| old.host().into())
            }
        };
        Content::Scoped(ScopedCookie {
            snapshot: is_whole.then(|| session.clone()),
            reference: (!is_whole).then_some(reference),
            provider: session.identity().provider.clone(),
            host,
        })
    }

    fn chunks_of(&self, jar: &Jar<'_>, session: &Session, is_whole: bool) -> Vec<(String, String)> {
        let content = Some(self.content_for(jar, session, is_whole));
        let text = self.seal(Purpose::SessionCookie, &SessionCookie { content });
        let count = text.len().div_ceil(CHUNK_BYTES);
        let chunk = |index: usize| {
            let part = &text[index * CHUNK_BYTES..text.len().min((index + 1) * CHUNK_BYTES)];
            (
                self.chunk_name(jar, index),
                if index == 0 { format!("{count}.{part}") } else { part.into() },
            )
        };
        (0..count).map(chunk).collect()
    }

    fn session_name(&self, jar: &Jar<'_>) -> &str {
        if jar.is_handed_off() { &self.names.handed_off } else { &self.names.session }
    }

    fn chunk_name(&self, jar: &Jar<'_>, index: usize) -> String {
        let name = self.session_name(jar);
        if index == 0 { name.into() } else { format!("{name}.{index}") }
    }

    fn chunks_in<'a>(&self, jar: &Jar<'a>) -> impl Iterator<Item = &'a str> {
        let cookie = self.session_name(jar);
        jar.pairs.iter().map(|(name, _)| *name).filter(|name| is_chunk_of(cookie, name.as_bytes()))
    }
}

fn open_session(keys: &KeyRing, text: &[u8]) -> Result<DecodedCookie, UnreadableCookie> {
    let (snapshot, reference, scope) =
        match open_with::<SessionCookie>(keys, Purpose::SessionCookie, text)?.content {
            Some(Content::Snapshot(snapshot)) => (Some(snapshot), None, None),
            Some(Content::Reference(reference)) => (None, Some(reference), None),
            Some(Content::Scoped(ScopedCookie { snapshot, reference, provider, host })) => {
                (snapshot, reference, Some(Scope { provider, host }.into()))
            }
            None => return Err(OpenError::UnknownVersion.into()),
        };
    let (id, generation) = match (&snapshot, &reference) {
        (Some(Session { id, generation, .. }), _)
        | (_, Some(SessionReference { id, generation })) => (id.parse(), *generation),
        (None, None) => return Err(OpenError::Damaged.into()),
    };
    Ok(DecodedCookie {
        id: id.map_err(|_| OpenError::Damaged)?,
        generation,
        snapshot: snapshot.map(Arc::new),
        scope,
    })
}
