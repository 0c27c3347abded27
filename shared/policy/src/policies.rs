use std::collections::{HashMap, HashSet};
use std::sync::OnceLock;

use doorward_proto::Identity;
use serde_json::Map;

use crate::ClaimPath;
use crate::email::{self, email_matches};

pub const VIEW: &str = "View";
pub const EDIT: &str = "Edit";
pub const ADMIN: &str = "Admin";

/// The policies that always exist.
pub mod names {
    pub const ANONYMOUS: &str = "Anonymous";
    pub const AUTHENTICATED: &str = "Authenticated";
    pub const CAN_VIEW: &str = "CanView";
    pub const CAN_EDIT: &str = "CanEdit";
    pub const IS_ADMIN: &str = "IsAdmin";
}

#[derive(Clone, Debug, PartialEq)]
pub struct Policy {
    name: String,
    /// `None` admits everyone, signed in or not.
    requirements: Option<Requirements>,
}

/// Each part that is not empty must hold.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Requirements {
    /// One of these.
    pub roles: Vec<String>,
    /// All of these.
    pub features: Vec<String>,
    /// All of these.
    pub scopes: Vec<String>,
    /// For each claim, one of its values.
    pub claims: Vec<(ClaimPath, Vec<String>)>,
}

/// Every policy, by name in any letter case.
#[derive(Clone, Debug)]
pub struct Policies {
    all: Vec<Policy>,
    /// By the name as it was defined, and in lower case. Each rule with `Roles` has a policy of its own.
    positions: HashMap<String, usize>,
    /// Made on first use, and dropped at each change.
    mentioned_roles: OnceLock<HashSet<String>>,
}

impl PartialEq for Policies {
    fn eq(&self, other: &Self) -> bool {
        self.all == other.all
    }
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("is built in and cannot be redefined")]
pub struct ReservedPolicy;

impl Default for Policies {
    /// The role hierarchy stands here and nowhere else: Admin includes Edit, which includes View.
    fn default() -> Self {
        let any_of = |roles: &[&str]| {
            Some(Requirements::any_role(roles.iter().map(|&role| role.into()).collect()))
        };
        let policies = [
            (names::ANONYMOUS, None),
            (names::AUTHENTICATED, any_of(&[])),
            (names::CAN_VIEW, any_of(&[VIEW, EDIT, ADMIN])),
            (names::CAN_EDIT, any_of(&[EDIT, ADMIN])),
            (names::IS_ADMIN, any_of(&[ADMIN])),
        ];
        let mut built_in =
            Self { all: Vec::new(), positions: HashMap::new(), mentioned_roles: OnceLock::new() };
        for (name, requirements) in policies {
            built_in.push(name, requirements);
        }
        built_in
    }
}

impl Policies {
    pub fn get(&self, name: &str) -> Option<&Policy> {
        self.all.get(self.position(name)?)
    }

    /// Adds a policy, or changes an existing one.
    pub fn define(&mut self, name: &str, requirements: Requirements) -> Result<(), ReservedPolicy> {
        let requirements = Some(requirements);
        self.mentioned_roles.take();
        match self.position(name).map(|position| &mut self.all[position]) {
            Some(policy) if policy.needs().is_empty() => return Err(ReservedPolicy),
            Some(policy) => policy.requirements = requirements,
            None => self.push(name, requirements),
        }
        Ok(())
    }

    /// `identity` is `None` for someone who is not signed in. An unknown policy allows nobody.
    pub fn allows(&self, name: &str, identity: Option<&Identity>) -> bool {
        self.get(name).is_some_and(|policy| policy.allows(identity))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Policy> {
        self.all.iter()
    }

    /// Whether any policy asks for this role. Providers add many that none does.
    pub fn mentions(&self, role: &str) -> bool {
        let gather = || {
            let all = self.iter().flat_map(|policy| &policy.requirements);
            all.flat_map(|needed| needed.roles.clone()).collect()
        };
        self.mentioned_roles.get_or_init(gather).contains(role)
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.positions.get(name).or_else(|| self.positions.get(&name.to_ascii_lowercase())).copied()
    }

    fn push(&mut self, name: &str, requirements: Option<Requirements>) {
        for spelling in [name.into(), name.to_ascii_lowercase()] {
            self.positions.insert(spelling, self.all.len());
        }
        self.all.push(Policy { name: name.into(), requirements });
    }
}

impl Policy {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn scopes(&self) -> &[String] {
        self.requirements.as_ref().map_or(&[], |needed| &needed.scopes)
    }

    /// What it asks for beyond being signed in, in words.
    pub fn needs(&self) -> Vec<String> {
        let Some(Requirements { roles, features, scopes, claims }) = &self.requirements else {
            return Vec::new();
        };
        let lists = [
            ("role".into(), roles, " or "),
            ("feature".into(), features, " and "),
            ("scope".into(), scopes, " and "),
        ];
        let all = lists
            .into_iter()
            .chain(claims.iter().map(|(path, values)| (format!("claim {path}"), values, " or ")));
        all.filter(|(_, values, _)| !values.is_empty())
            .map(|(kind, values, joint)| format!("{kind}: {}", values.join(joint)))
            .collect()
    }

    /// Whether someone could meet this policy and not `other`.
    pub fn admits_more_than(&self, other: &Self) -> bool {
        match (&self.requirements, &other.requirements) {
            (_, None) => false,
            (None, Some(_)) => true,
            (Some(own), Some(other)) => !own.imply(other),
        }
    }

    pub fn allows(&self, identity: Option<&Identity>) -> bool {
        self.requirements
            .as_ref()
            .is_none_or(|needed| identity.is_some_and(|identity| needed.are_met_by(identity)))
    }
}

impl Requirements {
    pub fn any_role(roles: Vec<String>) -> Self {
        Self { roles, ..Self::default() }
    }

    fn imply(&self, other: &Self) -> bool {
        let within = |some: &[String], all: &[String]| some.iter().all(|one| all.contains(one));
        let has_claim = |(path, wanted): &(ClaimPath, Vec<String>)| {
            self.claims.iter().any(|(own, values)| own == path && within(values, wanted))
        };
        (other.roles.is_empty() || (!self.roles.is_empty() && within(&self.roles, &other.roles)))
            && within(&other.features, &self.features)
            && within(&other.scopes, &self.scopes)
            && other.claims.iter().all(has_claim)
    }

    fn are_met_by(&self, identity: &Identity) -> bool {
        let has_claims = || {
            let claims: Map<_, _> = serde_json::from_str(&identity.claims_json).unwrap_or_default();
            self.claims.iter().all(|(path, wanted)| {
                let same = if path.is(email::CLAIM) {
                    email_matches
                } else {
                    |one: &str, other: &str| one == other
                };
                path.has_value(&claims, |value| wanted.iter().any(|wanted| same(wanted, value)))
            })
        };
        (self.roles.is_empty() || self.roles.iter().any(|role| identity.roles.contains(role)))
            && self.features.iter().all(|feature| identity.features.contains(feature))
            && self.scopes.iter().all(|scope| identity.scopes.contains(scope))
            && (self.claims.is_empty() || has_claims())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn texts(words: &str) -> Vec<String> {
        words.split_whitespace().map(Into::into).collect()
    }

    fn holding(roles: &str) -> Identity {
        Identity { roles: texts(roles), ..Identity::default() }
    }

    #[test]
    fn each_role_meets_its_own_policy_and_those_below() {
        let policies = Policies::default();
        let met_by = |identity: Option<Identity>| {
            policies
                .iter()
                .filter(|policy| policy.allows(identity.as_ref()))
                .map(Policy::name)
                .collect::<Vec<_>>()
        };
        let all = ["Anonymous", "Authenticated", "CanView", "CanEdit", "IsAdmin"];
        assert_eq!(met_by(None), all[..1]);
        for (roles, count) in [("admin Other", 2), (VIEW, 3), (EDIT, 4), (ADMIN, 5)] {
            assert_eq!(met_by(Some(holding(roles))), all[..count]);
        }
    }

    #[test]
    fn policies_can_be_added_and_changed_except_the_two_without_roles() {
        let mut policies = Policies::default();
        policies.define("CanAudit", Requirements::any_role(texts("Auditor"))).unwrap();
        policies.define("isadmin", Requirements::any_role(texts("Root"))).unwrap();
        assert!(policies.allows("canaudit", Some(&holding("Auditor"))));
        assert!(!policies.allows("IsAdmin", Some(&holding(ADMIN))));
        assert!(!policies.allows("Missing", Some(&holding(ADMIN))));
        assert_eq!(policies.define("anonymous", Requirements::default()), Err(ReservedPolicy));
    }

    #[test]
    fn every_kind_of_requirement_must_hold() {
        let claims = [("amr", "mfa hwk"), ("email_verified", "true")]
            .map(|(path, values)| (path.parse().unwrap(), texts(values)));
        let needed = Requirements {
            roles: texts("A B"),
            features: texts("f g"),
            scopes: texts("s t"),
            claims: claims.into(),
        };
        let claims_json = r#"{"amr": ["pwd", "mfa"], "email_verified": true}"#.to_owned();
        let full = Identity {
            features: texts("g f"),
            scopes: texts("s t u"),
            claims_json,
            ..holding("B")
        };
        assert!(needed.are_met_by(&full));
        for lacking in [
            Identity { roles: texts("C"), ..full.clone() },
            Identity { features: texts("f"), ..full.clone() },
            Identity { scopes: texts("t"), ..full.clone() },
            Identity { claims_json: full.claims_json.replace("true", "false"), ..full.clone() },
            Identity { claims_json: full.claims_json.replace("mfa", "otp"), ..full.clone() },
        ] {
            assert!(!needed.are_met_by(&lacking), "{lacking:?}");
        }
    }
}
