//! Runs the command of an action.

use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use tokio::process::Command;

use super::{Firing, within};
use crate::shell::output::Forwarder;
use crate::shell::process_group::ProcessGroup;

/// Two for its output, two for its group, and one to wait on.
pub(super) const DESCRIPTORS: u32 = 5;

/// Unless the command succeeds, its whole process group is killed, so that nothing runs beside a retry.
/// After a success, what it left in the background goes on.
pub(super) async fn run(
    arguments: &[String],
    directory: Option<&Path>,
    firing: &Firing,
    timeout: Option<Duration>,
) -> Result<(), String> {
    let (program, arguments) = arguments.split_first().ok_or("the command is empty")?;
    let mut command = Command::new(program);
    command
        .args(arguments)
        .env("LSGA_LABEL", &firing.label)
        .env("LSGA_TRANSITION", &firing.transition)
        .env("LSGA_KEY", &firing.key)
        .env("LSGA_NODE", &firing.node)
        .env("LSGA_ATTEMPT", firing.attempt.to_string())
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    if let Some(directory) = directory {
        command.current_dir(directory);
    }
    let mut group =
        ProcessGroup::spawn(command).map_err(|error| format!("cannot start {program}: {error}"))?;
    let stdout = Forwarder::start(group.leader.stdout.take().expect("it was piped"), <[u8]>::len);
    let stderr = Forwarder::start(group.leader.stderr.take().expect("it was piped"), <[u8]>::len);

    let ended = within(timeout, async { group.leader.wait().await.map_err(|error| error.to_string()) }).await;
    if ended.is_err() {
        group.kill();
        // A timeout is reported on time, whatever standard error does.
        stdout.stop_backpressure();
        stderr.stop_backpressure();
    }
    let (_, last_error_line) = tokio::join!(stdout.finish(), stderr.finish());
    let status = ended?;
    if status.success() {
        group.detach();
        Ok(())
    } else if last_error_line.is_empty() {
        Err(format!("{program} failed ({status})"))
    } else {
        Err(format!("{program} failed ({status}): {last_error_line}"))
    }
}
