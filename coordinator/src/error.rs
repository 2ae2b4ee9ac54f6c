//! Why a run fails, and whether starting again can help.

use std::io;

use lsga_net::InputError;
use lsga_node::NodeError;
use lsga_node::journal::JournalError;
use lsga_node::shell::ShellError;

/// Why a run could not start or go on. Names in these messages are printable already.
#[derive(Debug, thiserror::Error)]
pub enum RunError {
    /// A file of the user's is wrong.
    #[error(transparent)]
    Input(#[from] InputError),
    /// The request makes no sense for this run. Nothing was changed.
    #[error("{0}")]
    Usage(String),
    /// The run's own files cannot be used.
    #[error(transparent)]
    Journal(#[from] JournalError),
    /// The system refused something else, such as a socket.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The online check failed, which is a bug in lsga or a forged message.
    #[error("the run broke its guarantee: {0}")]
    Unsound(String),
    /// Any other cause, which the message names.
    #[error("{0}")]
    Failed(String),
}

/// Tells the errors that can pass by themselves, such as a busy port or a full disk, from those that need
/// a person. A deployed member is worth restarting only after the first kind.
pub trait Transient {
    /// Whether the same start may succeed later.
    fn is_transient(&self) -> bool;
}

impl Transient for io::Error {
    /// The ways in which a system can be short of something are many, so the lasting causes are the ones listed.
    fn is_transient(&self) -> bool {
        use io::ErrorKind as Kind;
        !matches!(
            self.kind(),
            Kind::NotFound
                | Kind::PermissionDenied
                | Kind::ReadOnlyFilesystem
                | Kind::AlreadyExists
                | Kind::NotADirectory
                | Kind::IsADirectory
                | Kind::InvalidFilename
                | Kind::InvalidInput
                | Kind::InvalidData
                | Kind::UnexpectedEof
                | Kind::Unsupported
                // Never from the system: this is how lsga wraps errors of its own.
                | Kind::Other
        )
    }
}

impl Transient for JournalError {
    fn is_transient(&self) -> bool {
        match self {
            Self::Locked { .. } | Self::DiskFull { .. } => true,
            Self::Io { source, .. } => source.is_transient(),
            _ => false,
        }
    }
}

impl Transient for ShellError {
    fn is_transient(&self) -> bool {
        match self {
            Self::Node(NodeError::Journal(error)) => error.is_transient(),
            Self::Io(error) => error.is_transient(),
            _ => false,
        }
    }
}

impl Transient for RunError {
    fn is_transient(&self) -> bool {
        match self {
            Self::Journal(error) => error.is_transient(),
            Self::Io(error) => error.is_transient(),
            _ => false,
        }
    }
}
