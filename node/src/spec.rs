//! All that a node needs to know, apart from its credentials and addresses.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::program::{NodeId, Program};

/// A backoff doubles up to this, unless it began longer.
pub const LONGEST_BACKOFF: Duration = Duration::from_secs(300);

/// What every connection and journal is bound to.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct RunIdentity {
    /// The run's id.
    pub run: String,
    /// The digest of the plan and its placement.
    pub plan: String,
}

/// What an action does between taking its tokens and posting them.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Work {
    /// Only takes this long.
    Delay(Duration),
    /// Runs a program, with no shell.
    Command {
        /// The program, then its arguments.
        arguments: Vec<String>,
        /// Where it runs, if not in the node's working directory.
        directory: Option<PathBuf>,
    },
    /// Sends an HTTP POST.
    Post {
        /// An `http` or `https` URL.
        url: String,
        /// These replace our own of the same name.
        headers: BTreeMap<String, String>,
        /// Files of format 1 have none.
        #[serde(default)]
        version: PostVersion,
    },
    /// A Rust function that the node's binary binds to the label.
    Function,
    /// Hands the job to a long-lived process, as a line of JSON.
    Worker {
        /// The program, then its arguments.
        arguments: Vec<String>,
        /// Where it runs, if not in the node's working directory.
        directory: Option<PathBuf>,
        /// How many processes share the jobs. Without it, each job at once has one.
        processes: Option<u32>,
    },
}

/// The rules that a POST follows, which the `version` of the run configuration chooses.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum PostVersion {
    /// The key is bare, the attempt is in the body, and every failure is retried.
    #[default]
    V1,
    /// The key is quoted and has one body, the attempt is in a header, and a plain 4xx is not retried.
    V2,
}

/// What a visible transition does, and when.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Action {
    /// Without work, the firing takes no time.
    pub work: Option<Work>,
    /// Fires only when asked.
    pub manual: bool,
    /// How many firings may overlap.
    pub concurrency: u32,
    /// Of one attempt.
    pub timeout: Option<Duration>,
    /// How many attempts may follow the first.
    pub retries: u32,
    /// The wait before the first retry. It doubles each time.
    pub backoff: Duration,
    /// A guard in CEL, over a case's data and key.
    #[serde(default)]
    pub when: Option<String>,
    /// How long it must have been enabled without a break.
    #[serde(default)]
    pub after: Option<Duration>,
    /// The label of the transition, with the same inputs, that fires when the retries run out.
    #[serde(default)]
    pub on_failure: Option<String>,
    /// The least and the most time that an attempt takes in a simulation, where its work is not run.
    #[serde(default)]
    pub takes: Option<[Duration; 2]>,
}

impl Default for Action {
    fn default() -> Self {
        let backoff = Duration::from_millis(500);
        Self {
            work: None,
            manual: false,
            concurrency: 1,
            timeout: None,
            retries: 0,
            backoff,
            when: None,
            after: None,
            on_failure: None,
            takes: None,
        }
    }
}

/// The run configuration, or the part of it that one node needs.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Actions {
    /// The actions that are configured.
    pub by_label: BTreeMap<String, Action>,
    /// How long each visible transition takes that has no work of its own.
    pub pace: Option<Duration>,
    /// Present if the net describes one case, of which the run has many.
    #[serde(default)]
    pub cases: Option<CaseSettings>,
}

/// The `[cases]` table of a run configuration.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct CaseSettings {
    /// The ids of the places that hold plain tokens for all cases, in the net's order.
    pub shared: Vec<String>,
    /// How many cases may be open or failed at once.
    pub max_open: u64,
    /// How long an ended case is remembered.
    pub keep: Duration,
}

impl Actions {
    /// Whether the configuration gives this label work of its own, apart from the pace.
    pub fn has_work(&self, label: &str) -> bool {
        self.by_label.get(label).is_some_and(|action| action.work.is_some())
    }

    /// The action of a transition with this label, or `None` if it just fires.
    pub fn of(&self, label: &str) -> Option<Action> {
        let mut action =
            self.by_label.get(label).cloned().or_else(|| self.pace.map(|_| Action::default()))?;
        action.work = action.work.or(self.pace.map(Work::Delay));
        Some(action)
    }
}

/// What a node tells the coordinator of its firings.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reporting {
    /// Each step. It pauses while its backlog is full, as nodes of format 1 always did.
    #[default]
    EveryStep,
    /// Each step, except that it folds those for which its backlog has no room into counts.
    StepsOrGaps,
    /// Only how often each transition fired.
    Counts,
}

/// Sizes and intervals. The simulator shrinks them, so that short runs reach every limit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tuning {
    /// The most steps in a batch, after which the network gets its turn.
    pub batch_steps: usize,
    /// How far a journal grows before a snapshot replaces it.
    pub compact_bytes: u64,
    /// Unacknowledged events at which a gap begins, or firing pauses.
    pub backlog_bytes: u64,
    /// Events that are worth a report and an acknowledgement of their own.
    pub report_bytes: u64,
    /// How long smaller news waits for more.
    pub report_delay: Duration,
    /// The largest frame that a link accepts.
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

/// One node's share of a run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NodeSpec {
    /// Its number in the run.
    pub id: NodeId,
    /// Its name, as users see it.
    pub name: String,
    /// The digest of the plan and its placement.
    pub plan: String,
    /// Seeds its choices among enabled transitions.
    pub seed: u64,
    /// Whether each commit waits for the disk.
    pub fsync: bool,
    /// Whether it obeys orders to inject faults.
    pub allow_faults: bool,
    /// Fires nothing until the coordinator says so. Otherwise it goes on without the coordinator.
    pub supervised: bool,
    /// Its sizes and intervals.
    pub tuning: Tuning,
    /// The work of its transitions.
    pub actions: Actions,
    /// Its places, transitions and channels.
    pub program: Program,
    /// What it tells the coordinator of its firings.
    #[serde(default)]
    pub reporting: Reporting,
    /// Its first journal comes from an import, and not from its program alone.
    #[serde(default)]
    pub is_imported: bool,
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
