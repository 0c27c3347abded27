//! Messages to the outside. Each is stored with the change that causes it, and tried until it
//! arrives or expires. One can arrive twice, if a replica dies just after sending it.

mod delivery;
mod logout;
mod mail;
mod preview;
mod sms;

use std::time::Duration;

use doorward_session::random_hex;
use reqwest::{Client, RequestBuilder, redirect};
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

pub use delivery::deliver_all;
pub use logout::LogoutNotice;
pub use mail::Mail;
pub use sms::Sms;

use crate::database::{Statement, sql};
use crate::failure::{Failure, Result};
use crate::realm::Realm;

/// Of a code that is sent, and so of its message.
pub const CODE_LIFE: Duration = Duration::from_secs(10 * 60);
const POLL: Duration = Duration::from_secs(1);

pub struct Outbox {
    news: Notify,
    http: Client,
    /// For plain http, which is for addresses nearby that a proxy would not reach.
    direct: Client,
    previews: preview::Previews,
}

#[derive(Deserialize, Serialize)]
pub enum Message {
    Logout(LogoutNotice),
    Mail(Mail),
    MailedCode(Mail),
    Sms(Sms),
}

/// Why a message did not arrive. It never quotes the message or the answer.
enum Undelivered {
    ForNow(String),
    ForGood(String),
}

impl Outbox {
    pub fn new() -> Result<Self> {
        let builder =
            || Client::builder().redirect(redirect::Policy::none()).pool_idle_timeout(POLL);
        Ok(Self {
            news: Notify::new(),
            http: builder().build().map_err(Failure::internal)?,
            direct: builder().no_proxy().tls_certs_only([]).build().map_err(Failure::internal)?,
            previews: preview::Previews::default(),
        })
    }

    fn post(&self, address: &str) -> RequestBuilder {
        if address.starts_with("http:") { &self.direct } else { &self.http }.post(address)
    }

    pub fn wake(&self) {
        self.news.notify_one();
    }
}

impl Realm {
    pub fn enqueue(&self, message: &Message) -> Result<Statement> {
        let id = random_hex();
        let (sealed, expires_at) = (self.seal(&id, message)?, self.after(message.life()));
        let destination = match message {
            Message::Logout(notice) => format!("{} {}", self.name(), notice.client_id),
            other => other.kind().into(),
        };
        Ok(sql!(
            "INSERT INTO outbox VALUES ($1, $2, $3, $4, 0, $5, $6)",
            id,
            self.name(),
            destination,
            sealed,
            self.now(),
            expires_at
        ))
    }
}

impl Message {
    fn life(&self) -> Duration {
        match self {
            Self::Logout(_) | Self::Mail(_) => Duration::from_secs(24 * 60 * 60),
            Self::MailedCode(_) | Self::Sms(_) => CODE_LIFE,
        }
    }

    fn kind(&self) -> &'static str {
        match self {
            Self::Logout(_) => "logout",
            Self::Mail(_) | Self::MailedCode(_) => "mail",
            Self::Sms(_) => "sms",
        }
    }

    async fn deliver(&self, realm: &Realm) -> std::result::Result<(), Undelivered> {
        let settings = realm.service.settings.messages.get();
        match (self, &settings.mail, &settings.sms) {
            (Self::Logout(notice), ..) => notice.deliver(realm).await,
            (Self::Mail(mail) | Self::MailedCode(mail), Some(server), _) => {
                mail.deliver(realm, server).await
            }
            (Self::Mail(mail) | Self::MailedCode(mail), None, _) => realm.preview(mail.clone()),
            (Self::Sms(sms), _, Some(gateway)) => sms.deliver(realm, gateway).await,
            (Self::Sms(Sms { to, text }), _, None) => realm.preview(Mail {
                to: to.clone(),
                subject: "Text message".into(),
                text: text.clone(),
            }),
        }
    }
}

/// 400 means that the receiver has understood and refused; anything else may be mended.
async fn send(request: RequestBuilder) -> std::result::Result<(), Undelivered> {
    let unreachable = |error: reqwest::Error| Undelivered::ForNow(error.without_url().to_string());
    match request.send().await.map_err(unreachable)?.status() {
        status if status.is_success() => Ok(()),
        status if status == 400 => Err(Undelivered::ForGood("the answer was 400".into())),
        status => Err(Undelivered::ForNow(format!("the answer was {}", status.as_u16()))),
    }
}

fn with_form(request: RequestBuilder, fields: &[(&str, &str)]) -> RequestBuilder {
    let body = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
    request.header("content-type", "application/x-www-form-urlencoded").body(body)
}
