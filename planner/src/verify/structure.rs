//! Decides without state spaces, where the implementation is the specification with control places.

use lsga_net::{Bag, Net, TransitionId};

use super::{Action, Counterexample, Equivalence, Finding, Move, Side, Verdict};
use crate::analysis::{Answer, Need, Witness, survey};
use crate::cluster::Clusters;

/// A specification whose implementation only adds marked places, each looped to transitions of one cluster.
pub(super) struct Controlled<'a> {
    specification: &'a Net,
    implementation: &'a Net,
    clusters: Clusters,
    /// For each cluster, whether it has a control place.
    is_controlled: Vec<bool>,
}

impl<'a> Controlled<'a> {
    /// Recognises the layout of [`crate::plan::Plan::lsga_net`]: places in their order, and the added ones last.
    pub fn recognise(specification: &'a Net, implementation: &'a Net) -> Option<Self> {
        let marking = implementation.initial_marking();
        let (own, added) = marking.split_at_checked(specification.places.len())?;
        let same_count = specification.transitions.len() == implementation.transitions.len();
        if !same_count || own != specification.initial_marking() || added.iter().any(|&tokens| tokens != 1) {
            return None;
        }
        let clusters = Clusters::of(specification);
        let mut controlled = vec![None; added.len()];
        let mut candidates = hashbrown::HashMap::new();
        candidates.extend(implementation.transitions.iter().map(|t| (&t.id, t)));
        for (original, cluster) in specification.transitions.iter().zip(&clusters.of_transition) {
            let copy = candidates.remove(&original.id).filter(|copy| copy.label == original.label)?;
            if copy.inhibitors != original.inhibitors || copy.resets != original.resets {
                return None;
            }
            let loops = copy.pre.strip_prefix(&original.pre[..])?;
            if copy.post.strip_prefix(&original.post[..])? != loops {
                return None;
            }
            for &(place, weight) in loops {
                let owner = controlled[place.index().checked_sub(own.len())?].get_or_insert(cluster);
                if weight != 1 || *owner != cluster {
                    return None;
                }
            }
        }
        let mut is_controlled = vec![false; clusters.list.len()];
        controlled.into_iter().flatten().for_each(|cluster| is_controlled[cluster.index()] = true);
        Some(Self { specification, implementation, clusters, is_controlled })
    }

    pub fn decide(&self, equivalence: Equivalence) -> Option<Verdict> {
        // With one action at a time, a control place is always marked.
        if equivalence == Equivalence::Interleaving {
            return Some(Verdict::Equivalent);
        }
        let facts = survey(self.specification, &self.clusters, Need::Concurrency).into_iter();
        let facts: Vec<_> =
            facts.zip(&self.is_controlled).filter_map(|(facts, is)| is.then_some(facts)).collect();
        // The paper's Theorem 4.15: control places change nothing in an essentially distributed net.
        if facts.iter().all(|facts| facts.visibly_concurrent == Answer::No) {
            return Some(Verdict::Equivalent);
        }
        let witnesses = facts.iter().filter_map(|facts| match &facts.visibly_concurrent {
            Answer::Yes(witness) => Some(witness),
            _ => None,
        });
        let shortest = witnesses.min_by_key(|witness| witness.trace.len())?;
        self.lost_overlap(shortest, equivalence)
            .map(|counterexample| Verdict::Different(Some(counterexample)))
    }

    /// In a plain net the actions fix the marking, so two that overlap there and share a control place differ.
    fn lost_overlap(&self, witness: &Witness<2>, equivalence: Equivalence) -> Option<Counterexample> {
        let net = self.specification;
        let controls = |t: TransitionId| -> Option<Bag> {
            let copy = self.implementation.transitions.iter().find(|copy| copy.id == net.transition(t).id)?;
            Some(copy.pre[net.transition(t).pre.len()..].to_vec())
        };
        let [t, u] = witness.transitions;
        let theirs = controls(u)?;
        if !net.is_plain() || !controls(t)?.iter().any(|arc| theirs.contains(arc)) {
            return None;
        }
        let label = |t: TransitionId| net.transition(t).label.clone().unwrap_or_default();
        let whole = |t| Action::Whole { label: label(t) };
        let start = |t| Action::Start { label: label(t) };
        let trace = witness.trace.iter().copied();
        let (actions, side, finding): (Vec<_>, _, _) = if equivalence == Equivalence::St {
            let phases = trace.flat_map(|t| [start(t), Action::End { label: label(t), rank: None }]);
            (phases.chain([start(t)]).collect(), Side::Specification, Finding::Offers { action: start(u) })
        } else {
            let steps = vec![vec![whole(t), whole(u)]];
            (trace.map(whole).collect(), Side::Implementation, Finding::Refuses { steps })
        };
        let moves = actions.into_iter().map(|action| Move { action, led_by: None }).collect();
        Some(Counterexample { moves, side, finding })
    }
}
