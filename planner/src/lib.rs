//! The theory of *On Characterising Distributability*: which nets can be distributed, the plans that do it,
//! and the proof that a plan behaves as its net does. `docs/theory.md` maps the paper to these modules.
//!
//! Nothing here knows tokio, sockets or clocks. The stable API is that of the `lsga` crate.

#![warn(missing_docs)]

pub mod analysis;
pub mod cases;
pub mod cluster;
pub mod explore;
pub mod placement;
pub mod plan;
pub mod verify;
