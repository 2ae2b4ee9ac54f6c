//! A child process and its descendants, which end with this process however it ends.
//!
//! On Linux the kernel sees to that, with no process or thread to watch. Each group has a pipe whose two ends
//! stay in this process. Both are set to send SIGKILL to the group when the other closes (`O_ASYNC`,
//! `F_SETOWN` and `F_SETSIG` in fcntl(2)). A dying process closes one of them first, before its parent hears
//! of the death. The kernel refers to the group itself and not to its number, which may be used again.

use std::io;

use rustix::process::{Pid, Signal};
use tokio::process::{Child, Command};

use super::descriptors;

/// Dropping it kills every process in the group.
pub(super) struct ProcessGroup {
    /// The process that was started. The group has its id.
    pub leader: Child,
    kill_switch: kill_switch::KillSwitch,
}

impl ProcessGroup {
    /// Starts `command` in a new group. The calling thread must outlive it.
    pub fn spawn(mut command: Command) -> io::Result<Self> {
        command.process_group(0);
        descriptors::restore_limit_in(&mut command);
        let kill_switch = kill_switch::KillSwitch::install(&mut command)?;
        Ok(Self { leader: command.spawn()?, kill_switch })
    }

    /// Kills the group now, unless its leader has been reaped: the id may be another's by then.
    pub fn kill(&self) {
        if let Some(group) = self.leader.id().and_then(|id| Pid::from_raw(id.cast_signed())) {
            _ = rustix::process::kill_process_group(group, Signal::KILL);
        }
    }

    /// Lets the processes that a reaped leader left behind go on by themselves.
    pub fn detach(self) {
        self.kill_switch.disarm();
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        self.kill();
    }
}

#[cfg(target_os = "linux")]
#[expect(unsafe_code)]
mod kill_switch {
    use std::io::{self, PipeReader, PipeWriter};
    use std::os::fd::{AsRawFd, RawFd};

    use libc::c_int;
    use rustix::process::{Signal, set_parent_process_death_signal};
    use tokio::process::Command;

    /// From `asm-generic/fcntl.h`. The libc crate lacks it.
    const F_SETSIG: c_int = 10;

    pub struct KillSwitch(PipeReader, PipeWriter);

    impl KillSwitch {
        /// The child arms the switch itself, before its program starts, so it is never unguarded.
        pub fn install(command: &mut Command) -> io::Result<Self> {
            let (reader, writer) = io::pipe()?;
            let switch = Self(reader, writer);
            let ends = switch.ends();
            let arm = move || {
                let group = rustix::process::getpid().as_raw_nonzero().get();
                for end in ends {
                    fcntl(end, libc::F_SETOWN, -group)?;
                    fcntl(end, F_SETSIG, libc::SIGKILL)?;
                    fcntl(end, libc::F_SETFL, libc::O_ASYNC)?;
                }
                // This reaches the leader even if it moves to another group.
                Ok(set_parent_process_death_signal(Some(Signal::KILL))?)
            };
            // SAFETY: the closure only makes system calls and allocates nothing, as code after a fork must.
            unsafe { command.pre_exec(arm) };
            Ok(switch)
        }

        pub fn disarm(&self) {
            for end in self.ends() {
                _ = fcntl(end, libc::F_SETFL, 0);
            }
        }

        fn ends(&self) -> [RawFd; 2] {
            [self.0.as_raw_fd(), self.1.as_raw_fd()]
        }
    }

    fn fcntl(descriptor: RawFd, operation: c_int, argument: c_int) -> io::Result<()> {
        // SAFETY: each operation used here takes an integer, and touches no memory.
        match unsafe { libc::fcntl(descriptor, operation, argument) } {
            -1 => Err(io::Error::last_os_error()),
            _ => Ok(()),
        }
    }
}

/// Other systems cannot choose the signal, so there a group is killed only while its leader and this
/// process both live.
#[cfg(not(target_os = "linux"))]
mod kill_switch {
    pub struct KillSwitch;

    impl KillSwitch {
        pub fn install(_: &mut tokio::process::Command) -> std::io::Result<Self> {
            Ok(Self)
        }

        pub fn disarm(&self) {}
    }
}
