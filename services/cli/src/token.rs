use std::io::Write;

use anyhow::{Context, anyhow, ensure};
use clap::Subcommand;
use doorward_config::{GuardSettings, IdentityTokenSettings, Reader, Site};
use doorward_login_edge::{IdentityTokens, Principal};
use doorward_proto::Identity;
use doorward_session::Clock;
use serde_json::{Value, json};

use crate::arguments::Folders;
use crate::secrets::ask_for;

#[derive(Subcommand)]
pub enum TokenCommand {
    /// Sign an identity token for testing an app. It belongs to no session, so it cannot be reissued.
    Issue {
        #[arg(long)]
        subject: String,
        #[arg(long)]
        audience: String,
        /// May be given more than once.
        #[arg(long)]
        role: Vec<String>,
        /// The same.
        #[arg(long)]
        feature: Vec<String>,
        /// Further claims, as a JSON object.
        #[arg(long, value_name = "JSON", default_value = "{}")]
        claims: String,
        #[command(flatten)]
        folders: Folders,
    },
    /// Check an identity token, and print its claims.
    Verify {
        /// Left out, it is asked for or read from standard input.
        token: Option<String>,
        /// Also require this audience.
        #[arg(long)]
        audience: Option<String>,
        #[command(flatten)]
        folders: Folders,
    },
    /// Print any JWT's header and claims, without checking them.
    Decode {
        /// Left out, it is asked for or read from standard input.
        token: Option<String>,
    },
}

pub fn run(command: TokenCommand) -> anyhow::Result<()> {
    let given = |token: Option<String>| token.map_or_else(|| ask_for("Token"), Ok);
    let printed = match command {
        TokenCommand::Issue {
            subject,
            audience,
            role: roles,
            feature: features,
            claims,
            folders,
        } => {
            let given: serde_json::Map<_, _> =
                serde_json::from_str(&claims).context("--claims must be a JSON object")?;
            ensure!(
                !given.contains_key("roles") && !given.contains_key("features"),
                "give roles with --role, and features with --feature"
            );
            let (tokens, settings) = load(&folders)?;
            let identity =
                Identity { subject, roles, features, claims_json: claims, ..Identity::default() };
            tokens
                .issue(&settings, &audience, Principal::Named(&identity), None)
                .map_err(|_| anyhow!("the key cannot sign"))?
        }
        TokenCommand::Verify { token, audience, folders } => {
            let (tokens, settings) = load(&folders)?;
            let (claims, is_expired) = tokens.verify(&settings, given(token)?.trim())?;
            ensure!(!is_expired, "the identity token has expired");
            ensure!(
                audience.is_none_or(|audience| claims.get("aud") == Some(&json!(audience))),
                "the identity token is meant for another audience"
            );
            format!("{:#}", Value::from(claims))
        }
        TokenCommand::Decode { token } => {
            format!("{:#}", IdentityTokens::decode(given(token)?.trim())?)
        }
    };
    Ok(writeln!(std::io::stdout(), "{printed}")?)
}

fn load(folders: &Folders) -> anyhow::Result<(IdentityTokens, IdentityTokenSettings)> {
    let mut reader = Reader::new(&folders.sources()?);
    let (site, guard) = (Site::read(&mut reader), GuardSettings::read(&mut reader));
    let tokens = IdentityTokens::new(&reader.finish(site)?, Clock::default());
    Ok((tokens, guard.identity_token.context("the secret IdentityToken__Keys is missing; `doorward keys generate --signing` makes a key")?))
}
