//! A journal's identity and history, by which peers notice that it was wiped or rolled back.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::Clock;

/// Of earlier lives, a mark is checked by the journal's identity alone.
const KEPT_EPOCHS: usize = 4096;

/// One life of a process on a journal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Epoch {
    /// Drawn when the journal is made, and the same in all its lives.
    pub journal: u64,
    /// Counts the lives from 0.
    pub number: u64,
    /// Tells two lives apart that began from copies of one journal.
    pub nonce: u64,
}

/// A point in a journal's history that someone else has seen.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mark {
    /// The life.
    pub epoch: Epoch,
    /// How far it had got.
    pub clock: Clock,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mismatch {
    Wiped,
    RolledBack,
}

/// Each epoch, with the clock at which the one before it ended.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct History(VecDeque<(Epoch, Clock)>);

impl History {
    pub fn next_epoch(&self, nonce: u64) -> Epoch {
        match self.0.back() {
            Some((last, _)) => Epoch { journal: last.journal, number: last.number.wrapping_add(1), nonce },
            None => Epoch { journal: nonce, number: 0, nonce },
        }
    }

    pub fn begin(&mut self, epoch: Epoch, clock: Clock) {
        if self.0.len() == KEPT_EPOCHS {
            self.0.pop_front();
        }
        self.0.push_back((epoch, clock));
    }

    /// Whether `mark` lies in this history, which has reached `clock`.
    pub fn check(&self, mark: Mark, clock: Clock) -> Result<(), Mismatch> {
        let oldest = self.0.front().map(|&(epoch, _)| epoch);
        let oldest = oldest.filter(|epoch| epoch.journal == mark.epoch.journal).ok_or(Mismatch::Wiped)?;
        if mark.epoch.number < oldest.number {
            return Ok(());
        }
        let index = self.0.iter().rposition(|&(epoch, _)| epoch == mark.epoch).ok_or(Mismatch::RolledBack)?;
        let end = self.0.get(index + 1).map_or(clock, |&(_, end)| end);
        if mark.clock <= end { Ok(()) } else { Err(Mismatch::RolledBack) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_that_overtakes_the_original_is_still_rolled_back() {
        let mut copy = History::default();
        let first = copy.next_epoch(7);
        copy.begin(first, Clock(0));
        let mut original = copy.clone();
        let second = original.next_epoch(8);
        original.begin(second, Clock(200));
        copy.begin(copy.next_epoch(9), Clock(100));

        for mark in [Mark { epoch: first, clock: Clock(150) }, Mark { epoch: second, clock: Clock(250) }] {
            assert_eq!(original.check(mark, Clock(300)), Ok(()));
            assert_eq!(copy.check(mark, Clock(900)), Err(Mismatch::RolledBack));
            assert_eq!(History::default().check(mark, Clock(900)), Err(Mismatch::Wiped));
        }
        assert_eq!(copy.check(Mark { epoch: first, clock: Clock(100) }, Clock(900)), Ok(()));
    }
}
