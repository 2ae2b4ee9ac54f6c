//! Which shared tokens a case holds, by the places that its own tokens are on.
//!
//! Each pool gets one invariant. If that has no other shared place, its weights are the refunds. Otherwise
//! the pool's tokens may pass through another pool, and two invariants can count the same held token. It goes
//! back to the first pool that it can have come from, and only as far as every invariant allows.

use std::collections::{BTreeMap, BTreeSet};

use lsga_net::{Bag, Net, PlaceId, Tokens};

use super::CaseNet;
use super::invariant::{Incidence, Search};
use crate::cluster::tested_flags;

/// Limits the weights compared between invariants, which is cubic where many pools feed each other.
const COMPARISONS: usize = 2_000_000;
const COMPARISONS_PER_ARC: usize = 32;

#[derive(Debug, Clone, Default)]
pub(super) struct Refunds {
    /// The shared places that some per-case transition takes from on balance.
    pub pools: Vec<PlaceId>,
    pub by_place: Vec<Bag>,
    pub unrefunded: Vec<PlaceId>,
}

/// An invariant's weights on per-case places, less what refunds have accounted for.
type Weights = BTreeMap<PlaceId, Tokens>;

impl Refunds {
    pub fn of(net: &Net, cases: &CaseNet) -> Self {
        let incidence = Incidence::of(net);
        let mut search = Search::new(net, cases, &incidence);
        let mut refunds = Self { by_place: vec![Bag::new(); net.places.len()], ..Self::default() };
        let is_tested = tested_flags(net);
        let mut held_pools = Vec::new();
        let mut invariants: Vec<Weights> = Vec::new();
        // For each shared place, the invariants that count it, and with what weight.
        let mut counting = BTreeMap::<PlaceId, Vec<(usize, Tokens)>>::new();
        for pool in net.place_ids().filter(|&place| cases.is_shared(place)) {
            let changes = &incidence.of_place[pool.index()];
            if !changes.iter().any(|&(transition, change)| change < 0 && cases.is_per_case(transition)) {
                continue;
            }
            refunds.pools.push(pool);
            // A refund in flight to a tested place would be taken for absent.
            let invariant = if is_tested[pool.index()] { None } else { search.invariant(pool) };
            let Some(weights) = invariant else {
                refunds.unrefunded.push(pool);
                continue;
            };
            let (shared, held): (Bag, Bag) = weights.into_iter().partition(|arc| cases.is_shared(arc.0));
            if shared.len() == 1 {
                for (holder, tokens) in held {
                    refunds.by_place[holder.index()].push((pool, tokens));
                }
                continue;
            }
            for (place, weight) in shared {
                counting.entry(place).or_default().push((invariants.len(), weight));
            }
            let weights = held.into_iter().collect();
            held_pools.push((pool, holders(pool, &weights, &incidence)));
            invariants.push(weights);
        }

        for (holder, refund) in net.place_ids().zip(&refunds.by_place) {
            for (pool, tokens) in refund {
                deduct(holder, *tokens, counting.get(pool).map_or(&[], Vec::as_slice), &mut invariants);
            }
        }
        let mut comparisons_left = COMPARISONS + COMPARISONS_PER_ARC * net.arc_count();
        for (pool, holders) in held_pools {
            let counting = &counting[&pool];
            let Some(left) = comparisons_left.checked_sub(holders.len() * counting.len()) else {
                refunds.unrefunded.push(pool);
                continue;
            };
            comparisons_left = left;
            for holder in holders {
                let tokens = account_for(holder, counting, &mut invariants);
                if tokens > 0 {
                    refunds.by_place[holder.index()].push((pool, tokens));
                }
            }
        }
        refunds.unrefunded.sort_unstable();
        refunds.by_place.iter_mut().for_each(|refund| refund.sort_unstable());
        refunds
    }
}

/// The per-case places of the invariant that a token of `pool` can get to without leaving its case.
fn holders(pool: PlaceId, weights: &Weights, incidence: &Incidence) -> BTreeSet<PlaceId> {
    let mut holders = BTreeSet::new();
    let mut followed = BTreeSet::new();
    let mut pending = vec![pool];
    while let Some(place) = pending.pop() {
        for &(transition, change) in &incidence.of_place[place.index()] {
            if change > 0 || !followed.insert(transition) {
                continue;
            }
            for &(next, change) in &incidence.of_transition[transition.index()] {
                if change > 0 && weights.contains_key(&next) && holders.insert(next) {
                    pending.push(next);
                }
            }
        }
    }
    holders
}

/// The most tokens of a pool that one on `holder` can stand for in every invariant that counts the pool.
fn account_for(holder: PlaceId, counting: &[(usize, Tokens)], invariants: &mut [Weights]) -> Tokens {
    let allowed = |&(index, weight): &(usize, Tokens)| invariants[index].get(&holder).unwrap_or(&0) / weight;
    let tokens = counting.iter().map(allowed).min().unwrap_or(0);
    deduct(holder, tokens, counting, invariants);
    tokens
}

/// Notes a refund of `tokens` in each invariant that counts their pool.
fn deduct(holder: PlaceId, tokens: Tokens, counting: &[(usize, Tokens)], invariants: &mut [Weights]) {
    for &(index, weight) in counting {
        if let Some(left) = invariants[index].get_mut(&holder) {
            *left = left.saturating_sub(tokens.saturating_mul(weight));
        }
    }
}
