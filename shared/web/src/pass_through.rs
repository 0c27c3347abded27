//! Answers that are another app's: they take as long as they take, and keep their own headers.

use std::pin::Pin;
use std::sync::Arc;

use axum::Extension;
use axum::response::{IntoResponse, Response};
use parking_lot::Mutex;

type Answer = Pin<Box<dyn Future<Output = Response> + Send>>;

/// An extension must be `Clone` and `Sync`, and a future is neither.
#[derive(Clone)]
struct Deferred(Arc<Mutex<Option<Answer>>>);

/// The envelope awaits `answer` once the request has given up its permit and its deadline.
pub fn pass_through(answer: impl Future<Output = Response> + Send + 'static) -> Response {
    Extension(Deferred(Arc::new(Mutex::new(Some(Box::pin(answer)))))).into_response()
}

pub(crate) fn deferred(response: &mut Response) -> Option<Answer> {
    response.extensions_mut().remove::<Deferred>()?.0.lock().take()
}
