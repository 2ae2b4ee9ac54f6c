//! What can be asked of the analysis, and what it answers.

use lsga_net::TransitionId;

/// A firing sequence from the initial marking, and the transitions that it leaves enabled.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Witness<const N: usize> {
    /// The firings, in order.
    pub trace: Vec<TransitionId>,
    /// Those that the question was about.
    pub transitions: [TransitionId; N],
}

/// The answer to whether something can happen.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Answer<W> {
    /// It can, as this witness shows.
    Yes(W),
    /// It is proved that it cannot.
    No,
    /// The budget ran out first.
    Undecided,
}

impl<W> Answer<W> {
    /// Yes or no, if it is known.
    pub fn decided(&self) -> Option<bool> {
        match self {
            Self::Yes(_) => Some(true),
            Self::No => Some(false),
            Self::Undecided => None,
        }
    }

    /// The witness of a yes.
    pub fn witness(&self) -> Option<&W> {
        if let Self::Yes(witness) = self { Some(witness) } else { None }
    }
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
    /// Whether replication is safe, in every cluster. One with a tested place needs `visibly_concurrent` instead.
    Replication,
}
