//! What the engine asks of whoever does an action's work, and what it hears back.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::case::{CaseKey, Data};
use crate::program::LocalTransition;

/// Numbers the actions that one node begins.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Serial(pub u64);

impl Serial {
    pub(crate) fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

/// An attempt at an action, whose start is in the journal.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Job {
    /// The same for every attempt at one firing, also across restarts.
    pub serial: Serial,
    /// The transition whose work it is.
    pub transition: LocalTransition,
    /// The idempotency key.
    pub key: String,
    /// Counts from 1. An attempt that a crash cut short is made again under its number.
    pub attempt: u32,
    /// Absent unless the transition fires for a case.
    pub case: Option<JobCase>,
}

/// The case that a job works on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct JobCase {
    /// Its key.
    pub key: CaseKey,
    /// The data of the tokens that the action took, merged.
    pub data: Data,
}

/// What one step of a node asks of its shell.
#[derive(Debug, Default)]
pub struct Jobs {
    /// Attempts whose case was cancelled. End them first. Their results are not wanted.
    pub abort: Vec<Serial>,
    /// Attempts to begin.
    pub start: Vec<Job>,
}

/// Why an attempt failed, and whether another is worth making.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Failure {
    /// The cause, for a person.
    pub error: String,
    /// When to try again, if retries are left.
    pub retry: Retry,
}

/// When a failed attempt may be followed by another.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Retry {
    /// After the action's backoff.
    AfterBackoff,
    /// After the backoff, and no sooner than this, as the receiver asked.
    NotBefore(Duration),
    /// The same request would fail the same way, so the action is given up.
    Never,
}

impl From<String> for Failure {
    fn from(error: String) -> Self {
        Self { error, retry: Retry::AfterBackoff }
    }
}
