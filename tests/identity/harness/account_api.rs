//! An agent's calls to the JSON API for accounts.

use super::{Agent, Authenticator, PASSWORD, Reply, Value, json, text};

impl Agent {
    pub async fn authenticate(&self, user: &str, password: &str) -> Reply {
        self.api("POST /credentials/auth", json!({"Username": user, "Password": password})).await
    }

    /// Signed in through the JSON API.
    pub async fn as_user(&self, user: &str) -> Self {
        self.holding(&self.authenticate(user, PASSWORD).await.ok())
    }

    pub fn holding(&self, answer: &Value) -> Self {
        self.bearing(&answer["tokens"]["accessToken"]["value"])
    }

    pub async fn mfa_token(&self, user: &str) -> Value {
        let reply = self.authenticate(user, PASSWORD).await;
        reply.assert_error(403, "mfa_required");
        reply.json()["MfaToken"].take()
    }

    /// Such as `PUT /OobSms/verify`.
    pub async fn factors(&self, request: &str, body: Value) -> Reply {
        self.api(&request.replacen(' ', " /credentials/mfa/authenticators", 1), body).await
    }

    pub async fn associate_app(&self, mfa_token: &Value) -> Authenticator {
        let made = self
            .factors("POST ", json!({"MfaToken": mfa_token, "Type": "TotpAuthenticator"}))
            .await
            .ok()["authenticator"]
            .take();
        let mut app = Authenticator::new(text(&made["secret"]));
        app.recovery_codes = made["recoveryCodes"].as_array().cloned().unwrap_or_default();
        app
    }

    /// For an agent that is signed in through the JSON API.
    pub async fn enrol_app(&self) -> Authenticator {
        let mut app = self.associate_app(&Value::Null).await;
        self.factors(
            "PUT /TotpAuthenticator/confirm",
            json!({"ConfirmationCode": app.next_code()}),
        )
        .await
        .ok();
        app
    }

    pub async fn verify(&self, kind: &str, mfa_token: &Value, code: impl Into<Value>) -> Reply {
        self.factors(
            &format!("PUT /{kind}/verify"),
            json!({"MfaToken": mfa_token, "ConfirmationCode": code.into()}),
        )
        .await
    }

    pub async fn fetch(&self, path: &str) -> Reply {
        self.api(&format!("GET {path}"), Value::Null).await
    }

    pub async fn delete(&self, path: &str) -> Reply {
        self.api(&format!("DELETE {path}"), Value::Null).await
    }

    pub async fn user_id(&self) -> String {
        text(&self.fetch("/profiles/me").await.ok()["profile"]["userId"]).into()
    }
}
