//! An agent's calls to the admin API.

use super::{Agent, Reply, Value, json, text};

pub const GRANT: [(&str, &str); 1] = [("grant_type", "client_credentials")];

impl Agent {
    /// Such as `PUT clients/web`.
    pub async fn admin(&self, request: &str, body: Value) -> Reply {
        self.api(&request.replacen(' ', " /admin/oauth/v1/", 1), body).await
    }

    pub async fn read(&self, path: &str) -> Value {
        self.admin(&format!("GET {path}"), Value::Null).await.ok()
    }
}

pub fn machine(id: &str, roles: &[&str]) -> Value {
    json!({"clientId": id, "grantTypes": ["client_credentials"], "scopes": ["identity-admin"], "roles": roles})
}

pub fn actions(history: &Value) -> Vec<&str> {
    history["events"].as_array().unwrap().iter().rev().map(|event| text(&event["action"])).collect()
}
