//! Who is calling, as handlers ask it.

use doorward_config::SignerSettings;
use doorward_realm::Client;

use super::Call;
use crate::catalog::{ADMIN_API, Permissions};
use crate::failure::{Failure, Result};
use crate::grants::ActiveToken;
use crate::users::{Account, Session, Standing, UNKNOWN, User};

pub enum Caller {
    Anonymous,
    Client(String),
    Browser(Box<(Session, User)>),
    /// An access token or an API key.
    Token(Box<ActiveToken>),
    HalfSignedIn {
        user_id: String,
        mfa_token: String,
    },
    Signer(SignerSettings),
    Service,
}

impl Call {
    pub async fn session(&self) -> Result<Option<Session>> {
        Ok(self
            .session_to_end()
            .await?
            .filter(|session| self.realm.now() < session.signed_in_until))
    }

    pub async fn session_to_end(&self) -> Result<Option<Session>> {
        match self.session_cookie() {
            Some(cookie) => self.realm.session(cookie).await,
            None => Ok(None),
        }
    }

    pub fn client(&self) -> Result<&Client> {
        let client = match &self.caller {
            Caller::Client(client_id) => self.realm.catalog.client(client_id),
            Caller::Token(token) => self.realm.catalog.client(&token.client_id),
            _ => None,
        };
        client.ok_or_else(|| wrong_access("a client"))
    }

    pub fn signed_in(&self) -> Result<&(Session, User)> {
        if let Caller::Browser(signed_in) = &self.caller {
            Ok(signed_in)
        } else {
            Err(wrong_access("a session"))
        }
    }

    pub fn token(&self) -> Result<&ActiveToken> {
        if let Caller::Token(token) = &self.caller {
            Ok(token)
        } else {
            Err(wrong_access("a token"))
        }
    }

    /// The user who is calling, and on what grounds.
    pub fn standing(&self) -> Result<(&str, Standing)> {
        match &self.caller {
            Caller::Browser(signed_in) => {
                Ok((&signed_in.1.id, Standing::Session(signed_in.0.id.clone())))
            }
            Caller::HalfSignedIn { user_id, mfa_token } => {
                Ok((user_id, Standing::MfaToken(mfa_token.clone())))
            }
            _ => {
                let holder = self.token()?.holder.as_ref().ok_or_else(|| wrong_access("a user"))?;
                Ok((&holder.user_id, Standing::Grant(holder.grant_id.clone())))
            }
        }
    }

    pub fn user_id(&self) -> Result<&str> {
        Ok(self.standing()?.0)
    }

    pub async fn account(&self) -> Result<Account<'_>> {
        self.realm.account(self.user_id()?).await
    }

    /// Anyone's, to be changed in the caller's name.
    pub async fn account_of(&self, user_id: &str) -> Result<Account<'_>> {
        let mut account =
            self.realm.lock(user_id).await?.ok_or_else(|| Failure::not_found("user"))?;
        account.actor = self.actor();
        Ok(account)
    }

    /// For changes to how the caller signs in.
    pub async fn guarded_account(&self) -> Result<(Account<'_>, Standing)> {
        let (user_id, standing) = self.standing()?;
        Ok((self.realm.account_with(user_id, &standing).await?, standing))
    }

    pub async fn recently_guarded_account(&self) -> Result<(Account<'_>, Standing)> {
        let (mut account, standing) = self.guarded_account().await?;
        account.require_recent_sign_in(&standing).await.map(|()| (account, standing))
    }

    /// A token has them only if it was issued for the admin API.
    pub fn permissions(&self) -> Permissions {
        let catalog = &self.realm.catalog;
        let roles = match &self.caller {
            Caller::Browser(signed_in) => Some(signed_in.1.profile.all_roles()),
            Caller::Token(token)
                if catalog.apis_addressed_by(&token.scopes).any(|api| api.name == ADMIN_API) =>
            {
                match &token.holder {
                    Some(holder) => Some(holder.profile.all_roles()),
                    None => catalog.client(&token.client_id).map(|client| client.roles.clone()),
                }
            }
            _ => None,
        };
        roles.map(|roles| catalog.admin_permissions(&roles)).unwrap_or_default()
    }

    /// How a history names the caller.
    pub fn actor(&self) -> String {
        match &self.caller {
            Caller::Anonymous | Caller::HalfSignedIn { .. } | Caller::Service => UNKNOWN.into(),
            Caller::Client(client_id) => client_id.clone(),
            Caller::Signer(signer) => format!("{} (signer)", signer.name),
            Caller::Browser(signed_in) => signed_in.1.actor(),
            Caller::Token(token) => match &token.holder {
                Some(holder) => format!(
                    "{} ({}) through {}",
                    holder.profile.name, holder.user_id, token.client_id
                ),
                None => token.client_id.clone(),
            },
        }
    }
}

fn wrong_access(wanted: &str) -> Failure {
    Failure::internal(format_args!("a handler needs {wanted}, which its route does not ask for"))
}
