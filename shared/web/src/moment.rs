use askama::Template;
use chrono::DateTime;

/// A time, shown relative to now and in UTC: without a script the reader's zone is unknown.
#[derive(Template)]
#[template(
    ext = "html",
    source = r#"<time datetime="{{ self.utc("%FT%TZ") }}">{{ self.relative() }} <span class="fine">{{ self.utc("%b %-d, %T UTC") }}</span></time>"#
)]
pub struct Moment {
    pub at_ms: u64,
    pub now_ms: u64,
}

impl askama::filters::HtmlSafe for Moment {}

impl Moment {
    fn utc(&self, format: &str) -> String {
        let time = i64::try_from(self.at_ms).ok().and_then(DateTime::from_timestamp_millis);
        time.map(|time| time.format(format).to_string()).unwrap_or_default()
    }

    fn relative(&self) -> String {
        let distance = match (self.at_ms.abs_diff(self.now_ms) + 500) / 1000 {
            0 => return "now".into(),
            seconds @ ..90 => format!("{seconds} s"),
            seconds @ ..5400 => format!("{} min", (seconds + 30) / 60),
            seconds @ ..172_800 => format!("{} h", (seconds + 1800) / 3600),
            seconds => format!("{} days", (seconds + 43_200) / 86_400),
        };
        if self.at_ms > self.now_ms { format!("in {distance}") } else { format!("{distance} ago") }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moment_reads_in_the_nearest_unit() {
        let now_ms = 1_000_000_000_000;
        let relative = |at_ms| Moment { at_ms, now_ms }.relative();
        assert_eq!(relative(now_ms + 100), "now");
        assert_eq!(relative(now_ms - 89_000), "89 s ago");
        assert_eq!(relative(now_ms + 1_799_000), "in 30 min");
        assert_eq!(relative(now_ms + 86_399_000), "in 24 h");
        assert!(
            Moment { at_ms: now_ms, now_ms }
                .to_string()
                .contains(r#"datetime="2001-09-09T01:46:40Z""#)
        );
    }
}
