//! The session cookie: `doorward=<count>.<text>`, then `doorward.1=<text>` and so on.
//!
//! The count makes a chunk that is left over from a longer cookie harmless.

use std::borrow::Cow;
use std::sync::Arc;

use cookie::time::Duration;
use doorward_proto::Session;
use doorward_proto::storage::v1::session_cookie::Content;
use doorward_proto::storage::v1::{SessionCookie, SessionReference};
use doorward_session::{KeyRing, OpenError, Purpose, SessionId};

use super::{Cookies, Jar, open_with};

/// With its name and attributes, a chunk stays under the 4096 bytes that browsers must accept.
const CHUNK_BYTES: usize = 3900;

#[derive(Clone)]
pub struct Presented {
    pub id: SessionId,
    pub generation: u64,
    pub snapshot: Option<Arc<Session>>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("the session cookie cannot be opened: {0}")]
pub struct UnreadableCookie(#[from] OpenError);

impl Cookies {
    pub fn read_session(&self, jar: &Jar<'_>) -> Result<Option<Presented>, UnreadableCookie> {
        let (count, first) = match jar.get(&self.name) {
            Some([count @ b'1'..=b'9', b'.', first @ ..]) => (usize::from(count - b'0'), first),
            None if self.chunks_in(jar).next().is_none() => return Ok(None),
            _ => return Err(OpenError::Damaged.into()),
        };
        let mut text = Cow::from(first);
        for index in 1..count {
            text.to_mut()
                .extend_from_slice(jar.get(&self.chunk_name(index)).ok_or(OpenError::Damaged)?);
        }
        self.opened
            .get_or_open(&text, self.keys.get(), |keys| Self::open_session(keys, &text))
            .map(Some)
    }

    fn open_session(keys: &KeyRing, text: &[u8]) -> Result<Presented, UnreadableCookie> {
        let (id, generation, snapshot) =
            match open_with::<SessionCookie>(keys, Purpose::SessionCookie, text)?.content {
                Some(Content::Snapshot(snapshot)) => {
                    (snapshot.id.parse(), snapshot.generation, Some(snapshot.into()))
                }
                Some(Content::Reference(reference)) => {
                    (reference.id.parse(), reference.generation, None)
                }
                None => return Err(OpenError::UnknownVersion.into()),
            };
        Ok(Presented { id: id.map_err(|_| OpenError::Damaged)?, generation, snapshot })
    }

    pub fn write_session(&self, jar: &Jar<'_>, snapshot: &Session) -> Vec<String> {
        let mut chunks = self.chunks_of(Content::Snapshot(snapshot.clone()));
        let header_bytes: usize =
            chunks.iter().map(|(name, value)| name.len() + value.len() + "=; ".len()).sum();
        if header_bytes > self.max_session_bytes
            || header_bytes + self.pending_bytes(jar) > self.max_header_bytes()
        {
            chunks = self.chunks_of(reference_to(snapshot));
        }
        let unused = self.chunks_in(jar).filter(|seen| chunks.iter().all(|(name, _)| name != seen));
        let written =
            chunks.iter().map(|(name, value)| self.for_every_app(name, value).to_string());
        written.chain(unused.map(|name| self.clear(name))).collect()
    }

    /// A cookie that names the session alone, and so is always one chunk.
    pub fn write_reference(&self, snapshot: &Session) -> String {
        self.chunks_of(reference_to(snapshot))
            .iter()
            .map(|(name, value)| self.for_every_app(name, value).to_string())
            .collect()
    }

    pub fn clear_session(&self, jar: &Jar<'_>) -> Vec<String> {
        self.chunks_in(jar).map(|name| self.clear(name)).collect()
    }

    pub(super) fn session_bytes(&self, jar: &Jar<'_>) -> usize {
        self.chunks_in(jar).map(|name| name.len() + jar.get(name).unwrap_or_default().len()).sum()
    }

    fn clear(&self, name: &str) -> String {
        self.for_every_app(name, "").max_age(Duration::ZERO).to_string()
    }

    fn chunks_of(&self, content: Content) -> Vec<(String, String)> {
        let text = self.seal(Purpose::SessionCookie, &SessionCookie { content: Some(content) });
        let count = text.len().div_ceil(CHUNK_BYTES);
        let chunk = |index: usize| {
            let part = &text[index * CHUNK_BYTES..text.len().min((index + 1) * CHUNK_BYTES)];
            (
                self.chunk_name(index),
                if index == 0 { format!("{count}.{part}") } else { part.into() },
            )
        };
        (0..count).map(chunk).collect()
    }

    fn chunk_name(&self, index: usize) -> String {
        if index == 0 { self.name.clone() } else { format!("{}.{index}", self.name) }
    }

    fn chunks_in<'a>(&self, jar: &Jar<'a>) -> impl Iterator<Item = &'a str> {
        let is_chunk = |name: &&str| {
            matches!(
                name.strip_prefix(&self.name).map(str::as_bytes),
                Some([] | [b'.', b'1'..=b'9'])
            )
        };
        jar.0.iter().map(|(name, _)| *name).filter(is_chunk)
    }
}

fn reference_to(snapshot: &Session) -> Content {
    Content::Reference(SessionReference {
        id: snapshot.id.clone(),
        generation: snapshot.generation,
    })
}
