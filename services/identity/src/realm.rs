use std::net::IpAddr;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use doorward_config::{IdentityLifetimes, RealmSettings};
use doorward_session::{OpenError, Purpose, millis};
use serde::Serialize;
use serde::de::DeserializeOwned;
use url::Url;

use crate::catalog::Catalog;
use crate::database::Database;
use crate::failure::{Failure, Result};
use crate::upstreams::Upstream;
use crate::{Service, secret};

/// Begins what is sealed with a key that ends with the process. It is no character of base64.
pub const THROWAWAY_MARK: &str = ".";

/// One realm, as it stood when a request or a job began.
#[derive(Clone)]
pub struct Realm {
    pub service: Arc<Service>,
    pub settings: Arc<RealmSettings>,
    pub catalog: Arc<Catalog>,
    pub upstreams: Arc<[Upstream]>,
    /// Which of its URLs was asked.
    pub url_index: usize,
    /// Of the caller, for the audit trail and for throttling.
    pub address: Option<IpAddr>,
}

impl Realm {
    pub fn name(&self) -> &str {
        &self.settings.name
    }

    pub fn database(&self) -> &Database {
        &self.service.database
    }

    pub fn lifetimes(&self) -> &IdentityLifetimes {
        &self.service.settings.lifetimes
    }

    pub fn now(&self) -> u64 {
        self.service.clock.now_ms()
    }

    pub fn after(&self, wait: std::time::Duration) -> u64 {
        self.now() + millis(wait)
    }

    pub fn origin(&self) -> &Url {
        &self.settings.urls[self.url_index]
    }

    pub fn issuer(&self) -> &str {
        as_issuer(self.origin())
    }

    pub fn has_issuer(&self, issuer: &str) -> bool {
        self.settings.urls.iter().any(|url| as_issuer(url) == issuer)
    }

    /// The public address of one of our paths.
    pub fn url(&self, path: &str, query: &[(&str, &str)]) -> Url {
        let mut url = self.origin().clone();
        url.set_path(path);
        if !query.is_empty() {
            url.query_pairs_mut().extend_pairs(query);
        }
        url
    }

    pub fn hash(&self, purpose: &str, secret: &str) -> String {
        secret::hash(&[self.name(), purpose], secret)
    }

    pub fn seal(&self, owner: &str, value: &impl Serialize) -> Result<String> {
        Ok(self.service.seal(
            self.name(),
            owner,
            &serde_json::to_vec(value).map_err(Failure::internal)?,
        ))
    }

    pub fn unseal<T: DeserializeOwned>(&self, owner: &str, sealed: &str) -> Result<T> {
        serde_json::from_slice(&self.service.unseal(self.name(), owner, sealed)?).map_err(|_| {
            Failure::internal("a sealed value has a format that this release does not know")
        })
    }
}

impl Service {
    /// `owner` is a row's id or a purpose. The value opens for nothing else, and in no other realm.
    pub fn seal(&self, realm: &str, owner: &str, plain: &[u8]) -> String {
        let owner = &format!("{realm} {owner}");
        let mark = if self.settings.has_throwaway_keys { THROWAWAY_MARK } else { "" };
        let sealed = self.settings.keys.get().seal(Purpose::Identity { owner }, plain);
        mark.to_owned() + &URL_SAFE_NO_PAD.encode(sealed)
    }

    pub fn unseal(&self, realm: &str, owner: &str, sealed: &str) -> Result<Vec<u8>> {
        let sealed = URL_SAFE_NO_PAD.decode(sealed.trim_start_matches(THROWAWAY_MARK));
        let (owner, sealed) = (&format!("{realm} {owner}"), sealed.unwrap_or_default());
        self.settings.keys.get().open(Purpose::Identity { owner }, &sealed).map_err(|error| match error {
            OpenError::UnknownKey => Failure::internal(format_args!(
                "realm {realm} has a value that was sealed with a key that is not in Identity.Keys; put that key back"
            )),
            _ => Failure::internal(format_args!("realm {realm} has a sealed value that does not open: {error}")),
        })
    }
}

fn as_issuer(url: &Url) -> &str {
    url.as_str().trim_end_matches('/')
}
