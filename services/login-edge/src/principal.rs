//! Who is asking, and by which credential.

use doorward_proto::refresh::v1::ValidToken;
use doorward_proto::{Identity, Session};
use doorward_session::SessionId;

#[derive(Clone, Copy)]
pub enum Principal<'a> {
    Session(&'a Session),
    Machine(&'a str, &'a ValidToken),
    /// Made up at the command line.
    Named(&'a Identity),
    Relayed(&'a Relayed),
}

/// Someone for whom a guarded service calls another, with the identity token that it was given.
pub struct Relayed {
    pub identity: Identity,
    pub session_id: Option<SessionId>,
    /// The audience of that token.
    pub caller: String,
    /// That token's expiry. Otherwise two services could keep each other's tokens alive.
    pub ends_at_ms: u64,
}

impl<'a> Principal<'a> {
    /// Nothing that is derived from it may last longer.
    pub(crate) fn ends_at_ms(self) -> u64 {
        match self {
            Self::Session(session) => session.absolute_expires_at_ms,
            Self::Machine(_, token) => token.expires_at_ms,
            Self::Named(_) => u64::MAX,
            Self::Relayed(relayed) => relayed.ends_at_ms,
        }
    }

    pub(crate) fn identity(self) -> &'a Identity {
        match self {
            Self::Session(session) => session.identity(),
            Self::Machine(_, token) => token.identity(),
            Self::Named(identity) => identity,
            Self::Relayed(relayed) => &relayed.identity,
        }
    }

    pub(crate) fn session_id(self) -> Option<SessionId> {
        match self {
            Self::Session(session) => session.id.parse().ok(),
            Self::Relayed(relayed) => relayed.session_id,
            Self::Machine(..) | Self::Named(_) => None,
        }
    }

    /// The service that calls for them, if one does.
    pub(crate) fn caller(self) -> Option<&'a str> {
        if let Self::Relayed(relayed) = self { Some(&relayed.caller) } else { None }
    }
}
