//! Does the work of an action: a command, a worker's job, an HTTP POST or a Rust function.

mod command;
mod environment;
mod executor;
mod fields;
mod function;
mod output_file;
mod post;
mod runner;
mod worker;

use std::collections::BTreeMap;
use std::time::Duration;

pub use function::{ActionResult, Function, Functions};
pub(super) use runner::Runner;
use serde::Serialize;

use crate::case::CaseKey;
use crate::program::{Kind, LocalTransition};
use crate::spec::NodeSpec;
use crate::{Job, Serial};

/// One attempt at the work of one firing.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Firing {
    /// The label that the action is bound to.
    pub label: String,
    /// The transition's id in the net.
    pub transition: String,
    /// The idempotency key: the same for every attempt at this firing, even after a crash, and for no
    /// other firing.
    pub key: String,
    /// The name of the node that runs it.
    pub node: String,
    /// Counts from 1.
    pub attempt: u32,
    /// The key of the case that it fires for, if any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub case: Option<String>,
    /// For a transition of a coloured net, the value of each of its variables.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub colour: BTreeMap<String, String>,
}

#[cfg(test)]
impl Firing {
    fn example() -> Self {
        let [label, transition, key, node] = ["pack", "t1", "k", "n0"].map(String::from);
        Self {
            label,
            transition,
            key,
            node,
            attempt: 1,
            case: Some("order-7".into()),
            colour: BTreeMap::new(),
        }
    }
}

/// What is remembered of a job while it runs.
struct Attempt {
    serial: Serial,
    transition: LocalTransition,
    number: u32,
    case: Option<CaseKey>,
}

impl Attempt {
    fn of(job: &Job) -> Self {
        let case = job.case.as_ref().map(|case| case.key.clone());
        Self { serial: job.serial, transition: job.transition, number: job.attempt, case }
    }
}

/// The id and the label of a visible transition.
fn names(spec: &NodeSpec, transition: LocalTransition) -> Option<(&str, &str)> {
    match &spec.program.transitions[transition.index()].kind {
        Kind::User { id, label: Some(label) } => Some((id, label)),
        _ => None,
    }
}

/// Drops `work` and fails if it takes longer than `timeout`.
async fn within<T, E: From<String>>(
    timeout: Option<Duration>,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    let Some(timeout) = timeout else { return work.await };
    match tokio::time::timeout(timeout, work).await {
        Ok(result) => result,
        Err(_) => Err(format!("timed out after {timeout:?}").into()),
    }
}
