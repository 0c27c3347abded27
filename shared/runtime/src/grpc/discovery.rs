//! Finds the replicas behind the configured addresses: by EndpointSlices, else by DNS, else as written.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

use doorward_config::KubernetesSettings;
use doorward_kube::{Followed, follow_endpoints};
use tokio::net::lookup_host;
use tokio::time::{Instant, timeout};
use url::{Host, Url};

const DNS_INTERVAL: Duration = Duration::from_secs(2);
const FIRST_LIST_TIMEOUT: Duration = Duration::from_secs(1);
/// Covers a new list after a 410. After that, DNS knows better than an old list.
const BROKEN_WATCH_GRACE: Duration = Duration::from_secs(5);
const MAX_REPLICAS: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Target {
    /// `host:port`
    pub address: String,
    /// What its certificate must name: the configured host, not the pod's address.
    pub server_name: String,
}

pub struct Discovery {
    kubernetes: KubernetesSettings,
    names: HashMap<Url, Name>,
}

struct Name {
    endpoints: Option<Followed<Vec<SocketAddr>>>,
    /// The newest answer of either source. It stays for as long as both fail.
    last_known: Vec<SocketAddr>,
    look_up_at: Instant,
}

impl Target {
    fn as_written(url: &Url) -> Self {
        let host = url.host_str().unwrap_or_default();
        Self {
            address: format!("{host}:{}", port(url)),
            server_name: host.trim_matches(['[', ']']).into(),
        }
    }
}

impl Discovery {
    pub fn new(kubernetes: KubernetesSettings) -> Self {
        Self { kubernetes, names: HashMap::new() }
    }

    pub async fn targets(&mut self, configured: &[Url]) -> Vec<Target> {
        self.names.retain(|url, _| configured.contains(url));
        let mut targets = Vec::new();
        for url in configured {
            let (written, found) = (Target::as_written(url), self.addresses(url).await);
            let found = found
                .iter()
                .map(|address| Target { address: address.to_string(), ..written.clone() });
            let mut found: Vec<Target> = found.collect();
            found.sort();
            found.dedup();
            targets.extend(if found.is_empty() { vec![written] } else { found });
        }
        targets.truncate(MAX_REPLICAS);
        targets
    }

    async fn addresses(&mut self, url: &Url) -> Vec<SocketAddr> {
        let Some(Host::Domain(host)) = url.host() else { return Vec::new() };
        let is_new = !self.names.contains_key(url);
        let name = self.names.entry(url.clone()).or_insert_with(|| {
            // As in cluster DNS: `service`, or `service.namespace` and whatever follows.
            let mut labels = host.split('.');
            let (service, namespace) =
                (labels.next().unwrap_or_default(), labels.next().map(String::from));
            let namespace = namespace.or_else(|| self.kubernetes.namespace.clone());
            let endpoints = self
                .kubernetes
                .follow_endpoints
                .then(|| follow_endpoints(service, namespace, port(url)));
            Name { endpoints, last_known: Vec::new(), look_up_at: Instant::now() }
        });
        if let Some(endpoints) = name.endpoints.as_mut().filter(|_| is_new) {
            let _ = timeout(FIRST_LIST_TIMEOUT, endpoints.first_outcome()).await;
        }
        let endpoints = name.endpoints.as_ref().filter(|endpoints| {
            endpoints.broken_for().is_none_or(|time| time < BROKEN_WATCH_GRACE)
        });
        if let Some(addresses) = endpoints.and_then(Followed::last_known) {
            name.last_known = addresses;
        } else if Instant::now() >= name.look_up_at {
            let answer = timeout(DNS_INTERVAL, lookup_host((host, port(url)))).await;
            let found: Vec<_> = answer.into_iter().flatten().flatten().collect();
            if !found.is_empty() {
                name.last_known = found;
            }
            name.look_up_at = Instant::now() + DNS_INTERVAL;
        }
        name.last_known.clone()
    }
}

fn port(url: &Url) -> u16 {
    url.port_or_known_default().unwrap_or_default()
}
