//! `/auth/verify`: a proxy asks about a request, and forwards it or not by itself.

use std::borrow::Cow;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, COOKIE, ORIGIN};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, Method, StatusCode};
use axum::response::Response;
use doorward_config::GuardSettings;
use doorward_policy::{Route, Terms};
use doorward_web::{Params, Problem, with_cookies};

use super::audit::AuditEntry;
use super::cors::{rule_of_apps_preflight, share_with_allowed_origin};
use super::decision::{Admission, Decision};
use super::forwarded::{Forwarded, spoofing_refusal};
use super::refusal::{Refusal, ambiguous};
use super::request::GuardedRequest;
use crate::Edge;
use crate::hand_off::{self, Onward};

/// Headers that an answer has beside those for the app.
const MAX_ADDED_HEADERS: usize = 5;

/// On a question, from a proxy that can be told to take headers away.
#[derive(Clone)]
pub(super) struct CanRemoveHeaders;

/// On the answer to such a proxy.
#[derive(Clone)]
pub(super) struct HeadersToRemove(pub Vec<HeaderName>);

/// On the public listener a page's script can ask, so the answer holds no token and no cookie.
pub async fn verify_for_anyone(State(edge): State<Arc<Edge>>, request: Request) -> Response {
    verify(&edge, &request.into_parts().0, false).await
}

pub async fn verify(edge: &Edge, head: &Parts, is_proxy: bool) -> Response {
    let question = Forwarded::read(&head.headers)
        .and_then(|forwarded| Ok((own_params(head, forwarded.target)?, forwarded)));
    let redirects =
        question.as_ref().is_ok_and(|(params, _)| params.get("mode") == Some("redirect"));
    let via = if is_proxy { "authz listener" } else { "public listener" };
    let guard = edge.guard.get();
    let mut audit = AuditEntry::begin(&guard, via);
    let decided = match question {
        Ok((params, forwarded)) => {
            decide(edge, &guard, head, &forwarded, &params, is_proxy, &mut audit).await
        }
        Err(problem) => Err(problem.into()),
    };
    audit.write(decided.as_ref().err().map(|refusal| &refusal.problem));
    let mut response = match decided {
        Ok(response) => return response,
        Err(refusal) if redirects => refusal.redirecting(),
        Err(Refusal { problem, login, set_cookies }) => with_cookies(
            set_cookies,
            (login.map(|login| [("x-auth-request-redirect", login.to_string())]), problem),
        ),
    };
    share_with_allowed_origin(&edge.site, head.headers.get(ORIGIN), response.headers_mut());
    response
}

async fn decide(
    edge: &Edge,
    guard: &Arc<GuardSettings>,
    head: &Parts,
    forwarded: &Forwarded<'_>,
    params: &Params,
    is_proxy: bool,
    audit: &mut AuditEntry,
) -> Result<Response, Refusal> {
    let headers = &head.headers;
    let method = method_of(guard, head, forwarded, params)?;
    let target = forwarded.target.filter(|target| target.starts_with('/')).unwrap_or("/");
    let request = GuardedRequest {
        method: &method,
        host: forwarded.host,
        target,
        headers,
        may_carry_tokens: is_proxy,
    };
    audit.note_request(&request);
    if let Some((hand_off::ROUTE, query)) =
        edge.prefix.route_in(target).and_then(|rest| rest.split_once('?'))
    {
        audit.discard();
        let mut step =
            Box::pin(hand_off_step(edge, &request, query)).await.unwrap_or_else(Refusal::from);
        // nginx, which follows no redirect of ours, passes on one Set-Cookie.
        if params.get("mode") != Some("redirect") {
            step.set_cookies.truncate(1);
        }
        return Err(step);
    }

    let preflight = params
        .get("policy")
        .is_none()
        .then(|| rule_of_apps_preflight(&guard.routes, &request))
        .flatten();
    let (route, terms) = match preflight {
        Some(route) => (Some(route), Cow::Borrowed(&route.terms)),
        None => terms_for(guard, &method, forwarded, params)?,
    };
    audit.note_rule(route, &terms);
    let can_remove = head.extensions.get::<CanRemoveHeaders>().is_some();
    let unwanted = forwarded.headers_to_remove(headers, &terms.app, can_remove)?;
    let decision = Decision { edge, guard, route, terms: &terms, request: &request };
    let admission = match preflight {
        Some(_) => decision.anonymous(),
        None => decision.make(audit).await?,
    };
    Ok(allow(edge, &request, admission, unwanted))
}

fn allow(
    edge: &Edge,
    request: &GuardedRequest<'_>,
    admission: Admission,
    mut unwanted: Vec<HeaderName>,
) -> Response {
    let Admission { headers: for_app, session, has_callers_token, mut set_cookies, .. } = admission;
    let mut headers = Arc::try_unwrap(for_app).unwrap_or_else(|remembered| {
        let mut copy = HeaderMap::with_capacity(remembered.len() + MAX_ADDED_HEADERS);
        copy.extend(remembered.iter().map(|(name, value)| (name.clone(), value.clone())));
        copy
    });
    if request.may_carry_tokens {
        headers.insert(COOKIE, edge.cookies.without_ours(request.headers));
    }
    // nginx passes on one Set-Cookie, and one chunk of several would spoil the cookie.
    if let Some(session) = session.filter(|_| set_cookies.len() > 1) {
        let jar = edge.cookies.jar_at(request.headers, Some(request.host));
        set_cookies = vec![edge.cookies.write_reference(&jar, &session)];
    }
    set_cookies.truncate(1);
    if has_callers_token && !headers.contains_key(AUTHORIZATION) {
        unwanted.push(AUTHORIZATION);
    }
    let mut response: Response = Response::default();
    *response.headers_mut() = headers;
    if !unwanted.is_empty() {
        response.extensions_mut().insert(HeadersToRemove(unwanted));
    }
    with_cookies(set_cookies, response)
}

/// As a refusal that leads on, so that the proxy needs no route of ours on the app's host.
async fn hand_off_step(
    edge: &Edge,
    request: &GuardedRequest<'_>,
    query: &str,
) -> Result<Refusal, Problem> {
    let params = Params::parse(query.as_bytes())?;
    let Onward { to, set_cookies } =
        edge.hand_off_at_app(request.host, request.headers, &params).await?;
    Ok(Refusal { problem: Problem::not_authenticated(), login: Some(to.into()), set_cookies })
}

fn method_of(
    guard: &GuardSettings,
    head: &Parts,
    forwarded: &Forwarded<'_>,
    params: &Params,
) -> Result<Method, Problem> {
    match forwarded.method {
        Some(method) => {
            method.parse().map_err(|_| Problem::bad_request("The method is not valid."))
        }
        None if params.get("policy").is_none() && guard.routes.depend_on_method() => {
            Err(Problem::bad_request(
                "The rules depend on the method, so the proxy must send X-Forwarded-Method.",
            ))
        }
        // nginx asks with GET whatever the client did, and browsers name their origin on all that is unsafe.
        None if head.headers.contains_key(ORIGIN) => Ok(Method::POST),
        None => Ok(head.method.clone()),
    }
}

fn terms_for<'a>(
    guard: &'a GuardSettings,
    method: &Method,
    forwarded: &Forwarded<'_>,
    params: &Params,
) -> Result<(Option<&'a Route>, Cow<'a, Terms>), Problem> {
    let (route, mut terms) = match (params.get("policy"), forwarded.target) {
        (Some(policy), _) => {
            let policy = guard.policies.get(policy).ok_or_else(|| {
                Problem::access_denied("that was asked for, which does not exist")
            })?;
            let providers = params.get("providers").into_iter().flat_map(|names| names.split(','));
            let terms = Terms {
                policy: policy.name().into(),
                audience: params.get("audience").map(Into::into),
                providers: providers.map(Into::into).collect(),
                ..Terms::default()
            };
            (None, Cow::Owned(terms))
        }
        (None, Some(target)) => {
            let route =
                guard.routes.find(forwarded.host, method.as_str(), target).map_err(ambiguous)?;
            let route = route.ok_or_else(|| {
                Problem::new(StatusCode::FORBIDDEN, "NO_ROUTE", "Access denied")
                    .because("No rule covers this address.")
            })?;
            (Some(route), Cow::Borrowed(&route.terms))
        }
        (None, None) => {
            return Err(Problem::bad_request(
                "The proxy must send X-Forwarded-Uri, or name a policy.",
            ));
        }
    };
    if params.get("bearer").is_some_and(|flag| flag != "true") {
        terms.to_mut().bearer.allowed = Some(false);
    }
    Ok((route, terms))
}

/// Some proxies pass the client's query on, which would let it choose its own policy.
fn own_params(head: &Parts, target: Option<&str>) -> Result<Params, Problem> {
    let Some(query) = head.uri.query() else { return Ok(Params::default()) };
    let is_clients = target.and_then(|target| Some(target.split_once('?')?.1)) == Some(query);
    match Params::parse(query.as_bytes()) {
        Ok(params) if is_clients && params.get("policy").is_some() => {
            Err(spoofing_refusal("The request's own query names a policy.".into()))
        }
        Err(_) if is_clients => Ok(Params::default()),
        params => params,
    }
}
