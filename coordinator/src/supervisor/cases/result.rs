//! Cases as the commands, the API and the results file show them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use lsga_net::text::printable;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::supervisor::NamedMarking;
use crate::wording::{self, count, grouped};

/// How far a case has got.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CaseState {
    /// It has a token outside the end places.
    Open,
    /// All its tokens are in end places.
    Done,
    /// An action has run out of retries, or a guard has an error. It can be retried.
    Failed,
    /// Its tokens were removed.
    Cancelled,
}

impl CaseState {
    /// Every state.
    pub const ALL: [Self; 4] = [Self::Open, Self::Done, Self::Failed, Self::Cancelled];

    /// As JSON and the database spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::Done => "done",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        }
    }

    /// Whether nothing more can happen to it.
    pub fn has_ended(self) -> bool {
        matches!(self, Self::Done | Self::Cancelled)
    }
}

impl FromStr for CaseState {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let state = Self::ALL.into_iter().find(|state| state.name() == name);
        state.ok_or_else(|| format!("{name:?} is not open, done, failed or cancelled"))
    }
}

/// One case.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CaseResult {
    /// Its key.
    pub case: String,
    /// How far it has got.
    pub state: CaseState,
    /// Its own tokens. In a list, an open case has none if a gap in the trace hides them.
    pub marking: NamedMarking,
    /// Their data, merged. For an open case in a list, it is the data that was submitted.
    pub data: Box<RawValue>,
    /// Why it has failed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// What it waits for. Only the answer about one case that has not ended has this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub waiting: Option<Vec<Waiting>>,
}

/// One thing that a case waits for.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Waiting {
    /// The label of the transition that it holds up, or its id if it is silent. Absent for `node` and `tokens-in-flight`.
    pub label: Option<String>,
    /// Where that is.
    pub node: Option<String>,
    /// `work`, `retry`, `failed`, `tokens`, `guard`, `shared-tokens`, `inhibited`, `timer`, `request`, `turn`,
    /// `node` or `tokens-in-flight`.
    #[serde(rename = "for")]
    pub kind: String,
    /// When a timer ends or a retry comes, as RFC 3339.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub until: Option<String>,
    /// The same, for a person.
    pub text: String,
}

impl fmt::Display for CaseResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}: {}", printable(&self.case), self.state.name())?;
        writeln!(f, "Tokens: {}", wording::marking(&self.marking, 40))?;
        if let Some(error) = &self.error {
            writeln!(f, "Error: {}", printable(error))?;
        }
        for waiting in self.waiting.iter().flatten() {
            writeln!(f, "  {}", printable(&waiting.text))?;
        }
        writeln!(f, "Data: {}", printable(self.data.get()))
    }
}

/// How many cases a run has had, those that it has forgotten too.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CaseCounts {
    /// The sum of the rest.
    pub submitted: u64,
    /// In the state `done`.
    pub done: u64,
    /// In the state `open`.
    pub open: u64,
    /// In the state `failed`.
    pub failed: u64,
    /// In the state `cancelled`.
    pub cancelled: u64,
}

impl CaseCounts {
    /// The count of one state.
    pub fn of(mut self, state: CaseState) -> u64 {
        *self.counter(state)
    }

    pub(super) fn counter(&mut self, state: CaseState) -> &mut u64 {
        match state {
            CaseState::Open => &mut self.open,
            CaseState::Done => &mut self.done,
            CaseState::Failed => &mut self.failed,
            CaseState::Cancelled => &mut self.cancelled,
        }
    }

    /// Those that still have tokens at the nodes, which `max_open` limits.
    pub fn unended(self) -> u64 {
        self.open + self.failed
    }
}

impl fmt::Display for CaseCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {} done", count(self.submitted, "case"), grouped(self.done))?;
        for state in [CaseState::Open, CaseState::Failed, CaseState::Cancelled] {
            if self.of(state) > 0 {
                write!(f, ", {} {}", grouped(self.of(state)), state.name())?;
            }
        }
        Ok(())
    }
}

/// How long the cases that are done took, from their submission.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct CaseDurations {
    /// For each of [`CaseDurations::BOUNDS_SECONDS`], how many took at most that long.
    pub at_most: [u64; CaseDurations::BOUNDS_SECONDS.len()],
    /// Of all of them.
    pub sum_seconds: f64,
}

impl CaseDurations {
    /// From a millisecond to a week. They are stored, so they cannot change within a format.
    pub const BOUNDS_SECONDS: [f64; 16] = [
        0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 120.0, 600.0, 3600.0, 21_600.0, 86_400.0,
        604_800.0,
    ];

    pub(super) fn add(&mut self, duration: Duration) {
        let seconds = duration.as_secs_f64();
        self.sum_seconds += seconds;
        for (count, bound) in self.at_most.iter_mut().zip(Self::BOUNDS_SECONDS) {
            *count += u64::from(seconds <= bound);
        }
    }
}
