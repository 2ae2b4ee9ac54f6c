//! What each strategy does to a cluster, given what is known of it.

use lsga_net::{Net, PlaceId, TransitionId};
use serde::{Deserialize, Serialize};

use super::Strategy;
use crate::analysis::{Answer, ClusterFacts, Witness};
use crate::cluster::Cluster;

/// What a plan does to one cluster.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Treatment {
    /// One component, which changes nothing.
    Kept,
    /// One component, in which transitions that could overlap take turns.
    Serialised,
    /// The conflict replicating implementation.
    Replicated,
    /// One component chooses silently, and each action has a component of its own.
    Prechoice,
    /// Each transition is a component, and shared tokens go round them.
    BusyWait,
}

/// A firing sequence of the user's net, and transitions that it leaves enabled.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Evidence<T> {
    /// A firing sequence from the initial marking.
    pub trace: Vec<TransitionId>,
    /// The transitions that it leaves enabled.
    pub transitions: T,
}

impl<const N: usize> From<Witness<N>> for Evidence<[TransitionId; N]> {
    fn from(witness: Witness<N>) -> Self {
        Self { trace: witness.trace, transitions: witness.transitions }
    }
}

/// Why a cluster got its treatment.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reason {
    /// No visible transition is concurrent with itself or with another of the cluster.
    Sequential,
    /// No pure M and no concurrent pair that shares a place, so replication is exact.
    Safe,
    /// The middle transition is the rival of the other two.
    PureM(Evidence<[TransitionId; 3]>),
    /// Two concurrent transitions, or one twice, share a preplace.
    SharedPlace(Evidence<[TransitionId; 2]>),
    /// The cluster's one transition has no preplace.
    Source,
    /// Replication would be exact, but too large.
    TooLarge,
    /// The analysis ran out of budget.
    Undecided,
    /// The strategy leaves no choice.
    Strategy,
    /// The cluster has a per-case place. Each case has an instance of its one component.
    PerCase,
    /// The cluster has shared places alone, but with cases nothing is replicated.
    Cases,
    /// Replication would be exact, but the cluster has a timer, a timed transition or a failure branch.
    Whole,
    /// Its transitions are pinned to different nodes.
    Spread,
    /// These places have inhibitor or reset arcs, so all that touches them is one component under any strategy.
    Tested(Vec<PlaceId>),
}

/// What was done to one cluster of the user's net.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Decision {
    /// The cluster's transitions, in the user's net.
    pub transitions: Vec<TransitionId>,
    /// What was done to it.
    pub treatment: Treatment,
    /// Why that was done.
    pub reason: Reason,
    /// A concurrent pair with a visible member, if one was found.
    pub concurrent: Option<Evidence<[TransitionId; 2]>>,
}

impl Decision {
    pub(super) fn new(net: &Net, cluster: &Cluster, facts: ClusterFacts, strategy: Strategy) -> Self {
        let first = cluster.transitions[0];
        let is_silent = cluster.transitions.iter().all(|&t| net.transition(t).label.is_none());
        let is_source = cluster.places.is_empty();
        let has_rivals = cluster.transitions.len() > 1;
        let is_sequential = is_silent || facts.visibly_concurrent == Answer::No;
        let concurrent = match facts.visibly_concurrent {
            Answer::Yes(witness) => Some(witness.into()),
            _ if is_source && !is_silent => Some(Evidence { trace: Vec::new(), transitions: [first; 2] }),
            _ => None,
        };
        let safety = match (facts.pure_m, facts.shared_concurrent) {
            (Answer::Yes(witness), _) => Reason::PureM(witness.into()),
            (_, Answer::Yes(witness)) => Reason::SharedPlace(witness.into()),
            (Answer::No, Answer::No) => Reason::Safe,
            _ => Reason::Undecided,
        };
        let (treatment, reason) = match strategy {
            _ if !cluster.tested.is_empty() => {
                let treatment = if is_sequential { Treatment::Kept } else { Treatment::Serialised };
                (treatment, Reason::Tested(cluster.tested.clone()))
            }
            // The construction is not defined for a source transition: its clean-up would never end.
            Strategy::Replicate if !is_source => (Treatment::Replicated, safety),
            Strategy::Prechoice if has_rivals && !is_silent => (Treatment::Prechoice, Reason::Strategy),
            Strategy::BusyWait if has_rivals => (Treatment::BusyWait, Reason::Strategy),
            _ if is_sequential => (Treatment::Kept, Reason::Sequential),
            _ if is_source => (Treatment::Serialised, Reason::Source),
            Strategy::Auto if safety == Reason::Safe => (Treatment::Replicated, safety),
            Strategy::Auto => (Treatment::Serialised, safety),
            _ if concurrent.is_some() => (Treatment::Serialised, Reason::Strategy),
            _ => (Treatment::Serialised, Reason::Undecided),
        };
        Self { transitions: cluster.transitions.clone(), treatment, reason, concurrent }
    }

    /// Whether the treatment keeps all of the cluster's behaviour, or `None` if the analysis was undecided.
    pub fn exact(&self) -> Option<bool> {
        match (self.treatment, &self.reason) {
            (Treatment::Kept, _) | (_, Reason::Sequential | Reason::Safe) => Some(true),
            (_, Reason::Undecided) => None,
            (Treatment::Serialised, _) if self.concurrent.is_none() => None,
            _ => Some(false),
        }
    }
}
