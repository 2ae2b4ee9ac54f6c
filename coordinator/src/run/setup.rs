//! The choices that are made when a run is created, and stored with it.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use lsga_net::Net;
use lsga_node::spec::Actions;
use lsga_planner::placement;
use lsga_planner::plan::Plan;
use serde::{Deserialize, Serialize};

use crate::RunError;
use crate::run::{Layout, config};

/// Without `--nodes`, components share processes past this many.
pub const DEFAULT_MOST_NODES: usize = 64;
const DEFAULT_TAIL_BYTES: u64 = 16_000_000;

/// How much of the trace a run keeps, in its compact form.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Keep {
    /// All of it. Nodes then pause rather than leave a gap.
    All,
    /// Its latest part.
    Tail {
        /// About how much.
        bytes: u64,
    },
    /// Nothing, once it is checked.
    None,
}

/// What the coordinator checks as a run goes. The final marking is checked either way.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Check {
    /// That the nodes' steps, merged, are a firing sequence.
    #[default]
    Order,
    /// Nothing. Nodes report only how often each transition fired, and there is no trace.
    Counts,
}

impl FromStr for Check {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "order" => Ok(Self::Order),
            "counts" => Ok(Self::Counts),
            _ => Err(format!("{text:?} is not order or counts")),
        }
    }
}

impl Default for Keep {
    fn default() -> Self {
        Self::Tail { bytes: DEFAULT_TAIL_BYTES }
    }
}

impl FromStr for Keep {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let size = || crate::run::parse_bytes(text).map(|bytes| Self::Tail { bytes: (bytes as u64).max(1) });
        match text {
            "all" => Ok(Self::All),
            "tail" => Ok(Self::default()),
            "none" => Ok(Self::None),
            _ => size().map_err(|_| format!("{text:?} is not all, none, tail or a size like 64MB")),
        }
    }
}

impl fmt::Display for Keep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::All => f.write_str("all"),
            Self::None => f.write_str("none"),
            Self::Tail { bytes } => {
                let units = [("GB", 1_000_000_000), ("MB", 1_000_000), ("KB", 1000)];
                let (unit, scale) =
                    units.into_iter().find(|&(_, scale)| bytes.is_multiple_of(scale)).unwrap_or(("B", 1));
                write!(f, "{}{unit}", bytes / scale)
            }
        }
    }
}

impl TryFrom<String> for Keep {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Keep> for String {
    fn from(keep: Keep) -> Self {
        keep.to_string()
    }
}

/// The choices of a run beside its plan.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Setup {
    /// By node.
    pub node_names: Vec<String>,
    /// The placement: by component, the index of its node.
    pub node_of_component: Vec<usize>,
    /// Seeds the nodes' choices.
    pub seed: u64,
    /// Whether each commit waits for the disk.
    pub fsync: bool,
    /// Whether fault scripts are obeyed.
    pub allow_faults: bool,
    /// How much of the trace is kept.
    pub keep: Keep,
    /// The run configuration.
    pub actions: Actions,
    /// What the coordinator checks as the run goes.
    #[serde(default)]
    pub check: Check,
    /// For each sharded node, the number of its first shard and how many it has.
    #[serde(default)]
    pub shards: BTreeMap<u32, u32>,
    /// The digest of the import that the run goes on from, if it does.
    #[serde(default)]
    pub origin: Option<String>,
    /// What one unit of time in the net's file stood for when it was read. The net has its times in seconds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time_unit: Option<Duration>,
}

impl Setup {
    /// Spreads a plan over at most `most_nodes` nodes of one machine, named n0, n1 and so on.
    pub fn local(plan: &Plan, most_nodes: Option<usize>, seed: u64) -> Self {
        let nodes = most_nodes.unwrap_or(DEFAULT_MOST_NODES).min(plan.components.len()).max(1);
        Self {
            node_names: (0..nodes).map(|node| format!("n{node}")).collect(),
            node_of_component: placement::place(plan, nodes, &[]),
            seed,
            fsync: false,
            allow_faults: true,
            keep: Keep::default(),
            actions: Actions::default(),
            check: Check::default(),
            shards: BTreeMap::new(),
            origin: None,
            time_unit: None,
        }
    }
}

/// The choices that may differ each time a local run starts. Where one is absent, the stored one holds.
#[derive(Debug, Clone, Copy, Default)]
pub struct Overrides<'a> {
    /// The run configuration, which replaces all actions.
    pub config: Option<&'a Path>,
    /// The labels that this program binds to Rust functions.
    pub functions: &'a [&'a str],
    /// Of the nodes' choices.
    pub seed: Option<u64>,
    /// Once on, it stays on.
    pub fsync: bool,
    /// Zero turns it off.
    pub pace: Option<Duration>,
}

impl Overrides<'_> {
    /// The actions for `net`: those of the configuration, or else `stored`, with the functions and the pace.
    pub fn actions(&self, net: &Net, stored: Actions) -> Result<Actions, RunError> {
        let mut actions = stored;
        if let Some(path) = self.config {
            actions = config::read_to_run(path, net, self.functions)?;
            config::anchor(&mut actions, path.parent().unwrap_or(path), ".".as_ref())?;
        }
        config::bind_functions(&mut actions, net, self.functions);
        actions.pace = self.pace.or(actions.pace).filter(|pace| !pace.is_zero());
        Ok(actions)
    }

    /// Lays the plan out with the other choices on top of `setup`.
    pub fn lay_out(&self, plan: Plan, mut setup: Setup) -> Result<Layout, RunError> {
        setup.seed = self.seed.unwrap_or(setup.seed);
        setup.fsync |= self.fsync;
        Layout::new(plan, setup).map_err(RunError::Failed)
    }
}

/// A seed for those who gave none, short enough to type again.
pub fn fresh_seed() -> u64 {
    fastrand::u64(..1_000_000)
}

/// Hexadecimal digits from the operating system's randomness, for a run's id or a token.
pub fn random_hex<const BYTES: usize>() -> std::io::Result<String> {
    let mut bytes = [0; BYTES];
    getrandom::fill(&mut bytes).map_err(|error| std::io::Error::other(error.to_string()))?;
    Ok(hex(&bytes))
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
