//! Backward coverability, which ends on every net, bounded or not.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use lsga_net::{Bag, TransitionId, bag};

use super::cover::Cover;
use super::guided::shortfalls;
use super::proofs::Proofs;
use super::samples::SampleId;
use super::upward_closed::UpwardClosedSet;
use crate::explore::arcs::{Arcs, BagRef, covers, tokens_in};
use crate::explore::{Budget, Exhausted};

/// Collects the least markings from which the target can be covered, less those that `proofs` rule out.
pub(super) fn search(
    arcs: &Arcs,
    proofs: &mut Proofs,
    target: &BagRef,
    budget: &mut Budget,
) -> Result<Cover, Exhausted> {
    Ok(regress(arcs, proofs, target, false, budget)?
        .map_or(Cover::Impossible, |(_, firings)| Cover::By(firings)))
}

/// The same, but it bets that whatever no sample covers cannot be covered at all, and so collects far fewer
/// and smaller bags. Each lost bet yields a new sample, and a search that ends has proved all its bets.
pub(super) fn search_generalising(
    arcs: &Arcs,
    proofs: &mut Proofs,
    target: &BagRef,
    budget: &mut Budget,
) -> Result<Cover, Exhausted> {
    while !proofs.samples.is_empty() {
        let Some((sample, firings)) = regress(arcs, proofs, target, true, budget)? else {
            return Ok(Cover::Impossible);
        };
        let (marking, sample) = proofs.samples.extend(arcs, sample, &firings, budget)?;
        if covers(&marking, target) {
            return Ok(Cover::By(proofs.samples.trace(sample)));
        }
    }
    Ok(Cover::Unknown)
}

struct Stage {
    needs: Bag,
    /// The firing to make from a marking that has those needs, and the stage that it leads to.
    onward: Option<(TransitionId, usize)>,
}

/// A sample that meets the needs of some stage, and the firings onward. `None` proves that there is no way.
fn regress(
    arcs: &Arcs,
    proofs: &mut Proofs,
    target: &BagRef,
    generalises: bool,
    budget: &mut Budget,
) -> Result<Option<(SampleId, Vec<TransitionId>)>, Exhausted> {
    let mut stages = vec![Stage { needs: target.to_vec(), onward: None }];
    let mut frontier = BinaryHeap::from([Reverse((0, 0))]);
    let mut expanded = UpwardClosedSet::default();
    let mut bytes = 0;
    while let Some(Reverse((_, index))) = frontier.pop() {
        let mut needs = std::mem::take(&mut stages[index].needs);
        let mut work = 30 + 4 * needs.len();
        let is_subsumed = expanded.contains(&needs, &mut work);
        budget.spend(work)?;
        if is_subsumed {
            continue;
        }
        let start = match generalises {
            true => proofs.samples.covering(&needs),
            false => covers(&arcs.initial, &needs).then_some(SampleId(0)),
        };
        if let Some(start) = start {
            let firings = std::iter::successors(stages[index].onward, |&(_, next)| stages[next].onward);
            return Ok(Some((start, firings.map(|(t, _)| t).collect())));
        }
        if generalises {
            budget.spend((2 + needs.len()).pow(2) * proofs.samples.lookup_work())?;
            needs = proofs.samples.least_uncovered(&needs);
            if proofs.excludes(&needs, budget)? {
                continue;
            }
        } else if is_refuted_linearly(arcs, proofs, &needs, budget)? {
            continue;
        }

        let mut increasers: Vec<_> =
            needs.iter().flat_map(|&(place, _)| arcs.increasers(place)).map(|arc| arc.0).collect();
        increasers.sort_unstable();
        increasers.dedup();
        for t in increasers {
            budget.spend(40 + 6 * (needs.len() + arcs.pre(t).len()))?;
            let left = needs
                .iter()
                .map(|&(place, tokens)| (place, tokens.saturating_sub(tokens_in(arcs.post(t), place))));
            let before = bag(left.chain(arcs.pre(t).iter().copied()));
            if proofs.is_dead[t.index()] || proofs.excludes(&before, budget)? {
                continue;
            }
            let lacks = shortfalls(&arcs.initial, &before);
            let distances =
                lacks.map(|(place, tokens)| tokens.saturating_mul(proofs.depths[place.index()].into()));
            frontier.push(Reverse((distances.fold(0, u64::saturating_add), stages.len())));
            bytes += 96 + 16 * before.capacity();
            stages.push(Stage { needs: before, onward: Some((t, index)) });
        }
        expanded.insert(needs);
        budget.hold(bytes + expanded.bytes + proofs.equation.bytes())?;
    }
    expanded.into_bags().for_each(|needs| proofs.impossible.insert(needs));
    Ok(None)
}

fn is_refuted_linearly(
    arcs: &Arcs,
    proofs: &mut Proofs,
    needs: &BagRef,
    budget: &mut Budget,
) -> Result<bool, Exhausted> {
    if proofs.excludes_by_guessing(arcs, needs, budget)? {
        return Ok(true);
    }
    let share = 100_000 + 16 * arcs.size() as u64;
    Ok(budget.slice(share, |budget| proofs.solve(arcs, needs, budget)) == Ok(false)
        && proofs.excludes(needs, budget)?)
}
