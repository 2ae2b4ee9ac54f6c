//! When to take busy-wait steps.
//!
//! Any timing is a run of the plan, but with a uniform choice a transition with several shared preplaces
//! almost never has all its tokens at once. So a token lingers where it may be of use, for a random time
//! whose long tail covers slow links.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::game::{Drawn, Game};
use crate::Clock;
use crate::program::{Kind, LocalTransition, Transition};

const MILLISECOND: Clock = 1_000_000;
const MOST_DOUBLINGS: u32 = 11;
/// Keeps a token that nobody wants from filling the journal at full speed.
const PASSES_PER_MILLISECOND: u32 = 512;
/// One token in this many moves on though it is wanted, so that its first consumer cannot starve the rest.
const GENEROSITY: u32 = 8;

#[derive(Debug, Default)]
pub(super) struct Passing {
    lingering: BinaryHeap<Reverse<(Clock, LocalTransition)>>,
    allowance: u32,
    allowance_ends: Clock,
}

impl Passing {
    /// Returns the step if it is to fire now, and otherwise sets it aside.
    pub fn consider(
        &mut self,
        drawn: Drawn,
        step: &Transition,
        game: &mut Game,
        rng: &mut fastrand::Rng,
        now: Clock,
    ) -> Option<Drawn> {
        if now >= self.allowance_ends {
            (self.allowance, self.allowance_ends) = (PASSES_PER_MILLISECOND, now + MILLISECOND);
        }
        let due = if is_wanted(step, game) && rng.u32(..GENEROSITY) > 0 {
            let doublings = (0..MOST_DOUBLINGS).take_while(|_| rng.u8(..3) == 0).count();
            now + (MILLISECOND << doublings)
        } else if self.allowance == 0 {
            self.allowance_ends
        } else {
            self.allowance -= 1;
            return Some(drawn);
        };
        self.park(game.set_aside(drawn), due);
        None
    }

    pub fn park(&mut self, step: LocalTransition, until: Clock) {
        self.lingering.push(Reverse((until, step)));
    }

    pub fn pop_due(&mut self, now: Clock) -> Option<LocalTransition> {
        self.next_due().filter(|&due| due <= now)?;
        self.lingering.pop().map(|Reverse((_, step))| step)
    }

    pub fn next_due(&self) -> Option<Clock> {
        self.lingering.peek().map(|Reverse((due, _))| *due)
    }
}

fn is_wanted(step: &Transition, game: &Game) -> bool {
    let Kind::Pass { keeps, waits_for } = &step.kind else { return false };
    step.pre.iter().all(|&(place, _)| game.tokens(place) <= *keeps)
        && waits_for.iter().all(|&(place, weight)| game.tokens(place) >= weight)
}
