//! Stands in for the work of actions, and checks what the nodes ask of it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use lsga_node::case::Data;
use lsga_node::spec::NodeSpec;
use lsga_node::{Job, JobCase, NodeId, Serial};

use crate::run::{Layout, config};
use crate::trace::Tally;

/// How simulated work behaves. No command runs, and no request is sent.
#[derive(Debug, Clone, Copy)]
pub struct Workload {
    /// An attempt takes a random time up to this, unless its action says how long it `takes`.
    pub longest: Duration,
    /// The share of attempts that fail.
    pub failure_rate: f64,
    /// What an attempt for a case gives, from its label and the case: fields to set, or an error.
    pub result: fn(&str, &JobCase) -> Result<Option<Data>, String>,
}

impl Default for Workload {
    fn default() -> Self {
        Self { longest: Duration::from_millis(2), failure_rate: 0.0, result: |_, _| Ok(None) }
    }
}

/// What has been asked under one idempotency key.
#[derive(Debug)]
struct Firing {
    label: String,
    attempt: u32,
    has_succeeded: bool,
}

#[derive(Debug, Default)]
pub(super) struct WorkAudit {
    firings: BTreeMap<String, Firing>,
    under_way: BTreeMap<(NodeId, Serial), Job>,
    /// How often a person has had actions retried.
    pub retry_orders: u32,
    /// A deployment that has reported its stop must start no work.
    pub is_stopped: bool,
    /// An injected fault can end an action with no job ever started.
    has_action_faults: bool,
}

impl WorkAudit {
    pub fn new(has_action_faults: bool) -> Self {
        Self { has_action_faults, ..Self::default() }
    }

    /// An error says which promise the job breaks.
    pub fn start(&mut self, spec: &NodeSpec, job: &Job) -> Result<(), String> {
        let label = spec.program.transition(job.transition).label().unwrap_or_default();
        let action = spec.actions.of(label).unwrap_or_default();
        let fresh = || Firing { label: label.to_owned(), attempt: 0, has_succeeded: false };
        let firing = self.firings.entry(job.key.clone()).or_insert_with(fresh);
        let earlier_attempt = std::mem::replace(&mut firing.attempt, job.attempt);
        let most_attempts = action.retries.saturating_add(1).saturating_mul(self.retry_orders + 1);
        if self.is_stopped {
            return Err(format!("{label} ran in a stopped deployment"));
        } else if firing.label != label {
            return Err(format!("{label} has the key of another firing"));
        } else if job.attempt < earlier_attempt || job.attempt > most_attempts {
            return Err(format!("{label} made attempt {} after attempt {earlier_attempt}", job.attempt));
        } else if self.under_way.insert((spec.id, job.serial), job.clone()).is_some() {
            return Err(format!("two attempts at one firing of {label} overlap"));
        }
        Ok(())
    }

    /// `None` if the attempt was aborted meanwhile.
    pub fn end(&mut self, node: NodeId, serial: Serial) -> Option<Job> {
        self.under_way.remove(&(node, serial))
    }

    pub fn note_success(&mut self, job: &Job) {
        if let Some(firing) = self.firings.get_mut(&job.key) {
            firing.has_succeeded = true;
        }
    }

    /// A node's work dies with it.
    pub fn kill(&mut self, node: NodeId) {
        self.under_way.retain(|&(other, _), _| other != node);
    }

    /// Each traced firing must have had work that succeeded, and each key must be of one firing.
    pub fn check_end(&self, layout: &Layout, tally: &Tally, held: &[String]) -> Result<(), String> {
        let labels: BTreeSet<&str> = self.firings.values().map(|firing| firing.label.as_str()).collect();
        for label in labels {
            let keys = self.firings.values().filter(|firing| firing.label == label);
            let traced = firings_of(layout, tally, label);
            let successes = keys.clone().filter(|firing| firing.has_succeeded).count() as u64;
            let begun = traced + held.iter().filter(|other| *other == label).count() as u64;
            let keys = keys.count() as u64;
            let least_keys = if self.has_action_faults { traced } else { begun };
            if successes < traced || keys < least_keys || keys > begun && !may_abort(layout, label) {
                return Err(format!(
                    "{label} began {begun} times and fired {traced}, with {keys} keys and {successes} successes"
                ));
            }
        }
        Ok(())
    }
}

pub(super) fn firings_of(layout: &Layout, tally: &Tally, label: &str) -> u64 {
    let transitions = layout.plan.source.transitions.iter().zip(&tally.counts);
    transitions
        .filter(|(transition, _)| config::action_label(&layout.setup.actions, transition) == Some(label))
        .map(|(_, count)| count)
        .sum()
}

/// Whether an action with this label can begin, and then end without firing.
pub(super) fn may_abort(layout: &Layout, label: &str) -> bool {
    let action = layout.setup.actions.of(label).unwrap_or_default();
    action.on_failure.is_some() || action.work.is_some() && layout.is_per_case_label(label)
}
