//! Place/transition nets, with their firing rule, file formats and drawings.
//!
//! This is the lowest crate of lsga, and knows nothing of distribution. It also decodes and escapes text, and
//! reads files of cases, for the crates above it. The stable API is that of the `lsga` crate.

#![warn(missing_docs)]

mod caption;
mod condition;
pub mod draw;
mod firing;
pub mod format;
mod input_error;
mod net;
pub mod records;
pub mod text;
mod timing;

pub use condition::{Comparison, Condition, ConditionError};
pub use firing::{Count, FireError, FiringRule, Shortfall};
pub use input_error::InputError;
pub use net::{Bag, Colour, Net, Place, PlaceId, Point, Tokens, Transition, TransitionId, bag};
pub use timing::Timing;
