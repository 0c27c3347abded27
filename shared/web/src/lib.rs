//! What every browser-facing route shares: the layout, error answers and request checks.

// Templates name this crate's items by one path, here and in the services.
extern crate self as doorward_web;

mod api_key;
mod bearer;
mod brand;
mod caller;
mod envelope;
mod moment;
mod palette;
mod params;
mod pass_through;
mod problem;
#[cfg(any(test, fuzzing))]
pub mod properties;
mod respond;
mod route_metrics;

pub use api_key::{api_key, basic_credentials, is_api_key, without_api_key};
pub use bearer::{
    bearer_token, identity_json, machine_credential, validate_bearer, validate_bearer_at,
    validate_bearer_for,
};
pub use brand::Brand;
pub use caller::{Caller, form_page, is_cross_site, wants_page};
pub use envelope::{
    FormTargets, InlineScript, STYLE, envelop, envelop_beside, envelop_for_proxies,
    envelop_with_own_fallback,
};
pub use moment::Moment;
pub use palette::text_on;
pub use params::Params;
pub use pass_through::pass_through;
pub use problem::Problem;
pub use respond::{login_url, login_url_under, page, redirect, with_cookies};

pub const LOGIN_PATH: &str = "/auth/login";
pub const LOGOUT_PATH: &str = "/auth/logout";
/// Up to this length a return address travels in a cookie, and one cookie holds 4096 bytes.
pub const MAX_RETURN_ADDRESS_BYTES: usize = 2048;
/// A longer one is kept in the store: 8 KiB of path and query, after its origin.
pub const MAX_KEPT_ADDRESS_BYTES: usize = 8192 + 300;
