//! Signing in with a role and no provider. Only builds with the `dev-login` feature contain this.

use std::sync::Arc;

use askama::Template;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, Method};
use axum::response::Response;
use doorward_policy::{ADMIN, EDIT, VIEW};
use doorward_proto::Identity;
use doorward_session::SessionId;
use doorward_web::{Params, Problem, is_cross_site, page, redirect, with_cookies};
use serde_json::json;
use url::Url;

use crate::Edge;

pub const PATH: &str = "/dev-login";
const ISSUER: &str = "urn:doorward:development";
const ROLES: [(&str, &str); 3] = [
    (VIEW, "For someone who reads."),
    (EDIT, "For someone who makes changes."),
    (ADMIN, "For someone who manages sessions."),
];

#[derive(Template)]
#[template(path = "dev_login.html")]
struct DevLogin {
    return_to: Url,
    has_provider: bool,
}

pub fn redirect_to_dev_login(edge: &Edge, return_to: &Url) -> Response {
    let mut url = edge.site.url(PATH);
    url.query_pairs_mut().append_pair("redirect", return_to.as_str());
    redirect(&Method::GET, &url)
}

pub async fn form(State(edge): State<Arc<Edge>>, params: Params) -> Result<Response, Problem> {
    Ok(page(&DevLogin {
        return_to: edge.return_address(&params)?,
        has_provider: edge.providers.get("").is_some(),
    }))
}

pub async fn submit(
    State(edge): State<Arc<Edge>>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    if is_cross_site(&headers, &edge.site) {
        return Err(Problem::cross_site());
    }
    let (form, jar) = (Params::from_form(body).await?, edge.cookies.jar(&headers));
    let return_to = edge.shorten(edge.return_address(&form)?).await?;
    if form.get("provider").is_some() {
        return edge.send_to_provider("", &Method::POST, &jar, &return_to, false).await;
    }
    let role = form.require("role")?;
    if ROLES.iter().all(|(known, _)| *known != role) {
        return Err(Problem::bad_request("The role must be View, Edit or Admin."));
    }
    let set_cookies = edge
        .create_session(&jar, SessionId::generate(edge.clock.now_ms()), identity(role), None)
        .await?;
    Ok(with_cookies(
        set_cookies,
        edge.redirect_after_login(&Method::POST, return_to.as_str()).await,
    ))
}

fn identity(role: &str) -> Identity {
    let subject = format!("dev-{}", role.to_lowercase());
    let (name, email) = ("Developer", format!("{subject}@localhost"));
    let claims = json!({"iss": ISSUER, "sub": subject, "name": name, "email": email, "preferred_username": subject});
    Identity {
        username: Some(subject.clone()),
        subject,
        issuer: ISSUER.into(),
        email: Some(email),
        name: Some(name.into()),
        roles: vec![role.into()],
        claims_json: claims.to_string(),
        ..Identity::default()
    }
}
