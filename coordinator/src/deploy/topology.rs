//! The topology file: a deployment's nodes, their addresses, and the transitions that are pinned to them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::Range;
use std::path::Path;

use lsga_net::{InputError, text};
use lsga_node::spec::Actions;
use lsga_planner::plan::{Plan, Spread};
use serde::Deserialize;
use toml::Spanned;

use super::address::Address;
use super::pins;
use crate::http::DEFAULT_UI_PORT;
use crate::run::{Check, Keep, MOST_SHARDS, Setup, TomlFile};
use crate::wording::count;

const VERSION: u32 = 2;
pub(super) const COORDINATOR: &str = "coordinator";
/// Names that a bundle uses for itself.
const RESERVED: [&str; 3] = [COORDINATOR, "credentials", "lsga"];
/// Kubernetes joins a deployment's and a node's name, and allows 52 characters for that.
const LONGEST_NAME: usize = 24;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct File {
    version: Option<u32>,
    name: Option<Spanned<String>>,
    #[serde(default)]
    pub allow_faults: bool,
    keep_trace: Option<Spanned<Keep>>,
    check: Option<Spanned<Check>>,
    pub fsync: Option<bool>,
    pub gso: Option<bool>,
    #[serde(default)]
    pub seed: u64,
    pub spread: Option<Spanned<Spread>>,
    #[serde(default)]
    coordinator: Coordinator,
    #[serde(default)]
    pub node: Vec<Node>,
}

impl File {
    /// The first key that version 1 did not have, and where it is.
    fn new_key(&self) -> Option<(&'static str, Range<usize>)> {
        let mut keys = Vec::new();
        keys.extend(self.spread.as_ref().map(|spread| ("`spread`", spread.span())));
        keys.extend(self.check.as_ref().map(|check| ("`check`", check.span())));
        for node in &self.node {
            keys.extend(node.shards.as_ref().map(|shards| ("`shards`", shards.span())));
            let list = node.address.as_ref().filter(|text| matches!(text.get_ref(), Addresses::List(_)));
            keys.extend(list.map(|list| ("a list of addresses", list.span())));
        }
        keys.into_iter().min_by_key(|(_, span)| span.start)
    }
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Coordinator {
    address: Option<Spanned<String>>,
    ui: Option<SocketAddr>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Node {
    pub name: Spanned<String>,
    #[serde(alias = "addresses")]
    address: Option<Spanned<Addresses>>,
    shards: Option<Spanned<u32>>,
    #[serde(default)]
    pub pin: Vec<Spanned<String>>,
}

/// One address, or one for each shard.
#[derive(Debug, Deserialize)]
#[serde(untagged, expecting = "an address in quotes, or a list with one for each shard")]
enum Addresses {
    One(String),
    List(Vec<String>),
}

impl Node {
    fn shard_count(&self) -> u32 {
        self.shards.as_ref().map_or(1, |shards| *shards.get_ref())
    }

    /// Its own name, or those of its shards.
    fn member_names(&self) -> Vec<String> {
        let name = self.name.get_ref();
        match self.shard_count() {
            1 => vec![name.clone()],
            shards => (0..shards).map(|shard| format!("{name}-{shard}")).collect(),
        }
    }

    /// Where an error about its shards belongs.
    fn shards_span(&self) -> Range<usize> {
        self.shards.as_ref().map_or(self.name.span(), Spanned::span)
    }
}

/// A topology file that has been read and checked.
#[derive(Debug)]
pub struct Topology {
    path: String,
    text: String,
    pub(super) file: File,
}

fn is_label(name: &str) -> bool {
    name.len() <= LONGEST_NAME
        && name.starts_with(|c: char| c.is_ascii_lowercase())
        && !name.ends_with('-')
        && name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-')
}

/// Adds the names of a node's shards to those that are `taken`.
fn check_shards(node: &Node, taken: &mut BTreeSet<String>) -> Result<(), String> {
    if !(1..=MOST_SHARDS).contains(&node.shard_count()) {
        return Err(format!("`shards` must be from 1 to {MOST_SHARDS}"));
    }
    for name in node.member_names() {
        if name.len() > LONGEST_NAME {
            return Err(format!(
                "the shard {name:?} has a name of over {LONGEST_NAME} characters: shorten the node's"
            ));
        }
        if !taken.insert(name.clone()) {
            return Err(format!("a shard would be named {name:?}, and that name is taken"));
        }
    }
    Ok(())
}

impl Topology {
    /// Reads the file at `path`.
    pub fn read(path: &Path) -> Result<Self, InputError> {
        Self::parse(text::read_text(path)?, path.display().to_string())
    }

    /// Reads `text`. Errors name `path` as their place.
    pub fn parse(text: String, path: String) -> Result<Self, InputError> {
        let topology = Self { file: TomlFile { name: &path, text: &text }.parse(VERSION)?, path, text };
        if topology.file.version < Some(2)
            && let Some((key, span)) = topology.file.new_key()
        {
            return Err(topology.error(span, format!("{key} needs `version = 2` at the top of the file")));
        }
        let nodes = &topology.file.node;
        if nodes.is_empty() {
            return Err(InputError::new(&topology.path, None, "the topology has no [[node]]"));
        }
        let mut names = nodes.iter().map(|node| &node.name).chain(&topology.file.name);
        if let Some(name) = names.find(|name| !is_label(name.get_ref())) {
            let rule = format!(
                "it becomes a host name, so use up to {LONGEST_NAME} of a-z, 0-9 and -, from a letter on"
            );
            return Err(topology.error(name.span(), format!("{:?} cannot be a name: {rule}", name.get_ref())));
        }
        let mut taken = BTreeSet::from(RESERVED.map(str::to_owned));
        if let Some(node) = nodes.iter().find(|node| !taken.insert(node.name.get_ref().clone())) {
            return Err(
                topology.error(node.name.span(), format!("the name {:?} is taken", node.name.get_ref()))
            );
        }
        for node in nodes.iter().filter(|node| node.shard_count() != 1) {
            check_shards(node, &mut taken).map_err(|cause| topology.error(node.shards_span(), cause))?;
        }
        if topology.check() == Check::Counts
            && let Some(keep) = &topology.file.keep_trace
            && *keep.get_ref() != Keep::None
        {
            let cause = "`check = \"counts\"` has no trace to keep: remove `keep_trace`, or check the order";
            return Err(topology.error(keep.span(), cause.into()));
        }
        Ok(topology)
    }

    fn check(&self) -> Check {
        self.file.check.as_ref().map_or(Check::Order, |check| *check.get_ref())
    }

    /// The plan's placement, and the settings of its run. No node is sharded yet.
    pub(super) fn setup(&self, plan: &Plan, actions: Actions) -> Result<Setup, InputError> {
        let file = &self.file;
        let keep = match self.check() {
            Check::Order => file.keep_trace.as_ref().map(|keep| *keep.get_ref()).unwrap_or_default(),
            Check::Counts => Keep::None,
        };
        Ok(Setup {
            node_names: file.node.iter().map(|node| node.name.get_ref().clone()).collect(),
            node_of_component: pins::place(plan, self, &actions)?,
            seed: file.seed,
            fsync: file.fsync.unwrap_or(true),
            allow_faults: file.allow_faults,
            check: self.check(),
            keep,
            shards: BTreeMap::new(),
            origin: None,
            time_unit: None,
            actions,
        })
    }

    /// For each node.
    pub(super) fn shard_counts(&self) -> Vec<u32> {
        self.file.node.iter().map(Node::shard_count).collect()
    }

    /// Replaces the nodes of [`Self::setup`] that have `shards` by those.
    pub(super) fn shard(&self, plan: &Plan, mut setup: Setup) -> Result<Setup, InputError> {
        let sharded = setup.shard(plan, &self.shard_counts());
        sharded.map_err(|error| self.error(self.file.node[error.node].shards_span(), error.cause))?;
        Ok(setup)
    }

    pub(super) fn error(&self, span: Range<usize>, cause: String) -> InputError {
        TomlFile { name: &self.path, text: &self.text }.error(span, cause)
    }

    /// The deployment's name, which is by default made from the net's.
    pub(super) fn name(&self, net_name: &str) -> String {
        let plain = |c: char| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { ' ' };
        let words: String = net_name.chars().take(LONGEST_NAME).map(plain).collect();
        let made = words.split_whitespace().collect::<Vec<_>>().join("-");
        match &self.file.name {
            Some(name) => name.get_ref().clone(),
            None if is_label(&made) => made,
            None => "net".into(),
        }
    }

    pub(super) fn ui(&self) -> SocketAddr {
        self.file.coordinator.ui.unwrap_or((Ipv4Addr::LOCALHOST, DEFAULT_UI_PORT).into())
    }

    pub(super) fn has_addresses(&self) -> bool {
        self.file.node.iter().any(|node| node.address.is_some()) || self.file.coordinator.address.is_some()
    }

    /// The address of each node or shard, and last the coordinator's.
    pub(super) fn addresses(&self) -> Result<Vec<Address>, InputError> {
        let mut addresses = Vec::new();
        for node in &self.file.node {
            let name = node.name.get_ref();
            let Some(given) = &node.address else {
                return Err(
                    self.error(node.name.span(), format!("node {name} needs an `address` on plain hosts"))
                );
            };
            let texts = match given.get_ref() {
                Addresses::One(text) => std::slice::from_ref(text),
                Addresses::List(texts) => texts.as_slice(),
            };
            if texts.len() != node.shard_count() as usize {
                let shards = count(node.shard_count().into(), "shard");
                let cause =
                    format!("node {name} has {shards}, and needs one address for each, not {}", texts.len());
                return Err(self.error(given.span(), cause));
            }
            for text in texts {
                add_address(text, &mut addresses).map_err(|cause| self.error(given.span(), cause))?;
            }
        }
        let Some(text) = &self.file.coordinator.address else {
            return Err(InputError::new(&self.path, None, "[coordinator] needs an `address` on plain hosts"));
        };
        add_address(text.get_ref(), &mut addresses).map_err(|cause| self.error(text.span(), cause))?;
        Ok(addresses)
    }
}

fn add_address(text: &str, addresses: &mut Vec<Address>) -> Result<(), String> {
    let Some(address) = Address::parse(text.trim()) else {
        return Err(format!("{text:?} is not an address like \"db1:7400\" or \"[fd00::1]:7400\""));
    };
    if addresses.contains(&address) {
        return Err(format!("{text:?} is another member's address too; give each its own port"));
    }
    addresses.push(address);
    Ok(())
}
