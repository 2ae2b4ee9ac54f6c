//! State spaces, and the budgets that bound the work on them.

mod budget;
mod markings;

pub use budget::{Budget, Exhausted, Progress};
pub use markings::{MarkingId, Markings};
