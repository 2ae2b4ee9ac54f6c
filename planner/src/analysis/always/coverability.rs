//! Decides a condition that only more tokens can break, such as mutual exclusion, as questions of coverability.

use std::collections::VecDeque;

use fastrand::Rng;
use lsga_net::{Bag, Tokens};

use super::cone::Cone;
use super::equation::Bound;
use super::linear::violations;
use super::{Invariance, Proof};
use crate::analysis::cover::{Cover, Search};
use crate::analysis::method::Method;
use crate::analysis::part::reach_without_consuming;
use crate::analysis::place_pairs::PlacePairs;
use crate::analysis::proofs::{Estimate, Proofs};
use crate::explore::arcs::{Arcs, BagRef};
use crate::explore::{Budget, Exhausted};

/// The method is not used if listing its targets would write more entries than this.
const MOST_ENTRIES: usize = 500_000;
/// A turn ends when so many targets have had their share of it in vain.
const SHARES: u64 = 4;

pub(super) struct Coverability<'a> {
    cone: &'a Cone,
    /// Without inhibitor and reset arcs.
    arcs: Arcs,
    proofs: Proofs,
    relates_places: bool,
    growing_pairs: Option<PlacePairs>,
    /// The markings that break the condition are those that cover one of these, or a refuted one.
    targets: VecDeque<Bag>,
    /// A target can be covered without the inhibitor and reset arcs, so it can never be refuted here.
    is_stuck: bool,
    rng: Rng,
}

impl<'a> Coverability<'a> {
    /// `None` for a condition of another kind. It must hold in the initial marking.
    pub fn new(cone: &'a Cone, methods: &'static [Method]) -> Option<Self> {
        let violations = violations(&cone.condition);
        let [violation] = &violations[..] else { return None };
        let [bound] = &violation[..] else { return None };
        let targets = least_markings(bound)?;
        let arcs = Arcs::relaxed(&cone.net);
        let (_, depths) = reach_without_consuming(&arcs);
        Some(Self {
            cone,
            proofs: Proofs::new(&arcs, depths, methods),
            arcs,
            relates_places: methods.contains(&Method::PlacePairs),
            growing_pairs: None,
            targets,
            is_stuck: false,
            rng: Rng::with_seed(1),
        })
    }

    pub fn take_turn(&mut self, work: u64, budget: &mut Budget) -> Option<Invariance> {
        if self.is_stuck {
            return None;
        }
        if self.relates_places {
            let outcome = budget.slice(work / 2, |budget| self.relate_places(budget));
            self.relates_places = outcome == Err(Exhausted::Work);
        }
        budget.slice(work, |budget| self.try_targets(work / SHARES, budget))
    }

    fn relate_places(&mut self, budget: &mut Budget) -> Result<(), Exhausted> {
        if self.growing_pairs.is_none() {
            budget.hold(PlacePairs::bytes_for(&self.arcs))?;
            budget.spend_if_affordable(PlacePairs::bytes_for(&self.arcs) / 8)?;
        }
        let pairs = self.growing_pairs.get_or_insert_with(|| PlacePairs::new(&self.arcs));
        pairs.resume(&self.arcs, &self.proofs.is_dead, budget)?;
        for t in self.arcs.transition_ids().filter(|&t| !pairs.allows(self.arcs.pre(t))) {
            self.proofs.is_dead[t.index()] = true;
        }
        self.proofs.pairs = self.growing_pairs.take();
        self.proofs.equation.reset();
        Ok(())
    }

    fn try_targets(&mut self, share: u64, budget: &mut Budget) -> Option<Invariance> {
        let mut undecided = 0;
        while undecided < SHARES.min(self.targets.len() as u64) && budget.spend(1).is_ok() {
            let target = self.targets.pop_front()?;
            match self.cover(&target, share, budget) {
                Cover::Impossible => {}
                Cover::By(trace) if self.cone.is_counterexample(&trace) => {
                    return Some(Invariance::Broken(trace));
                }
                Cover::By(_) => {
                    self.is_stuck = true;
                    return None;
                }
                Cover::Unknown => {
                    self.targets.push_back(target);
                    undecided += 1;
                }
            }
        }
        self.targets.is_empty().then_some(Invariance::Holds(Proof::Coverability))
    }

    fn cover(&mut self, target: &BagRef, work: u64, budget: &mut Budget) -> Cover {
        let counts = match budget.slice(work / 2, |budget| self.proofs.estimate(&self.arcs, target, budget)) {
            Ok(Estimate::Impossible) => return Cover::Impossible,
            Ok(Estimate::Counts(counts)) => Some(counts),
            Ok(Estimate::Unknown) | Err(_) => None,
        };
        let estimates = self.rng.u8(..3) > 0;
        let search = Search { target, counts: counts.as_deref(), effort: work / 2, estimates };
        search.run(&self.arcs, &mut self.proofs, &mut self.rng, budget)
    }
}

/// Bags such that a marking meets the bound exactly if it covers one. `None` if a factor is negative, or if there
/// are too many.
fn least_markings(bound: &Bound) -> Option<VecDeque<Bag>> {
    if bound.terms.iter().any(|term| term.1 < 0) {
        return None;
    }
    let mut targets = VecDeque::new();
    let mut entries = 0;
    // Each is a bag, the first term that may still add to it, and what its sum lacks.
    let mut partial = vec![(Bag::new(), 0, bound.least)];
    while let Some((bag, first, lacking)) = partial.pop() {
        for (index, &(place, factor)) in bound.terms.iter().enumerate().skip(first) {
            let enough = Tokens::try_from((lacking + factor - 1) / factor).ok()?;
            let fewest = if index + 1 == bound.terms.len() { enough } else { 1 };
            for tokens in fewest..=enough {
                entries += bag.len() + 1;
                if entries > MOST_ENTRIES {
                    return None;
                }
                let larger = [&bag[..], &[(place, tokens)]].concat();
                if tokens == enough {
                    targets.push_back(larger);
                } else {
                    partial.push((larger, index + 1, lacking - factor * i128::from(tokens)));
                }
            }
        }
    }
    Some(targets)
}
