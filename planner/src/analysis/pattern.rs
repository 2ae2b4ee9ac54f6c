//! What the analysis looks for in a marking.

use lsga_net::{Bag, PlaceId, TransitionId, bag};

use super::findings::Questions;
use super::part::{LocalCluster, Part};
use crate::explore::arcs::{Arcs, BagRef, tokens_in};

/// Something that a marking may allow, and that would answer a question with yes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Pattern {
    Pair([TransitionId; 2]),
    PureM([TransitionId; 3]),
    Overfull(PlaceId),
}

impl Pattern {
    /// The least marking that allows it. A count too large to hold is rounded down.
    pub fn target(self, arcs: &Arcs) -> Bag {
        match self {
            Self::Pair([t, u]) => bag(arcs.pre(t).iter().chain(arcs.pre(u)).copied()),
            Self::PureM(transitions) => enabling_each(arcs, &transitions),
            Self::Overfull(place) => vec![(place, 2)],
        }
    }

    /// Those that must be enabled.
    pub fn transitions(&self) -> &[TransitionId] {
        match self {
            Self::Pair(pair) => pair,
            Self::PureM(triple) => triple,
            Self::Overfull(_) => &[],
        }
    }

    /// Whether every marking that covers the target inhibits one of its transitions.
    pub fn is_inhibited(self, arcs: &Arcs, target: &BagRef) -> bool {
        let mut inhibitors = self.transitions().iter().flat_map(|&t| arcs.inhibitors(t));
        inhibitors.any(|&(place, weight)| tokens_in(target, place) >= weight)
    }

    pub fn local_cluster(self, part: &Part) -> LocalCluster {
        match self {
            Self::Pair([t, _]) | Self::PureM([t, ..]) => part.cluster_of_transition[t.index()],
            Self::Overfull(place) => part.cluster_of_place[place.index()],
        }
    }

    pub fn answers(self, part: &Part) -> Questions {
        match self {
            Self::Pair([t, u]) => {
                Questions::of_pair([t, u].map(|t| part.is_visible[t.index()]), part.share_preplace(t, u))
            }
            Self::PureM(_) => Questions::PURE_M,
            Self::Overfull(_) => Questions::OVERFULL,
        }
    }
}

/// The least marking that enables each of the transitions, though perhaps not together.
pub(super) fn enabling_each(arcs: &Arcs, transitions: &[TransitionId]) -> Bag {
    let mut union: Bag = transitions.iter().flat_map(|&t| arcs.pre(t)).copied().collect();
    union.sort_unstable_by_key(|&(place, weight)| (place, std::cmp::Reverse(weight)));
    union.dedup_by_key(|arc| arc.0);
    union
}
