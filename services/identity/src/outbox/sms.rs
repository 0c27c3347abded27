//! Text messages, through Twilio's API or one like it, or through a webhook.

use doorward_config::SmsSettings;
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Undelivered, send, with_form};
use crate::realm::Realm;

#[derive(Clone, Deserialize, Serialize)]
pub struct Sms {
    pub to: String,
    pub text: String,
}

impl Sms {
    pub(super) async fn deliver(
        &self,
        realm: &Realm,
        settings: &SmsSettings,
    ) -> Result<(), Undelivered> {
        let (outbox, token) = (&realm.service.outbox, settings.token.expose_secret());
        let request = match &settings.twilio {
            Some((account, from)) => {
                let address = format!(
                    "{}/2010-04-01/Accounts/{account}/Messages.json",
                    settings.url.as_str().trim_end_matches('/')
                );
                with_form(
                    outbox.post(&address).basic_auth(account, Some(token)),
                    &[("To", &self.to), ("From", from), ("Body", &self.text)],
                )
            }
            None => {
                let body = json!({"realm": realm.name(), "to": self.to, "text": self.text});
                outbox
                    .post(settings.url.as_str())
                    .bearer_auth(token)
                    .header("content-type", "application/json")
                    .body(body.to_string())
            }
        };
        send(request).await
    }
}
