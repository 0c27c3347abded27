use std::collections::BTreeMap;
use std::path::PathBuf;

use doorward_session::KeyRing;

use super::{Deployment, Store, Value, free_port, json};

/// No test requests it: a redirect there is the end of a flow.
pub const CALLBACK: &str = "https://client.invalid/callback";
pub const PASSWORD: &str = "Correct horse 9!";

/// Holds characters that Basic authentication must encode.
pub fn secret_of(client: &str) -> String {
    format!("{client}/secret+with:signs&%-0123456789")
}

/// The settings of a deployment. Realm `a` is at 127.0.0.1, and `b` at localhost.
#[derive(Clone)]
pub struct Plan {
    pub store: Store,
    pub port: u16,
    pub replicas: usize,
    pub config: Value,
    pub secrets: BTreeMap<String, String>,
    pub binary: PathBuf,
    pub environment: &'static str,
}

impl Plan {
    pub fn usual(store: Store) -> Self {
        let port = free_port();
        let realm = json!({
            "Name": "a",
            "Urls": [format!("http://127.0.0.1:{port}")],
            "Scopes": [{"Name": "orders", "DisplayName": "Your orders"}],
            "Apis": [
                {"Name": "orders-api", "Scopes": ["orders"], "Clients": ["orders-server"], "Roles": [
                    {"Name": "Edit", "Permissions": ["orders:read", "orders:write"]},
                    {"Name": "View", "Permissions": ["orders:read"]},
                ]},
                {"Name": "billing-api", "Scopes": ["billing"], "Roles": [{"Name": "Edit", "Permissions": ["bills:pay"]}]},
            ],
        });
        let all_scopes = [
            "openid",
            "profile",
            "email",
            "roles",
            "permissions",
            "offline_access",
            "orders",
            "billing",
        ];
        let app = json!({"RedirectUris": [CALLBACK], "PostLogoutRedirectUris": ["https://client.invalid/bye"], "Scopes": all_scopes});
        let machine = json!({"GrantTypes": ["client_credentials"], "Scopes": ["orders", "billing", "roles", "permissions"]});
        Self {
            store,
            port,
            replicas: 1,
            config: json!({"Identity": {"Realms": [realm]}, "Services": {"DrainSeconds": 0}}),
            secrets: [("Identity__Keys".into(), KeyRing::generate_key())].into(),
            binary: env!("CARGO_BIN_EXE_doorward").into(),
            environment: "production",
        }
        .client("web", app.clone())
        .client("other", app)
        .client("job", machine.clone())
        .client("orders-server", machine.clone())
        .client("root", machine)
        .client("root", json!({"Scopes": ["identity-admin"], "Roles": ["IdentityAdmin"]}))
        .user("ada", json!({"DisplayName": "Ada Ü", "Roles": ["Edit", "Unrelated"]}))
    }

    pub fn replicated(store: Store) -> Self {
        Self { replicas: 2, ..Self::usual(store) }
    }

    /// Sets a key such as `Identity.LockoutAttempts`.
    pub fn set(mut self, key: &str, value: impl Into<Value>) -> Self {
        let (section, name) = key.split_once('.').unwrap();
        self.config[section][name] = value.into();
        self
    }

    pub fn secret(mut self, name: &str, value: impl Into<String>) -> Self {
        self.secrets.insert(name.into(), value.into());
        self
    }

    pub fn realm(mut self, field: &str, value: impl Into<Value>) -> Self {
        self.config["Identity"]["Realms"][0][field] = value.into();
        self
    }

    /// Declares a client, or changes these fields of one.
    pub fn client(mut self, id: &str, fields: Value) -> Self {
        let name = format!("Clients__a__{id}");
        match fields["Public"] == true {
            true => drop(self.secrets.remove(&name)),
            false => drop(self.secrets.entry(name).or_insert(secret_of(id))),
        }
        self.declare("Clients", json!({"ClientId": id}), fields)
    }

    pub fn user(self, name: &str, fields: Value) -> Self {
        let email = json!({"Email": format!("{name}@example.com")});
        self.secret(&format!("Users__a__{name}"), PASSWORD)
            .declare("Users", json!({"Name": name}), email)
            .declare("Users", json!({"Name": name}), fields)
    }

    pub fn without(mut self, list: &str, name: &str) -> Self {
        let entries = self.config["Identity"]["Realms"][0][list].as_array_mut().unwrap();
        entries.retain(|entry| entry["Name"] != name && entry["ClientId"] != name);
        self
    }

    /// A second realm with the same names, passwords and secrets as the first.
    pub fn with_twin(mut self) -> Self {
        let mut twin = self.config["Identity"]["Realms"][0].clone();
        (twin["Name"], twin["Urls"]) =
            (json!("b"), json!([format!("http://localhost:{}", self.port)]));
        self.config["Identity"]["Realms"].as_array_mut().unwrap().push(twin);
        let secrets = self.secrets.clone();
        self.secrets.extend(
            secrets.into_iter().map(|(name, value)| (name.replace("__a__", "__b__"), value)),
        );
        self
    }

    pub async fn start(self) -> Deployment {
        Deployment::start(self).await
    }

    fn declare(mut self, list: &str, key: Value, fields: Value) -> Self {
        let entries = &mut self.config["Identity"]["Realms"][0][list];
        let mut all = entries.as_array().cloned().unwrap_or_default();
        let is_it = |entry: &Value| {
            key.as_object().unwrap().iter().all(|(name, value)| entry[name] == *value)
        };
        if !all.iter().any(is_it) {
            all.push(key.clone());
        }
        let entry = all.iter_mut().find(|entry| is_it(entry)).unwrap();
        entry.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        *entries = all.into();
        self
    }
}
