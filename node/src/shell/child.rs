//! A node that `lsga run` started, and that must not outlive it.

use std::io::{self, Write};
use std::os::fd::AsFd;

use tokio::net::unix::pipe;

use super::{Functions, Launch, ShellError};

/// On a child's standard output, this comes before the reason why starting it again cannot help.
pub const LAST_WORDS: &str = "\0lsga cannot go on: ";

/// Reads its launch from standard input, and ends when that pipe does. Says whether it ended well; if not,
/// the parent has been told why.
pub async fn run_as_child(functions: Functions) -> bool {
    let ended = run_until_orphaned(functions).await;
    if let Err(error) = &ended {
        _ = writeln!(io::stdout(), "{LAST_WORDS}{}", error.to_string().replace('\n', " "));
    }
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
    super::run(launch, functions, async { drop(tokio::io::copy(&mut pipe, &mut tokio::io::sink()).await) })
        .await
}
