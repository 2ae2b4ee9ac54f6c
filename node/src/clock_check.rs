//! Keeps one start with a wrong system clock from spreading through the run.
//!
//! A logical clock never falls, so a time far ahead would stay in every later trace line, and would end
//! every deadline at once. A time that is behind does no lasting harm. So a node trusts its clock only once
//! another member agrees with it, and until then goes by the earliest time that its journal allows.

use std::time::Duration;

use crate::WallTime;

/// Clocks this close agree.
const TOLERANCE: Duration = Duration::from_secs(10);
/// With nobody to ask, a node believes that it was down for this long, but no longer.
const BELIEVABLE_DOWNTIME: Duration = Duration::from_secs(300);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Evidence {
    None,
    Disputed,
    Confirmed,
}

/// What to add to the system clock, and then what to take from it. One of the two is zero.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
struct Correction {
    forward: Duration,
    back: Duration,
}

#[derive(Debug)]
pub(crate) struct ClockCheck {
    /// When the journal was last written, if there is one.
    journal_time: Option<WallTime>,
    evidence: Evidence,
    correction: Correction,
}

impl ClockCheck {
    pub fn new(journal_time: Option<WallTime>) -> Self {
        Self { journal_time, evidence: Evidence::None, correction: Correction::default() }
    }

    /// The time to go by when the system clock says `system`.
    pub fn correct(&self, system: WallTime) -> WallTime {
        system + self.correction.forward - self.correction.back
    }

    /// What the system clock says at the corrected time `time`.
    pub fn to_system(&self, time: WallTime) -> WallTime {
        time + self.correction.back - self.correction.forward
    }

    /// Takes in what another member's system clock says.
    pub fn hear(&mut self, system: WallTime, theirs: WallTime) {
        if self.evidence == Evidence::Confirmed {
            return;
        }
        if system.since(theirs).max(theirs.since(system)) <= TOLERANCE {
            self.evidence = Evidence::Confirmed;
            self.correction = Correction::default();
            return;
        }
        let ours = if self.evidence == Evidence::Disputed { self.correct(system) } else { system };
        let precedes_journal = |time: WallTime| self.journal_time.is_some_and(|last| time + TOLERANCE < last);
        let best = std::cmp::min_by_key(ours, theirs, |&time| (precedes_journal(time), time));
        if self.evidence == Evidence::None {
            tracing::warn!(
                "the system clock is {} s from another member's; going by {} until one agrees",
                system.since(theirs).max(theirs.since(system)).as_secs(),
                if best == system { "this one" } else { "theirs" }
            );
        }
        self.evidence = Evidence::Disputed;
        self.go_by(system, best);
    }

    /// For a node that is about to fire, perhaps without having heard from anyone.
    pub fn settle(&mut self, system: WallTime) {
        if let Some(last) = self.journal_time
            && self.evidence == Evidence::None
            && system > last + BELIEVABLE_DOWNTIME
        {
            tracing::warn!(
                "the system clock is {} s past the journal; going by the journal until a member is in reach",
                system.since(last).as_secs()
            );
            self.go_by(system, last);
        }
    }

    fn go_by(&mut self, system: WallTime, time: WallTime) {
        self.correction = Correction { forward: time.since(system), back: system.since(time) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hour(number: u64) -> WallTime {
        WallTime::MIN + Duration::from_secs(number * 3600)
    }

    #[test]
    fn a_disputed_clock_gives_way_to_the_earliest_time_that_the_journal_allows() {
        for (system, theirs, believed) in [(900, 11, 11), (11, 900, 11), (2, 11, 11), (11, 2, 11)] {
            let mut check = ClockCheck::new(Some(hour(10)));
            check.hear(hour(system), hour(theirs));
            check.settle(hour(system));
            assert_eq!(check.correct(hour(system + 1)), hour(believed + 1));
            assert_eq!(check.to_system(hour(believed + 1)), hour(system + 1));
        }
    }

    #[test]
    fn a_long_downtime_is_believed_once_someone_agrees_and_from_then_on() {
        let mut check = ClockCheck::new(Some(hour(10)));
        check.settle(hour(900));
        assert_eq!(check.correct(hour(901)), hour(11));
        check.hear(hour(901), hour(901));
        check.hear(hour(901), hour(20));
        assert_eq!(check.correct(hour(902)), hour(902));
    }
}
