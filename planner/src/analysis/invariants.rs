//! Weighted sums of tokens that no reachable marking exceeds, proved in whole numbers.

use hashbrown::HashMap;
use lsga_net::{Bag, PlaceId, TransitionId, bag, index_type};

use crate::explore::arcs::{Arcs, BagRef, tokens_in};

index_type!(
    /// An index into [`Invariants`].
    InvariantId
);

/// A set of places that always holds a token, with its weight in a proof.
pub(super) type WeightedTrap<'a> = (&'a [PlaceId], u64);

#[derive(Debug)]
pub(super) struct Invariants {
    bounds: Vec<u128>,
    /// For each place, its weights, in ascending order of invariant.
    weights: Vec<Vec<(InvariantId, u64)>>,
    /// For each invariant. All 0 between calls.
    sums: Vec<u128>,
    /// The places that some guess has reached, and that start no other.
    is_guessed: Vec<bool>,
    pub bytes: usize,
    pub work: usize,
}

impl Invariants {
    pub fn new(arcs: &Arcs) -> Self {
        let weights = vec![Vec::new(); arcs.places()];
        let is_guessed = vec![false; arcs.places()];
        Self { bounds: Vec::new(), weights, sums: Vec::new(), is_guessed, bytes: 0, work: 0 }
    }

    /// An invariant that every marking covering the bag would break.
    pub fn excluding(&mut self, bag: &BagRef) -> Option<InvariantId> {
        let terms =
            || bag.iter().flat_map(|&(place, n)| self.weights[place.index()].iter().map(move |&w| (w, n)));
        let mut summed = 0;
        let broken = terms().find(|&((id, weight), tokens)| {
            summed += 1;
            let sum = &mut self.sums[id.index()];
            *sum = sum.saturating_add(u128::from(weight) * u128::from(tokens));
            *sum > self.bounds[id.index()]
        });
        terms().take(summed).for_each(|((id, _), _)| self.sums[id.index()] = 0);
        self.work += 2 * summed;
        broken.map(|((id, _), _)| id)
    }

    /// Whether the bag takes more than half of what the invariant allows, so that no two such fit together.
    pub fn is_over_half(&self, id: InvariantId, bag: &BagRef) -> bool {
        let terms = bag.iter().filter_map(|&(place, tokens)| {
            let weights = &self.weights[place.index()];
            let found = weights.binary_search_by_key(&id, |weight| weight.0).ok()?;
            Some(u128::from(weights[found].1) * u128::from(tokens))
        });
        terms.fold(0, u128::saturating_add) > self.bounds[id.index()] / 2
    }

    /// Keeps `weights` as an invariant if no live transition raises the sum of them and the traps.
    /// That sum then never exceeds its initial value, of which the traps always hold their own weights.
    pub fn prove(
        &mut self,
        arcs: &Arcs,
        is_dead: &[bool],
        weights: &BagRef,
        traps: &[WeightedTrap],
    ) -> Option<()> {
        let trapped =
            traps.iter().flat_map(|&(places, weight)| places.iter().map(move |&place| (place, weight)));
        let total: Bag = bag(weights.iter().copied().chain(trapped));
        let mut increasers: Vec<_> =
            total.iter().flat_map(|&(place, _)| arcs.increasers(place)).map(|arc| arc.0).collect();
        self.work += 8 * (total.len() + increasers.len());
        increasers.sort_unstable();
        increasers.dedup();
        for t in increasers.into_iter().filter(|t| !is_dead[t.index()]) {
            self.work += 4 * arcs.changes(t).len();
            let mut terms =
                arcs.changes(t).iter().map(|c| c.delta().checked_mul(tokens_in(&total, c.place).into()));
            terms.try_fold(0i128, |sum, term| sum.checked_add(term?)).filter(|&gain| gain <= 0)?;
        }
        let mut bound = 0u128;
        for &(place, weight) in &total {
            // A sum of weights that was rounded down would make the proof unsound.
            (weight < u64::MAX).then_some(())?;
            bound = bound.checked_add(u128::from(weight) * u128::from(arcs.initial[place.index()]))?;
        }
        let bound = traps.iter().try_fold(bound, |bound, &(_, weight)| bound.checked_sub(weight.into()))?;
        let id = InvariantId::new(self.bounds.len());
        self.bounds.push(bound);
        self.sums.push(0);
        weights.iter().for_each(|&(place, weight)| self.weights[place.index()].push((id, weight)));
        self.bytes += 32 * (1 + weights.len());
        Some(())
    }

    /// Looks for an invariant through `seed` without backtracking, in time linear in what it covers.
    /// That finds the state machines of which most large nets are made.
    pub fn guess(&mut self, arcs: &Arcs, is_dead: &[bool], seed: PlaceId) {
        if self.is_guessed[seed.index()] {
            return;
        }
        let mut guess = Guess {
            arcs,
            is_dead,
            weights: HashMap::new(),
            gains: HashMap::new(),
            touched: Vec::new(),
            work: 0,
        };
        let is_balanced =
            guess.raise(seed, 1).and_then(|()| guess.balance()).and_then(|()| guess.extend()).is_some();
        self.work += guess.work;
        self.is_guessed[seed.index()] = true;
        if is_balanced {
            guess.weights.keys().for_each(|place| self.is_guessed[place.index()] = true);
            self.prove(arcs, is_dead, &bag(guess.weights), &[]);
        }
    }
}

struct Guess<'a> {
    arcs: &'a Arcs,
    is_dead: &'a [bool],
    weights: HashMap<PlaceId, u64>,
    /// What each transition adds to the weighted sum.
    gains: HashMap<TransitionId, i64>,
    /// The transitions whose gains changed, in order.
    touched: Vec<TransitionId>,
    work: usize,
}

impl Guess<'_> {
    fn raise(&mut self, place: PlaceId, by: u64) -> Option<()> {
        let arcs = self.arcs;
        let weight = self.weights.entry(place).or_default();
        *weight = weight.checked_add(by)?;
        let losses = arcs
            .consumers(place)
            .iter()
            .map(|&(t, taken)| (t, taken.saturating_sub(tokens_in(arcs.post(t), place))));
        let deltas = losses
            .map(|(t, lost)| (t, -i128::from(lost)))
            .chain(arcs.increasers(place).iter().map(|&(t, n)| (t, n.into())));
        for (t, delta) in deltas.filter(|(t, _)| !self.is_dead[t.index()]) {
            let gain = self.gains.entry(t).or_default();
            *gain = gain.checked_add(delta.checked_mul(by.into())?.try_into().ok()?)?;
            self.touched.push(t);
            self.work += 12;
        }
        Some(())
    }

    /// Makes each gaining transition pay with one of the places that it takes from.
    fn balance(&mut self) -> Option<()> {
        let arcs = self.arcs;
        let mut visited = 0;
        let mut raises = 0;
        while let Some(&t) = self.touched.get(visited) {
            visited += 1;
            let Ok(gain @ 1..) = u64::try_from(self.gains[&t]) else { continue };
            let cost = |place: PlaceId| {
                let uncompensated = arcs
                    .increasers(place)
                    .iter()
                    .take(8)
                    .filter(|arc| self.gains.get(&arc.0).is_none_or(|&g| g >= 0));
                (self.weights.contains_key(&place), uncompensated.count(), arcs.initial[place.index()])
            };
            let compensating = arcs
                .changes(t)
                .iter()
                .filter(|change| !change.is_gain)
                .min_by_key(|change| cost(change.place))?;
            self.work += 12 * arcs.changes(t).len();
            self.raise(compensating.place, gain.div_ceil(compensating.amount))?;
            raises += 1;
            (raises < 2 * self.weights.len() + 4 && self.work < 64 * arcs.size()).then_some(())?;
        }
        Some(())
    }

    /// Takes in the empty places that only transitions with something to spare can fill.
    fn extend(&mut self) -> Option<()> {
        let arcs = self.arcs;
        let mut visited = 0;
        let mut offers: HashMap<PlaceId, usize> = HashMap::new();
        while self.work < 128 * arcs.size()
            && let Some(&t) = self.touched.get(visited)
        {
            visited += 1;
            for place in arcs.changes(t).iter().filter(|change| change.is_gain).map(|change| change.place) {
                self.work += 8;
                if self.gains[&t] >= 0 || arcs.initial[place.index()] > 0 || self.weights.contains_key(&place)
                {
                    continue;
                }
                // Counting first spares a place with many increasers from being tested once for each.
                let offered = offers.entry(place).or_default();
                *offered += 1;
                if *offered == arcs.increasers(place).len() {
                    let spare = |&(u, amount): &(TransitionId, u64)| {
                        self.gains.get(&u).map_or(0, |g| g.unsigned_abs() / amount)
                    };
                    if let Some(weight @ 1..) = arcs.increasers(place).iter().map(spare).min() {
                        self.raise(place, weight)?;
                    }
                }
            }
        }
        Some(())
    }
}
