//! Gaps: steps folded into counts, where their order is not wanted or cannot be kept.
//!
//! A marking is the initial one plus the incidence matrix times the firing counts, less what resets and
//! cancellations took. So counts are enough to go on from, and a gap's size depends on the net, and not on how
//! long it lasts.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::case::CaseId;
use crate::codec::Malformed;
use crate::events::{Batch, Step, Steps};
use crate::program::{CasePlace, LocalPlace, LocalTransition, Tokens};
use crate::{Backlog, Clock};

/// The counts of some consecutive batches of one node.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Gap {
    /// The clocks of its first batch and its last. `None` while it is empty.
    span: Option<(Clock, Clock)>,
    /// By transition.
    counts: Vec<u64>,
    /// The transitions whose count is not zero, so that closing a gap of a large net is cheap.
    fired: Vec<LocalTransition>,
    removed: BTreeMap<CasePlace, Tokens>,
    reset: BTreeMap<LocalPlace, Tokens>,
    last_case: CaseId,
}

impl Gap {
    /// Whether it holds any batch.
    pub fn is_open(&self) -> bool {
        self.span.is_some()
    }

    /// The clock up to which every event has been let out, given that this would be `clock` without the gap.
    pub fn limit(&self, clock: Clock) -> Clock {
        self.span.map_or(clock, |(first, _)| clock.min(Clock(first.0.saturating_sub(1))))
    }

    /// Counts a later batch in, which may be a gap itself. The node has this many `transitions`.
    pub fn add(&mut self, batch: Batch<'_>, transitions: usize) -> Result<(), Malformed> {
        if self.span.is_some_and(|(_, last)| batch.clock <= last) {
            return Err(Malformed::new("its batches are out of order"));
        }
        self.span = Some((self.span.map_or(batch.clock, |(first, _)| first), batch.last_clock()));
        self.counts.resize(transitions, 0);
        let mut steps = Steps(batch.steps);
        for step in &mut steps {
            match step {
                Step::Fire(transition) | Step::Finish { transition, .. } => self.count(transition, 1)?,
                Step::Count { transition, count } => self.count(transition, count)?,
                Step::Case { id, .. } | Step::Gap { last_case: id, .. } => {
                    self.last_case = self.last_case.max(id)
                }
                Step::Remove { place, count } => {
                    let removed = self.removed.entry(place).or_default();
                    *removed = removed.wrapping_add(count);
                }
                Step::Reset { place, count } => {
                    let reset = self.reset.entry(place).or_default();
                    *reset = reset.wrapping_add(count);
                }
                Step::Start(_) | Step::Abort(_) => {}
            }
        }
        steps.finish()
    }

    #[inline(always)]
    fn count(&mut self, transition: LocalTransition, more: u64) -> Result<(), Malformed> {
        let Some(count) = self.counts.get_mut(transition.index()) else {
            return Err(Malformed::new("it fires a transition that it does not have"));
        };
        if *count == 0 && more > 0 {
            self.fired.push(transition);
        }
        *count = count.saturating_add(more);
        Ok(())
    }

    /// The gap as one batch, if it is open: its clock and its steps.
    pub fn to_batch(&self) -> Option<(Clock, Vec<u8>)> {
        let (first, until) = self.span?;
        let mut steps = Vec::new();
        Step::Gap { until, last_case: self.last_case }.write(&mut steps);
        for &transition in &self.fired {
            let count = self.counts.get(transition.index()).copied().unwrap_or_default();
            Step::Count { transition, count }.write(&mut steps);
        }
        for (&place, &count) in &self.removed {
            Step::Remove { place, count }.write(&mut steps);
        }
        for (&place, &count) in &self.reset {
            Step::Reset { place, count }.write(&mut steps);
        }
        Some((first, steps))
    }

    /// Appends the gap to `backlog`, and empties it.
    pub fn close(&mut self, backlog: &mut Backlog) {
        if let Some((clock, steps)) = self.to_batch() {
            backlog.push(Batch { clock, steps: &steps });
        }
        let mut counts = std::mem::take(&mut self.counts);
        for transition in &self.fired {
            if let Some(count) = counts.get_mut(transition.index()) {
                *count = 0;
            }
        }
        *self = Self { counts, ..Self::default() };
    }
}
