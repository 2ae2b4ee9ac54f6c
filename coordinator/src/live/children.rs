//! The node processes of a local run.

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::process::{ExitStatus, Stdio};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use lsga_node::NodeId;
use lsga_node::shell::LAST_WORDS;
use lsga_planner::text::printable;
use rustix::process::{Pid, Resource, Rlimit, Signal};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::RunError;
use crate::faults::Injection;

const LINE_BYTES: u64 = 8192;
/// A life this long, or one in which the node took a step, clears its record.
const FAIR_LIFE: Duration = Duration::from_secs(5);
/// A death weighs more when the rest of the run has not moved either.
const STRIKES_IF_RUN_STOOD_STILL: u32 = 10;
const STRIKES_IF_RUN_MOVED: u32 = 2;
const MOST_STRIKES: u32 = 120;
const TERMINATION_PATIENCE: Duration = Duration::from_secs(2);

/// How to start a node that reads its launch from standard input. Its name is added as the last argument.
#[derive(Debug, Clone)]
pub struct NodeCommand {
    pub program: PathBuf,
    pub arguments: Vec<OsString>,
}

/// How far a node and the whole run have got.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Headway {
    pub node: u64,
    pub run: u64,
}

pub(super) struct Death {
    pub node: NodeId,
    status: io::Result<ExitStatus>,
    last_words: Option<String>,
}

struct Slot {
    name: String,
    launch: Vec<u8>,
    /// Present while the process lives.
    signals: Option<mpsc::UnboundedSender<Signal>>,
    held_down: bool,
    killed_on_purpose: bool,
    born: Instant,
    headway: Headway,
    strikes: u32,
    deaths_in_a_row: u32,
}

pub(super) struct Children {
    command: NodeCommand,
    slots: Vec<Slot>,
    lives: JoinSet<Death>,
}

impl Children {
    /// Takes each node's name and launch.
    pub fn start(command: NodeCommand, nodes: Vec<(String, Vec<u8>)>) -> Result<Self, RunError> {
        // Each child takes three descriptors, and the usual soft limit is 1,024.
        let files = rustix::process::getrlimit(Resource::Nofile);
        _ = rustix::process::setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files });
        let slot = |(name, launch)| Slot {
            name,
            launch,
            signals: None,
            held_down: false,
            killed_on_purpose: false,
            born: Instant::now(),
            headway: Headway::default(),
            strikes: 0,
            deaths_in_a_row: 0,
        };
        let mut children =
            Self { command, slots: nodes.into_iter().map(slot).collect(), lives: JoinSet::new() };
        (0..children.slots.len() as u32).try_for_each(|node| children.revive(NodeId(node)).map(drop))?;
        Ok(children)
    }

    /// Starts the node unless it is alive or held down, and says whether it did.
    pub fn revive(&mut self, node: NodeId) -> Result<bool, RunError> {
        let slot = &mut self.slots[node.index()];
        if slot.signals.is_some() || slot.held_down {
            return Ok(false);
        }
        let mut command = Command::new(&self.command.program);
        // In a group of its own, it does not get the terminal's Ctrl-C, and so can take part in the drain.
        command.args(&self.command.arguments).arg(&slot.name).process_group(0);
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn();
        let child =
            child.map_err(|error| RunError::Failed(format!("cannot start node {}: {error}", slot.name)))?;
        let (signals, received) = mpsc::unbounded_channel();
        (slot.signals, slot.born, slot.killed_on_purpose) = (Some(signals), Instant::now(), false);
        self.lives.spawn(attend(node, child, slot.launch.clone(), received));
        Ok(true)
    }

    pub fn inject(&mut self, injection: Injection) {
        let (node, signal) = match injection {
            Injection::Kill { node, .. } => (node, Signal::KILL),
            Injection::Pause(node, _) => (node, Signal::STOP),
            Injection::Unpause(node) => (node, Signal::CONT),
            Injection::Revive(node) => return self.slots[node.index()].held_down = false,
        };
        let slot = &mut self.slots[node.index()];
        if signal == Signal::KILL {
            (slot.held_down, slot.killed_on_purpose) = (true, true);
        }
        slot.signals.iter().for_each(|signals| _ = signals.send(signal));
    }

    pub fn poll_death(&mut self, cx: &mut Context<'_>) -> Option<Death> {
        match self.lives.poll_join_next(cx) {
            Poll::Ready(Some(Ok(death))) => Some(death),
            _ => None,
        }
    }

    /// An error means that the run must give up.
    pub fn bury(&mut self, death: Death, headway: Headway) -> Result<(), RunError> {
        let slot = &mut self.slots[death.node.index()];
        slot.signals = None;
        let (status, before) = (death.status?, std::mem::replace(&mut slot.headway, headway));
        if let Some(cause) = &death.last_words {
            return Err(RunError::Failed(format!("node {} cannot go on: {}", slot.name, printable(cause))));
        }
        if slot.killed_on_purpose {
            return Ok(());
        }
        if slot.born.elapsed() > FAIR_LIFE || headway.node > before.node {
            (slot.strikes, slot.deaths_in_a_row) = (0, 0);
        }
        slot.strikes +=
            if headway.run > before.run { STRIKES_IF_RUN_MOVED } else { STRIKES_IF_RUN_STOOD_STILL };
        slot.deaths_in_a_row += 1;
        if slot.strikes >= MOST_STRIKES {
            let (name, deaths) = (&slot.name, slot.deaths_in_a_row);
            let cause = format!(
                "node {name} keeps dying: {deaths} times in a row without a step, last with {status}"
            );
            return Err(RunError::Failed(cause));
        }
        tracing::warn!(node = slot.name, "died with {status}; starting it again");
        Ok(())
    }

    /// Returns when every child has ended.
    pub async fn end(mut self) {
        for signal in [Signal::TERM, Signal::CONT, Signal::KILL] {
            self.slots.iter().flat_map(|slot| &slot.signals).for_each(|signals| _ = signals.send(signal));
            if signal != Signal::TERM {
                _ = tokio::time::timeout(TERMINATION_PATIENCE, async {
                    while self.lives.join_next().await.is_some() {}
                })
                .await;
            }
        }
    }
}

/// Owns one child, so that no signal can go to its id after it is reaped. The child's standard input stays
/// open for its whole life: if this process is killed, the end of that pipe ends the child.
async fn attend(
    node: NodeId,
    mut child: Child,
    launch: Vec<u8>,
    mut signals: mpsc::UnboundedReceiver<Signal>,
) -> Death {
    let talk = tokio::spawn(talk(child.stdin.take(), child.stdout.take(), launch));
    let status = loop {
        tokio::select! {
            status = child.wait() => break status,
            Some(signal) = signals.recv() => {
                let process = child.id().and_then(|id| Pid::from_raw(id.cast_signed()));
                process.into_iter().for_each(|process| _ = rustix::process::kill_process(process, signal));
            }
        }
    };
    let last_words = tokio::time::timeout(Duration::from_millis(100), talk).await;
    Death { node, status, last_words: last_words.ok().and_then(Result::ok).flatten() }
}

/// Returns the child's last words, if it has any. Whatever else it prints comes from a Rust function that
/// is bound to an action, and goes to standard error.
async fn talk(input: Option<ChildStdin>, output: Option<ChildStdout>, launch: Vec<u8>) -> Option<String> {
    let (mut input, mut output) = (input?, BufReader::new(output?));
    _ = input.write_all(&launch).await;
    drop(launch);
    let mut line = Vec::new();
    while (&mut output).take(LINE_BYTES).read_until(b'\n', &mut line).await.is_ok_and(|read| read > 0) {
        if let Some((_, cause)) = String::from_utf8_lossy(&line).split_once(LAST_WORDS) {
            return Some(cause.trim_end().to_owned());
        }
        _ = io::Write::write_all(&mut io::stderr(), &line);
        line.clear();
    }
    None
}
