//! Two cookies for each realm: the session's, and one that ties forms to the browser.

use axum::http::header::COOKIE;
use cookie::{Cookie, SameSite};

use super::route::Style;
use super::{Access, Call, Caller, Route};

impl Call {
    pub fn session_cookie(&self) -> Option<&str> {
        self.cookie("session")
    }

    pub(super) fn browser_cookie(&self) -> Option<&str> {
        self.cookie("browser")
    }

    /// An empty value removes it.
    pub fn set_session_cookie(&self, value: &str) -> String {
        self.set_cookie("session", value)
    }

    /// For the hidden field of each form.
    pub fn form_token(&self) -> String {
        let session = self.session_cookie().filter(|_| matches!(self.caller, Caller::Browser(_)));
        session.map_or_else(|| self.browser_token(), |session| self.realm.hash("form", session))
    }

    /// The same for a browser whether or not it is signed in.
    pub fn browser_token(&self) -> String {
        self.realm.hash("form", &self.browser_secret)
    }

    fn cookie(&self, purpose: &str) -> Option<&str> {
        let name = self.cookie_name(purpose);
        let headers = self.head.headers.get_all(COOKIE).iter();
        // By bytes, since another app's cookie in the same header may not be text.
        let pairs = headers.flat_map(|header| header.as_bytes().split(|&byte| byte == b';'));
        let mut values = pairs
            .filter_map(|pair| pair.trim_ascii().strip_prefix(name.as_bytes())?.strip_prefix(b"="));
        values.find(|value| !value.is_empty()).and_then(|value| str::from_utf8(value).ok())
    }

    fn set_cookie(&self, purpose: &str, value: &str) -> String {
        let cookie = Cookie::build((self.cookie_name(purpose), value))
            .path("/")
            .http_only(true)
            .same_site(SameSite::Lax)
            .secure(self.is_https());
        if value.is_empty() { cookie.removal() } else { cookie }.to_string()
    }

    /// Cookies ignore ports, so realms on one host need names of their own.
    fn cookie_name(&self, purpose: &str) -> String {
        format!(
            "{}identity.{}.{purpose}",
            if self.is_https() { "__Host-" } else { "" },
            self.realm.name()
        )
    }

    fn is_https(&self) -> bool {
        self.realm.origin().scheme() == "https"
    }
}

pub(super) fn new_browser_cookie(route: &Route, call: &Call) -> Option<String> {
    // A post from another site comes without the cookie, and must not replace it.
    let shows_forms = route.style == Style::Page
        && route.access == Some(Access::Anonymous)
        && call.head.method.is_safe();
    (shows_forms && call.browser_cookie().is_none())
        .then(|| call.set_cookie("browser", &call.browser_secret))
}
