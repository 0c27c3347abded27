use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::rules::{Checked, check_list, check_optional, ensure};
use crate::{Definition, check_email, check_label, fold};

/// Who a user is and what they may do. It holds no credential.
#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Profile {
    /// To sign in with, in any letter case.
    pub name: String,
    pub display_name: Option<String>,
    /// Also to sign in with.
    pub email: Option<String>,
    pub email_verified: bool,
    pub enabled: bool,
    pub roles: Vec<String>,
}

impl Default for Profile {
    fn default() -> Self {
        Self {
            name: String::new(),
            display_name: None,
            email: None,
            email_verified: true,
            enabled: true,
            roles: Vec::new(),
        }
    }
}

impl Profile {
    pub fn label(&self) -> &str {
        self.display_name.as_deref().unwrap_or(&self.name)
    }
}

impl Definition for Profile {
    fn name(&self) -> &str {
        &self.name
    }

    fn check(&self) -> Checked {
        check_label("Name", &self.name)?;
        check_optional("DisplayName", &self.display_name, check_label)?;
        check_optional("Email", &self.email, check_email)?;
        // So that what someone types at the login can mean one user only.
        let is_own_address = self.email.as_deref().map(fold) == Some(fold(&self.name));
        ensure(
            !self.name.contains('@') || is_own_address,
            "Name",
            "may hold an @ only if it is the user's Email",
        )?;
        check_list("Roles", &self.roles, check_label)
    }
}
