//! When each injected fault went on.

use std::collections::VecDeque;
use std::fmt;

use serde::{Deserialize, Serialize};

/// An endless run remembers its latest faults.
const MOST_FAULTS: usize = 2000;

/// One fault, with its times in seconds since the run began.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct FaultSpan {
    /// The fault, in words.
    pub fault: String,
    /// When it began.
    pub at: f64,
    /// How long it was to last. A stop lifts it sooner.
    pub lasts: f64,
}

impl fmt::Display for FaultSpan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, at {:.3} s", self.fault, self.at)?;
        if self.lasts > 0.0 {
            write!(f, " for {}", crate::wording::seconds(self.lasts))?;
        }
        Ok(())
    }
}

#[derive(Debug, Default)]
pub(crate) struct FaultLog(VecDeque<FaultSpan>);

impl FaultLog {
    pub fn push(&mut self, span: FaultSpan) {
        if self.0.len() == MOST_FAULTS {
            self.0.pop_front();
        }
        self.0.push_back(span);
    }

    /// Those that went on at some time from `from` to `until`.
    pub fn between(&self, from: f64, until: f64) -> Vec<FaultSpan> {
        self.0.iter().filter(|span| span.at <= until && span.at + span.lasts >= from).cloned().collect()
    }
}
