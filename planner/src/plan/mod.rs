//! Nets made distributed.

use serde::{Deserialize, Serialize};

use crate::net::{Bag, Net, TransitionId, index_type};

index_type!(
    /// An index into [`Plan::components`].
    ComponentId
);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Strategy {
    #[default]
    Auto,
    Replicate,
    Serialise,
    Prechoice,
    BusyWait,
}

/// What a transition of the implementation does for the user's net.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    /// Its firing is a firing of this transition of the user's net, visible or silent.
    Fires(TransitionId),
    /// A silent step. Without further user's firings, these run out.
    Protocol,
    /// A busy-wait step, which moves one token on from `consumer`, a transition of the implementation.
    /// These never run out.
    Pass { consumer: TransitionId },
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Component {
    /// Unique, and made from the user's names.
    pub name: String,
}

/// A net compiled into sequential components.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub strategy: Strategy,
    /// The user's net.
    pub source: Net,
    /// The implementation, without its control places.
    pub net: Net,
    /// For each transition of `net`.
    pub roles: Vec<Role>,
    pub components: Vec<Component>,
    /// For each transition of `net`.
    pub component_of_transition: Vec<ComponentId>,
    /// For each place of `net`. A preplace is always with its transitions.
    pub component_of_place: Vec<ComponentId>,
    /// For each place of `source`, one or more weighted sums over the places of `net`. Once the protocol
    /// steps have run out, each sum gives that place's tokens.
    pub decodings: Vec<Vec<Bag>>,
}
