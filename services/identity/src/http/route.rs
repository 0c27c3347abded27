use axum::Json;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Access, Call, Cors, Need};
use crate::catalog::parse_fields;
use crate::failure::Result;

type Handler = Box<dyn Fn(Call) -> BoxFuture<'static, Result<Response>> + Send + Sync>;
pub type Describe = fn(&mut SchemaGenerator) -> Schema;

pub struct Route {
    pub method: Method,
    pub path: String,
    pub style: Style,
    /// A route with none refuses everyone.
    pub access: Option<Access>,
    pub needs: Vec<Need>,
    pub cors: Cors,
    /// Whether a page takes posts that lack our form token.
    pub takes_foreign_forms: bool,
    /// A route with a summary is in the OpenAPI document.
    pub summary: Option<String>,
    pub takes: Option<Describe>,
    pub gives: Option<Describe>,
    pub status: StatusCode,
    pub handler: Handler,
}

/// Who reads the answers, and so how a failure is put.
#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Page,
    /// RFC 6749's errors.
    OAuth,
    /// RFC 9457's problem details.
    Api,
}

/// The input of a route that takes none.
#[derive(Deserialize, JsonSchema)]
pub struct Nothing {}

impl Route {
    pub fn page<F>(
        method: Method,
        path: &str,
        handler: impl Fn(Call) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Response>> + Send + 'static,
    {
        Self::new(method, path, Style::Page, Box::new(move |call| Box::pin(handler(call))))
    }

    pub fn oauth<F>(method: Method, path: &str, handler: fn(Call) -> F) -> Self
    where
        F: Future<Output = Result<Response>> + Send + 'static,
    {
        Self { style: Style::OAuth, ..Self::page(method, path, handler) }
    }

    /// The handler's types are the route's description. It answers 204 if it gives `()`.
    pub fn api<In, Out, F>(
        method: Method,
        path: &str,
        handler: impl Fn(Call, In) -> F + Copy + Send + Sync + 'static,
    ) -> Self
    where
        In: DeserializeOwned + JsonSchema + Send,
        Out: Serialize + JsonSchema,
        F: Future<Output = Result<Out>> + Send + 'static,
    {
        let (takes, gives) = (size_of::<In>() > 0, size_of::<Out>() > 0);
        let serve = move |mut call: Call| async move {
            let (input, status) = (parse_fields(std::mem::take(&mut call.input))?, call.success);
            let output = handler(call, input).await?;
            Ok(if gives { (status, Json(output)).into_response() } else { status.into_response() })
        };
        Self {
            style: Style::Api,
            takes: takes.then_some(In::json_schema),
            gives: gives.then_some(SchemaGenerator::subschema_for::<Out>),
            status: if gives { StatusCode::OK } else { StatusCode::NO_CONTENT },
            ..Self::page(method, path, serve)
        }
    }

    pub fn access(self, access: Access) -> Self {
        Self { access: Some(access), ..self }
    }

    pub fn needs(self, needs: impl Into<Vec<Need>>) -> Self {
        Self { needs: needs.into(), ..self }
    }

    pub fn is_private(&self) -> bool {
        self.access == Some(Access::Private)
    }

    pub fn cors(self, cors: Cors) -> Self {
        Self { cors, ..self }
    }

    pub fn taking_foreign_forms(self) -> Self {
        Self { takes_foreign_forms: true, ..self }
    }

    pub fn summary(self, summary: impl Into<String>) -> Self {
        Self { summary: Some(summary.into()), ..self }
    }

    pub fn status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    fn new(method: Method, path: &str, style: Style, handler: Handler) -> Self {
        Self {
            method,
            path: path.into(),
            style,
            access: None,
            needs: Vec::new(),
            cors: Cors::None,
            takes_foreign_forms: false,
            summary: None,
            takes: None,
            gives: None,
            status: StatusCode::OK,
            handler,
        }
    }
}
