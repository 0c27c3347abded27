//! What a proxy's headers say of the request that it asks about, in either convention.

use axum::http::{HeaderMap, HeaderName, StatusCode};
use doorward_policy::{AppTerms, host_name, split_address};
use doorward_web::Problem;

use super::spellings::{PREFIX, could_mislead_app, is_one_of_rules, plain_spelling};

pub struct Forwarded<'a> {
    pub method: Option<&'a str>,
    pub host: &'a str,
    /// The path and the query.
    pub target: Option<&'a str>,
    /// Whether some header could mislead an app, unless the rule replaces it.
    has_suspect: bool,
}

impl<'a> Forwarded<'a> {
    /// In one pass, which costs less than looking each name up.
    pub fn read(headers: &'a HeaderMap) -> Result<Self, Problem> {
        let [mut method, mut named_host, mut host_in_url, mut own_host, mut target] = [None; 5];
        // A proxy sets the headers of its own convention, and leaves a client's of the other in place.
        let mut is_agreed = true;
        let mut has_suspect = false;
        let mut note = |slot: &mut Option<&'a str>, text: &'a str| {
            is_agreed &= *slot.get_or_insert(text) == text;
        };
        for (name, value) in headers {
            // A value that is not UTF-8 becomes one that nothing matches.
            let text = || str::from_utf8(value.as_bytes()).unwrap_or("\0");
            match name.as_str() {
                "host" => own_host = own_host.or_else(|| Some(text())),
                "x-forwarded-method" | "x-original-method" => note(&mut method, text()),
                "x-forwarded-host" => note(&mut named_host, text()),
                "x-forwarded-uri" | "x-original-uri" => note(&mut target, text()),
                "x-original-url" => {
                    let (host, rest) = split_address(text());
                    if !host.is_empty() {
                        note(&mut host_in_url, host);
                    }
                    note(&mut target, rest);
                }
                "x-forwarded-for" | "x-forwarded-proto" => {}
                _ => has_suspect |= is_suspect(name),
            }
        }
        let hosts = named_host.zip(host_in_url);
        if !is_agreed || hosts.is_some_and(|(named, in_url)| host_name(named) != host_name(in_url))
        {
            return Err(Problem::bad_request("The forwarding headers contradict each other."));
        }
        let host = named_host.or(host_in_url).or(own_host).unwrap_or_default();
        Ok(Self { method, host, target, has_suspect })
    }

    /// The client's headers that the proxy must take away, which only some proxies can. It replaces
    /// those that the answer names letter for letter.
    pub fn headers_to_remove(
        &self,
        headers: &HeaderMap,
        app: &AppTerms,
        can_remove: bool,
    ) -> Result<Vec<HeaderName>, Problem> {
        let mut unwanted = Vec::new();
        if !self.has_suspect && app.headers.is_empty() {
            return Ok(unwanted);
        }
        for name in
            headers.keys().filter(|name| app.headers.iter().all(|(own, _)| own != name.as_str()))
        {
            let is_rules = is_one_of_rules(app, name);
            if is_rules && can_remove {
                unwanted.push(name.clone());
            } else if is_rules || is_suspect(name) {
                return Err(spoofing_refusal(format!("The request carries the header {name}.")));
            }
        }
        Ok(unwanted)
    }
}

pub fn spoofing_refusal(cause: String) -> Problem {
    Problem::new(StatusCode::FORBIDDEN, "FORGED_REQUEST", "Access denied").because(cause)
}

fn is_suspect(name: &HeaderName) -> bool {
    is_misspelt(name) || could_mislead_app(name)
}

/// The proxy replaces the identity headers that it knows by name, and would pass these on.
fn is_misspelt(name: &HeaderName) -> bool {
    if !name.as_str().starts_with('x') {
        return false;
    }
    let plain = plain_spelling(name);
    plain != name.as_str()
        && [PREFIX, "x-original-", "x-forwarded-"].iter().any(|prefix| plain.starts_with(prefix))
}
