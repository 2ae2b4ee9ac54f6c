//! One process of a run: the firing engine, its journal, its links and its actions.
//!
//! [`Node`] does no I/O of its own. The [`shell`] drives it with real sockets and files, and the
//! simulator with virtual ones. The stable API is that of the `lsga` crate.

mod backlog;
pub mod codec;
pub mod credentials;
mod engine;
pub mod events;
mod history;
mod job;
pub mod journal;
mod links;
mod node;
pub mod program;
mod reporter;
#[cfg(feature = "sabotage")]
pub mod sabotage;
pub mod shell;
pub mod spec;
mod state;
pub mod transport;
pub mod wire;

pub use backlog::Backlog;
pub use history::{Epoch, Mark};
pub use job::{Failure, Job, Retry};
pub use node::{Node, NodeError};
pub use program::NodeId;

/// Nanoseconds since 1970. As a hybrid logical clock it never falls, and it passes every clock heard of.
pub type Clock = u64;

/// The time that `duration` after `clock` is.
pub fn after(clock: Clock, duration: std::time::Duration) -> Clock {
    clock.saturating_add(u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX))
}
