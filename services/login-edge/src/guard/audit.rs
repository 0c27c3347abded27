//! One log entry for each decision, if `Authorization.LogDecisions` asks for that.

use doorward_config::GuardSettings;
use doorward_policy::{Route, Terms};
use doorward_runtime::logging::AUDIT_TARGET;
use doorward_web::{Problem, is_api_key};

use super::request::GuardedRequest;
use crate::principal::Principal;

const MAX_CHARS: usize = 256;

/// Gathers what a decision rests on. While the log is off, it holds nothing and costs nothing.
pub struct AuditEntry(Option<Box<Fields>>);

#[derive(Default)]
struct Fields {
    via: &'static str,
    method: Option<String>,
    host: Option<String>,
    path: Option<String>,
    rule: Option<String>,
    policy: Option<String>,
    credential: Option<&'static str>,
    subject: Option<String>,
    session: Option<String>,
    caller: Option<String>,
}

impl AuditEntry {
    /// `via` names the way by which the request came.
    pub fn begin(guard: &GuardSettings, via: &'static str) -> Self {
        Self(guard.logs_decisions.then(|| Box::new(Fields { via, ..Fields::default() })))
    }

    /// Tokens travel in a query, a fragment, a path's parameters and before a host's `@`.
    pub fn note_request(&mut self, request: &GuardedRequest<'_>) {
        let Some(fields) = &mut self.0 else { return };
        let cut = |text: &str| text.chars().take(MAX_CHARS).collect();
        fields.method = Some(cut(request.method.as_str()));
        fields.host = request.host.rsplit('@').next().map(cut);
        fields.path = request.target.split(['?', '#', ';']).next().map(cut);
    }

    /// A proxy that names a policy asks about no rule.
    pub fn note_rule(&mut self, route: Option<&Route>, terms: &Terms) {
        let Some(fields) = &mut self.0 else { return };
        fields.rule = route.map(Route::to_string);
        fields.policy = Some(terms.policy.clone());
    }

    pub fn note_principal(&mut self, principal: Principal<'_>) {
        let Some(fields) = &mut self.0 else { return };
        fields.subject = Some(principal.identity().subject.clone());
        fields.session = principal.session_id().map(|id| id.to_string());
        fields.caller = principal.caller().map(Into::into);
        fields.credential = Some(match principal {
            Principal::Session(_) => "session",
            Principal::Machine(token, _) if is_api_key(token) => "API key",
            Principal::Machine(..) => "bearer token",
            Principal::Named(_) | Principal::Relayed(_) => "identity token",
        });
    }

    /// For a request that turns out to need no decision.
    pub fn discard(&mut self) {
        self.0 = None;
    }

    pub fn write(self, refusal: Option<&Problem>) {
        let Some(fields) = self.0 else { return };
        tracing::info!(
            target: AUDIT_TARGET,
            result = if refusal.is_some() { "refused" } else { "admitted" },
            reason = refusal.map(Problem::code),
            subject = fields.subject,
            credential = fields.credential,
            session = fields.session,
            caller = fields.caller,
            rule = fields.rule,
            policy = fields.policy,
            method = fields.method,
            host = fields.host,
            path = fields.path,
            via = fields.via,
            "access decision"
        );
    }
}
