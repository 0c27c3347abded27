//! W3C trace context, passed on, and exported over OTLP if the standard variables ask for it.

mod export;

use std::collections::HashMap;
use std::sync::{LazyLock, OnceLock};
use std::time::Duration;

use axum::http::{HeaderMap, HeaderName};
use opentelemetry::Context;
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{SpanKind, TraceContextExt, Tracer, TracerProvider};
use opentelemetry_otlp::ExporterBuildError;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{Sampler, SdkTracer, SdkTracerProvider};

const HEADERS: [&str; 2] = ["traceparent", "tracestate"];
const MAX_HEADER_BYTES: usize = 512;
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

static PROPAGATES: LazyLock<bool> = LazyLock::new(export::propagates);
static EXPORTING: OnceLock<SdkTracerProvider> = OnceLock::new();
static TRACER: LazyLock<SdkTracer> = LazyLock::new(|| {
    let ids_only = || {
        SdkTracerProvider::builder()
            .with_sampler(Sampler::ParentBased(Sampler::AlwaysOff.into()))
            .build()
    };
    EXPORTING.get().cloned().unwrap_or_else(ids_only).tracer("doorward")
});

/// Call this before anything is traced.
pub fn export_if_configured(service: &'static str) -> Result<(), ExporterBuildError> {
    if let Some(provider) = export::provider(service)? {
        EXPORTING.get_or_init(|| provider);
    }
    Ok(())
}

pub fn flush() {
    if let Some(provider) = EXPORTING.get() {
        // The exporter logs its own failures.
        let _ = provider.shutdown_with_timeout(FLUSH_TIMEOUT);
    }
}

pub(crate) fn is_exporting() -> bool {
    EXPORTING.get().is_some()
}

pub(crate) fn start_span(name: String, kind: SpanKind, parent: &Context) -> Context {
    parent.with_span(TRACER.span_builder(name).with_kind(kind).start_with_context(&*TRACER, parent))
}

/// The trace that a request belongs to, if it names one.
pub fn received(headers: &HeaderMap) -> Context {
    if !headers.contains_key(const { HeaderName::from_static(HEADERS[0]) }) || !*PROPAGATES {
        return Context::new();
    }
    let text =
        |name| headers.get(name)?.to_str().ok().filter(|text| text.len() <= MAX_HEADER_BYTES);
    let fields: HashMap<String, String> =
        HEADERS.into_iter().filter_map(|name| Some((name.into(), text(name)?.into()))).collect();
    TraceContextPropagator::new().extract_with_context(&Context::new(), &fields)
}

pub(crate) fn headers_for(context: &Context) -> [Option<(&'static str, String)>; 2] {
    let mut fields = HashMap::new();
    if *PROPAGATES {
        TraceContextPropagator::new().inject_context(context, &mut fields);
    }
    HEADERS.map(|name| Some((name, fields.remove(name).filter(|text| !text.is_empty())?)))
}
