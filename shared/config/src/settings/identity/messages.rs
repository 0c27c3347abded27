//! Where mail and text messages go.

use doorward_realm::{check_email, is_loopback};
use secrecy::SecretString;
use url::Url;

use crate::Reader;
use crate::settings::address::secure_url;
use crate::settings::tls::read_ca;

pub(super) const SMTP: &str = "Identity.Smtp";

#[derive(Debug, Default)]
pub struct MessageSettings {
    pub mail: Option<MailSettings>,
    pub sms: Option<SmsSettings>,
}

#[derive(Debug)]
pub struct MailSettings {
    pub host: String,
    pub port: u16,
    pub security: SmtpSecurity,
    pub ca_pem: Option<String>,
    pub login: Option<(String, SecretString)>,
    pub from: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SmtpSecurity {
    Tls,
    StartTls,
    None,
}

#[derive(Debug)]
pub struct SmsSettings {
    pub url: Url,
    pub token: SecretString,
    /// The account and the sender. `None` for a webhook.
    pub twilio: Option<(String, String)>,
    /// Numbers must begin with one of these, if there are any.
    pub prefixes: Vec<String>,
}

impl MessageSettings {
    pub(super) fn read(reader: &mut Reader) -> Self {
        Self { mail: MailSettings::read(reader), sms: SmsSettings::read(reader) }
    }
}

impl MailSettings {
    fn read(reader: &mut Reader) -> Option<Self> {
        let url = reader.optional(SMTP, |text| {
            let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "smtp" | "smtps") && url.authority() == &url[url::Position::BeforeHost..url::Position::AfterPort]);
            url.filter(Url::has_host).ok_or("must be smtp://host:587 or smtps://host:465; the user name goes in Identity.SmtpUser")
        })?;
        let host = url.host_str()?.trim_matches(['[', ']']).to_owned();
        let is_local =
            Url::parse(&format!("http://{}", url.authority())).is_ok_and(|url| is_loopback(&url));
        let (security, usual_port) =
            match (url.scheme(), reader.flag("Identity.SmtpStartTls").unwrap_or(!is_local)) {
                ("smtps", _) => (SmtpSecurity::Tls, 465),
                (_, true) => (SmtpSecurity::StartTls, 587),
                (_, false) => (SmtpSecurity::None, 25),
            };
        let login = reader
            .text("Identity.SmtpUser")
            .and_then(|user| Some((user, required_text(reader, "Identity.SmtpPassword")?.into())));
        if login.is_some() && security == SmtpSecurity::None && !is_local {
            reader.reject("Identity.SmtpStartTls", "must be true where a password is sent");
        }
        let from = reader.required("Identity.MailFrom", |text| {
            check_email("", text)
                .map(|()| text.to_owned())
                .map_err(|_| "must be an address such as no-reply@example.com")
        });
        Some(Self {
            host,
            port: url.port().unwrap_or(usual_port),
            security,
            ca_pem: read_ca(reader, "Identity.SmtpCaFile"),
            login,
            from: from?,
        })
    }
}

impl SmsSettings {
    fn read(reader: &mut Reader) -> Option<Self> {
        if ["Identity.SmsUrl", "Identity.SmsToken"].iter().any(|key| reader.is_set(key)) {
            reader.require("Identity.SmsKind");
        }
        let is_twilio =
            reader.choice("Identity.SmsKind", &[("Twilio", true), ("Webhook", false)])?;
        let (url, token) = (
            reader.required("Identity.SmsUrl", secure_url),
            required_text(reader, "Identity.SmsToken"),
        );
        let twilio = is_twilio.then(|| {
            required_text(reader, "Identity.SmsAccount")
                .zip(required_text(reader, "Identity.SmsFrom"))
        });
        let prefixes = reader.list("Identity.SmsPrefixes", |text| {
            let is_prefix = text
                .strip_prefix('+')
                .is_some_and(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()));
            is_prefix
                .then(|| text.to_owned())
                .ok_or("must be the beginning of a number, such as +44")
        });
        Some(Self {
            url: url?,
            token: token?.into(),
            twilio: twilio.flatten(),
            prefixes: prefixes.unwrap_or_default(),
        })
    }
}

fn required_text(reader: &mut Reader, key: &str) -> Option<String> {
    reader.require(key);
    reader.text(key)
}
