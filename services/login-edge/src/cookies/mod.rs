//! The cookies that the edge sets. Each holds a sealed value in base64url.

mod opened;
mod pending;
mod session;
#[cfg(test)]
mod tests;
mod xsrf;

use std::sync::Arc;

use axum::http::header::COOKIE;
use axum::http::{HeaderMap, HeaderValue};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use cookie::{Cookie, CookieBuilder, SameSite};
use doorward_config::Live;
use doorward_session::{KeyRing, OpenError, Purpose};
use prost::Message;

pub use session::Presented;
pub use xsrf::xsrf_token;

use self::opened::OpenedCookies;

const PRODUCT: &str = "doorward";
/// Makes browsers refuse the cookie unless it is `Secure` and for this host alone.
const HOST_PREFIX: &str = "__Host-";
/// The same for a cookie that sibling hosts share.
const SECURE_PREFIX: &str = "__Secure-";
const ROOM_FOR_LOGINS: usize = 800;
/// Under the 8 KiB that proxies commonly allow for one header.
const DEFAULT_HEADER_BYTES: usize = 7800;
const MAX_OWN_COOKIES: usize = 64;

/// Without SIMD, decoding a cookie takes longer than decrypting it.
#[cfg(target_arch = "x86_64")]
static DECODER: std::sync::LazyLock<base64::engine::Simd> = std::sync::LazyLock::new(|| {
    base64::engine::Simd::url_safe(base64::engine::general_purpose::NO_PAD)
});
#[cfg(not(target_arch = "x86_64"))]
use URL_SAFE_NO_PAD as DECODER;

#[derive(Clone)]
pub struct Cookies {
    keys: Live<KeyRing>,
    name: String,
    is_https: bool,
    domain: Option<String>,
    form_post: bool,
    max_session_bytes: usize,
    opened: Arc<OpenedCookies>,
}

/// Those of a request's cookies that could be ours.
pub struct Jar<'a>(Vec<(&'a str, &'a [u8])>);

impl<'a> Jar<'a> {
    pub fn of(headers: &'a HeaderMap) -> Self {
        Self::parse(headers.get_all(COOKIE).iter().map(|header| header.as_bytes()))
    }

    /// Works on bytes, because another app's cookie need not be text.
    pub fn parse(headers: impl Iterator<Item = &'a [u8]>) -> Self {
        let pairs = headers.flat_map(pairs_in).filter_map(|pair| {
            let (name, value) = pair.split_at(pair.iter().position(|&byte| byte == b'=')?);
            let name = str::from_utf8(name.trim_ascii()).ok()?;
            // Names are repeated in Set-Cookie to clear them.
            let is_plain = name.len() <= 64
                && name.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(&b));
            ((is_ours(name.as_bytes()) || name == xsrf::NAME) && is_plain)
                .then(|| (name, value[1..].trim_ascii()))
        });
        Self(pairs.take(MAX_OWN_COOKIES).collect())
    }

    fn get(&self, name: &str) -> Option<&'a [u8]> {
        self.0.iter().find(|(own, _)| *own == name).map(|(_, value)| *value)
    }
}

impl Cookies {
    pub fn new(keys: Live<KeyRing>, is_https: bool, max_session_bytes: usize) -> Self {
        let prefix = if is_https { HOST_PREFIX } else { "" };
        Self {
            keys,
            name: format!("{prefix}{PRODUCT}"),
            is_https,
            domain: None,
            form_post: false,
            max_session_bytes,
            opened: Arc::default(),
        }
    }

    pub fn shared_with(self, domain: Option<String>) -> Self {
        let name = if domain.is_some() {
            self.name.replace(HOST_PREFIX, SECURE_PREFIX)
        } else {
            self.name
        };
        Self { name, domain, ..self }
    }

    pub fn for_form_post(self, form_post: bool) -> Self {
        Self { form_post, ..self }
    }

    pub fn seal(&self, purpose: Purpose<'_>, message: &impl Message) -> String {
        URL_SAFE_NO_PAD.encode(self.keys.get().seal(purpose, &message.encode_to_vec()))
    }

    pub fn open<M: Message + Default>(
        &self,
        purpose: Purpose<'_>,
        text: &[u8],
    ) -> Result<M, OpenError> {
        open_with(&self.keys.get(), purpose, text)
    }

    /// For the session's and the pending logins' cookies together.
    fn max_header_bytes(&self) -> usize {
        (self.max_session_bytes + ROOM_FOR_LOGINS).max(DEFAULT_HEADER_BYTES)
    }

    /// Without a `max_age` the cookie ends with the browser's session.
    fn for_every_app<'a>(&'a self, name: &'a str, value: &'a str) -> CookieBuilder<'a> {
        let cookie = self.for_this_host(name, value);
        match &self.domain {
            Some(domain) => cookie.domain(domain),
            None => cookie,
        }
    }

    fn for_this_host<'a>(&self, name: &'a str, value: &'a str) -> CookieBuilder<'a> {
        Cookie::build((name, value))
            .path("/")
            .http_only(true)
            .secure(self.is_https)
            .same_site(SameSite::Lax)
    }
}

fn open_with<M: Message + Default>(
    keys: &KeyRing,
    purpose: Purpose<'_>,
    text: &[u8],
) -> Result<M, OpenError> {
    let sealed = DECODER.decode(text).map_err(|_| OpenError::Damaged)?;
    M::decode(&*keys.open(purpose, &sealed)?).map_err(|_| OpenError::Damaged)
}

/// With `memchr`, since our cookie is most of a request's bytes.
fn pairs_in(header: &[u8]) -> impl Iterator<Item = &[u8]> {
    let ends = memchr::memchr_iter(b';', header).chain([header.len()]);
    ends.scan(0, |start, end| Some(&header[std::mem::replace(start, end + 1)..end]))
}

/// Whether a cookie's name, or a text that begins with it, is one that we use.
pub fn is_ours(cookie: &[u8]) -> bool {
    let cookie = cookie.trim_ascii_start();
    let bare = [HOST_PREFIX, SECURE_PREFIX]
        .iter()
        .find_map(|prefix| cookie.strip_prefix(prefix.as_bytes()));
    bare.unwrap_or(cookie).starts_with(PRODUCT.as_bytes())
}

/// The Cookie header for an app.
pub fn without_our_cookies(headers: &HeaderMap) -> HeaderValue {
    let pairs = headers.get_all(COOKIE).iter().flat_map(|header| pairs_in(header.as_bytes()));
    let theirs: Vec<_> =
        pairs.map(<[u8]>::trim_ascii).filter(|pair| !pair.is_empty() && !is_ours(pair)).collect();
    HeaderValue::from_bytes(&theirs.join(&b"; "[..]))
        .unwrap_or_else(|_| HeaderValue::from_static(""))
}
