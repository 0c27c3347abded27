//! The `XSRF-TOKEN` cookie, which an app's script reads and sends back as `X-XSRF-TOKEN`.

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use cookie::time::Duration;
use doorward_proto::Session;

use super::{Cookies, Jar};

pub(super) const NAME: &str = "XSRF-TOKEN";

/// Derived, so that an app that knows it still cannot post Doorward's own forms.
pub fn xsrf_token(session: &Session) -> String {
    URL_SAFE_NO_PAD.encode(hmac::sign(
        &hmac::Key::new(hmac::HMAC_SHA256, session.csrf_token.as_bytes()),
        b"xsrf",
    ))
}

impl Cookies {
    /// `None` if the browser has it already.
    pub fn write_xsrf(&self, jar: &Jar<'_>, session: &Session) -> Option<String> {
        let token = xsrf_token(session);
        (jar.get(NAME) != Some(token.as_bytes())).then(|| {
            self.with_max_age(session, self.beside_session(jar, NAME, &token))
                .http_only(false)
                .to_string()
        })
    }

    pub fn clear_xsrf(&self, jar: &Jar<'_>) -> Option<String> {
        jar.get(NAME)
            .map(|_| self.beside_session(jar, NAME, "").max_age(Duration::ZERO).to_string())
    }
}
