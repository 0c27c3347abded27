//! The cookies that the edge sets. Each holds a sealed value in base64url.

mod hand_off;
mod jar;
mod names;
mod opened;
mod pending;
mod session;
#[cfg(test)]
mod tests;
mod xsrf;

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use cookie::{Cookie, CookieBuilder, SameSite};
use doorward_config::{CookieSettings, Live};
use doorward_session::{KeyRing, OpenError, Purpose};
use prost::Message;

pub use jar::Jar;
pub use session::DecodedCookie;
pub use xsrf::xsrf_token;

use self::names::Names;
use self::opened::OpenedCookies;

const ROOM_FOR_LOGINS: usize = 800;
/// Under the 8 KiB that proxies commonly allow for one header.
const DEFAULT_HEADER_BYTES: usize = 7800;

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
    names: Arc<Names>,
    settings: CookieSettings,
    is_https: bool,
    domain: Option<String>,
    form_post: bool,
    max_session_bytes: usize,
    opened: Arc<OpenedCookies>,
}

impl Cookies {
    pub fn new(keys: Live<KeyRing>, is_https: bool, max_session_bytes: usize) -> Self {
        Self {
            keys,
            names: Names::new(None, is_https, false).into(),
            settings: CookieSettings::default(),
            is_https,
            domain: None,
            form_post: false,
            max_session_bytes,
            opened: Arc::default(),
        }
    }

    pub fn with_settings(self, settings: CookieSettings, domain: Option<String>) -> Self {
        let names = Names::new(settings.name.as_deref(), self.is_https, domain.is_some()).into();
        Self { names, settings, domain, ..self }
    }

    pub fn for_form_post(self, form_post: bool) -> Self {
        Self { form_post, ..self }
    }

    /// Browsers withhold such a cookie from every request of a navigation that another site began.
    pub fn is_strict(&self) -> bool {
        self.settings.same_site == doorward_config::SameSite::Strict
    }

    pub fn domain(&self) -> Option<&str> {
        self.domain.as_deref()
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

    /// With the reach of the jar's session cookie.
    fn beside_session<'a>(
        &'a self,
        jar: &Jar<'_>,
        name: &'a str,
        value: &'a str,
    ) -> CookieBuilder<'a> {
        let cookie = self.for_this_host(name, value);
        let cookie = match self.settings.same_site {
            doorward_config::SameSite::None => cookie.same_site(SameSite::None).secure(true),
            // A handed-off cookie is first needed in a navigation from another site.
            doorward_config::SameSite::Strict if !jar.is_handed_off() => {
                cookie.same_site(SameSite::Strict)
            }
            _ => cookie,
        };
        match self.domain.as_ref().filter(|_| !jar.is_handed_off()) {
            Some(domain) => cookie.domain(domain),
            None => cookie,
        }
    }

    fn for_this_host<'a>(&self, name: &'a str, value: &'a str) -> CookieBuilder<'a> {
        Cookie::build((name, value))
            .path("/")
            .http_only(true)
            .secure(self.is_https || names::demands_secure(name))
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
