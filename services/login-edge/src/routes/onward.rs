//! A page that sends the browser on by itself, for what a redirect cannot do.

use askama::Template;
use axum::Extension;
use axum::response::{IntoResponse, Response};
use doorward_web::{InlineScript, page};
use url::Url;

/// Only a script can read the fragment, since browsers send it to no server.
const SCRIPT: &str = r##"const link = document.getElementById("onward"), to = new URL(link.href);
if (link.dataset.fragment === "redirect") to.searchParams.set("redirect", to.searchParams.get("redirect") + location.hash);
else to.hash ||= location.hash;
location.replace(to);"##;

#[derive(Template)]
#[template(path = "onward.html")]
struct RedirectPage<'a> {
    to: &'a Url,
    /// Where the script puts the fragment.
    fragment: &'static str,
}

/// Begins a navigation of our own, which brings a `SameSite=Strict` cookie along.
pub fn from_this_site(to: &Url) -> Response {
    render(RedirectPage { to, fragment: "own" })
}

/// Adds the fragment that the browser came with to the parameter `redirect` of `login`.
pub fn with_fragment(login: &Url) -> Response {
    render(RedirectPage { to: login, fragment: "redirect" })
}

fn render(onward: RedirectPage<'_>) -> Response {
    (Extension(InlineScript(SCRIPT)), page(&onward)).into_response()
}
