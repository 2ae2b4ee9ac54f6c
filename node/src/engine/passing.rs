//! When to take busy-wait steps.
//!
//! Any timing is a run of the plan, but with a uniform choice a transition with several shared preplaces
//! almost never has all its tokens at once. So a token lingers where it may be of use, for a random time
//! whose long tail covers slow links.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use super::game::Game;
use crate::WallTime;
use crate::program::{Kind, LocalTransition, Transition};

const MILLISECOND: Duration = Duration::from_millis(1);
const MOST_DOUBLINGS: u32 = 11;
/// Keeps a token that nobody wants from filling the journal at full speed.
const PASSES_PER_MILLISECOND: u32 = 512;
/// One token in this many moves on though it is wanted, so that its first consumer cannot starve the rest.
const YIELD_ONE_IN: u32 = 8;

#[derive(Debug, Default)]
pub(super) struct Passing {
    lingering: BinaryHeap<Reverse<(WallTime, LocalTransition)>>,
    allowance: u32,
    allowance_ends: WallTime,
}

impl Passing {
    /// Until when an enabled step should wait, or `None` if it is to fire now.
    pub fn lingers_until(
        &mut self,
        step: &Transition,
        game: &Game,
        rng: &mut fastrand::Rng,
        now: WallTime,
    ) -> Option<WallTime> {
        if now >= self.allowance_ends {
            self.allowance = PASSES_PER_MILLISECOND;
            self.allowance_ends = now + MILLISECOND;
        }
        if is_wanted(step, game) && rng.u32(..YIELD_ONE_IN) > 0 {
            let doublings = (0..MOST_DOUBLINGS).take_while(|_| rng.u8(..3) == 0).count();
            return Some(now + MILLISECOND * (1 << doublings));
        }
        if self.allowance == 0 {
            return Some(self.allowance_ends);
        }
        self.allowance -= 1;
        None
    }

    pub fn hold_back(&mut self, step: LocalTransition, until: WallTime) {
        self.lingering.push(Reverse((until, step)));
    }

    pub fn pop_due(&mut self, now: WallTime) -> Option<LocalTransition> {
        if self.next_due()? > now {
            return None;
        }
        self.lingering.pop().map(|Reverse((_, step))| step)
    }

    pub fn next_due(&self) -> Option<WallTime> {
        self.lingering.peek().map(|Reverse((due, _))| *due)
    }
}

fn is_wanted(step: &Transition, game: &Game) -> bool {
    let Kind::Pass { keeps, waits_for } = &step.kind else { return false };
    step.pre.iter().all(|&(place, _)| game.tokens(place) <= *keeps)
        && waits_for.iter().all(|&(place, weight)| game.tokens(place) >= weight)
}
