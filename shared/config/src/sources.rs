//! Where settings come from, in the order in which they are merged.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::path::{Path, PathBuf};

use aws_lc_rs::digest::{SHA256, digest};
use figment::Figment;
use secrecy::SecretString;

use crate::document::Node;
use crate::layer::{Exposure, Layer};
use crate::problem::{Problems, slip_for};
use crate::providers::ProviderSources;
use crate::schema::{FILES, KEYS, PROVIDERS, ROUTES, SECTIONS, flat_name, is_realm_secret};
use crate::text::{decode_text, read_bytes, read_text};

const PREFIX: &str = "DOORWARD_";
const ENVIRONMENT_VARIABLE: &str = "DOORWARD_ENV";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Environment {
    Production,
    Development,
}

/// Has no `Debug`: the variables hold secrets.
#[derive(Clone)]
pub struct Sources {
    pub environment: Environment,
    /// `None` reads no files.
    pub config_dir: Option<PathBuf>,
    pub secrets_dir: Option<PathBuf>,
    pub watched_secret: Option<WatchedSecret>,
    pub variables: Vec<(OsString, OsString)>,
}

/// A Secret as the API server has it, which the mounted files follow up to a minute later.
#[derive(Clone, Hash)]
pub struct WatchedSecret {
    pub name: String,
    /// `None` for a key that the Secret had and has no more.
    pub data: BTreeMap<String, Option<Vec<u8>>>,
}

/// By lower-case name, each with its origin.
pub(crate) type RealmSecrets = BTreeMap<String, (String, SecretString)>;

pub(crate) struct Merged {
    pub figment: Figment,
    pub realm_secrets: RealmSecrets,
    pub providers: ProviderSources,
    pub problems: Problems,
    pub warnings: Problems,
}

impl Environment {
    pub fn of_process() -> Result<Self, String> {
        let value = std::env::var_os(ENVIRONMENT_VARIABLE).unwrap_or_default();
        match value.to_string_lossy().trim().to_lowercase().as_str() {
            "" | "production" => Ok(Self::Production),
            "development" => Ok(Self::Development),
            other => {
                Err(format!("{ENVIRONMENT_VARIABLE} is {other:?}; use production or development"))
            }
        }
    }
}

impl std::fmt::Display for Environment {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::Production => "production",
            Self::Development => "development",
        })
    }
}

impl Sources {
    /// The per-user folder that `doorward secrets set` writes and development reads.
    pub fn user_secrets_dir() -> Option<PathBuf> {
        let variable = |name| std::env::var_os(name).filter(|v| !v.is_empty()).map(PathBuf::from);
        let base = variable("XDG_CONFIG_HOME")
            .or_else(|| variable("APPDATA"))
            .or_else(|| Some(std::env::home_dir()?.join(".config")))?;
        Some(base.join("doorward").join("secrets"))
    }

    /// Changes whenever the content of a source, or of one of `more_files`, does.
    pub(crate) fn fingerprint(&self, more_files: &[PathBuf]) -> u64 {
        let files =
            self.config_dir.iter().filter_map(|folder| visible_files(folder).ok()).flatten();
        hash_of((
            contents(files.chain(more_files.iter().cloned())),
            self.secret_files_fingerprint(),
            &self.watched_secret,
        ))
    }

    pub(crate) fn secret_files_fingerprint(&self) -> u64 {
        hash_of(contents(
            self.secrets_dir.iter().filter_map(|folder| visible_files(folder).ok()).flatten(),
        ))
    }

    pub(crate) fn merge(&self) -> Merged {
        let mut merged = Merged {
            figment: Figment::new(),
            realm_secrets: RealmSecrets::new(),
            providers: ProviderSources::default(),
            problems: Problems::default(),
            warnings: Problems::default(),
        };
        for (name, path) in merged.files_in(self.config_dir.as_deref()) {
            merged.add_config_file(&name, &path);
        }
        let watched = self.watched_secret.as_ref();
        for (name, path) in merged.files_in(self.secrets_dir.as_deref()) {
            if watched.is_none_or(|secret| !secret.data.contains_key(&name)) {
                merged.add_flat(&path.display().to_string(), &name, || read_text(&path));
            }
        }
        if let Some(WatchedSecret { name: secret, data }) = watched {
            for (name, bytes) in
                data.iter().filter_map(|(name, bytes)| Some((name, bytes.as_ref()?)))
            {
                merged
                    .add_flat(&format!("Secret {secret}, key {name}"), name, || decode_text(bytes));
            }
        }
        let variables = self.variables.iter().filter_map(|(name, value)| {
            let name = name.to_str()?;
            name.get(..PREFIX.len())?.eq_ignore_ascii_case(PREFIX).then_some((name, value))
        });
        for (name, value) in variables.collect::<BTreeMap<_, _>>() {
            let (origin, key) = (format!("variable {name}"), &name[PREFIX.len()..]);
            let text = || value.to_str().map(String::from).ok_or_else(|| "is not UTF-8".into());
            // Of the rest, most are what Kubernetes adds for Services, such as DOORWARD_PAGES_PORT.
            if key.contains("__")
                || [ROUTES, PROVIDERS].iter().any(|list| key.eq_ignore_ascii_case(list))
            {
                merged.add_flat(&origin, key, text);
            } else if let Some(meant) = meant_by(key) {
                merged.problems.add(&origin, None, format!("should be named {PREFIX}{meant}"));
            }
        }
        merged.providers.warn_of_unused_keys(&mut merged.warnings);
        merged
    }
}

impl Merged {
    /// By lower-case name.
    fn files_in(&mut self, folder: Option<&Path>) -> Vec<(String, PathBuf)> {
        let Some(folder) = folder else { return Vec::new() };
        let mut files = BTreeMap::new();
        let paths = visible_files(folder).unwrap_or_else(|error| {
            let origin = folder.display().to_string();
            self.problems.add(&origin, None, format!("cannot be read as a folder: {error}"));
            Vec::new()
        });
        for path in paths {
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            if let Some((twin, _)) = files.insert(name.to_lowercase(), (name, path.clone())) {
                let message = format!("differs from {twin} in letter case alone; remove one");
                self.problems.add(&path.display().to_string(), None, message);
            }
        }
        files.into_values().collect()
    }

    fn add_config_file(&mut self, name: &str, path: &Path) {
        let origin = path.display().to_string();
        if FILES.iter().any(|known| known.eq_ignore_ascii_case(name)) {
            let root = read_text(path).and_then(|text| Node::parse(&text));
            self.add(&origin, root, Exposure::ConfigFile);
        } else if name.to_lowercase().ends_with(".json") {
            match slip_for(name, FILES) {
                Some(meant) => self.problems.add(&origin, None, format!("should be named {meant}")),
                None => self.warnings.add(&origin, None, "is not a Doorward file and is not read"),
            }
        }
    }

    fn add_flat(
        &mut self,
        origin: &str,
        name: &str,
        text: impl FnOnce() -> Result<String, String>,
    ) {
        if is_realm_secret(name) {
            match text().as_deref().map(str::trim) {
                Ok("") => {}
                Ok(text) => drop(
                    self.realm_secrets.insert(name.to_lowercase(), (origin.into(), text.into())),
                ),
                Err(message) => self.problems.add(origin, None, message),
            }
            return;
        }
        // A Secret may be shared with other programs, so only near misses are mistakes.
        let section = name.split(['_', '.', ':']).next().unwrap_or_default();
        if slip_for(section, SECTIONS.map(|(section, _)| section)).is_none() {
            return self.warnings.add(origin, None, "is not a Doorward setting and is not read");
        }
        self.add(origin, text().map(|text| Node::from_flat(name, text)), Exposure::Private);
    }

    fn add(&mut self, origin: &str, root: Result<Node, String>, exposure: Exposure) {
        match root {
            Ok(root) => {
                let root = self.providers.take_from(origin, root, exposure, &mut self.problems);
                let layer = Layer::new(origin, root, exposure, &mut self.problems);
                self.figment = std::mem::take(&mut self.figment).merge(layer);
            }
            Err(message) => self.problems.add(origin, None, message),
        }
    }
}

/// The name that a variable with the wrong underscores stands for.
fn meant_by(typed: &str) -> Option<String> {
    let letters = |name: &str| name.replace(['_', '.'], "").to_lowercase();
    let key = KEYS.iter().find(|(key, _)| letters(key) == letters(typed));
    key.map(|(key, _)| flat_name(key))
        .or_else(|| (letters(typed) == "environment").then(|| "ENV".into()))
}

/// Without the hidden entries and the folders that the kubelet adds, or anything whose reading could hang.
fn visible_files(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        // A link that leads nowhere is a key that the kubelet is just removing.
        if !entry.file_name().as_encoded_bytes().starts_with(b".") && entry.path().is_file() {
            paths.push(entry.path());
        }
    }
    paths.sort();
    Ok(paths)
}

/// By digest, which is quick also where this crate is not optimised. Every file is read four times a second.
fn contents(paths: impl Iterator<Item = PathBuf>) -> Vec<(Result<Vec<u8>, String>, PathBuf)> {
    let digest_of = |bytes: Vec<u8>| digest(&SHA256, &bytes).as_ref().to_vec();
    paths.map(|path| (read_bytes(&path).map(digest_of), path)).collect()
}

fn hash_of(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}
