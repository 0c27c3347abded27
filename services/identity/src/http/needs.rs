//! What a route asks of a caller whom it has recognised.

use doorward_realm::defaults::{OPERATIONS, SERVICE_ACCOUNT, beside};

use super::{Call, Caller, insufficient_scope};
use crate::catalog::{ADMIN_API, OWN_CLIENT};
use crate::failure::{Failure, Result};

#[derive(Clone, PartialEq)]
pub enum Need {
    /// Of the admin API.
    Permission(String),
    Role(&'static str),
    Feature(&'static str),
    Scope(&'static str),
    /// In the organization that the path names first. Operations staff need neither.
    TenantRole(&'static str),
    TenantFeature(&'static str),
    /// A token of the user's own sign-in: not an API key, and not one that another app holds.
    OwnSignIn,
}

impl Need {
    pub(super) fn check(&self, call: &Call) -> Result {
        let holder = call.token().ok().and_then(|token| token.holder.as_ref());
        let roles = match &call.caller {
            Caller::Signer(signer) => beside(SERVICE_ACCOUNT, &signer.roles),
            _ => holder.map(|holder| holder.profile.all_roles()).unwrap_or_default(),
        };
        let has = |all: &[String], wanted: &str| all.iter().any(|held| held == wanted);
        let membership = holder.and_then(|holder| {
            holder
                .memberships
                .iter()
                .find(|membership| membership.organization.id == call.path_value(0))
        });
        let is_met = match self {
            // The password is all that there is so far, and the handler knows what that allows.
            _ if matches!(call.caller, Caller::HalfSignedIn { .. }) => true,
            Self::Permission(permission) => call.permissions().allow(permission),
            Self::Scope(scope) => call.token()?.has_scope(scope),
            Self::Role(role) => has(&roles, role),
            Self::Feature(feature) => {
                holder.is_some_and(|holder| has(&holder.profile.all_features(), feature))
            }
            Self::TenantRole(_) | Self::TenantFeature(_) if has(&roles, OPERATIONS) => true,
            Self::TenantRole(role) => {
                membership.is_some_and(|membership| has(&membership.roles, role))
            }
            Self::TenantFeature(feature) => {
                membership.is_some_and(|membership| has(&membership.organization.features, feature))
            }
            Self::OwnSignIn => holder.is_some() && call.token()?.has_scope(OWN_CLIENT),
        };
        match self {
            _ if is_met => Ok(()),
            Self::Permission(_) if call.token().is_ok() => Err(insufficient_scope(format!(
                "This needs the {}, and the scope {ADMIN_API}.",
                self.describe()
            ))),
            Self::OwnSignIn => Err(insufficient_scope(format!(
                "This needs a token with the {}, as signing in here gives.",
                self.describe()
            ))),
            _ => Err(Failure::forbidden(format!("This needs the {}.", self.describe()))),
        }
    }

    pub fn describe(&self) -> String {
        match self {
            Self::Permission(permission) => format!("permission {permission}"),
            Self::Scope(scope) => format!("scope {scope}"),
            Self::Role(role) => format!("role {role}"),
            Self::Feature(feature) => format!("feature {feature}"),
            Self::TenantRole(role) => format!("role {role} in the organization"),
            Self::TenantFeature(feature) => format!("feature {feature} in the organization"),
            Self::OwnSignIn => format!("scope {OWN_CLIENT}"),
        }
    }
}
