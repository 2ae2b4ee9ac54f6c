//! Looks for a place invariant in which one shared place has weight 1, and a case's start has none.
//!
//! Weights only rise from zero, and only to balance a transition, as in Contejean and Devie's algorithm.
//! The transition with the fewest ways to be balanced goes first, so the branch of a fork that gives a
//! token back is the one that carries it. The order of choices and the limits fix the refunds, and with them
//! the channels of stored runs. That is why this shares no heuristics with the analysis.

use std::collections::BTreeSet;

use lsga_net::{Bag, Net, PlaceId, Tokens, TransitionId};

use super::{CaseNet, PlaceKind};

/// The kinds of place that may have weight, in the order tried. Tokens that come back are best.
const SCOPES: [&[PlaceKind]; 4] = [
    &[PlaceKind::Inner],
    &[PlaceKind::Inner, PlaceKind::Shared],
    &[PlaceKind::Inner, PlaceKind::End],
    &[PlaceKind::Inner, PlaceKind::Shared, PlaceKind::End],
];
/// Limits on a weight, as multiples of all that transitions take from the pool. Without a low one first, a
/// loop that cannot be balanced would use up the effort.
const WEIGHT_FACTORS: [u64; 2] = [1, 1024];
/// Keeps the product of a weight and an arc within an `i128`.
const MAX_WEIGHT: u64 = 1 << 62;
/// Effort is counted in arcs looked at: for one scope and limit, and for the whole net.
const ATTEMPT_EFFORT: usize = 50_000;
const ATTEMPT_EFFORT_PER_ARC: usize = 16;
const ATTEMPTS_IN_ALL: usize = 32;

/// What a transition adds to a place on balance. Never zero.
type Change<T> = (T, i128);

/// The incidence matrix, by rows and by columns.
pub(super) struct Incidence {
    pub of_place: Vec<Vec<Change<TransitionId>>>,
    pub of_transition: Vec<Vec<Change<PlaceId>>>,
}

impl Incidence {
    pub fn of(net: &Net) -> Self {
        let mut of_place = vec![Vec::new(); net.places.len()];
        let mut of_transition = Vec::with_capacity(net.transitions.len());
        for (id, transition) in net.transition_ids().zip(&net.transitions) {
            let taken = transition.pre.iter().map(|&(place, weight)| (place, -i128::from(weight)));
            let given = transition.post.iter().map(|&(place, weight)| (place, i128::from(weight)));
            let mut arcs: Vec<_> = taken.chain(given).collect();
            arcs.sort_unstable();
            let mut changes = Vec::new();
            for arcs in arcs.chunk_by(|a, b| a.0 == b.0) {
                let place = arcs[0].0;
                let change: i128 = arcs.iter().map(|arc| arc.1).sum();
                if change != 0 {
                    changes.push((place, change));
                    of_place[place.index()].push((id, change));
                }
            }
            of_transition.push(changes);
        }
        Self { of_place, of_transition }
    }
}

/// A place's weight so far, and the most that this branch of the search allows it.
#[derive(Clone, Copy)]
struct Range {
    weight: u64,
    ceiling: u64,
}

const UNTOUCHED: Range = Range { weight: 0, ceiling: u64::MAX };

/// A change to undo, and the range to try in its place if it was a choice.
struct Move {
    place: PlaceId,
    before: Range,
    alternative: Option<Range>,
}

pub(super) struct Search<'a> {
    incidence: &'a Incidence,
    kinds: &'a [PlaceKind],
    scope: &'a [PlaceKind],
    max_weight: u64,
    ranges: Vec<Range>,
    /// What each transition adds to the weighted sum.
    gains: Vec<i128>,
    /// The transitions with a gain or loss, each after the number of places that could balance it.
    unbalanced: BTreeSet<(usize, TransitionId)>,
    /// For each transition, that number when it was last filed.
    options: Vec<usize>,
    trail: Vec<Move>,
    effort: usize,
    attempt_effort: usize,
}

impl<'a> Search<'a> {
    pub fn new(net: &Net, cases: &'a CaseNet, incidence: &'a Incidence) -> Self {
        let mut ranges = vec![UNTOUCHED; net.places.len()];
        // No sum over a place that is reset stays the same.
        let reset = net.transitions.iter().flat_map(|transition| &transition.resets);
        for place in cases.start().iter().map(|(place, _)| place).chain(reset) {
            ranges[place.index()].ceiling = 0;
        }
        Self {
            incidence,
            kinds: &cases.kinds,
            scope: &[],
            max_weight: 0,
            ranges,
            gains: vec![0; net.transitions.len()],
            unbalanced: BTreeSet::new(),
            options: vec![0; net.transitions.len()],
            trail: Vec::new(),
            effort: 0,
            attempt_effort: ATTEMPT_EFFORT + ATTEMPT_EFFORT_PER_ARC * net.arc_count(),
        }
    }

    /// The weights of an invariant, those of `pool` and other shared places included.
    pub fn invariant(&mut self, pool: PlaceId) -> Option<Bag> {
        let changes = &self.incidence.of_place[pool.index()];
        let taken: i128 = changes.iter().map(|&(_, change)| (-change).max(0)).sum();
        let taken = Tokens::try_from(taken).unwrap_or(MAX_WEIGHT);
        for scope in SCOPES {
            for factor in WEIGHT_FACTORS {
                if self.effort > ATTEMPTS_IN_ALL * self.attempt_effort {
                    return None;
                }
                self.scope = scope;
                self.max_weight = taken.saturating_mul(factor).min(MAX_WEIGHT);
                let found = self.attempt(pool);
                while self.undo().is_some() {}
                if found.is_some() {
                    return found;
                }
            }
        }
        None
    }

    fn attempt(&mut self, pool: PlaceId) -> Option<Bag> {
        let effort_limit = self.effort + self.attempt_effort;
        self.push(pool, Range { weight: 1, ceiling: 1 }, None);
        while let Some(&(options, transition)) = self.unbalanced.first() {
            if self.effort > effort_limit {
                return None;
            }
            self.effort += self.incidence.of_transition[transition.index()].len();
            let preference = |&(place, _): &Change<PlaceId>| self.kinds[place.index()] != PlaceKind::Inner;
            let Some((place, change)) = self.balancing(transition).min_by_key(preference) else {
                self.backtrack()?;
                continue;
            };
            let range = self.ranges[place.index()];
            let needed = (self.gains[transition.index()].unsigned_abs() / change.unsigned_abs()).max(1);
            let weight = range.weight + u64::try_from(needed).unwrap_or(u64::MAX).min(self.room(place));
            let alternative = (options > 1).then_some(Range { ceiling: weight - 1, ..range });
            self.push(place, Range { weight, ..range }, alternative);
        }
        let places: BTreeSet<_> = self.trail.iter().map(|step| step.place).collect();
        let weights =
            lsga_net::bag(places.into_iter().map(|place| (place, self.ranges[place.index()].weight)));
        self.sums_fit(&weights).then_some(weights)
    }

    /// Gains wrap, so that undoing is exact. A zero proves balance only if no sum could have wrapped.
    fn sums_fit(&self, weights: &Bag) -> bool {
        weights.iter().map(|&(_, weight)| u128::from(weight)).sum::<u128>() <= u128::from(MAX_WEIGHT)
    }

    /// How much the place's weight may still rise.
    fn room(&self, place: PlaceId) -> u64 {
        if !self.scope.contains(&self.kinds[place.index()]) {
            return 0;
        }
        let Range { weight, ceiling } = self.ranges[place.index()];
        ceiling.min(self.max_weight).saturating_sub(weight)
    }

    /// The places on which more weight would bring the transition nearer to balance.
    fn balancing(&self, transition: TransitionId) -> impl Iterator<Item = Change<PlaceId>> {
        let is_gaining = self.gains[transition.index()] > 0;
        let changes = self.incidence.of_transition[transition.index()].iter().copied();
        changes.filter(move |&(place, change)| (change < 0) == is_gaining && self.room(place) > 0)
    }

    /// Goes back to the latest choice and takes its alternative. `None` if there is none left.
    fn backtrack(&mut self) -> Option<()> {
        loop {
            let undone = self.undo()?;
            if let Some(alternative) = undone.alternative {
                self.push(undone.place, alternative, None);
                return Some(());
            }
        }
    }

    fn push(&mut self, place: PlaceId, range: Range, alternative: Option<Range>) {
        self.trail.push(Move { place, before: self.ranges[place.index()], alternative });
        self.set(place, range);
    }

    fn undo(&mut self) -> Option<Move> {
        let last = self.trail.pop()?;
        self.set(last.place, last.before);
        Some(last)
    }

    fn set(&mut self, place: PlaceId, range: Range) {
        let before = std::mem::replace(&mut self.ranges[place.index()], range);
        let rise = i128::from(range.weight) - i128::from(before.weight);
        for &(transition, change) in &self.incidence.of_place[place.index()] {
            let index = transition.index();
            self.effort += 1;
            self.unbalanced.remove(&(self.options[index], transition));
            self.gains[index] = self.gains[index].wrapping_add(rise * change);
            if self.gains[index] != 0 {
                self.effort += self.incidence.of_transition[index].len();
                self.options[index] = self.balancing(transition).count();
                self.unbalanced.insert((self.options[index], transition));
            }
        }
    }
}
