//! OpenID Connect Back-Channel Logout.

use doorward_session::random_hex;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Undelivered, send, with_form};
use crate::keys::TokenType;
use crate::realm::Realm;

const TOKEN_LIFE_SECONDS: u64 = 120;

#[derive(Deserialize, Serialize)]
pub struct LogoutNotice {
    pub client_id: String,
    pub issuer: String,
    pub user_id: String,
    pub session_id: String,
}

impl LogoutNotice {
    /// The token is made for each attempt, so that a late one has not expired.
    pub(super) async fn deliver(&self, realm: &Realm) -> Result<(), Undelivered> {
        let client = realm.catalog.client(&self.client_id);
        let Some((client, address)) =
            client.and_then(|client| Some((client, client.back_channel_logout_uri.as_ref()?)))
        else {
            return Err(Undelivered::ForGood("the client takes logout tokens no more".into()));
        };
        let now = realm.now() / 1000;
        let claims = json!({
            "iss": self.issuer,
            "aud": self.client_id,
            "sub": self.user_id,
            "sid": self.session_id,
            "iat": now,
            "exp": now + TOKEN_LIFE_SECONDS,
            "jti": random_hex(),
            "events": {"http://schemas.openid.net/event/backchannel-logout": {}},
        });
        let token = realm.sign(client.signing_algorithm, TokenType::Logout, &claims);
        let token = token.map_err(|failure| Undelivered::ForNow(failure.to_string()))?;
        send(with_form(realm.service.outbox.post(address), &[("logout_token", &token)])).await
    }
}
