//! The topology file: a deployment's nodes, their addresses, and the transitions that are pinned to them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::Range;
use std::path::Path;

use lsga_net::{InputError, text};
use lsga_node::spec::Actions;
use lsga_planner::plan::{Plan, Spread};
use serde::Deserialize;
use toml::Spanned;

use super::pins;
use crate::http::DEFAULT_UI_PORT;
use crate::run::{Keep, Setup, TomlFile};

const VERSION: u32 = 2;
pub(super) const DEFAULT_PORT: u16 = 7400;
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
    #[serde(default)]
    pub keep_trace: Keep,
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
    /// A key that version 1 did not have, and where it is.
    fn new_key(&self) -> Option<(&'static str, Range<usize>)> {
        self.spread.as_ref().map(|spread| ("`spread`", spread.span()))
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
    address: Option<Spanned<String>>,
    #[serde(default)]
    pub pin: Vec<Spanned<String>>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Address {
    /// `host:port`, as the others dial it.
    pub public: String,
    pub listen: SocketAddr,
}

impl Address {
    pub fn named(host: &str, port: u16) -> Self {
        Self { public: format!("{host}:{port}"), listen: (Ipv6Addr::UNSPECIFIED, port).into() }
    }

    /// Takes `host`, `host:port`, an IPv6 address, or that in brackets with a port.
    fn parse(text: &str) -> Option<Self> {
        let bare = text.trim_start_matches('[').trim_end_matches(']').parse::<IpAddr>();
        if let Ok(address) = text.parse().or(bare.map(|ip| SocketAddr::new(ip, DEFAULT_PORT))) {
            // Any other address may be one that only a router in front of the host has.
            let own = if address.ip().is_loopback() { address.ip() } else { Ipv6Addr::UNSPECIFIED.into() };
            let is_usable = address.port() > 0 && !address.ip().is_unspecified();
            return is_usable
                .then(|| Self { public: address.to_string(), listen: (own, address.port()).into() });
        }
        let (host, port) = match text.split_once(':') {
            Some((host, port)) => (host, port.parse().ok().filter(|&port| port > 0)?),
            None => (text, DEFAULT_PORT),
        };
        let is_name =
            !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
        is_name.then(|| Self::named(host, port))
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
        let mut taken = std::collections::BTreeSet::from(RESERVED);
        if let Some(node) = nodes.iter().find(|node| !taken.insert(node.name.get_ref())) {
            return Err(
                topology.error(node.name.span(), format!("the name {:?} is taken", node.name.get_ref()))
            );
        }
        drop(taken);
        Ok(topology)
    }

    /// The plan's placement, and the settings of its run.
    pub(super) fn setup(&self, plan: &Plan, actions: Actions) -> Result<Setup, InputError> {
        let file = &self.file;
        Ok(Setup {
            node_names: file.node.iter().map(|node| node.name.get_ref().clone()).collect(),
            node_of_component: pins::place(plan, self, &actions)?,
            seed: file.seed,
            fsync: file.fsync.unwrap_or(true),
            allow_faults: file.allow_faults,
            keep: file.keep_trace,
            check: Default::default(),
            shards: Default::default(),
            origin: None,
            actions,
        })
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

    /// Each node's address, and last the coordinator's.
    pub(super) fn addresses(&self) -> Result<Vec<Address>, InputError> {
        let mut addresses = Vec::new();
        let nodes = self.file.node.iter().map(|node| (&node.address, Some(&node.name)));
        for (text, name) in nodes.chain([(&self.file.coordinator.address, None)]) {
            let text = text.as_ref().ok_or_else(|| match name {
                Some(name) => self
                    .error(name.span(), format!("node {} needs an `address` on plain hosts", name.get_ref())),
                None => InputError::new(&self.path, None, "[coordinator] needs an `address` on plain hosts"),
            })?;
            let refusal = |cause| self.error(text.span(), format!("{:?} {cause}", text.get_ref()));
            let address = Address::parse(text.get_ref().trim());
            let address = address
                .ok_or_else(|| refusal("is not an address like \"db1:7400\" or \"[fd00::1]:7400\""))?;
            if addresses.contains(&address) {
                return Err(refusal("is another member's address too; give each its own port"));
            }
            addresses.push(address);
        }
        Ok(addresses)
    }
}
