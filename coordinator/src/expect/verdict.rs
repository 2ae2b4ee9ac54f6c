//! Whether an expectation held, as the summary tells it.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::FaultSpan;
use crate::wording::{self, count, some_of};

const SHOWN_PLACES: usize = 12;
const SHOWN_FAULTS: usize = 4;

/// What became of one expectation.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    /// The expectation, in words.
    pub expect: String,
    /// `None` if it could not be judged.
    pub held: Option<bool>,
    /// How it broke, how near it came, or why it could not be judged.
    pub detail: String,
    /// Present if it broke.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub breach: Option<Breach>,
}

/// The first moment at which an expectation was broken.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Breach {
    /// Seconds since the run began.
    pub at: f64,
    /// The same, as the trace spells it.
    pub time: String,
    /// The firings up to it.
    pub after_firings: u64,
    /// The marking then, unless a gap hides it. It lacks the places in which cases start.
    pub marking: Option<BTreeMap<String, u64>>,
    /// For a person: what to call those of its places that have captions.
    #[serde(skip)]
    pub(crate) captions: BTreeMap<String, String>,
    /// For a person: the places that it lacks.
    #[serde(skip)]
    pub(crate) left_out: Vec<String>,
    /// The faults that went on then, or in the wait that led to it. `None` for a trace without its run.
    pub faults: Option<Vec<FaultSpan>>,
}

impl Verdict {
    /// Whether it is known not to have held.
    pub fn is_broken(&self) -> bool {
        self.held == Some(false)
    }

    /// "held", "BROKEN" or "unknown".
    pub(crate) fn word(&self) -> &'static str {
        match self.held {
            Some(true) => "held",
            Some(false) => "BROKEN",
            None => "unknown",
        }
    }
}

impl Breach {
    /// When, in what marking, and under which faults.
    pub(crate) fn lines(&self) -> Vec<String> {
        let mut lines =
            vec![format!("when: at {:.3} s, after {}", self.at, count(self.after_firings, "firing"))];
        lines.push(match &self.marking {
            Some(marking) => {
                let places = marking.iter().map(|(id, tokens)| (self.captions.get(id).unwrap_or(id), tokens));
                let marking = wording::marking(places, SHOWN_PLACES);
                match some_of(self.left_out.iter().map(String::as_str), SHOWN_PLACES) {
                    names if names.is_empty() => format!("marking: {marking}"),
                    names => format!("marking: {marking} (leaving out {names}, where cases start)"),
                }
            }
            None => "marking: hidden by a gap".to_owned(),
        });
        match self.faults.as_deref() {
            None => {}
            Some([]) => lines.push("faults: none was going on".to_owned()),
            Some(faults) => {
                lines.extend(faults.iter().take(SHOWN_FAULTS).map(|fault| format!("fault: {fault}")));
                if faults.len() > SHOWN_FAULTS {
                    lines.push(format!("and {}", count((faults.len() - SHOWN_FAULTS) as u64, "more fault")));
                }
            }
        }
        lines
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "  {:<8} {}: {}", self.word(), self.expect, self.detail)?;
        for line in self.breach.iter().flat_map(Breach::lines) {
            writeln!(f, "{:11}{line}", "")?;
        }
        Ok(())
    }
}

/// Shows the verdicts of a run under a heading, or nothing if there are none.
pub struct Verdicts<'a>(pub &'a [Verdict]);

impl fmt::Display for Verdicts<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.0.is_empty() {
            writeln!(f, "Expectations:")?;
        }
        self.0.iter().try_for_each(|verdict| write!(f, "{verdict}"))
    }
}
