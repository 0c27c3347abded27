//! The admin UI and the admin API. Both go through the same operations.

mod api;
mod collection;
mod form;
mod operations;
mod pages;

pub use api::{History, HistoryQuery};
pub use collection::Collection;
pub use form::plain;
pub use operations::reset_factors;

use crate::http::Route;

pub const HOME: &str = "/admin/oauth/";

pub fn routes() -> Vec<Route> {
    let each = Collection::ALL
        .into_iter()
        .flat_map(|collection| [api::routes(collection), pages::routes(collection)]);
    each.chain([api::credential_routes(), pages::further_routes()]).flatten().collect()
}
