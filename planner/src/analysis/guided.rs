//! Searches forwards for one target, through stubborn sets, nearest markings first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use lsga_net::{PlaceId, Tokens, TransitionId};

use super::cover::Cover;
use crate::explore::arcs::{Arcs, BagRef, OMEGA, covers};
use crate::explore::tree::Tree;
use crate::explore::{Budget, Exhausted};

const INFINITE: u64 = u64::MAX;

/// Without `estimates` the search is blind and breadth first, but much faster for each marking.
pub(super) fn search(
    arcs: &Arcs,
    is_dead: &[bool],
    target: &BagRef,
    estimates: bool,
    budget: &mut Budget,
) -> Result<Cover, Exhausted> {
    budget.spend_if_affordable(2 * arcs.size())?;
    let mut tree = Tree::new(&arcs.initial);
    let mut marking = arcs.initial.clone();
    let mut current = Tree::ROOT;
    let mut stubborn = StubbornSet::new(arcs);
    let mut relaxation = Relaxation::default();
    let mut frontier = BinaryHeap::new();
    let mut changed = Vec::new();
    let mut order = 0u64;
    loop {
        if covers(&marking, target) {
            return Ok(Cover::By(tree.trace(current)));
        }
        if marking.contains(&OMEGA) {
            return Ok(Cover::Unknown);
        }
        let distance =
            if estimates { relaxation.distance(arcs, is_dead, &marking, target, budget)? } else { 0 };
        if distance != INFINITE {
            for t in stubborn.enabled(arcs, is_dead, &marking, target, budget)? {
                order += 1;
                let is_detour = estimates && !relaxation.is_helpful[t.index()];
                frontier.push(Reverse((distance, is_detour, order, current, t)));
            }
        }
        budget.hold(tree.bytes() + 32 * frontier.len())?;
        current = loop {
            let Some(Reverse((_, _, _, parent, t))) = frontier.pop() else { return Ok(Cover::Impossible) };
            budget.spend(2 * tree.markings.lookup_work())?;
            changed.clear();
            changed.extend(
                arcs.changes(t)
                    .iter()
                    .map(|c| (c.place, c.applied_to(tree.markings.tokens(parent, c.place)))),
            );
            if let Some(next) = tree.add(parent, &changed, (parent, t)) {
                break next;
            }
        };
        budget.spend(marking.len())?;
        tree.markings.read(current, &mut marking);
    }
}

/// A set of transitions with which any way to the target can be reordered to start.
struct StubbornSet {
    /// Each holds the number of the last call that took in the transition, the place's increasers, or its consumers.
    transitions: Vec<u64>,
    increasers: Vec<u64>,
    consumers: Vec<u64>,
    call: u64,
    members: Vec<TransitionId>,
}

impl StubbornSet {
    fn new(arcs: &Arcs) -> Self {
        let increasers = vec![0; arcs.places()];
        let consumers = vec![0; arcs.places()];
        Self { transitions: vec![0; arcs.transitions()], increasers, consumers, call: 0, members: Vec::new() }
    }

    fn enabled(
        &mut self,
        arcs: &Arcs,
        is_dead: &[bool],
        marking: &[Tokens],
        target: &BagRef,
        budget: &mut Budget,
    ) -> Result<Vec<TransitionId>, Exhausted> {
        self.call += 1;
        self.members.clear();
        self.include_enablers(arcs, shortfalls(marking, target).map(|(place, _)| place));
        let mut enabled = Vec::new();
        let mut visited = 0;
        while let Some(&t) = self.members.get(visited) {
            visited += 1;
            budget.spend(4 + 2 * arcs.pre(t).len())?;
            let lacking = arcs.rule(t).shortfalls(marking).map(|shortfall| shortfall.place);
            if is_dead[t.index()] || self.include_enablers(arcs, lacking) {
                continue;
            }
            enabled.push(t);
            for change in arcs.changes(t).iter().filter(|change| !change.is_gain) {
                if std::mem::replace(&mut self.consumers[change.place.index()], self.call) != self.call {
                    self.include(arcs.consumers(change.place));
                }
            }
        }
        Ok(enabled)
    }

    /// If any place lacks tokens, picks one as the scapegoat, and takes in all that can fill it.
    fn include_enablers(&mut self, arcs: &Arcs, lacking: impl Iterator<Item = PlaceId>) -> bool {
        let cost =
            |place: &PlaceId| (self.increasers[place.index()] != self.call, arcs.increasers(*place).len());
        let Some(place) = lacking.min_by_key(cost) else { return false };
        if std::mem::replace(&mut self.increasers[place.index()], self.call) != self.call {
            self.include(arcs.increasers(place));
        }
        true
    }

    fn include(&mut self, arcs: &[(TransitionId, Tokens)]) {
        let is_new =
            |t: &TransitionId| std::mem::replace(&mut self.transitions[t.index()], self.call) != self.call;
        self.members.extend(arcs.iter().map(|arc| arc.0).filter(is_new));
    }
}

/// The net as it would be if firing used up no tokens.
#[derive(Default)]
struct Relaxation {
    /// For each place, the firings that one more token costs, and the last of them.
    prices: Vec<Option<(u64, TransitionId)>>,
    /// For each transition, its preplaces that lack tokens and have no price yet.
    unpriced: Vec<usize>,
    /// The transitions on the cheapest way to the target.
    is_helpful: Vec<bool>,
}

impl Relaxation {
    /// An estimate of the firings to the target. `INFINITE` is a proof that there is no way.
    fn distance(
        &mut self,
        arcs: &Arcs,
        is_dead: &[bool],
        marking: &[Tokens],
        target: &BagRef,
        budget: &mut Budget,
    ) -> Result<u64, Exhausted> {
        budget.spend(arcs.size())?;
        let lacks = |bag| shortfalls(marking, bag);
        self.prices = vec![None; arcs.places()];
        self.is_helpful = vec![false; arcs.transitions()];
        self.unpriced = arcs.transition_ids().map(|t| lacks(arcs.pre(t)).count()).collect();
        let mut ready: BinaryHeap<_> = arcs
            .transition_ids()
            .filter(|t| self.unpriced[t.index()] == 0)
            .map(|t| Reverse((1, t)))
            .collect();
        while lacks(target).any(|(place, _)| self.prices[place.index()].is_none()) {
            let Some(Reverse((price, t))) = ready.pop() else { return Ok(INFINITE) };
            budget.spend(12 + target.len() + arcs.changes(t).len())?;
            for change in arcs.changes(t).iter().filter(|change| change.is_gain && !is_dead[t.index()]) {
                let place = change.place;
                if self.prices[place.index()].is_some() {
                    continue;
                }
                self.prices[place.index()] = Some((price, t));
                for &(consumer, _) in
                    arcs.consumers(place).iter().filter(|arc| arc.1 > marking[place.index()])
                {
                    self.unpriced[consumer.index()] -= 1;
                    if self.unpriced[consumer.index()] == 0 {
                        ready.push(Reverse((1 + self.price(lacks(arcs.pre(consumer))), consumer)));
                    }
                }
            }
        }
        let mut needed: Vec<_> = lacks(target).collect();
        while let Some((place, _)) = needed.pop() {
            if let Some((_, t)) = self.prices[place.index()]
                && !std::mem::replace(&mut self.is_helpful[t.index()], true)
            {
                needed.extend(lacks(arcs.pre(t)));
            }
        }
        Ok(self.price(lacks(target)))
    }

    fn price(&self, lacks: impl Iterator<Item = (PlaceId, Tokens)>) -> u64 {
        let prices =
            lacks.filter_map(|(place, tokens)| Some(self.prices[place.index()]?.0.saturating_mul(tokens)));
        prices.fold(0, u64::saturating_add).min(INFINITE / 2)
    }
}

/// What the marking lacks of the bag.
pub(super) fn shortfalls(marking: &[Tokens], bag: &BagRef) -> impl Iterator<Item = (PlaceId, Tokens)> {
    bag.iter()
        .map(|&(place, weight)| (place, weight.saturating_sub(marking[place.index()])))
        .filter(|lack| lack.1 > 0)
}
