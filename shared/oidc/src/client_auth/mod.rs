//! How the client proves itself to the provider.
//!
//! Providers disagree on how a credential is sent. A rejected client spends nothing, so each way is
//! tried in turn, and the one that works is remembered. These are the only retries.

mod assertion;
mod method;

use doorward_config::{ClientCredentials, ClientSecrets};
use parking_lot::Mutex;
use reqwest::RequestBuilder;
use reqwest::header::{ACCEPT, CONTENT_TYPE};
use secrecy::{ExposeSecret, SecretString};
use url::Url;
use url::form_urlencoded::Serializer;

use self::method::{AuthMethod, Encoding, form_encoded};
use crate::Provider;
use crate::discovery::{Endpoint, Metadata};
use crate::error::ProviderError;
use crate::http::fetch;

const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

pub(crate) struct ClientAuthentication {
    method: AuthMethod,
    credential: SecretString,
}

/// The way that was last not rejected.
#[derive(Default)]
pub(crate) struct KnownMethods {
    at_token_endpoint: Mutex<Option<AuthMethod>>,
    /// Apart, because some of the other endpoints answer anyone.
    elsewhere: Mutex<Option<AuthMethod>>,
}

impl Provider {
    /// Runs `request` with the client's credentials.
    pub(crate) async fn authenticated<T, F>(
        &self,
        metadata: &Metadata,
        endpoint: &Endpoint,
        request: impl Fn(ClientAuthentication) -> F,
    ) -> Result<T, ProviderError>
    where
        F: Future<Output = Result<T, ProviderError>>,
    {
        let credentials = self.settings.credentials.get();
        let is_token_endpoint = endpoint.url == metadata.token.url;
        let KnownMethods { at_token_endpoint, elsewhere } = &self.known_methods;
        let memory = if is_token_endpoint { at_token_endpoint } else { elsewhere };
        let known = *memory.lock();
        let known = known.or_else(|| *at_token_endpoint.lock());
        let attempts = method::attempts(&credentials, &self.settings, metadata, endpoint, known);

        let mut has_fallen_back = false;
        for (number, (method, index)) in attempts.into_iter().enumerate() {
            if index > 0 && !std::mem::replace(&mut has_fallen_back, true) {
                tracing::warn!("the provider rejected the client secret; trying the other one");
                metrics::counter!("doorward_client_secret_fallbacks_total").increment(1);
            }
            let credential = match &*credentials {
                ClientCredentials::Secrets(secrets) => secret_at(secrets, index),
                ClientCredentials::PrivateKey(key) => {
                    let named = if method == AuthMethod::KeyForEndpoint {
                        endpoint
                    } else {
                        &metadata.token
                    };
                    let audience = match key.audience.as_deref() {
                        Some("{endpoint}") => &endpoint.published,
                        Some("{issuer}") => &metadata.issuer,
                        chosen => chosen.unwrap_or(&named.published),
                    };
                    self.signed_assertion(key, audience)?
                }
                ClientCredentials::AssertionFile(path) => assertion::read(path).await?,
            };
            let answer =
                request(ClientAuthentication { method, credential }).await.map_err(note_rejection);
            match &answer {
                Err(ProviderError::ClientRejected) => continue,
                // It may have let the client in, so nothing is sent again.
                Err(ProviderError::Refused { status: 400, code, .. })
                    if method == AuthMethod::Basic(Encoding::Stray)
                        && known != Some(method)
                        && matches!(code.as_deref(), None | Some("invalid_request")) =>
                {
                    return Err(ProviderError::ClientUnread);
                }
                Ok(_)
                | Err(ProviderError::Refused { status: 400 | 401 | 403, code: Some(_), .. }) => {}
                Err(_) => return answer,
            }
            if memory.lock().replace(method) != Some(method) && number > index {
                tracing::info!(%method, "the provider takes the client's credentials in another way than the first");
            }
            if let Some(secrets) =
                credentials.secrets().filter(|_| is_token_endpoint && answer.is_ok())
            {
                secrets.note_accepted(index);
            }
            return answer;
        }
        Err(ProviderError::ClientRejected)
    }

    /// Posts as the client. Not the library's requests, which refuse the plain http of an in-cluster address.
    pub(crate) async fn post_form(
        &self,
        name: &'static str,
        endpoint: &Endpoint,
        fields: &[(&str, &str)],
    ) -> Result<Vec<u8>, ProviderError> {
        let request = |proof| fetch(name, self.request_as_client(&endpoint.url, fields, &proof));
        self.authenticated(&*self.metadata().await?, endpoint, request).await
    }

    pub(crate) fn request_as_client(
        &self,
        url: &Url,
        fields: &[(impl AsRef<str>, impl AsRef<str>)],
        ClientAuthentication { method, credential }: &ClientAuthentication,
    ) -> RequestBuilder {
        let (client_id, credential) =
            (self.settings.client_id.as_str(), credential.expose_secret());
        let mut request = self.http.client().post(url.clone());
        let mut form = Serializer::new(String::new());
        form.extend_pairs(fields);
        match method {
            AuthMethod::Basic(Encoding::Form) => {
                request =
                    request.basic_auth(form_encoded(client_id), Some(form_encoded(credential)));
            }
            AuthMethod::Basic(_) => request = request.basic_auth(client_id, Some(credential)),
            AuthMethod::Post => {
                form.append_pair("client_id", client_id).append_pair("client_secret", credential);
            }
            AuthMethod::Key
            | AuthMethod::KeyForEndpoint
            | AuthMethod::File
            | AuthMethod::FileWithoutClientId => {
                form.extend_pairs(
                    (*method != AuthMethod::FileWithoutClientId)
                        .then_some(("client_id", client_id)),
                )
                .append_pair("client_assertion_type", ASSERTION_TYPE)
                .append_pair("client_assertion", credential);
            }
        }
        request
            .header(ACCEPT, "application/json")
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded")
            .body(form.finish())
    }

    /// In words, once the token endpoint has let the client in.
    pub(crate) fn known_way(&self) -> Option<String> {
        self.known_methods.at_token_endpoint.lock().map(|method| method.to_string())
    }
}

fn secret_at(secrets: &ClientSecrets, index: usize) -> SecretString {
    secrets.iter().nth(index).cloned().unwrap_or_default()
}

/// Beside the RFC's `invalid_client`, providers use these answers for a wrong credential.
fn note_rejection(error: ProviderError) -> ProviderError {
    let ProviderError::Refused { status, code, .. } = &error else { return error };
    match (status, code.as_deref()) {
        (400 | 401 | 403, Some("invalid_client" | "unauthorized_client"))
        | (401, None | Some("access_denied")) => ProviderError::ClientRejected,
        _ => error,
    }
}
