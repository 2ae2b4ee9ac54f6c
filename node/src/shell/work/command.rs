//! Runs the command of an action.

use std::path::Path;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::process::{Child, Command};

use super::fields::Outcome;
use super::output_file::{OutputFile, OutputFolder};
use super::{Firing, environment, within};
use crate::case::Data;
use crate::shell::output::Forwarder;
use crate::shell::process_group::ProcessGroup;

/// Two for its output, two for its group, and one to wait on. A case's data takes one more.
pub(super) const DESCRIPTORS: u32 = 5;

/// The program of a command or a worker, with its output piped.
pub(super) fn prepare(arguments: &[String], directory: Option<&Path>) -> Result<Command, String> {
    let (program, arguments) = arguments.split_first().ok_or("the command is empty")?;
    let mut command = Command::new(program);
    command.args(arguments).stdout(Stdio::piped()).stderr(Stdio::piped());
    if let Some(directory) = directory {
        command.current_dir(directory);
    }
    Ok(command)
}

/// Unless the command succeeds, its whole process group is killed, so that nothing runs beside a retry.
/// After a success, what it left in the background goes on.
pub(super) async fn run(
    mut command: Command,
    firing: &Firing,
    data: Option<&Data>,
    outputs: &OutputFolder,
    timeout: Option<Duration>,
) -> Outcome {
    command
        .env("LSGA_LABEL", &firing.label)
        .env("LSGA_TRANSITION", &firing.transition)
        .env("LSGA_KEY", &firing.key)
        .env("LSGA_NODE", &firing.node)
        .env("LSGA_ATTEMPT", firing.attempt.to_string())
        .stdin(Stdio::null());
    environment::give_colour(&mut command, &firing.colour);
    let case = firing.case.as_deref().zip(data);
    let output = case.map(|(key, data)| give_case(&mut command, key, data, outputs)).transpose()?;
    let program = command.as_std().get_program().to_string_lossy().into_owned();
    let mut group =
        ProcessGroup::spawn(command).map_err(|error| format!("cannot start {program}: {error}"))?;
    let stdout = Forwarder::start(group.leader.stdout.take().expect("it was piped"), <[u8]>::len);
    let stderr = Forwarder::start(group.leader.stderr.take().expect("it was piped"), <[u8]>::len);

    let ended = within(timeout, feed_and_wait(&mut group.leader, data)).await;
    if ended.is_err() {
        group.kill();
        // A timeout is reported on time, whatever standard error does.
        stdout.stop_backpressure();
        stderr.stop_backpressure();
    }
    let (_, last_error_line) = tokio::join!(stdout.finish(), stderr.finish());
    let status = ended?;
    // The error may end up in a case's data, which is no place for this machine's paths.
    let program = program.rsplit('/').next().unwrap_or_default();
    if status.success() {
        let fields = output.as_ref().map_or(Ok(None), OutputFile::read)?;
        group.detach();
        Ok(fields)
    } else if last_error_line.is_empty() {
        Err(format!("{program} failed ({status})").into())
    } else {
        Err(format!("{program} failed ({status}): {last_error_line}").into())
    }
}

fn give_case(
    command: &mut Command,
    key: &str,
    data: &Data,
    outputs: &OutputFolder,
) -> Result<OutputFile, String> {
    let output =
        outputs.create_file().map_err(|error| format!("cannot make a file for the result: {error}"))?;
    environment::forget_inherited_case(command);
    command
        .env(environment::CASE, key)
        .env(environment::OUTPUT, output.path())
        .envs(environment::variables(data))
        .stdin(Stdio::piped());
    Ok(output)
}

async fn feed_and_wait(child: &mut Child, data: Option<&Data>) -> Result<ExitStatus, String> {
    let input = child.stdin.take().zip(data);
    let feed = async {
        if let Some((mut stdin, data)) = input {
            // A command need not read its input. The newline is for a shell's `read`.
            _ = stdin.write_all(data.as_json().as_bytes()).await;
            _ = stdin.write_all(b"\n").await;
        }
        std::future::pending().await
    };
    tokio::select! {
        status = child.wait() => status.map_err(|error| error.to_string()),
        never = feed => never,
    }
}
