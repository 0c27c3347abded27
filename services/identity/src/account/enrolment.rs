//! Adding a second factor: while signing in to an account that has none, or from the account page.

use askama::Template;
use axum::response::Response;
use doorward_web::page;
use qrcode::{Color, QrCode};

use super::second_factor::typed_proof;
use super::{login, overview, with_refusal};
use crate::failure::{Failure, Result};
use crate::http::Call;
use crate::users::{Factor, FactorKind, Standing, User, verified_address};

/// Scanners need this many light modules around a QR code.
const QUIET_ZONE: usize = 4;

#[derive(Template)]
#[template(path = "choose_factor.html")]
struct Choose<'a> {
    call: &'a Call,
    mfa_token: &'a str,
    next: &'a str,
    user: User,
    kinds: Vec<FactorKind>,
    refusal: Option<String>,
}

#[derive(Template)]
#[template(path = "confirm_factor.html")]
struct Confirm<'a> {
    call: &'a Call,
    mfa_token: &'a str,
    next: &'a str,
    factor: Factor,
    /// The `otpauth:` address, and the size and the path of its QR code.
    code: Option<(String, usize, String)>,
    refusal: Option<String>,
}

pub async fn choose(call: Call) -> Result<Response> {
    drop(call.recently_guarded_account().await?);
    offer_again(&call, None).await
}

pub async fn offer(
    call: &Call,
    user_id: &str,
    mfa_token: &str,
    next: &str,
    failure: Option<Failure>,
) -> Result<Response> {
    let (realm, user) =
        (&call.realm, call.realm.user(user_id).await?.ok_or_else(Failure::start_again)?);
    let present = realm.factors(user_id, &Standing::MfaToken(mfa_token.into())).await?;
    let possible = [
        (FactorKind::TotpAuthenticator, true),
        (FactorKind::OobEmail, realm.sends_mail() && verified_address(&user.profile).is_some()),
        (FactorKind::OobSms, realm.sends_sms()),
    ];
    let is_new = |kind| !present.iter().any(|factor| factor.is_active() && factor.kind == kind);
    let kinds = possible
        .into_iter()
        .filter(|&(kind, is_possible)| is_possible && is_new(kind))
        .map(|(kind, _)| kind)
        .collect();
    let choose = Choose { call, mfa_token, next, user, kinds, refusal: None };
    match failure {
        Some(failure) => {
            with_refusal(failure, |refusal| Choose { refusal: Some(refusal), ..choose })
        }
        None => Ok(page(&choose)),
    }
}

pub async fn associate(call: Call) -> Result<Response> {
    let associated = async {
        let (kind, (mut account, standing)) =
            (FactorKind::parse(call.typed("type"))?, call.recently_guarded_account().await?);
        let factor = account.associate(&standing, kind, call.params.get("phone")).await?;
        Ok(Confirm::new(&call, factor, &account.commit().await?))
    };
    match associated.await {
        Ok(confirm) => Ok(page(&confirm)),
        Err(failure) => offer_again(&call, Some(failure)).await,
    }
}

pub async fn confirm(call: Call) -> Result<Response> {
    let (kind, (account, standing)) =
        (FactorKind::parse(call.typed("type"))?, call.guarded_account().await?);
    let user = account.user.clone();
    let failure = match (account.confirm(&standing, kind, typed_proof(&call)).await, &standing) {
        (Ok(account), Standing::MfaToken(_)) => {
            return login::finish(&call, account, &kind.methods(), call.typed("next")).await;
        }
        (Ok(account), _) => {
            return overview::conclude(&call, "factors", account.commit().await.map(drop)).await;
        }
        (Err(failure), _) => failure,
    };
    match call
        .realm
        .factors(&user.id, &standing)
        .await?
        .into_iter()
        .find(|factor| !factor.is_active())
    {
        Some(factor) => with_refusal(failure, |refusal| Confirm {
            refusal: Some(refusal),
            ..Confirm::new(&call, factor, &user)
        }),
        None => offer_again(&call, Some(failure)).await,
    }
}

async fn offer_again(call: &Call, failure: Option<Failure>) -> Result<Response> {
    offer(call, call.user_id()?, call.typed("mfa_token"), call.typed("next"), failure).await
}

/// The same pages serve both ways in, at paths that admit different callers.
fn base_path(mfa_token: &str) -> &'static str {
    if mfa_token.is_empty() { "/account/factors" } else { "/login/factors" }
}

impl<'a> Confirm<'a> {
    fn new(call: &'a Call, factor: Factor, user: &User) -> Self {
        let code = factor.totp_uri(&call.realm, user).map(|uri| {
            let (size, path) = draw(&uri).unwrap_or_default();
            (uri, size, path)
        });
        Self {
            call,
            mfa_token: call.typed("mfa_token"),
            next: call.typed("next"),
            factor,
            code,
            refusal: None,
        }
    }
}

fn draw(text: &str) -> Option<(usize, String)> {
    let code = QrCode::new(text).ok()?;
    let (width, modules) = (code.width(), code.into_colors().into_iter().enumerate());
    let dark = modules.filter(|(_, color)| *color == Color::Dark);
    let path = dark.map(|(index, _)| {
        format!("M{} {}h1v1h-1z", index % width + QUIET_ZONE, index / width + QUIET_ZONE)
    });
    Some((width + 2 * QUIET_ZONE, path.collect()))
}
