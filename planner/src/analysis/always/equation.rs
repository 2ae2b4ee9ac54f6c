//! The state equation with traps, asked whether a marking can meet any linear bounds.
//!
//! A reset has no fixed effect. Here it takes nothing, and each place with a reset arc may lose tokens at any
//! time instead. That reaches every marking that the net does.

use lsga_net::{Net, PlaceId, TransitionId};
use num_integer::Integer;

use crate::analysis::proofs::Estimate;
use crate::analysis::simplex::{Simplex, Variable};
use crate::analysis::state_equation::{marked_trap, producers, tokens_of, unconstrained, whole_multiple};
use crate::explore::arcs::{Arcs, Lists};
use crate::explore::{Budget, Exhausted};

/// A weighted sum of places' tokens is at least `least`.
#[derive(Debug, Clone)]
pub(super) struct Bound {
    pub terms: Vec<(PlaceId, i128)>,
    pub least: i128,
}

impl Bound {
    /// The same sum is at most `most`.
    pub fn at_most(&self, most: i128) -> Self {
        Self { terms: self.terms.iter().map(|&(place, factor)| (place, -factor)).collect(), least: -most }
    }

    /// The factor of each place.
    pub fn factors(&self, places: usize) -> Vec<i128> {
        let mut factors = vec![0; places];
        self.terms.iter().for_each(|&(place, factor)| factors[place.index()] = factor);
        factors
    }
}

/// What a firing adds to a weighted sum, apart from its resets. `None` if that is too large to hold.
pub(super) fn gain(arcs: &Arcs, factors: &[i128], t: TransitionId) -> Option<i128> {
    sum(arcs.changes(t).iter().map(|change| (factors[change.place.index()], change.delta())))
}

pub(super) fn sum(mut products: impl Iterator<Item = (i128, i128)>) -> Option<i128> {
    products.try_fold(0i128, |sum, (factor, number)| sum.checked_add(factor.checked_mul(number)?))
}

pub(super) struct Equation {
    /// The net's transitions, and then one for each place with a reset arc, which takes a token from it.
    arcs: Arcs,
    producers: Lists<TransitionId>,
    is_dead: Vec<bool>,
}

impl Equation {
    pub fn new(net: &Net) -> Self {
        let mut lossy = net.clone();
        let mut reset: Vec<_> = net.transitions.iter().flat_map(|t| &t.resets).copied().collect();
        reset.sort_unstable();
        reset.dedup();
        for place in reset {
            lossy.add_transition("", None, [(place, 1)], []);
        }
        let arcs = Arcs::relaxed(&lossy);
        Self { producers: producers(&arcs), is_dead: vec![false; arcs.transitions()], arcs }
    }

    /// Raises the bound to the next value that its sum can have, since firings come in whole numbers.
    pub fn tightened(&self, bound: Bound) -> Bound {
        let factors = bound.factors(self.arcs.places());
        let least = || {
            let mut gains = self.arcs.transition_ids().map(|t| gain(&self.arcs, &factors, t));
            let step = gains.try_fold(0i128, |step, gain| Some(step.gcd(&gain?.checked_abs()?)))?;
            let surplus = self.initial_sum(&factors)?.checked_sub(bound.least)?;
            bound.least.checked_add(surplus.checked_rem_euclid(step)?)
        };
        Bound { least: least().unwrap_or(bound.least), ..bound }
    }

    /// `Impossible` proves that no reachable marking meets all the bounds.
    pub fn solve(&self, mut bounds: Vec<Bound>, budget: &mut Budget) -> Result<Estimate, Exhausted> {
        let arcs = &self.arcs;
        budget.hold(100 * arcs.size())?;
        budget.spend_if_affordable(16 * arcs.size())?;
        let mut simplex = unconstrained(arcs, &self.is_dead);
        bounds.iter().for_each(|bound| self.require(&mut simplex, bound));
        loop {
            if let Some(conflict) = simplex.solve(budget)? {
                let is_proved = self.proves(&bounds, conflict) == Some(true);
                return Ok(if is_proved { Estimate::Impossible } else { Estimate::Unknown });
            }
            budget.spend_if_affordable(2 * arcs.size())?;
            let is_empty =
                arcs.place_ids().map(|place| simplex.value(tokens_of(arcs, place)) < 1e-6).collect();
            let Some(trap) = marked_trap(arcs, &self.producers, &self.is_dead, is_empty) else {
                let counts = arcs.transition_ids().map(|t| (t, (simplex.value(t.0) - 1e-6).ceil() as u64));
                return Ok(Estimate::Counts(counts.filter(|&(_, count)| count > 0).collect()));
            };
            let stays_marked = Bound { terms: trap.into_iter().map(|place| (place, 1)).collect(), least: 1 };
            self.require(&mut simplex, &stays_marked);
            bounds.push(stays_marked);
        }
    }

    fn require(&self, simplex: &mut Simplex, bound: &Bound) {
        let term = |&(place, factor): &(PlaceId, i128)| (tokens_of(&self.arcs, place), factor as f64);
        simplex.add_sum(0.0, &Vec::from_iter(bound.terms.iter().map(term)), bound.least as f64);
    }

    /// Adds up the bounds that conflict. They are refuted if no firing raises that sum, and it starts too low.
    fn proves(&self, bounds: &[Bound], mut conflict: Vec<(Variable, f64)>) -> Option<bool> {
        let arcs = &self.arcs;
        conflict.retain(|term| term.0 as usize >= arcs.transitions());
        let mut factors = vec![0i128; arcs.places()];
        let mut least = 0i128;
        for (&(variable, _), weight) in conflict.iter().zip(whole_multiple(&conflict)?) {
            let weight = i128::from(weight);
            let index = variable as usize - arcs.transitions();
            let bound = match index.checked_sub(arcs.places()) {
                Some(index) => &bounds[index],
                None => &Bound { terms: vec![(PlaceId::new(index), 1)], least: 0 },
            };
            least = least.checked_add(bound.least.checked_mul(weight)?)?;
            for &(place, factor) in &bound.terms {
                factors[place.index()] = factors[place.index()].checked_add(factor.checked_mul(weight)?)?;
            }
        }
        let never_rises =
            arcs.transition_ids().all(|t| gain(arcs, &factors, t).is_some_and(|gain| gain <= 0));
        Some(never_rises && self.initial_sum(&factors)? < least)
    }

    fn initial_sum(&self, factors: &[i128]) -> Option<i128> {
        sum(factors.iter().zip(&self.arcs.initial).map(|(&factor, &tokens)| (factor, tokens.into())))
    }
}
