//! The admin UI under `/admin/oauth/`.

use askama::Template;
use axum::http::Method;
use axum::response::Response;
use doorward_web::page;

use super::form::Input;
use super::operations::{self, Item};
use super::{Collection, HOME};
use crate::account::{ShownOnce, with_refusal};
use crate::catalog::{Event, Fields, is_built_in};
use crate::failure::{Failure, Result};
use crate::http::{Access, Call, Need, Route};
use crate::users::ApiKey;

#[derive(Template)]
#[template(path = "admin/list.html")]
struct List<'a> {
    call: &'a Call,
    collection: Collection,
    items: Vec<Item>,
    next: Option<String>,
    events: Vec<Event>,
}

#[derive(Template)]
#[template(path = "admin/item.html")]
struct Detail<'a> {
    call: &'a Call,
    collection: Collection,
    /// `None` while it is being created.
    item: Option<Item>,
    fields: Fields,
    version: String,
    keys: Vec<ApiKey>,
    events: Vec<Event>,
    refusal: Option<String>,
}

pub fn routes(collection: Collection) -> Vec<Route> {
    let (all, new) = (collection.page(), collection.page_for_new());
    let one = format!("{all}/{{id}}");
    let mut routes = vec![
        Route::page(Method::GET, &all, move |call| list(collection, call)),
        Route::page(Method::GET, &new, move |call| async move {
            Ok(page(&Detail::blank(collection, &call)))
        }),
        Route::page(Method::POST, &new, move |call| create(collection, call)),
        Route::page(Method::GET, &one, move |call| async move {
            Ok(page(&Detail::of(collection, &call).await?))
        }),
        Route::page(Method::POST, &one, move |call| save(collection, call)),
        Route::page(Method::POST, &format!("{one}/delete"), move |call| delete(collection, call)),
    ];
    let action = |name: &str| format!("{one}/{name}");
    match collection {
        Collection::Clients => routes.extend([
            Route::page(Method::POST, &action("add-secret"), add_secret),
            Route::page(Method::POST, &action("remove-secret"), remove_secret),
        ]),
        Collection::Users => routes.extend([
            Route::page(Method::POST, &action("password"), set_password),
            Route::page(Method::POST, &action("sign-out"), sign_out),
            Route::page(Method::POST, &action("reset-factors"), reset_factors),
            Route::page(Method::POST, &action("keys/create"), create_key),
            Route::page(Method::POST, &action("keys/revoke"), revoke_key),
        ]),
        Collection::Scopes | Collection::Apis => {}
    }
    let guard = |route: Route| {
        let action =
            if route.method == Method::GET && route.path != new { "read" } else { "write" };
        route.access(Access::Session).needs([Need::Permission(collection.permission(action))])
    };
    routes.into_iter().map(guard).collect()
}

pub fn further_routes() -> Vec<Route> {
    ["/admin", "/admin/", "/admin/oauth", HOME]
        .map(|path| Route::page(Method::GET, path, home).access(Access::Session))
        .into()
}

async fn home(call: Call) -> Result<Response> {
    let first = call.readable_collections().into_iter().next();
    let first = first.ok_or_else(|| {
        Failure::forbidden("None of your roles has a permission to administer this realm.")
    })?;
    Ok(call.lead_to(&first.page(), &[]))
}

async fn list(collection: Collection, call: Call) -> Result<Response> {
    let (items, next) = collection.list(&call, call.typed("from")).await?;
    Ok(page(&List {
        call: &call,
        collection,
        items,
        next,
        events: collection.history(&call, None).await?,
    }))
}

async fn create(collection: Collection, call: Call) -> Result<Response> {
    let mut fields = collection.read_form(&call.params);
    fields.extend(call.params.get("password").map(|password| ("password".into(), password.into())));
    match collection.create(&call, fields.clone()).await {
        Ok((item, Some(secret))) => Ok(show_secret(&call, &item.id, secret)),
        Ok((item, None)) => Ok(saved(&call, collection, &item.id)),
        Err(failure) => with_refusal(failure, |refusal| Detail {
            fields,
            refusal: Some(refusal),
            ..Detail::blank(collection, &call)
        }),
    }
}

async fn save(collection: Collection, call: Call) -> Result<Response> {
    let (fields, version) = (collection.read_form(&call.params), call.require("version")?);
    let number = version.parse().map_err(|_| Failure::invalid("version must be a number."))?;
    match collection.replace(&call, call.path_value(0), fields.clone(), Some(number)).await {
        Ok(item) => Ok(saved(&call, collection, &item.id)),
        Err(failure) => {
            let detail = Detail::of(collection, &call).await?;
            with_refusal(failure, |refusal| Detail {
                fields,
                version: version.into(),
                refusal: Some(refusal),
                ..detail
            })
        }
    }
}

async fn delete(collection: Collection, call: Call) -> Result<Response> {
    call.require("confirmed")?;
    match collection.delete(&call, call.path_value(0)).await {
        Ok(()) => Ok(call.lead_to(&collection.page(), &[])),
        refused => conclude(&call, collection, refused).await,
    }
}

async fn add_secret(call: Call) -> Result<Response> {
    match operations::add_secret(&call, call.path_value(0)).await {
        Ok((_, secret)) => Ok(show_secret(&call, call.path_value(0), secret)),
        Err(failure) => conclude(&call, Collection::Clients, Err(failure)).await,
    }
}

async fn remove_secret(call: Call) -> Result<Response> {
    conclude(
        &call,
        Collection::Clients,
        operations::remove_secret(&call, call.path_value(0), call.typed("secret")).await,
    )
    .await
}

async fn set_password(call: Call) -> Result<Response> {
    conclude(
        &call,
        Collection::Users,
        operations::set_password(&call, call.path_value(0), call.typed("password")).await,
    )
    .await
}

async fn sign_out(call: Call) -> Result<Response> {
    conclude(&call, Collection::Users, operations::sign_out(&call, call.path_value(0)).await).await
}

async fn reset_factors(call: Call) -> Result<Response> {
    conclude(&call, Collection::Users, operations::reset_factors(&call, call.path_value(0)).await)
        .await
}

async fn create_key(call: Call) -> Result<Response> {
    let created = async {
        call.create_key_from_form(operations::lock_machine(&call, call.path_value(0)).await?).await
    };
    match created.await {
        Ok(secret) => Ok(page(&ShownOnce {
            call: &call,
            title: "The new API key",
            secret,
            back: &Collection::Users.page_of(call.path_value(0)),
        })),
        Err(failure) => conclude(&call, Collection::Users, Err(failure)).await,
    }
}

async fn revoke_key(call: Call) -> Result<Response> {
    conclude(
        &call,
        Collection::Users,
        operations::revoke_key(&call, call.path_value(0), call.typed("key")).await,
    )
    .await
}

async fn conclude(call: &Call, collection: Collection, outcome: Result) -> Result<Response> {
    let Err(failure) = outcome else { return Ok(saved(call, collection, call.path_value(0))) };
    let detail = Detail::of(collection, call).await?;
    with_refusal(failure, |refusal| Detail { refusal: Some(refusal), ..detail })
}

fn saved(call: &Call, collection: Collection, id: &str) -> Response {
    call.lead_to(&collection.page_of(id), &[("saved", "yes")])
}

fn show_secret(call: &Call, client_id: &str, secret: String) -> Response {
    page(&ShownOnce {
        call,
        title: &format!("The secret of {client_id}"),
        secret,
        back: &Collection::Clients.page_of(client_id),
    })
}

impl<'a> Detail<'a> {
    fn blank(collection: Collection, call: &'a Call) -> Self {
        Self {
            call,
            collection,
            item: None,
            fields: collection.defaults(),
            version: String::new(),
            keys: Vec::new(),
            events: Vec::new(),
            refusal: None,
        }
    }

    async fn of(collection: Collection, call: &'a Call) -> Result<Self> {
        let item = collection.get(call, call.path_value(0)).await?;
        let mut detail = Self {
            version: item.version.to_string(),
            events: collection.history(call, Some(&item.id)).await?,
            ..Self::blank(collection, call)
        };
        if collection == Collection::Users {
            detail.keys = call.realm.api_keys(&item.id).await?;
        }
        detail.fields.extend(item.definition.clone());
        Ok(Self { item: Some(item), ..detail })
    }

    fn is_built_in(&self, item: &Item) -> bool {
        self.collection.kind().is_some_and(|kind| is_built_in(kind, &item.id))
    }

    fn is_editable(&self) -> bool {
        let is_fixed = self.collection != Collection::Users
            && self.item.as_ref().is_some_and(|item| item.is_declared);
        !is_fixed && self.call.may_write(&self.collection)
    }
}

impl Item {
    /// What tells it from its neighbours in a list.
    fn summary(&self) -> String {
        let keys = ["displayName", "email", "grantTypes", "description"].iter();
        let texts = keys
            .filter_map(|key| self.definition.get(*key))
            .map(super::form::plain)
            .filter(|text| !text.is_empty());
        texts.collect::<Vec<_>>().join(" · ")
    }

    fn is_disabled(&self) -> bool {
        self.definition.get("enabled") == Some(&false.into())
    }
}

impl Call {
    pub fn readable_collections(&self) -> Vec<Collection> {
        let permissions = self.permissions();
        Collection::ALL
            .into_iter()
            .filter(|collection| permissions.allow(&collection.permission("read")))
            .collect()
    }

    fn may_write(&self, collection: &Collection) -> bool {
        self.permissions().allow(&collection.permission("write"))
    }
}
