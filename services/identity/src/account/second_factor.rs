//! The step after the password. The `MfaToken` travels in the forms, and so is in no address.

use askama::Template;
use axum::response::Response;
use doorward_web::page;

use super::{enrolment, login, with_refusal};
use crate::failure::{Failure, Result};
use crate::http::Call;
use crate::users::{Factor, FactorKind, Proof};

#[derive(Template)]
#[template(path = "second_factor.html")]
struct Ask<'a> {
    call: &'a Call,
    mfa_token: &'a str,
    next: &'a str,
    factors: Vec<Factor>,
    /// The one whose code is asked for.
    chosen: Option<FactorKind>,
    oob_code: String,
    refusal: Option<String>,
}

pub async fn ask(call: &Call, user_id: &str, mfa_token: &str, next: &str) -> Result<Response> {
    let ask = Ask::new(call, user_id, mfa_token, next).await?;
    if ask.factors.is_empty() {
        return enrolment::offer(call, user_id, mfa_token, next, None).await;
    }
    // A code is sent only when the user asks for one.
    let chosen = ask
        .factors
        .iter()
        .map(|factor| factor.kind)
        .find(|kind| *kind == FactorKind::TotpAuthenticator);
    Ok(page(&Ask { chosen, ..ask }))
}

pub async fn challenge(call: Call) -> Result<Response> {
    let challenged = async {
        let (mut account, _) = call.guarded_account().await?;
        let factor = account.challenge(call.typed("factor")).await?;
        account.commit().await.map(|_| factor)
    };
    let (challenged, ask) = (challenged.await, Ask::again(&call).await?);
    match challenged {
        Ok(factor) => Ok(page(&Ask {
            chosen: Some(factor.kind),
            oob_code: factor.oob_code().unwrap_or_default().into(),
            ..ask
        })),
        Err(failure) => ask.with(failure),
    }
}

pub async fn verify(call: Call) -> Result<Response> {
    let (kind, (account, standing)) =
        (FactorKind::parse(call.typed("type"))?, call.guarded_account().await?);
    match account.verify(&standing, kind, typed_proof(&call)).await {
        Ok(account) => login::finish(&call, account, &kind.methods(), call.typed("next")).await,
        Err(failure) => Ask {
            chosen: Some(kind),
            oob_code: call.typed("oob_code").into(),
            ..Ask::again(&call).await?
        }
        .with(failure),
    }
}

pub fn typed_proof(call: &Call) -> Proof<'_> {
    Proof { code: call.typed("code"), oob_code: call.params.get("oob_code") }
}

impl<'a> Ask<'a> {
    async fn new(call: &'a Call, user_id: &str, mfa_token: &'a str, next: &'a str) -> Result<Self> {
        let factors = call.realm.active_factors(user_id).await?;
        Ok(Self {
            call,
            mfa_token,
            next,
            factors,
            chosen: None,
            oob_code: String::new(),
            refusal: None,
        })
    }

    async fn again(call: &'a Call) -> Result<Self> {
        Self::new(call, call.user_id()?, call.typed("mfa_token"), call.typed("next")).await
    }

    fn with(self, failure: Failure) -> Result<Response> {
        with_refusal(failure, |refusal| Self { refusal: Some(refusal), ..self })
    }
}
