//! Telling our cookies in a request from the app's.

use axum::http::header::COOKIE;
use axum::http::{HeaderMap, HeaderValue};

use super::{Cookies, xsrf};

const MAX_OWN_COOKIES: usize = 64;

/// Those of a request's cookies that could be ours.
pub struct Jar<'a> {
    pub(super) pairs: Vec<(&'a str, &'a [u8])>,
    pub(super) kind: CookieKind<'a>,
}

/// Which session cookie counts.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum CookieKind<'a> {
    /// The one that the login set.
    Own,
    /// One that was handed off, to this host if that is known.
    HandedOff(Option<&'a str>),
}

impl<'a> Jar<'a> {
    pub fn is_handed_off(&self) -> bool {
        self.kind != CookieKind::Own
    }

    /// For writing a cookie that is being handed off to `host`.
    pub fn handed_off_to(self, host: &'a str) -> Self {
        Self { kind: CookieKind::HandedOff(Some(host)), ..self }
    }

    pub(super) fn get(&self, name: &str) -> Option<&'a [u8]> {
        self.pairs.iter().find(|(own, _)| *own == name).map(|(_, value)| *value)
    }
}

impl Cookies {
    /// For routes on `Services.PublicUrl`, where a handed-off cookie counts for nothing.
    pub fn jar<'a>(&self, headers: &'a HeaderMap) -> Jar<'a> {
        self.parse_jar(headers.get_all(COOKIE).iter().map(|header| header.as_bytes()))
    }

    /// For requests on any guarded host. Without `host`, a cookie that was handed off to any counts.
    pub fn jar_at<'a>(&self, headers: &'a HeaderMap, host: Option<&'a str>) -> Jar<'a> {
        let jar = self.jar(headers);
        if jar.get(&self.names.handed_off).is_some() {
            Jar { kind: CookieKind::HandedOff(host), ..jar }
        } else {
            jar
        }
    }

    /// Works on bytes, because another app's cookie need not be text.
    pub fn parse_jar<'a>(&self, headers: impl Iterator<Item = &'a [u8]>) -> Jar<'a> {
        let pairs = headers.flat_map(pairs_in).filter_map(|pair| {
            let (name, value) = pair.split_at(pair.iter().position(|&byte| byte == b'=')?);
            let name = str::from_utf8(name.trim_ascii()).ok()?;
            // Names are repeated in Set-Cookie to clear them.
            let is_plain = name.len() <= 80
                && name.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(&b));
            ((self.is_ours(name.as_bytes()) || name == xsrf::NAME) && is_plain)
                .then(|| (name, value[1..].trim_ascii()))
        });
        Jar { pairs: pairs.take(MAX_OWN_COOKIES).collect(), kind: CookieKind::Own }
    }

    pub fn is_ours(&self, cookie: &[u8]) -> bool {
        self.names.is_ours(cookie)
    }

    /// The Cookie header for an app.
    pub fn without_ours(&self, headers: &HeaderMap) -> HeaderValue {
        let pairs = headers.get_all(COOKIE).iter().flat_map(|header| pairs_in(header.as_bytes()));
        let theirs: Vec<_> = pairs
            .map(<[u8]>::trim_ascii)
            .filter(|pair| !pair.is_empty() && !self.is_ours(pair))
            .collect();
        HeaderValue::from_bytes(&theirs.join(&b"; "[..]))
            .unwrap_or_else(|_| HeaderValue::from_static(""))
    }
}

/// With `memchr`, since our cookie is most of a request's bytes.
fn pairs_in(header: &[u8]) -> impl Iterator<Item = &[u8]> {
    let ends = memchr::memchr_iter(b';', header).chain([header.len()]);
    ends.scan(0, |start, end| Some(&header[std::mem::replace(start, end + 1)..end]))
}
