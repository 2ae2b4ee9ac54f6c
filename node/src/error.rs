//! Why a node stops.

use crate::journal::JournalError;

const REMEDY: &str = "Going on could double tokens; put the latest journal back, or start a new run";

/// Why a node cannot go on. Starting it again does not help until the cause is mended.
#[derive(Debug, thiserror::Error)]
pub enum NodeError {
    /// The journal cannot be read or written.
    #[error(transparent)]
    Journal(#[from] JournalError),
    /// The journal is sound, but not this node's.
    #[error("{journal} belongs to another {what}; give this node its own directory, or a new one")]
    Foreign {
        /// The file.
        journal: String,
        /// "plan", "run" or "node".
        what: &'static str,
    },
    /// Another member remembers a journal that is gone.
    #[error(
        "{journal} was wiped or replaced: {witness} has heard from an earlier journal of this node. {REMEDY}"
    )]
    Wiped {
        /// The file.
        journal: String,
        /// Who remembers.
        witness: &'static str,
    },
    /// Another member has seen more of the journal than it holds.
    #[error("{journal} was rolled back: {witness} has seen later firings than it holds. {REMEDY}")]
    RolledBack {
        /// The file.
        journal: String,
        /// Who has seen more.
        witness: &'static str,
    },
    /// Going on would trace an action as fired whose work was never done.
    #[error(
        "an action {0:?} has begun and not ended, but the configuration now gives it no work. Put its work \
         back, or count it as fired all the same with --skip-held {0:?}"
    )]
    DroppedWork(String),
    /// The net has outgrown 64 bits.
    #[error("{place} would hold more than {} tokens", u64::MAX)]
    Overflow {
        /// Described by a transition next to it, since a node knows no place by name.
        place: String,
    },
    /// Logical clocks could not pass the system clock.
    #[error("the system clock is past the year 2200; set it right, and start again")]
    ClockOutOfRange,
    /// The node's part of an import was edited or damaged.
    #[error("the node's import is not valid: {0}")]
    Import(String),
    /// `node.json` was edited or damaged.
    #[error("the node's program is not valid: {0}")]
    Program(String),
}
