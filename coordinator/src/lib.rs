//! Starts and watches a run: launch, trace merge, termination, faults, the dashboard and deployment.
//!
//! The [`supervisor`] does no I/O of its own. [`live`] drives it with real processes and sockets, and
//! [`simulation`] with virtual ones. The stable API is that of the `lsga` crate.

pub mod actions;
pub mod api;
pub mod deploy;
mod error;
pub mod faults;
pub mod layout;
pub mod live;
mod quantity;
pub mod setup;
pub mod simulation;
pub mod summary;
pub mod supervisor;
mod toml_file;
pub mod trace;
pub mod views;
mod wording;

pub use error::{RunError, Transient};
pub use quantity::{parse_bytes, parse_duration};
