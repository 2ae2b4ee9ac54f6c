//! One process of a run: the firing engine, its journal, its links and its actions.
//!
//! [`Node`] does no I/O of its own. The [`shell`] drives it with real sockets and files, and the
//! simulator with virtual ones. The stable API is that of the `lsga` crate.

#![warn(missing_docs)]

mod backlog;
pub mod case;
mod case_links;
mod clock_check;
pub mod codec;
pub mod credentials;
mod engine;
mod error;
pub mod events;
mod gap;
pub mod handover;
mod history;
mod job;
pub mod journal;
mod links;
mod node;
pub mod program;
mod reporter;
pub mod request;
#[cfg(feature = "sabotage")]
pub mod sabotage;
pub mod shell;
pub mod spec;
mod state;
mod store;
mod time;
pub mod transport;
pub mod wire;

pub use backlog::Backlog;
pub use error::NodeError;
pub use gap::Gap;
pub use history::{Epoch, Mark};
pub use job::{Failure, Job, JobCase, Jobs, Retry, Serial};
pub use node::{Node, labels_with_held_work};
pub use program::NodeId;
pub use time::{Clock, WallTime, earliest};

/// Frozen types of format 1 that the coordinator's journal holds too.
pub mod format1 {
    pub use crate::state::format1::{Backlog, Mark, RunIdentity};
}
