use std::time::Duration;

use doorward_config::{Reload, Reloader, ServiceSettings};
use doorward_kube::follow_secret;

/// A change takes two looks, so it applies within half a second.
const POLL: Duration = Duration::from_millis(250);
const FIRST_LIST_TIMEOUT: Duration = Duration::from_secs(5);

/// Keeps the settings in step with their sources, from a thread of its own, since files can block.
///
/// Returns once a watched Secret has been applied: a restarted container's files may be a stage behind.
pub async fn keep_reloading<S: ServiceSettings>(mut reloader: Reloader<S>) -> std::io::Result<()> {
    let kubernetes = reloader.settings().runtime().kubernetes.clone();
    let mut secret = kubernetes.watch_secret.map(|name| follow_secret(name, kubernetes.namespace));
    if let Some(secret) = &mut secret {
        let _ = tokio::time::timeout(FIRST_LIST_TIMEOUT, secret.first_outcome()).await;
    }
    let is_valid = metrics::gauge!("doorward_settings_valid");
    let [applied, invalid] = ["applied", "invalid"]
        .map(|outcome| metrics::counter!("doorward_settings_reloads_total", "outcome" => outcome));
    is_valid.set(1);

    let mut look = move || {
        if let Some(secret) = &secret {
            reloader.note_watch(secret.last_known(), secret.broken_for().is_some());
        }
        match reloader.poll() {
            Some(Reload::Applied { needs_restart }) => {
                applied.increment(1);
                is_valid.set(1);
                tracing::info!("settings reloaded");
                for warning in reloader.warnings().iter() {
                    tracing::warn!("{warning}");
                }
                if !needs_restart.is_empty() {
                    tracing::warn!(
                        keys = needs_restart.join(", "),
                        "these settings change only at a restart"
                    );
                }
            }
            Some(Reload::Invalid(problems)) => {
                invalid.increment(1);
                is_valid.set(0);
                tracing::error!(reason = problems.to_string(), "keeping the last good settings");
            }
            None => {}
        }
    };
    look();
    look();
    let keep_looking = move || loop {
        std::thread::sleep(POLL);
        look();
    };
    std::thread::Builder::new()
        .name("reload".into())
        .spawn(keep_looking)
        .map(drop::<std::thread::JoinHandle<()>>)
}
