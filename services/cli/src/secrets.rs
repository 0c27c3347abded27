use std::fs::DirBuilder;
use std::io::{IsTerminal, Read, Write};
use std::path::Path;

use anyhow::{Context, anyhow, ensure};
use doorward_config::{Sources, decode_text, secret_file_name};
use tempfile::NamedTempFile;

use crate::arguments::{EnsureSecrets, SetSecret};

const MAX_SECRET_BYTES: usize = 64 * 1024;

pub fn set(arguments: SetSecret) -> anyhow::Result<()> {
    let name = secret_file_name(&arguments.key).map_err(|error| anyhow!(error))?;
    let folder = arguments.secrets_dir.or_else(Sources::user_secrets_dir);
    let folder = folder.context("there is no home folder; name a folder with --secrets-dir")?;
    let value = arguments.value.map_or_else(|| ask_for(&name), Ok)?;
    ensure!(!value.trim().is_empty(), "the value is empty");

    let path = folder.join(name);
    write_privately(&folder, &path, value.trim())
        .with_context(|| format!("cannot write {}", path.display()))?;
    Ok(writeln!(std::io::stdout(), "Saved {}", path.display())?)
}

pub async fn ensure(arguments: EnsureSecrets) -> anyhow::Result<()> {
    let EnsureSecrets { wanted, beside, namespace } = &arguments;
    Ok(doorward_rotation::ensure(namespace.as_deref(), wanted, beside, say).await?)
}

/// A closed pipe must not stop a change to a Secret halfway.
pub fn say(line: &str) {
    let _ = writeln!(std::io::stdout(), "{line}");
}

pub fn ask_for(name: &str) -> anyhow::Result<String> {
    if std::io::stdin().is_terminal() {
        return Ok(rpassword::prompt_password(format!("{name}: "))?);
    }
    let mut bytes = Vec::new();
    std::io::stdin().take(MAX_SECRET_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() <= MAX_SECRET_BYTES, "the value is larger than 64 KiB");
    decode_text(&bytes).map_err(|error| anyhow!("the value {error}"))
}

/// For its owner alone.
pub fn make_folder(folder: &Path) -> std::io::Result<()> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder)
}

/// Through a hidden file that only its owner can read, so that nobody ever sees half a secret.
fn write_privately(folder: &Path, path: &Path, value: &str) -> std::io::Result<()> {
    make_folder(folder)?;

    let mut file = NamedTempFile::new_in(folder)?;
    file.write_all(value.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}
