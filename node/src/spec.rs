//! All that a node needs to know, apart from its credentials and addresses.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::program::{NodeId, Program};

/// What every connection and journal is bound to.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct RunIdentity {
    pub run: String,
    /// The digest of the plan and its placement.
    pub plan: String,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Work {
    Delay(Duration),
    Command {
        arguments: Vec<String>,
        directory: Option<PathBuf>,
    },
    Post {
        url: String,
        headers: BTreeMap<String, String>,
    },
    /// A Rust function that the node's binary binds to the label.
    Function,
}

/// What a visible transition does, and when.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Action {
    /// Without work, the firing takes no time.
    pub work: Option<Work>,
    pub manual: bool,
    pub concurrency: u32,
    pub timeout: Option<Duration>,
    pub retries: u32,
    /// The wait before the first retry. It doubles each time.
    pub backoff: Duration,
}

impl Default for Action {
    fn default() -> Self {
        let backoff = Duration::from_millis(500);
        Self { work: None, manual: false, concurrency: 1, timeout: None, retries: 0, backoff }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Actions {
    pub by_label: BTreeMap<String, Action>,
    /// How long each visible transition takes that has no work of its own.
    pub pace: Option<Duration>,
}

impl Actions {
    /// The action of a transition with this label, or `None` if it just fires.
    pub fn of(&self, label: &str) -> Option<Action> {
        let mut action =
            self.by_label.get(label).cloned().or_else(|| self.pace.map(|_| Action::default()))?;
        action.work = action.work.or(self.pace.map(Work::Delay));
        Some(action)
    }
}

/// Sizes and intervals. The simulator shrinks them, so that short runs reach every limit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tuning {
    /// The most steps in a batch, after which the network gets its turn.
    pub batch_steps: usize,
    /// How far a journal grows before a snapshot replaces it.
    pub compact_bytes: u64,
    /// Unacknowledged events at which firing pauses.
    pub backlog_bytes: u64,
    /// Events that are worth a report and an acknowledgement of their own.
    pub report_bytes: u64,
    /// How long smaller news waits for more.
    pub report_delay: Duration,
    pub frame_bytes: usize,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            batch_steps: 16_384,
            compact_bytes: 4 << 20,
            backlog_bytes: 16 << 20,
            report_bytes: 128 << 10,
            report_delay: Duration::from_millis(20),
            frame_bytes: 2 << 20,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct NodeSpec {
    pub id: NodeId,
    pub name: String,
    /// The digest of the plan and its placement.
    pub plan: String,
    pub seed: u64,
    pub fsync: bool,
    pub allow_faults: bool,
    /// Fires nothing until the coordinator says so. Otherwise it goes on without the coordinator.
    pub supervised: bool,
    pub tuning: Tuning,
    pub actions: Actions,
    pub program: Program,
}

impl NodeSpec {
    /// Checks what the engine takes for granted, since a spec may come from an edited file.
    pub(crate) fn validate(&self) -> Result<(), String> {
        let Tuning { batch_steps, report_bytes, backlog_bytes, .. } = self.tuning;
        if !(1..=1 << 20).contains(&batch_steps) || !(1..backlog_bytes.min(1 << 30)).contains(&report_bytes) {
            return Err("its tuning is out of range".into());
        }
        self.program.validate()
    }
}
