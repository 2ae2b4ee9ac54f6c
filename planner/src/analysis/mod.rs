//! What can happen in a net: concurrency, structural conflict and the pure M.

use crate::cluster::Clusters;
use crate::explore::{Budget, Exhausted, MarkingId, Markings};
use crate::net::{Net, TransitionId};

/// A firing sequence from the initial marking, and the transitions that it leaves enabled.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Witness<const N: usize> {
    pub trace: Vec<TransitionId>,
    pub transitions: [TransitionId; N],
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Answer<W> {
    Yes(W),
    No,
    Undecided,
}

/// What the planner needs to know of one cluster.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ClusterFacts {
    /// A visible transition is concurrent with itself or with another of the cluster.
    pub visibly_concurrent: Answer<Witness<2>>,
    /// Two concurrent transitions, or one twice, share a preplace.
    pub shared_concurrent: Answer<Witness<2>>,
    /// A fully reachable pure M, as `[t, u, v]` with `u` in the middle.
    pub pure_m: Answer<Witness<3>>,
}

/// Which questions a plan depends on. The others may be left undecided.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Need {
    /// Only `visibly_concurrent`.
    Concurrency,
    /// `visibly_concurrent`, and where that is not refuted, whether replication is safe.
    Auto,
    /// Whether replication is safe, in every cluster.
    Replication,
}

/// The facts of each cluster, within a fixed budget of work, so that one net always gives one answer.
pub fn survey(net: &Net, clusters: &Clusters, _need: Need) -> Vec<ClusterFacts> {
    let open = ClusterFacts {
        visibly_concurrent: Answer::Undecided,
        shared_concurrent: Answer::Undecided,
        pure_m: Answer::Undecided,
    };
    let mut facts = vec![open; clusters.list.len()];
    let complete =
        enumerate(net, clusters, &mut facts, &mut Budget::unlimited().with_work(50_000_000)).is_ok();
    for (facts, cluster) in facts.iter_mut().zip(&clusters.list) {
        let is_silent = cluster.transitions.iter().all(|&t| net.transition(t).label.is_none());
        facts.visibly_concurrent.refute_if(complete || is_silent);
        facts.shared_concurrent.refute_if(complete || cluster.places.is_empty());
        facts.pure_m.refute_if(complete || cluster.places.len() < 2 || cluster.transitions.len() < 3);
    }
    facts
}

impl<W> Answer<W> {
    fn refute_if(&mut self, is_refuted: bool) {
        if is_refuted && matches!(self, Self::Undecided) {
            *self = Self::No;
        }
    }

    fn confirm_if(&mut self, is_seen: bool, witness: impl FnOnce() -> W) {
        if is_seen && matches!(self, Self::Undecided) {
            *self = Self::Yes(witness());
        }
    }
}

fn enumerate(
    net: &Net,
    clusters: &Clusters,
    facts: &mut [ClusterFacts],
    budget: &mut Budget,
) -> Result<(), Exhausted> {
    let (mut marking, mut seen) = (net.initial_marking(), Markings::new(net.places.len()));
    seen.intern(&marking);
    let mut parents: Vec<Option<(MarkingId, TransitionId)>> = vec![None];
    let pre = |t: TransitionId| &net.transition(t).pre;
    let shares = |t, u| pre(t).iter().any(|a| pre(u).iter().any(|b| a.0 == b.0));
    let mut next = 0;
    while next < seen.len() {
        let id = MarkingId::new(next);
        next += 1;
        seen.read(id, &mut marking);
        budget.spend(marking.len() + net.transitions.len())?;
        for (cluster, facts) in clusters.list.iter().zip(&mut *facts) {
            let mut enabled = cluster.transitions.clone();
            enabled.retain(|&t| net.transition(t).is_enabled(&marking));
            let trace = || {
                let steps = std::iter::successors(parents[id.index()], |step| parents[step.0.index()]);
                steps.map(|step| step.1).collect::<Vec<_>>().into_iter().rev().collect()
            };
            for (t, v) in enabled.iter().flat_map(|&t| enabled.iter().map(move |&v| (t, v))) {
                budget.spend(20 + enabled.len())?;
                let both = crate::net::bag(pre(t).iter().chain(pre(v)).copied());
                if both.iter().all(|&(place, weight)| marking[place.index()] >= weight) {
                    let pair = || Witness { trace: trace(), transitions: [t, v] };
                    facts.visibly_concurrent.confirm_if(net.transition(t).label.is_some(), pair);
                    facts.shared_concurrent.confirm_if(shares(t, v), pair);
                    for &u in enabled.iter().filter(|&&u| shares(t, u) && shares(u, v)) {
                        facts
                            .pure_m
                            .confirm_if(!shares(t, v), || Witness { trace: trace(), transitions: [t, u, v] });
                    }
                }
            }
            for t in enabled {
                budget.spend(20 + marking.len())?;
                let mut after = marking.clone();
                pre(t).iter().for_each(|&(place, weight)| after[place.index()] -= weight);
                for &(place, weight) in &net.transition(t).post {
                    after[place.index()] =
                        after[place.index()].checked_add(weight).ok_or(Exhausted::Memory)?;
                }
                if seen.intern(&after).1 {
                    parents.push(Some((id, t)));
                }
            }
        }
    }
    Ok(())
}
