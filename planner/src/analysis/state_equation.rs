//! The state equation, `M = M0 + C·x`, over the rationals, and tightened by traps.

use lsga_net::{Bag, PlaceId, TransitionId, bag};
use num_integer::Integer;

use super::invariants::Invariants;
use super::simplex::{Simplex, Variable};
use crate::explore::arcs::{Arcs, BagRef, Lists};
use crate::explore::{Budget, Exhausted};

/// The variables are the transitions' firing counts, then the places' tokens, then the traps' tokens.
#[derive(Debug, Default)]
pub(super) struct StateEquation {
    simplex: Option<Simplex>,
    /// The places whose lower bounds the last target raised.
    raised: Vec<PlaceId>,
    /// Marked at first, and so for ever.
    traps: Vec<Vec<PlaceId>>,
    producers: Option<Lists<TransitionId>>,
}

impl StateEquation {
    pub fn bytes(&self) -> usize {
        self.simplex.as_ref().map_or(0, Simplex::bytes)
    }

    /// To be called when more transitions are known to be dead.
    pub fn reset(&mut self) {
        self.simplex = None;
    }

    /// Whether some firing counts cover the target. If none do, this tries to prove the invariant that says so.
    pub fn solve(
        &mut self,
        arcs: &Arcs,
        is_dead: &[bool],
        target: &BagRef,
        invariants: &mut Invariants,
        budget: &mut Budget,
    ) -> Result<bool, Exhausted> {
        // Earlier targets leave a basis that is a good start, until it has grown dense.
        let simplex = match self.simplex.take().filter(|simplex| simplex.fill < 16 * arcs.size() + 20_000) {
            Some(simplex) => simplex,
            None => self.build(arcs, is_dead, budget)?,
        };
        let simplex = self.simplex.insert(simplex);
        let lowered = self.raised.drain(..).map(|place| (place, 0));
        let bounds = lowered.chain(target.iter().copied());
        let work =
            bounds.map(|(place, tokens)| simplex.set_lower(tokens_of(arcs, place), tokens as f64)).sum();
        self.raised.extend(target.iter().map(|arc| arc.0));
        budget.spend(work)?;
        let Some(conflict) = simplex.solve(budget)? else { return Ok(true) };

        let first_place = arcs.transitions() as Variable;
        let conflict: Vec<_> = conflict.into_iter().filter(|term| term.0 >= first_place).collect();
        let mut weights = Bag::new();
        let mut traps = Vec::new();
        for (&(variable, _), weight) in conflict.iter().zip(whole_multiple(&conflict).unwrap_or_default()) {
            match (variable - first_place) as usize {
                place if place < arcs.places() => weights.push((PlaceId::new(place), weight)),
                trap => traps.push((&self.traps[trap - arcs.places()][..], weight)),
            }
        }
        if invariants.prove(arcs, is_dead, &bag(weights), &traps).is_none()
            || invariants.excluding(target).is_none()
        {
            // Rounding errors have built up.
            self.reset();
        }
        Ok(false)
    }

    /// The last solution's firing counts, rounded up.
    pub fn counts(&self, arcs: &Arcs) -> Vec<(TransitionId, u64)> {
        let count =
            |t: TransitionId| self.simplex.as_ref().map_or(0, |s| (s.value(t.0) - 1e-6).ceil() as u64);
        arcs.transition_ids().map(|t| (t, count(t))).filter(|&(_, count)| count > 0).collect()
    }

    /// Rules out the last solution, if it empties a trap that was marked at first.
    pub fn add_trap(&mut self, arcs: &Arcs, is_dead: &[bool]) -> bool {
        let Some(simplex) = &mut self.simplex else { return false };
        let producers = self.producers.get_or_insert_with(|| producers(arcs));
        let is_empty = arcs.place_ids().map(|place| simplex.value(tokens_of(arcs, place)) < 1e-6).collect();
        let Some(trap) = marked_trap(arcs, producers, is_dead, is_empty) else { return false };
        require_token(simplex, arcs, &trap);
        self.traps.push(trap);
        true
    }

    fn build(&mut self, arcs: &Arcs, is_dead: &[bool], budget: &mut Budget) -> Result<Simplex, Exhausted> {
        budget.hold(100 * arcs.size())?;
        budget.spend_if_affordable(12 * arcs.size())?;
        self.raised.clear();
        self.traps.clear();
        Ok(unconstrained(arcs, is_dead))
    }
}

/// The equation that asks only that no place has fewer than no tokens.
pub(super) fn unconstrained(arcs: &Arcs, is_dead: &[bool]) -> Simplex {
    let mut simplex = Simplex::default();
    // Unequal costs keep the method from cycling.
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in arcs.transition_ids() {
        simplex.add_variable(1.0 + rng.f64() / 16.0);
    }
    let live = arcs.transition_ids().filter(|t| !is_dead[t.index()]);
    let terms =
        live.flat_map(|t| arcs.changes(t).iter().map(move |c| (c.place.index(), (t.0, c.delta() as f64))));
    let rows = Lists::grouped(arcs.places(), terms);
    for (place, &tokens) in arcs.initial.iter().enumerate() {
        simplex.add_sum(tokens as f64, &rows[place], 0.0);
    }
    simplex
}

/// For each place, its pretransitions.
pub(super) fn producers(arcs: &Arcs) -> Lists<TransitionId> {
    let outputs = arcs.transition_ids().flat_map(|t| arcs.post(t).iter().map(move |arc| (arc.0.index(), t)));
    Lists::grouped(arcs.places(), outputs)
}

pub(super) fn tokens_of(arcs: &Arcs, place: PlaceId) -> Variable {
    arcs.transitions() as Variable + place.0
}

fn require_token(simplex: &mut Simplex, arcs: &Arcs, trap: &[PlaceId]) {
    let terms: Vec<_> = trap.iter().map(|&place| (tokens_of(arcs, place), 1.0)).collect();
    simplex.add_sum(0.0, &terms, 1.0);
}

/// Among the allowed places, an initially marked set to which whatever takes from it also gives.
pub(super) fn marked_trap(
    arcs: &Arcs,
    producers: &Lists<TransitionId>,
    is_dead: &[bool],
    mut allowed: Vec<bool>,
) -> Option<Vec<PlaceId>> {
    let count_outputs = |t| arcs.post(t).iter().filter(|arc| allowed[arc.0.index()]).count();
    let mut outputs: Vec<_> = arcs.transition_ids().map(count_outputs).collect();
    let mut trap_leavers: Vec<_> = arcs.transition_ids().filter(|t| outputs[t.index()] == 0).collect();
    while let Some(t) = trap_leavers.pop() {
        if is_dead[t.index()] {
            continue;
        }
        for &(place, _) in arcs.pre(t) {
            if std::mem::take(&mut allowed[place.index()]) {
                for &producer in &producers[place.index()] {
                    outputs[producer.index()] -= 1;
                    if outputs[producer.index()] == 0 {
                        trap_leavers.push(producer);
                    }
                }
            }
        }
    }
    // What is left is the largest trap. A small one inside it says more.
    let seed = arcs.place_ids().find(|place| allowed[place.index()] && arcs.initial[place.index()] > 0)?;
    let mut trap = vec![seed];
    let mut is_in_trap = vec![false; arcs.places()];
    let mut visited = 0;
    is_in_trap[seed.index()] = true;
    while let Some(&place) = trap.get(visited) {
        visited += 1;
        for &(t, _) in arcs.consumers(place).iter().filter(|arc| !is_dead[arc.0.index()]) {
            let mut outputs = arcs.post(t).iter().map(|arc| arc.0);
            if !outputs.clone().any(|output| is_in_trap[output.index()]) {
                let output = outputs.find(|output| allowed[output.index()])?;
                is_in_trap[output.index()] = true;
                trap.push(output);
            }
        }
    }
    Some(trap)
}

/// Small whole numbers in the same ratios as the factors, if there are such.
pub(super) fn whole_multiple(terms: &[(Variable, f64)]) -> Option<Vec<u64>> {
    let least = terms.iter().map(|term| term.1).fold(f64::INFINITY, f64::min);
    let mut scale = 1u64;
    for term in terms {
        scale = scale.lcm(&denominator(term.1 / least)?);
        (scale < 1 << 30).then_some(())?;
    }
    Some(terms.iter().map(|term| (term.1 / least * scale as f64).round() as u64).collect())
}

/// Of the first convergent of its continued fraction that is close to `number`.
fn denominator(number: f64) -> Option<u64> {
    let mut previous = 0.0;
    let mut current = 1.0;
    let mut rest = number.fract();
    while current < 1e8 {
        let multiple: f64 = number * current;
        if (multiple - multiple.round()).abs() < 1e-8 * multiple.min(1e5) {
            return Some(current as u64);
        }
        let next = rest.recip().floor() * current + previous;
        previous = current;
        current = next;
        rest = rest.recip().fract();
    }
    None
}
