//! A node that `lsga run` started, and that must not outlive it.

use std::io::{self, Write};
use std::os::fd::AsFd;

use tokio::net::unix::pipe;

use super::{Functions, Launch, ShellError};

/// On a child's standard output, this says that the node has stopped, and will exit once its queued output
/// is written. If it failed in a way that a restart cannot mend, the cause follows on the same line.
pub const EXIT_MARKER: &str = "\0lsga node exits: ";

/// Reads its launch from standard input, and ends when that pipe does. Says whether it ended well; if not,
/// the parent has been told why.
pub async fn run_as_child(functions: Functions) -> bool {
    let ended = run_until_orphaned(functions).await;
    let cause = ended.as_ref().err().map(ShellError::to_string).unwrap_or_default();
    _ = writeln!(io::stdout(), "{EXIT_MARKER}{}", cause.replace('\n', " "));
    ended.is_ok()
}

async fn run_until_orphaned(functions: Functions) -> Result<(), ShellError> {
    // This also reaches a node that is stopped, and so cannot notice the pipe.
    #[cfg(target_os = "linux")]
    rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL))
        .map_err(io::Error::from)?;
    let launch = Launch::from_pipe(io::stdin())?;
    // A thread for this would make every system call and allocation of the node a little dearer.
    let mut pipe = pipe::Receiver::from_owned_fd(io::stdin().as_fd().try_clone_to_owned()?)?;
    let parent_gone = async { drop(tokio::io::copy(&mut pipe, &mut tokio::io::sink()).await) };
    super::run(launch, functions, parent_gone).await
}
