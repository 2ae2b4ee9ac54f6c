//! Timers: a transition with `after` fires only once it has been enabled that long without a break.
//!
//! The clock of its plain tokens is here. For a case's own tokens, the case has the time since when they
//! enable it, and the later of the two counts.

use std::collections::{BTreeMap, BTreeSet};

use super::Engine;
use crate::WallTime;
use crate::program::LocalTransition;

#[derive(Debug, Default)]
pub(super) struct Timers {
    /// The transitions with `after`, by component. Only a firing of that component can break their clocks.
    pub by_component: BTreeMap<u32, Vec<LocalTransition>>,
    /// Parked transitions, with the times at which they may fire.
    alarms: BTreeMap<LocalTransition, WallTime>,
    by_time: BTreeSet<(WallTime, LocalTransition)>,
}

impl Timers {
    pub fn set_alarm(&mut self, transition: LocalTransition, due: WallTime) {
        self.clear_alarm(transition);
        self.alarms.insert(transition, due);
        self.by_time.insert((due, transition));
    }

    pub fn clear_alarm(&mut self, transition: LocalTransition) {
        if let Some(due) = self.alarms.remove(&transition) {
            self.by_time.remove(&(due, transition));
        }
    }

    pub fn next_due(&self) -> Option<WallTime> {
        self.by_time.first().map(|&(due, _)| due)
    }
}

impl Engine {
    /// Keeps the journal's clocks that still have a timer, and no start in the future.
    pub(super) fn resume_timers(&mut self) {
        self.state.enabled_since.retain(|&transition, since| {
            *since = self.now.min(*since);
            self.bindings.after(transition).is_some() && self.game.is_enabled(transition)
        });
    }

    pub(super) fn ring_alarms(&mut self) {
        while let Some(&(due, transition)) = self.timers.by_time.first()
            && due <= self.now
        {
            self.timers.clear_alarm(transition);
            self.game.unpark(transition);
        }
    }

    /// For a transition that has its plain tokens.
    pub(super) fn start_clock(&mut self, transition: LocalTransition) {
        if self.bindings.after(transition).is_some() && !self.state.enabled_since.contains_key(&transition) {
            self.state.enabled_since.insert(transition, self.now);
            self.changed_clocks.insert(transition);
        }
    }

    /// When a transition may fire that has had the tokens of its case since `case_since`.
    pub(super) fn deadline(&self, transition: LocalTransition, case_since: WallTime) -> WallTime {
        let Some(after) = self.bindings.after(transition) else { return WallTime::MIN };
        if self.spec.program.transition(transition).pre.is_empty() && case_since > WallTime::MIN {
            return case_since + after;
        }
        self.state.enabled_since.get(&transition).unwrap_or(&self.now).max(&case_since).to_owned() + after
    }

    /// For the moment after `fired` has taken its tokens, and before it posts any.
    pub(super) fn break_clocks(&mut self, fired: LocalTransition) {
        let transition = self.spec.program.transition(fired);
        for &timed in self.timers.by_component.get(&transition.component).into_iter().flatten() {
            // A firing for one case restarts that case's clock alone.
            let is_restarted = timed == fired && !transition.is_per_case();
            if (is_restarted || !self.game.is_enabled(timed))
                && self.state.enabled_since.remove(&timed).is_some()
            {
                self.changed_clocks.insert(timed);
                self.game.unpark(timed);
                if let Some(due) = self.timers.alarms.remove(&timed) {
                    self.timers.by_time.remove(&(due, timed));
                }
            }
        }
    }
}
