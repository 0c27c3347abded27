//! Messages to the outside. Each is stored with the change that causes it, and tried until it
//! arrives or expires. One can arrive twice, if a replica dies just after sending it.

mod logout;
mod mail;
mod preview;
mod sms;

use std::sync::Arc;
use std::time::Duration;

use doorward_runtime::Lifecycle;
use doorward_session::{millis, random_hex};
use parking_lot::Mutex;
use reqwest::{Client, RequestBuilder, redirect};
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;
use tokio::time::timeout;

pub use logout::LogoutNotice;
pub use mail::Mail;
pub use sms::Sms;

use crate::Service;
use crate::database::{Statement, placeholders, sql};
use crate::failure::{Failure, Result};
use crate::realm::Realm;

/// Of a code that is sent, and so of its message.
pub const CODE_LIFE: Duration = Duration::from_secs(10 * 60);
const MAX_AT_ONCE: usize = 32;
/// So that one which hangs holds up no other.
const MAX_FOR_ONE_DESTINATION: usize = 4;
const TIME_TO_SEND: Duration = Duration::from_secs(10);
/// After this, another replica takes over a message whose sender has said nothing.
const LEASE: Duration = Duration::from_secs(30);
const LONGEST_PAUSE: Duration = Duration::from_secs(5 * 60);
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

#[derive(Deserialize)]
struct Claimed {
    id: String,
    realm: String,
    destination: String,
    sealed: String,
    attempts: u32,
    expires_at: u64,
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

pub async fn deliver_all(service: Arc<Service>, lifecycle: Lifecycle) {
    // The destination of each message that is being sent.
    let busy: Arc<Mutex<Vec<String>>> = Arc::default();
    while !lifecycle.is_stopping() {
        // The upkeep reports a database that is away.
        if let Ok(Some(claimed)) = claim(&service, &busy).await {
            busy.lock().push(claimed.destination.clone());
            let (service, busy) = (service.clone(), busy.clone());
            lifecycle.spawn(async move {
                if let Err(failure) = attempt(&service, &claimed).await {
                    tracing::warn!(realm = claimed.realm, reason = %failure, "a message stays in the outbox");
                }
                let mut busy = busy.lock();
                if let Some(place) = busy.iter().position(|destination| *destination == claimed.destination) {
                    busy.swap_remove(place);
                }
                service.outbox.wake();
            });
            continue;
        }
        tokio::select! {
            _ = timeout(POLL, service.outbox.news.notified()) => {}
            () = lifecycle.stopping() => {}
        }
    }
}

async fn claim(service: &Service, busy: &Mutex<Vec<String>>) -> Result<Option<Claimed>> {
    let (now, busy) = (service.clock.now_ms(), busy.lock().clone());
    if busy.len() >= MAX_AT_ONCE {
        return Ok(None);
    }
    let is_full =
        |one: &&String| busy.iter().filter(|other| other == one).count() >= MAX_FOR_ONE_DESTINATION;
    let full: Vec<&str> = busy.iter().filter(is_full).map(String::as_str).chain([""]).collect();
    let text = format!(
        "SELECT id FROM outbox WHERE due_at <= $1 AND expires_at > $1 AND destination NOT IN ({}) ORDER BY due_at LIMIT 8",
        placeholders(2, full.len())
    );
    let due = full.iter().fold(sql!(sqlx::AssertSqlSafe(text), now), Statement::bind);
    // Another replica may be quicker with some of them.
    for id in due.column::<String>(&service.database).await? {
        let text = "UPDATE outbox SET due_at = $3, attempts = attempts + 1 WHERE id = $1 AND due_at <= $2 RETURNING *";
        if let Some(claimed) =
            sql!(text, id, now, now + millis(LEASE)).first(&service.database).await?
        {
            return Ok(Some(claimed));
        }
    }
    Ok(None)
}

async fn attempt(service: &Arc<Service>, claimed: &Claimed) -> Result {
    let realm = service.realm_named(&claimed.realm).await?;
    let message: Message = realm.unseal(&claimed.id, &claimed.sealed)?;
    let sent = timeout(TIME_TO_SEND, message.deliver(&realm)).await;
    let next_at =
        realm.after(Duration::from_millis(500 << claimed.attempts.min(20)).min(LONGEST_PAUSE));
    let (outcome, reason) =
        match sent.unwrap_or_else(|_| Err(Undelivered::ForNow("no answer within 10 s".into()))) {
            Ok(()) => ("delivered", None),
            Err(Undelivered::ForNow(reason)) if next_at < claimed.expires_at => {
                ("postponed", Some(reason))
            }
            Err(Undelivered::ForNow(reason) | Undelivered::ForGood(reason)) => {
                ("abandoned", Some(reason))
            }
        };
    if let Some(reason) = reason {
        tracing::warn!(
            realm = realm.name(),
            kind = message.kind(),
            outcome,
            reason,
            "a message did not arrive"
        );
    }
    metrics::counter!("doorward_identity_deliveries_total", "kind" => message.kind(), "outcome" => outcome).increment(1);
    let statement = match outcome {
        "postponed" => sql!("UPDATE outbox SET due_at = $2 WHERE id = $1", claimed.id, next_at),
        _ => sql!("DELETE FROM outbox WHERE id = $1", claimed.id),
    };
    statement.run(realm.database()).await.map(drop)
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
