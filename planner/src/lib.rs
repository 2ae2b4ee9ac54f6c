//! Nets, their file formats and analysis, and the plans that make them distributed.
//!
//! Nothing here knows tokio, sockets or clocks. The stable API is that of the `lsga` crate.

pub mod analysis;
pub mod cluster;
pub mod draw;
pub mod explore;
pub mod format;
mod input_error;
pub mod net;
pub mod placement;
pub mod plan;
pub mod text;
pub mod verify;

pub use input_error::InputError;
pub use net::{Bag, Net, PlaceId, Tokens, TransitionId};
