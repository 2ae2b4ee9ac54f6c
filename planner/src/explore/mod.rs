//! State spaces, and the budgets that bound the work on them.

pub(crate) mod arcs;
mod budget;
pub(crate) mod game;
mod hash_index;
mod markings;
pub(crate) mod search;
mod space;
mod system;
pub(crate) mod tested;
pub(crate) mod tree;

pub use budget::{Budget, Exhausted, Progress};
pub use markings::{MarkingId, Markings};
pub use space::{Ending, Growth, StateSpace, explore};
pub use system::{Semantics, SystemError, TransitionSystem};
