use std::fmt::Result;
use std::io::IsTerminal;
use std::sync::atomic::{AtomicBool, Ordering};

use doorward_config::Environment;
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::filter::{FilterExt, LevelFilter, filter_fn};
use tracing_subscriber::fmt::format::{JsonFields, Writer};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{EnvFilter, Layer, fmt};

use crate::correlation;

/// Its entries have a setting of their own, so a quieter `RUST_LOG` does not drop them.
pub const AUDIT_TARGET: &str = "doorward_audit";

static IS_QUIET: AtomicBool = AtomicBool::new(false);

/// While this lives, only warnings and errors are written.
pub struct Quiet(());

/// Adds the request's ids as an entry is written. A span would cost every request, logged or not.
struct WithIds<F> {
    format: F,
    is_json: bool,
}

/// Logs to standard output: JSON lines in production, text in development. `RUST_LOG` filters.
pub fn init(environment: Environment) {
    let chosen =
        EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).from_env_lossy();
    // Libraries print requests, and with them credentials, at their debug levels. `kube` prints an
    // answer that it cannot read, Secret and all, as a warning.
    let is_safe = |metadata: &Metadata<'_>| {
        let target = metadata.target();
        metadata.is_event()
            && (target.starts_with("doorward")
                || (*metadata.level() <= Level::INFO && !target.starts_with("kube")))
    };
    let chosen = chosen
        .or(filter_fn(|metadata| metadata.target() == AUDIT_TARGET)
            .with_max_level_hint(Level::INFO));
    let format = match environment {
        Environment::Production => {
            let format = fmt::format().json().flatten_event(true).with_span_list(false);
            fmt::layer()
                .fmt_fields(JsonFields::new())
                .event_format(WithIds { format, is_json: true })
                .boxed()
        }
        Environment::Development => {
            let format =
                fmt::format().with_target(false).with_ansi(std::io::stdout().is_terminal());
            fmt::layer().with_ansi(false).event_format(WithIds { format, is_json: false }).boxed()
        }
    };
    tracing_subscriber::registry().with(format.with_filter(chosen.and(filter_fn(is_safe)))).init();
}

/// Has no effect if `RUST_LOG` asks for something.
pub fn quiet() -> Quiet {
    IS_QUIET.store(std::env::var_os(EnvFilter::DEFAULT_ENV).is_none(), Ordering::Relaxed);
    Quiet(())
}

impl Drop for Quiet {
    fn drop(&mut self) {
        IS_QUIET.store(false, Ordering::Relaxed);
    }
}

impl<S, N, F> FormatEvent<S, N> for WithIds<F>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
    F: FormatEvent<S, N>,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> Result {
        if IS_QUIET.load(Ordering::Relaxed) && *event.metadata().level() > Level::WARN {
            return Ok(());
        }
        let mut line = String::new();
        self.format.format_event(context, Writer::new(&mut line), event)?;
        // Both ids are letters, digits and dashes, so they need no escaping.
        let with_ids = correlation::with_current(|request| {
            let (id, trace_id, line) =
                (request.id(), request.trace_id(), line.trim_end_matches('\n'));
            match line.strip_suffix('}').filter(|_| self.is_json) {
                Some(open) => writeln!(
                    writer,
                    r#"{open},"span":{{"correlation_id":"{id}","trace_id":"{trace_id}","name":"request"}}}}"#
                ),
                None => writeln!(writer, "{line} correlation_id={id} trace_id={trace_id}"),
            }
        });
        with_ids.unwrap_or_else(|| writer.write_str(&line))
    }
}
