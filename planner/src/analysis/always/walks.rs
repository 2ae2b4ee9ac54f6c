//! Runs of the net that look for a marking which breaks the condition, too deep for enumeration.

use fastrand::Rng;
use lsga_net::{Comparison, TransitionId};

use super::cone::Cone;
use super::equation::gain;
use super::linear::Counts;
use crate::explore::game::Game;
use crate::explore::{Budget, Exhausted};

pub(super) struct Walks<'a> {
    cone: &'a Cone,
    /// For each transition, what it adds to the condition's sum, apart from its resets.
    gains: Vec<i128>,
    walks: u64,
    rng: Rng,
}

impl<'a> Walks<'a> {
    pub fn new(cone: &'a Cone) -> Self {
        let mut factors = vec![0; cone.arcs.places()];
        cone.condition.terms.iter().for_each(|&(place, factor)| factors[place.index()] = factor.into());
        let gains = cone.arcs.transition_ids().map(|t| gain(&cone.arcs, &factors, t).unwrap_or(1)).collect();
        Self { cone, gains, walks: 0, rng: Rng::with_seed(1) }
    }

    /// Follows the hints, and then walks at random: mostly briefly, and now and then for much longer.
    pub fn take_turn(
        &mut self,
        hints: &[Counts],
        work: u64,
        budget: &mut Budget,
    ) -> Option<Vec<TransitionId>> {
        let mut walk = Walk::new(self.cone);
        for counts in hints {
            if budget.slice(work / 2, |budget| self.follow(counts, &mut walk, budget)) == Ok(true) {
                return Some(walk.trace);
            }
            walk = Walk::new(self.cone);
        }
        budget.slice(work, |budget| {
            while budget.spend(self.cone.arcs.size() + 1).is_ok() {
                self.walks += 1;
                let length = (4 * self.cone.arcs.size() as u64 + 2_000) << self.walks.trailing_zeros();
                if budget.slice(length, |budget| self.wander(&mut walk, budget)) == Ok(true) {
                    return Some(walk.trace);
                }
                walk = Walk::new(self.cone);
            }
            None
        })
    }

    /// Tries to fire each transition as often as `counts` say. True if the walk broke the condition.
    fn follow(&mut self, counts: &Counts, walk: &mut Walk, budget: &mut Budget) -> Result<bool, Exhausted> {
        let mut due = counts.clone();
        loop {
            let fired = walk.trace.len();
            self.rng.shuffle(&mut due);
            budget.spend(4 + 4 * due.len())?;
            for (t, count) in &mut due {
                if walk.game.is_enabled(*t) {
                    *count -= 1;
                    if self.breaks(walk, *t, budget)? {
                        return Ok(true);
                    }
                }
            }
            due.retain(|&(_, count)| count > 0);
            if walk.trace.len() == fired {
                return Ok(false);
            }
        }
    }

    /// Fires the best of a few random transitions each time. True if the walk broke the condition.
    fn wander(&mut self, walk: &mut Walk, budget: &mut Budget) -> Result<bool, Exhausted> {
        let seeks_more = match self.cone.condition.comparison {
            Comparison::AtMost => true,
            Comparison::AtLeast => false,
            Comparison::Equal | Comparison::NotEqual => self.rng.bool(),
        };
        let draws = 1 << self.rng.u8(..4);
        loop {
            let drawn = (0..draws).filter_map(|_| self.rng.choice(walk.game.enabled())).copied();
            let gain = |t: &TransitionId| self.gains[t.index()];
            let best = if seeks_more { drawn.max_by_key(gain) } else { drawn.min_by_key(gain) };
            let Some(t) = best else { return Ok(false) };
            if self.breaks(walk, t, budget)? {
                return Ok(true);
            }
        }
    }

    /// Fires `t`, and says whether that broke the condition.
    fn breaks(&self, walk: &mut Walk, t: TransitionId, budget: &mut Budget) -> Result<bool, Exhausted> {
        let Cone { arcs, condition, .. } = self.cone;
        walk.game.fire(arcs, t);
        walk.game.risen.clear();
        walk.trace.push(t);
        budget.spend(12 + walk.game.take_work())?;
        budget.hold(size_of_val(&walk.trace[..]))?;
        if self.gains[t.index()] == 0 && arcs.resets(t).is_empty() {
            return Ok(false);
        }
        budget.spend(condition.terms.len())?;
        if condition.holds(walk.game.marking()) {
            return Ok(false);
        }
        // The game's counts saturate, and those of the replay do not.
        budget.spend_if_affordable(walk.trace.len())?;
        Ok(self.cone.is_counterexample(&walk.trace))
    }
}

struct Walk {
    game: Game,
    trace: Vec<TransitionId>,
}

impl Walk {
    fn new(cone: &Cone) -> Self {
        Self { game: Game::new(&cone.arcs), trace: Vec::new() }
    }
}
