//! Fault experiments: what a fault is, and the scripts and the chaos that list them.

mod chaos;
mod script;

use std::time::Duration;

pub use chaos::Horizon;
use lsga_node::NodeId;
use lsga_node::wire::{ActionEffect, Effect};
pub use script::{Script, Stage};

use crate::run::Layout;

/// Where a run's faults come from.
#[derive(Debug, Clone, Default)]
pub enum Faults {
    /// There are none.
    #[default]
    None,
    /// They are given.
    Script(Script),
    /// Drawn from the run's seed.
    Chaos,
}

impl Faults {
    /// The script for one run, if it has faults.
    pub fn script(&self, layout: &Layout, horizon: Horizon, stage: Stage) -> Option<Script> {
        match self {
            Self::None => None,
            Self::Script(script) => Some(script.clone()),
            Self::Chaos => Some(chaos::draw_chaos(layout, horizon, stage)),
        }
    }
}

/// Counted from when the script was started.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Trigger {
    /// This long after the script began.
    Time(Duration),
    /// After this many firings since then.
    Firings(u64),
}

/// What a fault does.
#[derive(Debug, Clone, PartialEq)]
pub enum FaultKind {
    /// Only the simulator can cut the power. Elsewhere that is a plain kill.
    Kill {
        /// The disk also loses what was not synced.
        power_loss: bool,
    },
    /// Freezes the process.
    Pause,
    /// Acts on the datagrams from the fault's nodes to `peers`, and back unless `one_way`.
    Network {
        /// What happens to them.
        effect: Effect,
        /// The other ends.
        peers: Vec<NodeId>,
        /// Only the datagrams that the fault's nodes send are affected.
        one_way: bool,
    },
    /// Strikes the attempts that begin on the fault's nodes, in place of their work.
    Action {
        /// What happens to them.
        effect: ActionEffect,
        /// The labels of their transitions, with one for each colour.
        labels: Vec<String>,
        /// The share of them that it strikes, from 0 to 1.
        rate: f64,
    },
}

impl FaultKind {
    /// Whether it is a kill or a pause.
    pub fn stops_processes(&self) -> bool {
        matches!(self, Self::Kill { .. } | Self::Pause)
    }
}

/// One injected failure.
#[derive(Debug, Clone, PartialEq)]
pub struct Fault {
    /// What it does.
    pub kind: FaultKind,
    /// Whom it strikes.
    pub nodes: Vec<NodeId>,
    /// When it begins.
    pub trigger: Trigger,
    /// How long until it is lifted.
    pub lasts: Duration,
}
