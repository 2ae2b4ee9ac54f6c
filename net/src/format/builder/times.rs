//! Turns a file's times into seconds, or notes that they were ignored.

use std::fmt::Display;
use std::time::Duration;

use super::{Builder, Ignored};
use crate::Timing;
use crate::format::error::{ParseError, Quoted, Result};
use crate::net::{Tokens, TransitionId};

impl Builder {
    pub fn time_unit(&self) -> Option<Duration> {
        self.time_unit
    }

    pub fn has_time_unit(&self) -> bool {
        self.time_unit.is_some()
    }

    /// Gives a transition its timing, which is in the file's unit. Without a time unit it does nothing.
    pub fn set_timing(&mut self, transition: TransitionId, timing: Timing, line: usize) -> Result<()> {
        let Some(unit) = self.time_unit else { return Ok(()) };
        let transition = self.transition_mut(transition);
        let timing = in_seconds(timing, unit.as_secs_f64()).map_err(|problem| {
            ParseError::at(line, format!("transition {} has {problem}", Quoted(&transition.id)))
        })?;
        transition.timing = Some(timing);
        Ok(())
    }

    /// For a time that no [`Timing`] expresses: it is refused if times count, and else ignored.
    pub fn unsupported_time(&mut self, line: usize, what: impl Display) -> Result<()> {
        if self.has_time_unit() {
            return Err(ParseError::untimeable(line, what));
        }
        self.ignore(Ignored::Timing);
        Ok(())
    }

    /// For a priority that no timing holds. Such priorities mean nothing as long as they are all the same.
    pub fn set_priority(&mut self, transition: TransitionId, priority: Tokens, line: usize) -> Result<()> {
        let (first, expected) = *self.first_priority.get_or_insert((transition, priority));
        if priority == expected {
            return Ok(());
        }
        let [this, first] = [transition, first].map(|t| Quoted(&self.net.transition(t).id));
        let cause = format!(
            "unequal priorities: transition {this} has priority {priority} and {first} has {expected}; \
             lsga honours only those of immediate transitions, in a run with --time-unit"
        );
        Err(ParseError::at(line, cause))
    }

    pub(super) fn finish_times(&mut self) {
        if !self.has_time_unit() {
            return;
        }
        // With no input to count enablings by, a transition is enabled once.
        for source in self.net.transitions.iter_mut().filter(|transition| transition.pre.is_empty()) {
            if let Some(Timing::Exponential { servers, .. }) = &mut source.timing {
                *servers = Some(1);
            }
        }
        let mut timings = self.net.transitions.iter().filter_map(|transition| transition.timing).peekable();
        if timings.peek().is_none() {
            self.notices.push("--time-unit has no effect: the file has no times".to_owned());
        } else if timings.all(|timing| matches!(timing, Timing::Immediate { .. })) {
            self.notices.push(
                "the file has no times, only immediate transitions, so --time-unit applies just their \
                 weights and priorities"
                    .to_owned(),
            );
        }
    }
}

/// The error ends a sentence that starts with "the transition has".
fn in_seconds(timing: Timing, unit: f64) -> std::result::Result<Timing, String> {
    let is_positive = |number: f64| number > 0.0 && number.is_finite();
    match timing {
        Timing::Uniform { earliest, .. } if earliest < 0.0 => Err(format!("the negative time {earliest}")),
        Timing::Uniform { earliest, latest } if earliest > latest => {
            Err(format!("an empty time interval, from {earliest} to {latest}"))
        }
        Timing::Uniform { earliest, latest } if !((earliest + latest) * unit).is_finite() => {
            Err("a time that is too long to count".to_owned())
        }
        Timing::Uniform { earliest, latest } => {
            Ok(Timing::Uniform { earliest: earliest * unit, latest: latest * unit })
        }
        Timing::Exponential { rate, .. } if !is_positive(rate / unit) => {
            Err(format!("the rate {rate}, which must be finite and above 0"))
        }
        Timing::Exponential { servers: Some(0), .. } => Err("0 servers, and needs at least 1".to_owned()),
        Timing::Exponential { rate, servers } => Ok(Timing::Exponential { rate: rate / unit, servers }),
        Timing::Immediate { weight, .. } if !is_positive(weight) => {
            Err(format!("the weight {weight}, which must be finite and above 0"))
        }
        Timing::Immediate { .. } => Ok(timing),
    }
}
