//! One request, read within its bounds.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes, to_bytes};
use axum::extract::{FromRequestParts, RawPathParams, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::Response;
use doorward_session::random_token;
use doorward_web::{Params, redirect};
use schemars::SchemaGenerator;
use serde_json::Value;
use url::{Url, form_urlencoded};

use super::route::Style;
use super::{Access, Caller, Route, peer};
use crate::Service;
use crate::catalog::Fields;
use crate::failure::{Failure, Result};
use crate::realm::Realm;

const MAX_BODY_BYTES: usize = 64 * 1024;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Call {
    pub realm: Realm,
    pub head: Parts,
    pub caller: Caller,
    /// The form of a POST, and otherwise the query.
    pub params: Params,
    pub body: Bytes,
    /// The JSON body or the query of an API route.
    pub(super) input: Fields,
    pub(super) success: StatusCode,
    /// The browser's cookie, or the one that it is about to get.
    pub(super) browser_secret: String,
    path: Vec<String>,
}

impl Call {
    pub(super) async fn begin(
        service: &Arc<Service>,
        route: &Route,
        request: Request,
    ) -> Result<(Self, Body)> {
        let (mut head, body) = request.into_parts();
        let (address, host) = peer::of(&head, &service.settings.trusted_proxies.get());
        if !route.access.is_some_and(Access::has_own_rate) {
            service.limiters.admit_address(address, service.clock.now_ms())?;
        }
        let realm = service
            .realm_at(&host)
            .await?
            .ok_or_else(|| Failure::not_found("realm at this host"))?;
        let path = RawPathParams::from_request_parts(&mut head, &()).await;
        let path = path
            .map_err(|_| Failure::invalid("The address is not UTF-8."))?
            .iter()
            .map(|(_, value)| value.into())
            .collect();
        let mut call = Self {
            realm: Realm { address: Some(address), ..realm },
            head,
            caller: Caller::Anonymous,
            params: Params::default(),
            body: Bytes::new(),
            input: Fields::new(),
            success: route.status,
            browser_secret: String::new(),
            path,
        };
        if route.style == Style::Page {
            call.browser_secret = call.browser_cookie().map_or_else(random_token, String::from);
        }
        Ok((call, body))
    }

    pub(super) async fn read(&mut self, route: &Route, body: Body) -> Result {
        let is_safe = self.head.method.is_safe();
        if !is_safe || route.style == Style::Api {
            let read = tokio::time::timeout(BODY_TIMEOUT, to_bytes(body, MAX_BODY_BYTES)).await;
            let failed = |status, detail| Failure::new(status, "invalid_request", detail);
            self.body = read
                .map_err(|_| {
                    failed(StatusCode::REQUEST_TIMEOUT, "The body took more than 10 s to arrive.")
                })?
                .map_err(|_| {
                    failed(
                        StatusCode::PAYLOAD_TOO_LARGE,
                        "A body may hold 64 KiB, and must arrive whole.",
                    )
                })?;
        }
        let encoded = match route.style {
            _ if is_safe => self.query().as_bytes(),
            Style::Api => self.query().as_bytes(),
            _ if self.body.is_empty() || self.has_form() => &self.body,
            _ => {
                return Err(Failure::invalid(
                    "The body must be application/x-www-form-urlencoded.",
                ));
            }
        };
        self.params = Params::parse(encoded)
            .map_err(|problem| Failure::invalid(problem.cause().to_owned()))?;
        Ok(())
    }

    /// Keys are matched in any letter case.
    pub(super) fn read_input(&mut self, route: &Route) -> Result {
        let Some(describe) = route.takes else { return Ok(()) };
        let written: Fields = match serde_json::from_slice(&tidied(&self.body)) {
            _ if self.body.is_empty() => form_urlencoded::parse(self.query().as_bytes())
                .filter(|_| self.head.method.is_safe())
                .map(|(name, value)| (name.into(), Value::from(value)))
                .collect(),
            Ok(fields) => fields,
            Err(error) => {
                let (line, column) = (error.line(), error.column());
                return Err(Failure::invalid(format!(
                    "The body is not a JSON object (line {line}, column {column})."
                )));
            }
        };
        let schema = describe(&mut SchemaGenerator::default());
        let known = || {
            schema.get("properties").and_then(Value::as_object).into_iter().flat_map(Fields::keys)
        };
        for (name, value) in written {
            let name = known()
                .find(|known| known.eq_ignore_ascii_case(&name))
                .cloned()
                .unwrap_or_else(|| name.to_lowercase());
            if self.input.insert(name.clone(), value).is_some() {
                return Err(Failure::invalid(format!("The key {name} is given twice.")));
            }
        }
        Ok(())
    }

    /// The values of the path's placeholders, by position.
    pub fn path_value(&self, index: usize) -> &str {
        self.path.get(index).map_or("", String::as_str)
    }

    pub fn require(&self, name: &str) -> Result<&str> {
        self.params
            .get(name)
            .ok_or_else(|| Failure::invalid(format!("The parameter {name} is missing.")))
    }

    /// A field of a form, empty if it is missing.
    pub fn typed(&self, name: &str) -> &str {
        self.params.get(name).unwrap_or_default()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.headers.get(name)?.to_str().ok()
    }

    pub fn query(&self) -> &str {
        self.head.uri.query().unwrap_or_default()
    }

    pub fn redirect(&self, to: &Url) -> Response {
        redirect(&self.head.method, to)
    }

    /// To one of our own paths.
    pub fn lead_to(&self, path: &str, query: &[(&str, &str)]) -> Response {
        self.redirect(&self.realm.url(path, query))
    }

    fn has_form(&self) -> bool {
        let kind = self.header("content-type").and_then(|kind| kind.split(';').next());
        kind.is_some_and(|kind| {
            kind.trim().eq_ignore_ascii_case("application/x-www-form-urlencoded")
        })
    }
}

/// Without a byte-order mark, or the comma that people leave after an object's last member.
fn tidied(body: &[u8]) -> Cow<'_, [u8]> {
    let body = body.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(body);
    let members = body
        .trim_ascii_end()
        .strip_suffix(b"}")
        .and_then(|open| open.trim_ascii_end().strip_suffix(b","));
    members.map_or(body.into(), |members| [members, b"}"].concat().into())
}
