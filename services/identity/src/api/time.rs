use std::borrow::Cow;

use chrono::{DateTime, SecondsFormat};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

/// Milliseconds since the Unix epoch, written as RFC 3339 has it.
#[derive(Clone, Copy, Deserialize, Serialize)]
#[serde(into = "String", try_from = "String")]
pub struct Time(pub u64);

impl From<Time> for String {
    fn from(Time(at_ms): Time) -> Self {
        let time = i64::try_from(at_ms).ok().and_then(DateTime::from_timestamp_millis);
        time.unwrap_or_default().to_rfc3339_opts(SecondsFormat::Millis, true)
    }
}

impl TryFrom<String> for Time {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let at_ms = DateTime::parse_from_rfc3339(&text)
            .ok()
            .and_then(|time| u64::try_from(time.timestamp_millis()).ok());
        at_ms.map(Self).ok_or("must be a time such as 2030-01-31T12:00:00Z")
    }
}

impl JsonSchema for Time {
    fn schema_name() -> Cow<'static, str> {
        "Time".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "string", "format": "date-time"})
    }
}
