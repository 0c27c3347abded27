//! The JSON API under `/admin/oauth/v1/`.

use axum::http::{Method, StatusCode};
use doorward_realm::{Api, Client, Profile, Scope};
use schemars::{JsonSchema, SchemaGenerator};
use serde::{Deserialize, Serialize};

use super::Collection;
use super::operations::{self, Item};
use crate::api::{ApiKeys, Created, NewApiKey};
use crate::catalog::{ClientSecret, Event, Fields};
use crate::failure::Result;
use crate::http::{Access, Call, Need, Nothing, Route};

const BASE: &str = "/admin/oauth/v1";

/// A definition, and what the realm keeps about it.
#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Stored{T}")]
struct Stored<T> {
    id: String,
    /// Send it back, and a replacement is refused if there was another in between.
    version: u64,
    /// Whether the settings declare it.
    declared: bool,
    /// Only when a confidential client is created.
    #[serde(skip_serializing_if = "Option::is_none")]
    client_secret: Option<String>,
    #[serde(flatten)]
    definition: T,
}

#[derive(Deserialize, JsonSchema)]
struct Written<T> {
    version: Option<u64>,
    #[serde(flatten)]
    definition: T,
}

#[derive(JsonSchema)]
#[expect(dead_code, reason = "it only describes")]
#[serde(rename_all = "camelCase")]
struct NewUser {
    password: Option<String>,
    /// A bcrypt hash from another system, in place of a password.
    password_hash: Option<String>,
    #[serde(flatten)]
    profile: Profile,
}

#[derive(Deserialize, JsonSchema)]
struct ListQuery {
    /// The name at which to begin.
    from: Option<String>,
}

#[derive(JsonSchema, Serialize)]
#[schemars(rename = "{T}Page")]
struct Page<T> {
    items: Vec<Stored<T>>,
    /// Pass it as `from` for the next page.
    next: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
pub struct HistoryQuery {
    #[serde(rename = "before")]
    _before: Option<String>,
}

#[derive(JsonSchema, Serialize)]
pub struct History {
    /// Newest first.
    events: Vec<Event>,
    /// Pass it as `before` for the next page.
    next: Option<u64>,
}

#[derive(JsonSchema, Serialize)]
struct Secrets {
    secrets: Vec<ClientSecret>,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
struct NewSecret {
    id: String,
    /// It cannot be read again.
    client_secret: String,
}

#[derive(Deserialize, JsonSchema)]
struct NewPassword {
    password: String,
}

pub fn routes(collection: Collection) -> Vec<Route> {
    let (all, noun, title) =
        (format!("{BASE}/{}", collection.segment()), collection.noun(), collection.title());
    let one = format!("{all}/{{id}}");
    let mut routes = [
        Route::api(Method::GET, &all, move |call, query| list(collection, call, query))
            .summary(format!("List {title}")),
        Route::api(Method::POST, &all, move |call, new| create(collection, call, new))
            .summary(format!("Create one {noun}"))
            .status(StatusCode::CREATED),
        Route::api(Method::GET, &one, move |call, Nothing {}| get(collection, call))
            .summary(format!("Read one {noun}")),
        Route::api(Method::PUT, &one, move |call, new| replace(collection, call, new))
            .summary(format!("Replace one {noun}; a field that is left out gets its default")),
        Route::api(Method::DELETE, &one, move |call: Call, Nothing {}| async move {
            collection.delete(&call, call.path_value(0)).await
        })
        .summary(format!("Delete one {noun}")),
        Route::api(Method::GET, &format!("{one}/history"), move |call, _: HistoryQuery| {
            history(collection, call)
        })
        .summary(format!("Who changed what in one {noun}, also after its deletion")),
        Route::api(
            Method::GET,
            &format!("{BASE}/history/{}", collection.segment()),
            move |call, _: HistoryQuery| history(collection, call),
        )
        .summary(format!("Who changed what in all {title}")),
    ];
    match collection {
        Collection::Clients => describe::<Client, Client>(&mut routes),
        Collection::Scopes => describe::<Scope, Scope>(&mut routes),
        Collection::Apis => describe::<Api, Api>(&mut routes),
        Collection::Users => describe::<Profile, NewUser>(&mut routes),
    }
    routes.map(|route| guarded(collection, route)).into()
}

pub fn credential_routes() -> Vec<Route> {
    let (secrets, user) =
        (format!("{BASE}/clients/{{id}}/secrets"), format!("{BASE}/users/{{id}}"));
    let of_clients = [
        Route::api(Method::GET, &secrets, list_secrets).summary("List a client's secrets, by id"),
        Route::api(Method::POST, &secrets, add_secret)
            .summary("Generate a secret; a client may have two")
            .status(StatusCode::CREATED),
        Route::api(Method::DELETE, &format!("{secrets}/{{secretId}}"), remove_secret)
            .summary("Remove a secret"),
    ];
    let of_users = [
        Route::api(Method::DELETE, &format!("{user}/factors"), reset_factors)
            .summary("Remove a user's second factors, and sign them out"),
        Route::api(Method::GET, &format!("{user}/apikeys"), list_keys)
            .summary("List a user's API keys"),
        Route::api(Method::POST, &format!("{user}/apikeys"), create_key)
            .summary("Create an API key for a machine")
            .status(StatusCode::CREATED),
        Route::api(Method::DELETE, &format!("{user}/apikeys/{{keyId}}"), revoke_key)
            .summary("Revoke an API key"),
        Route::api(Method::PUT, &format!("{user}/password"), set_password)
            .summary("Set a user's password, and end their sessions and tokens"),
        Route::api(Method::DELETE, &format!("{user}/sessions"), sign_out)
            .summary("End a user's sessions and tokens"),
    ];
    let of_clients = of_clients.map(|route| guarded(Collection::Clients, route));
    of_clients.into_iter().chain(of_users.map(|route| guarded(Collection::Users, route))).collect()
}

fn guarded(collection: Collection, route: Route) -> Route {
    let action = if route.method == Method::GET { "read" } else { "write" };
    route.access(Access::Token).needs([Need::Permission(collection.permission(action))])
}

/// The handlers pass definitions on as JSON; the operations read them as these types.
fn describe<T: JsonSchema, New: JsonSchema>([list, create, get, replace, ..]: &mut [Route; 7]) {
    list.gives = Some(SchemaGenerator::subschema_for::<Page<T>>);
    create.takes = Some(New::json_schema);
    replace.takes = Some(Written::<T>::json_schema);
    for route in [create, get, replace] {
        route.gives = Some(SchemaGenerator::subschema_for::<Stored<T>>);
    }
}

async fn list(collection: Collection, call: Call, query: ListQuery) -> Result<Page<Fields>> {
    let (items, next) = collection.list(&call, &query.from.unwrap_or_default()).await?;
    Ok(Page { items: items.into_iter().map(Stored::from).collect(), next })
}

async fn create(collection: Collection, call: Call, fields: Fields) -> Result<Stored<Fields>> {
    let (item, client_secret) = collection.create(&call, fields).await?;
    Ok(Stored { client_secret, ..item.into() })
}

async fn get(collection: Collection, call: Call) -> Result<Stored<Fields>> {
    collection.get(&call, call.path_value(0)).await.map(Stored::from)
}

async fn replace(
    collection: Collection,
    call: Call,
    mut written: Written<Fields>,
) -> Result<Stored<Fields>> {
    // So that what was read can be sent back.
    written.definition.retain(|name, _| name != "id" && name != "declared");
    collection
        .replace(&call, call.path_value(0), written.definition, written.version)
        .await
        .map(Stored::from)
}

async fn history(collection: Collection, call: Call) -> Result<History> {
    let events =
        collection.history(&call, Some(call.path_value(0)).filter(|id| !id.is_empty())).await?;
    Ok(events.into())
}

async fn list_secrets(call: Call, _: Nothing) -> Result<Secrets> {
    let client = Collection::Clients.get(&call, call.path_value(0)).await?;
    Ok(Secrets { secrets: call.realm.catalog.secrets_of(&client.id).to_vec() })
}

async fn add_secret(call: Call, _: Nothing) -> Result<NewSecret> {
    let (id, client_secret) = operations::add_secret(&call, call.path_value(0)).await?;
    Ok(NewSecret { id, client_secret })
}

async fn remove_secret(call: Call, _: Nothing) -> Result {
    operations::remove_secret(&call, call.path_value(0), call.path_value(1)).await
}

async fn set_password(call: Call, new: NewPassword) -> Result {
    operations::set_password(&call, call.path_value(0), &new.password).await
}

async fn sign_out(call: Call, _: Nothing) -> Result {
    operations::sign_out(&call, call.path_value(0)).await
}

async fn reset_factors(call: Call, _: Nothing) -> Result {
    operations::reset_factors(&call, call.path_value(0)).await
}

async fn list_keys(call: Call, _: Nothing) -> Result<ApiKeys> {
    ApiKeys::of(&call, &Collection::Users.get(&call, call.path_value(0)).await?.id).await
}

async fn create_key(call: Call, new: NewApiKey) -> Result<Created> {
    new.create_for(operations::lock_machine(&call, call.path_value(0)).await?).await
}

async fn revoke_key(call: Call, _: Nothing) -> Result {
    operations::revoke_key(&call, call.path_value(0), call.path_value(1)).await
}

impl From<Vec<Event>> for History {
    fn from(events: Vec<Event>) -> Self {
        Self { next: Event::next_page(&events), events }
    }
}

impl From<Item> for Stored<Fields> {
    fn from(item: Item) -> Self {
        Self {
            id: item.id,
            version: item.version,
            declared: item.is_declared,
            client_secret: None,
            definition: item.definition,
        }
    }
}
