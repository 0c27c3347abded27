//! What servers could make of a path that they disagree on, such as one with `%2F`, `//` or `..`.
//!
//! They decode, split, trim and resolve in many orders. Instead of trying each, this cuts the path
//! into the smallest pieces that any of them sees, and marks those that some would lose. Every
//! reading is then the pieces in order, less some of the marked ones.

use percent_encoding::percent_decode;

use crate::path::normalize_segment;

const MAX_DECODINGS: usize = 4;
const MAX_PIECES: usize = 256;

pub(crate) struct Readings(Vec<Piece>);

struct Piece {
    name: String,
    may_vanish: bool,
    /// Every server gives it a segment of its own, so it uses up one `..`.
    is_solid: bool,
}

impl Readings {
    /// `None` if the path could be read as anything. The app's own path begins at `app_start`.
    pub fn of<'a>(raw_segments: impl Iterator<Item = &'a str>, app_start: usize) -> Option<Self> {
        let mut pieces: Vec<Piece> = Vec::new();
        // URL parsers take the `x` of `//x/admin` for a host.
        let mut expects_host = false;
        for (position, raw) in raw_segments.enumerate() {
            let text = fully_decoded(raw)?;
            let (mut is_cut_off, mut has_solid, mut is_host) = (false, false, false);
            for (index, part) in text.split(['/', '\\']).enumerate() {
                let name = normalize_segment(part);
                if name.is_empty() {
                    expects_host |= index == 0 && (position == 0 || position == app_start);
                    if part.trim_start().starts_with("..") {
                        climb(&mut pieces);
                        has_solid = false;
                    }
                } else {
                    is_host |= expects_host;
                    let may_vanish = is_cut_off || is_host;
                    pieces.push(Piece {
                        name: name.into(),
                        may_vanish,
                        is_solid: !may_vanish && !has_solid,
                    });
                    has_solid |= !may_vanish;
                }
                is_cut_off |= part.contains([';', '?', '#']);
            }
            expects_host &= !is_host;
            if pieces.len() > MAX_PIECES {
                return None;
            }
        }
        Some(Self(pieces))
    }

    /// Whether every reading keeps the path's first `count` segments.
    pub fn all_keep(&self, count: usize) -> bool {
        self.0.get(..count).is_some_and(|first| first.iter().all(|piece| !piece.may_vanish))
    }

    /// Each with whether some reading lacks it.
    pub fn pieces(&self) -> impl Iterator<Item = (&str, bool)> {
        self.0.iter().map(|piece| (piece.name.as_str(), piece.may_vanish))
    }
}

fn climb(pieces: &mut [Piece]) {
    for piece in pieces.iter_mut().rev() {
        piece.may_vanish = true;
        if std::mem::take(&mut piece.is_solid) {
            return;
        }
    }
}

/// `None` for what some servers drop or turn into any character: controls, overlong UTF-8 and `%uXXXX`.
fn fully_decoded(raw: &str) -> Option<String> {
    let mut bytes = raw.as_bytes().to_vec();
    for _ in 0..MAX_DECODINGS {
        let decoded: Vec<u8> = percent_decode(&bytes).collect();
        if decoded == bytes {
            let is_wild = |rest: &[u8]| match rest {
                [0xC0 | 0xC1, 0x80..=0xBF, ..]
                | [0xE0, 0x80..=0x9F, ..]
                | [0xF0, 0x80..=0x8F, ..] => true,
                [b'%', b'u' | b'U', digit, ..] => digit.is_ascii_hexdigit(),
                _ => rest.first().is_some_and(u8::is_ascii_control),
            };
            let is_tame = !(0..bytes.len()).any(|start| is_wild(&bytes[start..]));
            return is_tame.then(|| String::from_utf8_lossy(&bytes).into());
        }
        bytes = decoded;
    }
    None
}
