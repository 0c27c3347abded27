//! Plays an authenticator app, without the library that the provider uses.

use aws_lc_rs::hmac;

use super::{Agent, PASSWORD, Reply, Value, json, now_ms, text};

pub struct Authenticator {
    key: hmac::Key,
    last_step: u64,
    pub recovery_codes: Vec<Value>,
}

impl Authenticator {
    pub fn new(base32: &str) -> Self {
        let bits: String = base32
            .chars()
            .map(|c| format!("{:05b}", "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567".find(c).unwrap()))
            .collect();
        let secret: Vec<u8> = (0..bits.len() / 8)
            .map(|index| u8::from_str_radix(&bits[index * 8..][..8], 2).unwrap())
            .collect();
        Self {
            key: hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, &secret),
            last_step: 0,
            recovery_codes: Vec::new(),
        }
    }

    /// Today's, and then the next step's, which the provider takes too. So there are two without waiting.
    pub fn next_code(&mut self) -> String {
        self.last_step = (now_ms() / 30_000).max(self.last_step + 1);
        let tag = hmac::sign(&self.key, &self.last_step.to_be_bytes());
        let offset = usize::from(tag.as_ref()[19] & 15);
        format!(
            "{:06}",
            (u32::from_be_bytes(tag.as_ref()[offset..][..4].try_into().unwrap()) & 0x7FFF_FFFF)
                % 1_000_000
        )
    }
}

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
        Authenticator {
            recovery_codes: made["recoveryCodes"].as_array().cloned().unwrap_or_default(),
            ..Authenticator::new(text(&made["secret"]))
        }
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
