//! Workers: long-lived processes that take jobs and give answers, each as a line of JSON.
//!
//! A [`Pool`] has the processes of one label. It writes to them from the node's own task, without ever
//! waiting, while a task for each process reads. So two full pipes cannot block each other.

mod pool;
mod process;
mod protocol;
mod reader;
#[cfg(test)]
mod tests;

use std::path::PathBuf;
use std::time::Duration;

pub(super) use pool::Pool;

use crate::spec::{Action, Work};

/// Three pipes, two for its group, and one to wait on.
pub(super) const DESCRIPTORS: u32 = 6;
/// For an action with no `timeout`.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(300);
/// A longer one is as good as none, and could overflow an `Instant`.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(100 * 365 * 24 * 60 * 60);

/// What a pool needs of its action.
pub(super) struct Settings {
    label: String,
    node: String,
    arguments: Vec<String>,
    directory: Option<PathBuf>,
    most_processes: usize,
    timeout: Duration,
}

impl Settings {
    /// `None` unless the action's work is a worker.
    pub fn of(label: &str, action: &Action, node: &str) -> Option<Self> {
        let Some(Work::Worker { arguments, directory, processes }) = &action.work else { return None };
        Some(Self {
            label: label.to_owned(),
            node: node.to_owned(),
            arguments: arguments.clone(),
            directory: directory.clone(),
            most_processes: processes.map_or(usize::MAX, |count| count.max(1) as usize),
            timeout: action.timeout.unwrap_or(DEFAULT_TIMEOUT).min(LONGEST_TIMEOUT),
        })
    }
}
