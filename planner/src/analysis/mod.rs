//! What can happen in a net: concurrency, structural conflict and the pure M.

use crate::cluster::Clusters;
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
pub fn survey(_net: &Net, clusters: &Clusters, _need: Need) -> Vec<ClusterFacts> {
    let undecided = ClusterFacts {
        visibly_concurrent: Answer::Undecided,
        shared_concurrent: Answer::Undecided,
        pure_m: Answer::Undecided,
    };
    vec![undecided; clusters.list.len()]
}
