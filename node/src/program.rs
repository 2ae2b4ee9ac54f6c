//! The part of a plan that one node runs. All indices are the node's own.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::case::CaseKey;

/// A number of tokens in a place, or on an arc.
pub type Tokens = u64;
/// The tokens that were ever sent to a place. It is wider than a place, which a cycle may fill many times.
pub type Total = u128;

/// Declares an index type, so that one kind of index cannot stand in for another.
macro_rules! index_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(pub u32);

        impl $name {
            /// For indexing a list.
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

index_type!(
    /// A member of a run: a node by its number, or the coordinator.
    NodeId
);
index_type!(
    /// An index into [`Program::marking`].
    LocalPlace
);
index_type!(
    /// An index into [`Program::transitions`].
    LocalTransition
);
index_type!(
    /// An index into [`Program::channels`].
    ChannelId
);
index_type!(
    /// An index into a [`Channel`]'s `outbound` or `inbound`.
    Slot
);

index_type!(
    /// A place that exists once for each case. Unlike the others, this is its index in the user's net.
    CasePlace
);

impl NodeId {
    /// The one member that is not a node.
    pub const COORDINATOR: Self = Self(u32::MAX);
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::COORDINATOR { f.write_str("coordinator") } else { write!(f, "node-{}", self.0) }
    }
}

/// A multiset of places, in ascending order.
pub type Bag = Vec<(LocalPlace, Tokens)>;
/// A multiset of per-case places, in ascending order.
pub type CaseBag = Vec<(CasePlace, Tokens)>;

/// What a transition of the plan stands for.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// Fires a transition of the user's net. A silent one has no label.
    User {
        /// Its id in the user's net.
        id: String,
        /// The label that its action is bound to. All colours of a transition may share one.
        label: Option<String>,
    },
    /// A silent step that the plan has added.
    Protocol,
    /// A busy-wait step, which moves a token on. Its consumer wants `keeps` such tokens, and waiting for
    /// more is worth while only when `waits_for` is there.
    Pass {
        /// The weight of its consumer's arc.
        keeps: Tokens,
        /// The tokens that its consumer takes first.
        waits_for: Bag,
    },
}

/// When a transition of a timed net fires.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Timing {
    /// After a time that is drawn uniformly from an interval.
    Uniform {
        /// The shortest wait.
        earliest: Duration,
        /// How much longer the longest is.
        spread: Duration,
    },
    /// After an exponentially distributed time.
    Exponential {
        /// Firings in a second, for each server at work.
        rate: f64,
        /// How many enablings are served at once, or `None` for all of them.
        servers: Option<u32>,
    },
    /// At once, and before the other transitions of its component.
    Immediate {
        /// Its share of the choice among the enabled ones of its priority.
        weight: f64,
        /// A higher one goes first.
        priority: u32,
    },
}

/// Which binding of a coloured transition a transition is.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Colour {
    /// The label of this binding alone: `eat(3)`.
    pub own_label: String,
    /// The label that all bindings share: `eat`.
    pub shared_label: String,
    /// The value of each variable.
    pub binding: BTreeMap<String, String>,
}

/// A transition of the plan, as its node has it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Transition {
    /// What it stands for.
    pub kind: Kind,
    /// Its component's index in the plan.
    pub component: u32,
    /// Its plain preplaces.
    pub pre: Bag,
    /// Its plain postplaces.
    pub post: Bag,
    /// Its per-case preplaces. It fires for a case if it has any.
    #[serde(default)]
    pub case_pre: CaseBag,
    /// Its per-case postplaces.
    #[serde(default)]
    pub case_post: CaseBag,
    /// It is disabled while one of these plain places holds that many tokens or more.
    #[serde(default)]
    pub inhibitors: Bag,
    /// The plain places that it empties before it posts.
    #[serde(default)]
    pub resets: Vec<LocalPlace>,
    /// Its time from the net's file.
    #[serde(default)]
    pub timing: Option<Timing>,
    /// Present if it was unfolded from a coloured transition.
    #[serde(default)]
    pub colour: Option<Box<Colour>>,
}

/// What a node knows of a per-case place that it has, or posts to.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct CasePlaceRule {
    /// Where its tokens go: to the node that takes from it, or for an end place to the coordinator.
    pub destination: NodeId,
    /// How many shards that node has, from `destination` on.
    pub shards: u32,
    /// The other members that may send this node tokens for it.
    pub senders: Vec<NodeId>,
    /// The plain tokens that go back for each token that a cancellation removes here.
    pub refund: Bag,
}

impl CasePlaceRule {
    /// Who gets the place's tokens of the case with this key.
    pub fn destination_for(&self, key: &CaseKey) -> NodeId {
        match self.shards {
            0 | 1 => self.destination,
            count => NodeId(self.destination.0.saturating_add(key.shard(count))),
        }
    }
}

impl Transition {
    /// Whether it fires for one case at a time.
    pub fn is_per_case(&self) -> bool {
        !self.case_pre.is_empty()
    }

    /// Whether it has an inhibitor or a reset arc.
    pub fn has_extended_arcs(&self) -> bool {
        !self.inhibitors.is_empty() || !self.resets.is_empty()
    }

    /// Its own label, or else its id.
    pub fn name(&self) -> &str {
        if let Some(colour) = &self.colour {
            return &colour.own_label;
        }
        match &self.kind {
            Kind::User { id, label } => label.as_ref().unwrap_or(id),
            _ => "a protocol step",
        }
    }

    /// Whether it fires a transition of the user's net.
    pub fn is_users(&self) -> bool {
        matches!(self.kind, Kind::User { .. })
    }

    /// Whether `label` is its own, or the one that it shares with its other colours.
    pub fn has_label(&self, label: &str) -> bool {
        match &self.colour {
            Some(colour) => colour.own_label == label || colour.shared_label == label,
            None => self.label() == Some(label),
        }
    }

    /// The label that its action is bound to, unless it is silent.
    pub fn label(&self) -> Option<&str> {
        match &self.kind {
            Kind::User { label, .. } => label.as_deref(),
            _ => None,
        }
    }
}

/// The tokens that may travel between this node and one peer. Messages name a place by its slot in these
/// lists, so a peer has no way to post to any other.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Channel {
    /// The other end.
    pub peer: NodeId,
    /// Output places. Nothing here consumes from them, so their tokens are the running totals.
    pub outbound: Vec<LocalPlace>,
    /// In the order of the peer's `outbound`.
    pub inbound: Vec<LocalPlace>,
}

/// One node's places, transitions and channels.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Program {
    /// By place, its initial tokens.
    pub marking: Vec<Tokens>,
    /// In the plan's order.
    pub transitions: Vec<Transition>,
    /// In ascending order of peers.
    pub channels: Vec<Channel>,
    /// Empty in a run without cases.
    #[serde(default)]
    pub case_places: BTreeMap<CasePlace, CasePlaceRule>,
}

impl Program {
    /// The channel that this node shares with `peer`, if the plan gives them one.
    pub fn channel_to(&self, peer: NodeId) -> Option<ChannelId> {
        let index = self.channels.binary_search_by_key(&peer, |channel| channel.peer).ok()?;
        Some(ChannelId(index as u32))
    }

    /// The channel with this index.
    pub fn channel(&self, id: ChannelId) -> &Channel {
        &self.channels[id.index()]
    }

    /// The transition with this index.
    pub fn transition(&self, id: LocalTransition) -> &Transition {
        &self.transitions[id.index()]
    }

    /// The index of each transition.
    pub fn transition_ids(&self) -> impl Iterator<Item = LocalTransition> + use<> {
        (0..self.transitions.len() as u32).map(LocalTransition)
    }

    /// Whether some transition waits for a time from the net's file.
    pub fn is_timed(&self) -> bool {
        self.transitions.iter().any(|transition| transition.timing.is_some())
    }

    /// By place, whether it is an output place.
    pub(crate) fn output_flags(&self) -> Vec<bool> {
        let mut flags = vec![false; self.marking.len()];
        for place in self.channels.iter().flat_map(|channel| &channel.outbound) {
            flags[place.index()] = true;
        }
        flags
    }

    /// Names a place by a user's transition next to it.
    pub(crate) fn describe_place(&self, place: LocalPlace) -> String {
        let has_place = |bag: &Bag| bag.iter().any(|&(other, _)| other == place);
        let described = self.transitions.iter().find_map(|transition| match &transition.kind {
            Kind::User { id, .. } if has_place(&transition.post) => {
                Some(format!("a place that {id:?} fills"))
            }
            Kind::User { id, .. } if has_place(&transition.pre) => Some(format!("a preplace of {id:?}")),
            _ => None,
        });
        described.unwrap_or_else(|| "a place".into())
    }

    pub(crate) fn validate(&self) -> Result<(), String> {
        let mut is_output = vec![false; self.marking.len()];
        for place in self.channels.iter().flat_map(|channel| &channel.outbound) {
            match is_output.get_mut(place.index()) {
                Some(flag @ false) => *flag = true,
                _ => return Err(format!("output place {} is unknown or listed twice", place.0)),
            }
        }
        let is_own = |place: &LocalPlace| is_output.get(place.index()) == Some(&false);
        let is_ascending = |bag: &Bag| bag.is_sorted_by(|a, b| a.0 < b.0);
        for (index, transition) in self.transitions.iter().enumerate() {
            let waits_for = match &transition.kind {
                Kind::Pass { waits_for, .. } => waits_for.as_slice(),
                _ => &[],
            };
            let is_sound = transition.pre.iter().chain(waits_for).all(|(place, _)| is_own(place))
                && transition.inhibitors.iter().all(|(place, _)| is_own(place))
                && transition.resets.iter().all(is_own)
                && transition.post.iter().all(|(place, _)| place.index() < self.marking.len())
                && is_ascending(&transition.pre)
                && is_ascending(&transition.post)
                && transition
                    .case_pre
                    .iter()
                    .chain(&transition.case_post)
                    .all(|(place, _)| self.case_places.contains_key(place));
            if !is_sound {
                return Err(format!("transition {index} has an arc to a place that it cannot use"));
            }
            if let Some(Timing::Exponential { rate: number, .. } | Timing::Immediate { weight: number, .. }) =
                transition.timing
                && !(number.is_finite() && number > 0.0)
            {
                return Err(format!("transition {index} has a rate or a weight that is not above zero"));
            }
        }
        if !self.channels.iter().all(|channel| channel.inbound.iter().all(is_own)) {
            return Err("a channel leads to a place that this node does not own".into());
        }
        let mut refunds = self.case_places.values().flat_map(|rule| &rule.refund);
        if !refunds.all(|(place, _)| place.index() < self.marking.len()) {
            return Err("a refund goes to an unknown place".into());
        }
        if !self.channels.is_sorted_by(|a, b| a.peer < b.peer) {
            return Err("the channels are out of order".into());
        }
        Ok(())
    }
}
