//! The cone of influence of a condition: the part of a net that can bear on it.

use lsga_net::{Bag, Condition, Net, PlaceId, Transition, TransitionId};

use crate::analysis::part::reach_without_consuming;
use crate::explore::arcs::{Arcs, Lists};
use crate::explore::{Budget, Exhausted};

/// The condition's places, the transitions that change those, the places that enable these, and so on.
///
/// No other transition changes a place of the cone, so its markings are exactly the net's, on those places.
pub(super) struct Cone {
    /// Without ids or labels.
    pub net: Net,
    pub arcs: Arcs,
    /// On the cone's places.
    pub condition: Condition,
    /// The net's ids for the cone's.
    transitions: Vec<TransitionId>,
}

impl Cone {
    pub fn new(source: &Net, condition: &Condition) -> Self {
        let (has_place, has_transition) = influence(source, condition);
        let mut net = Net::default();
        let mut local = vec![None; source.places.len()];
        for place in source.place_ids().filter(|place| has_place[place.index()]) {
            local[place.index()] = Some(net.add_place("", source.place(place).tokens));
        }
        let localised = |arcs: &Bag| -> Bag {
            arcs.iter().filter_map(|&(place, weight)| Some((local[place.index()]?, weight))).collect()
        };
        let transitions: Vec<_> = source.transition_ids().filter(|t| has_transition[t.index()]).collect();
        for &t in &transitions {
            let original = source.transition(t);
            net.transitions.push(Transition {
                pre: localised(&original.pre),
                post: localised(&original.post),
                inhibitors: localised(&original.inhibitors),
                resets: original.resets.iter().filter_map(|place| local[place.index()]).collect(),
                ..Transition::default()
            });
        }
        let terms =
            condition.terms.iter().filter_map(|&(place, factor)| Some((local[place.index()]?, factor)));
        let condition = Condition { terms: terms.collect(), ..*condition };
        Self { arcs: Arcs::of(&net), net, condition, transitions }
    }

    pub fn in_net(&self, trace: &[TransitionId]) -> Vec<TransitionId> {
        trace.iter().map(|t| self.transitions[t.index()]).collect()
    }

    /// Whether the trace is a firing sequence that ends in a marking which breaks the condition.
    pub fn is_counterexample<'a>(&self, trace: impl IntoIterator<Item = &'a TransitionId>) -> bool {
        let mut marking: Vec<i128> = self.arcs.initial.iter().map(|&tokens| tokens.into()).collect();
        trace.into_iter().all(|&t| self.arcs.rule(t).fire(&mut marking).is_ok())
            && !self.condition.holds(&marking)
    }

    /// Cuts ever shorter stretches out of a counterexample, wherever it stays one.
    pub fn prune(&self, trace: &mut Vec<TransitionId>, budget: &mut Budget) -> Result<(), Exhausted> {
        let mut stretch = trace.len();
        while stretch > 1 {
            stretch = stretch.div_ceil(2);
            let mut end = trace.len();
            while end > 0 {
                let start = end.saturating_sub(stretch);
                budget.spend(self.arcs.places() + 4 * trace.len())?;
                if self.is_counterexample(trace[..start].iter().chain(&trace[end..])) {
                    trace.drain(start..end);
                }
                end = start;
            }
        }
        Ok(())
    }
}

/// For each place and for each transition, whether it is in the cone. Plainly dead transitions are not.
fn influence(net: &Net, condition: &Condition) -> (Vec<bool>, Vec<bool>) {
    let arcs = Arcs::of(net);
    let (may_fire, _) = reach_without_consuming(&arcs);
    let changed = arcs.transition_ids().filter(|t| may_fire[t.index()]).flat_map(|t| {
        let places = arcs.changes(t).iter().map(|change| change.place).chain(arcs.resets(t).iter().copied());
        places.map(move |place| (place.index(), t))
    });
    let changers = Lists::grouped(arcs.places(), changed);
    let mut has_place = vec![false; arcs.places()];
    let mut has_transition = vec![false; arcs.transitions()];
    let mut pending: Vec<PlaceId> = condition.terms.iter().map(|term| term.0).collect();
    while let Some(place) = pending.pop() {
        if std::mem::replace(&mut has_place[place.index()], true) {
            continue;
        }
        for &t in &changers[place.index()] {
            if !std::mem::replace(&mut has_transition[t.index()], true) {
                pending.extend(arcs.pre(t).iter().chain(arcs.inhibitors(t)).map(|arc| arc.0));
            }
        }
    }
    (has_place, has_transition)
}
