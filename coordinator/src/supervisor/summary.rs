//! How a run ended.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use lsga_net::text::printable;
use lsga_net::{Net, PlaceId, Tokens};
use serde::{Deserialize, Serialize};

use super::{CaseCounts, FaultReport};
use crate::expect::{Verdict, Verdicts};
use crate::measure::Measures;
use crate::trace::Averages;
use crate::wording::{self, count, grouped};

const SHOWN_PLACES: usize = 40;
pub(super) const SHOWN_FAILURES: usize = 10;

/// Tokens by place id, with empty places left out.
pub type NamedMarking = BTreeMap<String, Tokens>;

pub(crate) fn name_marking(net: &Net, marking: &[Tokens]) -> NamedMarking {
    let places = net.places.iter().zip(marking).filter(|(_, tokens)| **tokens > 0);
    places.map(|(place, &tokens)| (place.id.clone(), tokens)).collect()
}

pub(crate) fn name_bag(net: &Net, tokens: &[(PlaceId, Tokens)]) -> NamedMarking {
    tokens.iter().map(|&(place, tokens)| (net.place(place).id.clone(), tokens)).collect()
}

/// The places with tokens that people know by more than their ids.
pub(crate) fn captions(net: &Net, marking: &[Tokens]) -> BTreeMap<String, String> {
    let places =
        net.places.iter().zip(marking).filter(|(place, tokens)| **tokens > 0 && place.name.is_some());
    places.map(|(place, _)| (place.id.clone(), place.shown())).collect()
}

/// Why a run ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Outcome {
    /// Nothing can fire.
    Quiescent,
    /// It reached its firings or its duration.
    Limit,
    /// Someone stopped it.
    Interrupted,
    /// An action has run out of retries, or a case is not done.
    Blocked,
}

/// A running action whose last attempt failed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct FailedAction {
    /// The action.
    pub label: String,
    /// Where it is held.
    pub node: String,
    /// How many have failed.
    pub attempts: u32,
    /// Its retries have run out, so it waits for `lsga retry`.
    pub given_up: bool,
    /// Of the last attempt.
    pub error: String,
}

impl fmt::Display for FailedAction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let attempts = count(self.attempts.into(), "attempt");
        write!(
            f,
            "{} on {}, after {attempts}: {}",
            printable(&self.label),
            printable(&self.node),
            printable(&self.error)
        )
    }
}

/// What a run reports once it has drained.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    /// Why it ended.
    pub outcome: Outcome,
    /// Of the user's transitions, since the run was created.
    pub firings: u64,
    /// After the trace. An action counts as fired when it ends, so this includes `held`.
    pub marking: NamedMarking,
    /// The tokens of actions that have not ended.
    pub held: NamedMarking,
    /// For a person: what to call those places of `marking` and `held` that have captions, by id.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub captions: BTreeMap<String, String>,
    /// Actions whose last attempt failed.
    pub failed: Vec<FailedAction>,
    /// From this invocation's first firing to its last.
    pub seconds: f64,
    /// From the last firing until the trace had been checked to its end.
    pub drain_seconds: f64,
    /// How many there are.
    pub nodes: usize,
    /// How many the plan has.
    pub components: usize,
    /// Of nodes.
    pub restarts: u64,
    /// Whether the plan keeps all of the net's behaviour, if that is known.
    pub exact: Option<bool>,
    /// Of the nodes' choices.
    pub seed: u64,
    /// Steps that fire none of the user's transitions.
    pub protocol_steps: u64,
    /// Token messages between nodes, in this invocation.
    pub messages: u64,
    /// The nodes' own tokens agree with the trace. A run in which they do not ends in an error instead.
    pub tokens_conserved: bool,
    /// The trace replayed on the user's net, apart from `unchecked_firings`. A run in which it does not ends in
    /// an error instead. `None` if only counts were checked.
    pub trace_legal: Option<bool>,
    /// Firings that were counted but not replayed in order: those in and beside a gap, or all under `counts`.
    #[serde(default)]
    pub unchecked_firings: u64,
    /// Present if faults were injected.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub experiment: Option<FaultReport>,
    /// In the order of their file, if the run was given one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub expectations: Vec<Verdict>,
    /// Present if the rules asked for them.
    #[serde(skip)]
    pub measures: Option<Arc<Measures>>,
    /// Present if the run has cases.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cases: Option<CaseCounts>,
    /// Present if the run honours its net's times, and any time has passed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub averages: Option<Averages>,
    /// For a person: the first few cases that are not done, each with its error or its tokens.
    #[serde(skip)]
    pub(crate) unfinished: Vec<String>,
    /// The firings of this invocation, which are those that `seconds` spans.
    #[serde(default)]
    pub firings_timed: u64,
}

impl Summary {
    pub(crate) fn shown(&self, marking: &NamedMarking) -> String {
        let places = marking.iter().map(|(id, tokens)| (self.captions.get(id).unwrap_or(id), tokens));
        wording::marking(places, SHOWN_PLACES)
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(report) = &self.experiment {
            write!(f, "{report}")?;
        }
        let how = match self.outcome {
            Outcome::Quiescent => "Nothing more can fire",
            Outcome::Limit if self.cases.is_some_and(|cases| cases.submitted > 0 && cases.unended() == 0) => {
                "Stopped with every case ended"
            }
            Outcome::Limit => "Stopped at the limit",
            Outcome::Interrupted => "Stopped",
            Outcome::Blocked if self.cases.is_some() => "Not every case is done",
            Outcome::Blocked => "Blocked by failed actions",
        };
        write!(f, "{how}, after {}", count(self.firings, "firing"))?;
        // In a timed net, the wait for the first firing counts too.
        let seconds = self.averages.as_ref().map_or(self.seconds, |averages| averages.seconds);
        if seconds >= 0.1 {
            let rate = self.firings_timed as f64 / seconds;
            let rate = if rate < 100.0 { format!("{rate:.1}") } else { grouped(rate as u64) };
            write!(f, " ({rate} a second for {seconds:.1} s)")?;
        }
        if self.restarts > 0 {
            write!(f, " and {}", count(self.restarts, "restart"))?;
        }
        writeln!(f, ".\nFinal marking: {}", self.shown(&self.marking))?;
        if !self.held.is_empty() {
            writeln!(f, "Held by actions that have not ended: {}", self.shown(&self.held))?;
        }
        if let Some(averages) = &self.averages {
            write!(f, "{averages}")?;
        }
        if let Some(counts) = self.cases {
            writeln!(f, "{counts}.")?;
        }
        for case in &self.unfinished {
            writeln!(f, "  {}", printable(case))?;
        }
        let failures = if self.unfinished.is_empty() { SHOWN_FAILURES } else { 0 };
        for action in self.failed.iter().take(failures) {
            writeln!(f, "Failed: {action}")?;
        }
        match (self.trace_legal, self.unchecked_firings) {
            (None, _) => {
                writeln!(f, "Checked: no token was lost or doubled. The order of firings was not checked.")
            }
            (_, 0) => writeln!(
                f,
                "Checked: the trace is a firing sequence of the net, and no token was lost or doubled."
            ),
            (_, unchecked) => writeln!(
                f,
                "Checked: no token was lost or doubled, and the trace is a firing sequence apart from its gaps, which hide the order of {}.",
                count(unchecked, "firing")
            ),
        }?;
        write!(f, "{}", Verdicts(&self.expectations))
    }
}
