//! The rules as a tree of path segments for each host, so that finding one does not depend on how many there are.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};

use super::Route;
use crate::host::host_matches;
use crate::path::normalize_segment;
use crate::readings::Readings;

/// Segments are spelt as the most forgiving server reads them. So the index gives every rule that
/// any server could match, by its position, and the caller decides among those.
#[derive(Clone, Debug, Default)]
pub(super) struct Index {
    pub depends_on_method: bool,
    nodes: Vec<Node>,
    by_name: HashMap<String, NodeId>,
    /// By what follows the asterisk, with the whole pattern.
    by_wildcard: HashMap<String, (String, NodeId)>,
    wildcard_lengths: BTreeSet<usize>,
}

type NodeId = usize;

const ANY_HOST: NodeId = 0;

#[derive(Clone, Debug, Default)]
struct Node {
    rules: Vec<usize>,
    children: HashMap<String, NodeId>,
}

impl Index {
    pub fn of(rules: &[Route]) -> Self {
        let mut index = Self { nodes: vec![Node::default()], ..Self::default() };
        for (position, rule) in rules.iter().enumerate() {
            let mut node = index.add_host(rule.host());
            for segment in rule.segments() {
                let next = index.nodes.len();
                node = *index.nodes[node]
                    .children
                    .entry(normalize_segment(segment).into())
                    .or_insert(next);
                index.make_if_new(node);
            }
            index.nodes[node].rules.push(position);
            index.depends_on_method |= !rule.methods.is_empty() || rule.terms.needs_xsrf_token;
        }
        index
    }

    pub fn names_host(&self, host: &str) -> bool {
        self.roots(host).any(|root| root != ANY_HOST)
    }

    /// Visits each rule of the host whose path this one starts with.
    pub fn along_path(&self, host: &str, path: &[Cow<'_, str>], mut visit: impl FnMut(usize)) {
        for root in self.roots(host) {
            let (mut next, mut segments) = (Some(root), path.iter());
            while let Some(Node { rules, children }) = next.map(|node| &self.nodes[node]) {
                rules.iter().copied().for_each(&mut visit);
                let segment = segments.next().filter(|_| !children.is_empty());
                next =
                    segment.and_then(|segment| children.get(&*normalize_segment(segment))).copied();
            }
        }
    }

    /// Each rule of the host whose path some reading starts with.
    pub fn along_readings(&self, host: &str, readings: &Readings) -> impl Iterator<Item = usize> {
        let mut current: BTreeSet<NodeId> = self.roots(host).collect();
        let mut reached = current.clone();
        for (name, may_vanish) in readings.pieces() {
            let child = |&node: &NodeId| self.nodes[node].children.get(name).copied();
            let next: Vec<NodeId> = current.iter().filter_map(child).collect();
            if !may_vanish {
                current.clear();
            }
            current.extend(&next);
            reached.extend(next);
        }
        reached.into_iter().flat_map(|node| self.nodes[node].rules.iter().copied())
    }

    fn roots(&self, host: &str) -> impl Iterator<Item = NodeId> {
        let of_wildcards = self.wildcard_lengths.iter().filter_map(|&length| {
            let (pattern, root) =
                self.by_wildcard.get(host.get(host.len().checked_sub(length)?..)?)?;
            host_matches(pattern, host).then_some(*root)
        });
        self.by_name.get(host).copied().into_iter().chain(of_wildcards).chain([ANY_HOST])
    }

    fn add_host(&mut self, host: Option<&str>) -> NodeId {
        let Some(host) = host else { return ANY_HOST };
        let next = self.nodes.len();
        let root = match host.strip_prefix('*') {
            Some(domain) => {
                self.wildcard_lengths.insert(domain.len());
                self.by_wildcard.entry(domain.into()).or_insert((host.into(), next)).1
            }
            None => *self.by_name.entry(host.into()).or_insert(next),
        };
        self.make_if_new(root);
        root
    }

    fn make_if_new(&mut self, node: NodeId) {
        if node == self.nodes.len() {
            self.nodes.push(Node::default());
        }
    }
}
