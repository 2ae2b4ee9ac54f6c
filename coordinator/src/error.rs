use std::io;

use lsga_node::journal::JournalError;
use lsga_planner::InputError;

/// Why a run could not start or go on. Names in these messages are printable already.
#[derive(Debug, thiserror::Error)]
pub enum RunError {
    #[error(transparent)]
    Input(#[from] InputError),
    /// The request makes no sense for this run. Nothing was changed.
    #[error("{0}")]
    Usage(String),
    #[error(transparent)]
    Journal(#[from] JournalError),
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The online check failed, which is a bug in lsga or a forged message.
    #[error("the run broke its guarantee: {0}")]
    Unsound(String),
    #[error("{0}")]
    Failed(String),
}
