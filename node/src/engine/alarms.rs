//! Parked transitions, by the times at which they may fire. Nothing here is durable.

use std::collections::{BTreeMap, BTreeSet};

use crate::WallTime;
use crate::program::LocalTransition;

/// A time, and a number that breaks ties.
type Rank = (WallTime, u32);

/// Each transition is there at most once.
#[derive(Debug, Default)]
pub(super) struct Alarms {
    ranks: BTreeMap<LocalTransition, Rank>,
    by_rank: BTreeSet<(Rank, LocalTransition)>,
}

impl Alarms {
    /// Among alarms for one time, the lowest `tie_break` rings first.
    pub fn set(&mut self, transition: LocalTransition, due: WallTime, tie_break: u32) {
        self.clear(transition);
        self.ranks.insert(transition, (due, tie_break));
        self.by_rank.insert(((due, tie_break), transition));
    }

    pub fn clear(&mut self, transition: LocalTransition) {
        if let Some(rank) = self.ranks.remove(&transition) {
            self.by_rank.remove(&(rank, transition));
        }
    }

    pub fn next_due(&self) -> Option<WallTime> {
        self.by_rank.first().map(|&((due, _), _)| due)
    }

    /// Takes out the first alarm, if its time has come.
    pub fn pop_due(&mut self, now: WallTime) -> Option<(LocalTransition, WallTime)> {
        let &((due, _), transition) = self.by_rank.first()?;
        if due > now {
            return None;
        }
        self.clear(transition);
        Some((transition, due))
    }
}
