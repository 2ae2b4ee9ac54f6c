//! How a command ends.

use std::fmt::Display;
use std::io;

use lsga_coordinator::RunError;
use lsga_net::InputError;

/// The exit codes that scripts rely on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    /// Done, or the answer is yes.
    Yes = 0,
    /// The answer is no.
    No = 1,
    /// Bad input or usage.
    BadInput = 2,
    /// Undecided within the budget.
    Undecided = 3,
    /// The run failed.
    RunFailed = 4,
    /// A deployed member met a cause that can pass, and should be restarted. It is `EX_TEMPFAIL` of sysexits.
    TryAgain = 75,
}

/// An end with a message for standard error. Names in it must already be printable.
#[derive(Debug)]
pub struct Failure {
    pub exit: Exit,
    pub message: String,
}

/// What every command returns.
pub type Outcome = Result<Exit, Failure>;

impl Failure {
    /// A failure with this code and message.
    pub fn new(exit: Exit, message: impl Display) -> Self {
        Self { exit, message: message.to_string() }
    }
}

impl From<InputError> for Failure {
    fn from(error: InputError) -> Self {
        Self::new(Exit::BadInput, error)
    }
}

impl From<RunError> for Failure {
    fn from(error: RunError) -> Self {
        let is_users = matches!(error, RunError::Input(_) | RunError::Usage(_));
        Self::new(if is_users { Exit::BadInput } else { Exit::RunFailed }, error)
    }
}

/// For writes to standard output. A reader that has seen enough, like `head`, is no fault.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::new(Exit::Yes, ""),
            _ => Self::new(Exit::BadInput, format!("cannot write the output: {error}")),
        }
    }
}
