//! The node processes of a local run.

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::process::{ExitStatus, Stdio};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use lsga_net::text::printable;
use lsga_node::NodeId;
use lsga_node::shell::output::Forwarder;
use lsga_node::shell::{EXIT_MARKER, descriptors};
use rustix::process::{Pid, Signal};
use tokio::io::AsyncWriteExt;
use tokio::process::{Child, Command};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::RunError;
use crate::supervisor::Injection;

/// A life this long, or one in which the node took a step, clears its crash score.
const STABLE_UPTIME: Duration = Duration::from_secs(5);
/// A crash weighs more when the rest of the run has not moved either.
const CRASH_SCORE_IF_RUN_STOOD_STILL: u32 = 10;
const CRASH_SCORE_IF_RUN_MOVED: u32 = 2;
/// At this score a node is in a crash loop, and the run gives up.
const CRASH_SCORE_LIMIT: u32 = 120;
const TERMINATION_TIMEOUT: Duration = Duration::from_secs(2);

/// How to start a node that reads its launch from standard input. Its name is added as the last argument.
#[derive(Debug, Clone)]
pub struct NodeCommand {
    /// The executable.
    pub program: PathBuf,
    /// Those that come before the node's name.
    pub arguments: Vec<OsString>,
}

/// How far a node and the whole run have got.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Progress {
    pub node: u64,
    pub run: u64,
}

pub(super) struct Death {
    pub node: NodeId,
    status: io::Result<ExitStatus>,
}

/// Set when a node says that it exits: to the cause if a restart cannot help, and else to the empty string.
type ExitNotice = Arc<OnceLock<String>>;

struct Slot {
    name: String,
    launch: Vec<u8>,
    /// Present while the process lives.
    signals: Option<mpsc::UnboundedSender<Signal>>,
    exit_notice: ExitNotice,
    held_down: bool,
    killed_on_purpose: bool,
    started: Instant,
    progress: Progress,
    crash_score: u32,
    deaths_in_a_row: u32,
}

pub(super) struct Children {
    command: NodeCommand,
    slots: Vec<Slot>,
    watchers: JoinSet<Death>,
}

impl Children {
    /// Takes each node's name and launch.
    pub fn start(command: NodeCommand, nodes: Vec<(String, Vec<u8>)>) -> Result<Self, RunError> {
        // Each child takes three descriptors.
        descriptors::raise_limit();
        let slot = |(name, launch)| Slot {
            name,
            launch,
            signals: None,
            exit_notice: ExitNotice::default(),
            held_down: false,
            killed_on_purpose: false,
            started: Instant::now(),
            progress: Progress::default(),
            crash_score: 0,
            deaths_in_a_row: 0,
        };
        let mut children =
            Self { command, slots: nodes.into_iter().map(slot).collect(), watchers: JoinSet::new() };
        for node in 0..children.slots.len() as u32 {
            children.revive(NodeId(node))?;
        }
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
        descriptors::restore_limit_in(&mut command);
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn();
        let child =
            child.map_err(|error| RunError::Failed(format!("cannot start node {}: {error}", slot.name)))?;
        let (signals, received) = mpsc::unbounded_channel();
        slot.signals = Some(signals);
        slot.exit_notice = ExitNotice::default();
        slot.started = Instant::now();
        slot.killed_on_purpose = false;
        self.watchers.spawn(watch(node, child, slot.launch.clone(), slot.exit_notice.clone(), received));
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
            slot.held_down = true;
            slot.killed_on_purpose = true;
        }
        slot.signal(signal);
    }

    pub fn poll_death(&mut self, cx: &mut Context<'_>) -> Option<Death> {
        match self.watchers.poll_join_next(cx) {
            Poll::Ready(Some(Ok(death))) => Some(death),
            _ => None,
        }
    }

    /// Returns the cause, for a person. An error means that the run must give up.
    pub fn record_death(&mut self, death: Death, progress: Progress) -> Result<String, RunError> {
        let slot = &mut self.slots[death.node.index()];
        slot.signals = None;
        let status = death.status?;
        let before = std::mem::replace(&mut slot.progress, progress);
        if let Some(cause) = slot.exit_notice.get()
            && !cause.is_empty()
        {
            return Err(RunError::Failed(format!("node {} cannot go on: {}", slot.name, printable(cause))));
        }
        if slot.killed_on_purpose {
            return Ok("an injected fault killed it".into());
        }
        if slot.started.elapsed() > STABLE_UPTIME || progress.node > before.node {
            slot.crash_score = 0;
            slot.deaths_in_a_row = 0;
        }
        slot.crash_score +=
            if progress.run > before.run { CRASH_SCORE_IF_RUN_MOVED } else { CRASH_SCORE_IF_RUN_STOOD_STILL };
        slot.deaths_in_a_row += 1;
        if slot.crash_score >= CRASH_SCORE_LIMIT {
            let cause = format!(
                "node {} keeps dying: {} times in a row without a step, last with {status}",
                slot.name, slot.deaths_in_a_row
            );
            return Err(RunError::Failed(cause));
        }
        Ok(format!("it died with {status}; starting it again"))
    }

    /// Returns when every child has ended.
    pub async fn end(mut self) {
        self.signal_all(Signal::TERM);
        self.signal_all(Signal::CONT);
        self.wait_for_all().await;
        // One that has announced its exit is only writing its last output, and has a timeout of its own.
        for slot in self.slots.iter().filter(|slot| !slot.is_exiting()) {
            slot.signal(Signal::KILL);
        }
        self.wait_for_all().await;
        while self.slots.iter().any(Slot::is_exiting) && !self.watchers.is_empty() {
            self.wait_for_all().await;
        }
    }

    fn signal_all(&self, signal: Signal) {
        self.slots.iter().for_each(|slot| slot.signal(signal));
    }

    /// Gives up after [`TERMINATION_TIMEOUT`].
    async fn wait_for_all(&mut self) {
        let all_ended = async {
            while let Some(joined) = self.watchers.join_next().await {
                if let Ok(death) = joined {
                    self.slots[death.node.index()].signals = None;
                }
            }
        };
        _ = tokio::time::timeout(TERMINATION_TIMEOUT, all_ended).await;
    }
}

impl Slot {
    fn signal(&self, signal: Signal) {
        if let Some(signals) = &self.signals {
            _ = signals.send(signal);
        }
    }

    fn is_exiting(&self) -> bool {
        self.signals.is_some() && self.exit_notice.get().is_some()
    }
}

/// Owns one child, so that no signal can go to its id after it is reaped. The child's standard input stays
/// open for its whole life: if this process is killed, the end of that pipe ends the child.
async fn watch(
    node: NodeId,
    mut child: Child,
    launch: Vec<u8>,
    exit_notice: ExitNotice,
    mut signals: mpsc::UnboundedReceiver<Signal>,
) -> Death {
    let mut input = child.stdin.take().expect("it was piped");
    let output = child.stdout.take().expect("it was piped");
    // All but the notice comes from Rust functions that are bound to actions.
    let forwarder = Forwarder::start(output, move |line| take_exit_notice(line, &exit_notice));
    // The task's result keeps the pipe open.
    let _input = tokio::spawn(async move {
        _ = input.write_all(&launch).await;
        input
    });
    let status = loop {
        tokio::select! {
            status = child.wait() => break status,
            Some(signal) = signals.recv() => {
                if let Some(process) = child.id().and_then(|id| Pid::from_raw(id.cast_signed())) {
                    _ = rustix::process::kill_process(process, signal);
                }
            }
        }
    };
    forwarder.finish().await;
    Death { node, status }
}

/// Stores the notice if `line` has one. Returns how many bytes come before it.
fn take_exit_notice(line: &[u8], notice: &ExitNotice) -> usize {
    let marker = EXIT_MARKER.as_bytes();
    let Some(start) = line.windows(marker.len()).position(|window| window == marker) else {
        return line.len();
    };
    _ = notice.set(String::from_utf8_lossy(&line[start + marker.len()..]).trim_end().to_owned());
    start
}
