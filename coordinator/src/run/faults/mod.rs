//! Fault experiments: what a fault is, and the scripts and the chaos that list them.

mod chaos;
mod script;

use std::time::Duration;

pub use chaos::Horizon;
use lsga_node::NodeId;
use lsga_node::wire::Effect;
pub use script::{Script, Stage};

use crate::run::Layout;

/// Where a run's faults come from.
#[derive(Debug, Clone, Default)]
pub enum Faults {
    #[default]
    None,
    Script(Script),
    /// Drawn from the run's seed.
    Chaos,
}

impl Faults {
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
    Time(Duration),
    Firings(u64),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Harm {
    /// Only the simulator can cut the power. Elsewhere that is a plain kill.
    Kill {
        power_loss: bool,
    },
    Pause,
    /// Acts on the datagrams from the fault's nodes to `peers`, and back unless `one_way`.
    Network {
        effect: Effect,
        peers: Vec<NodeId>,
        one_way: bool,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Fault {
    pub harm: Harm,
    pub nodes: Vec<NodeId>,
    pub trigger: Trigger,
    pub lasts: Duration,
}
