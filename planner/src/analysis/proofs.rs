//! Everything proved so far about the markings that a part cannot cover.

use lsga_net::TransitionId;

use super::invariants::Invariants;
use super::method::Method;
use super::place_pairs::PlacePairs;
use super::samples::Samples;
use super::state_equation::StateEquation;
use super::upward_closed::UpwardClosedSet;
use crate::explore::arcs::{Arcs, BagRef};
use crate::explore::{Budget, Exhausted};

#[derive(Debug)]
pub(super) struct Proofs {
    methods: &'static [Method],
    /// The searches for one target. The last to succeed comes first, and gets the most work.
    pub searches: Vec<Method>,
    pub is_dead: Vec<bool>,
    /// For each place, a lower bound on the firings that it takes to add a token.
    pub depths: Vec<u32>,
    /// Only once they have reached their fixed point.
    pub pairs: Option<PlacePairs>,
    pub invariants: Invariants,
    pub equation: StateEquation,
    /// What whole searches have failed to cover.
    pub impossible: UpwardClosedSet,
    /// What is known to be possible, and so not worth trying to refute.
    pub samples: Samples,
    /// Guessing is worth a few passes over the net and no more.
    guess_work_left: usize,
}

pub(super) enum Estimate {
    Impossible,
    /// Firing counts that would cover the target, if they could be put in order.
    Counts(Vec<(TransitionId, u64)>),
    Unknown,
}

impl Proofs {
    pub fn new(arcs: &Arcs, depths: Vec<u32>, methods: &'static [Method]) -> Self {
        let searches = [Method::Generalising, Method::Guided, Method::Backward];
        Self {
            methods,
            searches: searches.into_iter().filter(|search| methods.contains(search)).collect(),
            is_dead: vec![false; arcs.transitions()],
            depths,
            pairs: None,
            invariants: Invariants::new(arcs),
            equation: StateEquation::default(),
            impossible: UpwardClosedSet::default(),
            samples: Samples::default(),
            guess_work_left: 200 * arcs.size() + 100_000,
        }
    }

    /// Without the state equation, which counts its own.
    pub fn bytes(&self, arcs: &Arcs) -> usize {
        self.invariants.bytes
            + self.impossible.bytes
            + self.samples.bytes
            + self.pairs.as_ref().map_or(0, |_| PlacePairs::bytes_for(arcs))
    }

    /// Whether what is already proved rules the target out.
    pub fn excludes(&mut self, target: &BagRef, budget: &mut Budget) -> Result<bool, Exhausted> {
        let mut work = 16 + target.len() * (4 + target.len() / 4);
        let is_excluded = self.pairs.as_ref().is_some_and(|pairs| !pairs.allows(target))
            || self.invariants.excluding(target).is_some()
            || self.impossible.contains(target, &mut work);
        budget.spend(work + std::mem::take(&mut self.invariants.work))?;
        Ok(is_excluded)
    }

    /// As `excludes`, after guessing invariants through the target's places.
    pub fn excludes_by_guessing(
        &mut self,
        arcs: &Arcs,
        target: &BagRef,
        budget: &mut Budget,
    ) -> Result<bool, Exhausted> {
        if self.excludes(target, budget)? {
            return Ok(true);
        }
        let may_guess = self.methods.contains(&Method::Invariants);
        for &(place, _) in target {
            if may_guess && self.guess_work_left > 0 {
                self.invariants.guess(arcs, &self.is_dead, place);
                self.guess_work_left = self.guess_work_left.saturating_sub(self.invariants.work);
                if self.invariants.work > 0 && self.excludes(target, budget)? {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// Whether the state equation, with the traps found so far, has a solution that covers the target.
    pub fn solve(&mut self, arcs: &Arcs, target: &BagRef, budget: &mut Budget) -> Result<bool, Exhausted> {
        if !self.methods.contains(&Method::StateEquation) {
            return Ok(false);
        }
        self.equation.solve(arcs, &self.is_dead, target, &mut self.invariants, budget)
    }

    /// Tries what is known, and then the state equation, adding traps for as long as they rule its solutions out.
    pub fn estimate(
        &mut self,
        arcs: &Arcs,
        target: &BagRef,
        budget: &mut Budget,
    ) -> Result<Estimate, Exhausted> {
        if self.excludes_by_guessing(arcs, target, budget)? {
            return Ok(Estimate::Impossible);
        }
        while self.solve(arcs, target, budget)? {
            budget.spend_if_affordable(2 * arcs.size())?;
            if !self.equation.add_trap(arcs, &self.is_dead) {
                return Ok(Estimate::Counts(self.equation.counts(arcs)));
            }
        }
        Ok(if self.excludes(target, budget)? { Estimate::Impossible } else { Estimate::Unknown })
    }
}
