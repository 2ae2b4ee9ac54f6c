//! Backward coverability, which ends on every net, bounded or not.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::HashMap;

use super::guided::shortfalls;
use super::inquiry::Cover;
use super::part::Part;
use super::proofs::Proofs;
use crate::explore::arcs::{BagRef, covers, tokens_in};
use crate::explore::{Budget, Exhausted};
use crate::net::{Bag, PlaceId, TransitionId, bag};

/// From a marking that covers `needs`, the target can be covered.
struct Stage {
    needs: Bag,
    /// The firing to make there, and the stage that it reaches.
    onward: Option<(TransitionId, usize)>,
}

/// Collects the least markings from which the target can be covered, less those that `proofs` rule out.
pub(super) fn search(
    part: &Part,
    proofs: &mut Proofs,
    target: &BagRef,
    budget: &mut Budget,
) -> Result<Cover, Exhausted> {
    let arcs = &part.arcs;
    let mut stages = vec![Stage { needs: target.to_vec(), onward: None }];
    let mut frontier = BinaryHeap::from([Reverse((0, 0))]);
    let mut expanded: HashMap<PlaceId, Vec<usize>> = HashMap::new();
    let mut bytes = 0;
    while let Some(Reverse((_, index))) = frontier.pop() {
        let needs = stages[index].needs.clone();
        if covers(&arcs.initial, &needs) {
            let firings = std::iter::successors(stages[index].onward, |&(_, next)| stages[next].onward);
            return Ok(Cover::By(firings.map(|(t, _)| t).collect()));
        }
        let mut earlier = needs.iter().filter_map(|(place, _)| expanded.get(place)).flatten();
        budget.spend(20 + 4 * earlier.clone().count())?;
        let is_within =
            |other: &BagRef| other.iter().all(|&(place, tokens)| tokens_in(&needs, place) >= tokens);
        if earlier.any(|&other| is_within(&stages[other].needs))
            || proofs.excludes_by_guessing(arcs, &needs, budget)?
        {
            continue;
        }
        // The state equation may use up its share, and then the stage simply stays.
        let share = 100_000 + 16 * arcs.size() as u64;
        if budget.slice(share, |budget| proofs.solve(arcs, &needs, budget)) == Ok(false)
            && proofs.excludes(&needs, budget)?
        {
            continue;
        }
        let key = needs.iter().map(|need| need.0).min_by_key(|place| expanded.get(place).map_or(0, Vec::len));
        expanded.entry(key.expect("the initial marking covers an empty bag")).or_default().push(index);

        let mut raisers: Vec<_> =
            needs.iter().flat_map(|&(place, _)| arcs.raisers(place)).map(|arc| arc.0).collect();
        raisers.sort_unstable();
        raisers.dedup();
        for t in raisers {
            budget.spend(40 + 4 * (needs.len() + arcs.pre(t).len()))?;
            let left = needs
                .iter()
                .map(|&(place, tokens)| (place, tokens.saturating_sub(tokens_in(arcs.post(t), place))));
            let before = bag(left.chain(arcs.pre(t).iter().copied()));
            if proofs.is_dead[t.index()] || proofs.excludes(&before, budget)? {
                continue;
            }
            let lacks = shortfalls(&arcs.initial, &before);
            let distance =
                lacks.map(|(place, tokens)| tokens.saturating_mul(part.depths[place.index()].into()));
            frontier.push(Reverse((distance.fold(0, u64::saturating_add), stages.len())));
            bytes += 96 + 16 * before.capacity();
            stages.push(Stage { needs: before, onward: Some((t, index)) });
        }
        budget.hold(bytes + proofs.equation.bytes())?;
    }
    Ok(Cover::Impossible)
}
