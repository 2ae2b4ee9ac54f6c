//! The coordinator's event loop.

use std::net::SocketAddr;
use std::task::{Context, Poll};
use std::time::Duration;

use lsga_node::transport::MeshEvent;
use lsga_node::wire::{Network, Order, ShellOrder};
use lsga_node::{NodeId, WallTime, codec, earliest};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::mpsc;

use super::children::{Children, Progress};
use super::console::Console;
use crate::RunError;
use crate::http::{Call, Core};
use crate::supervisor::{Injection, RunState, Summary};
use crate::trace::TraceFile;

const INPUTS_PER_STEP: usize = 1024;
const STATE_CHECK: Duration = Duration::from_millis(500);
/// A start or a stop that takes this many checks says what it waits for.
const PATIENT_CHECKS: u32 = 4;

pub(super) struct Driver {
    pub core: Core,
    pub console: Console,
    pub trace_file: Option<TraceFile>,
    /// Absent in a deployed run, where others start the nodes and their addresses are fixed.
    pub children: Option<Children>,
    calls: mpsc::Receiver<Call>,
    signals: [Signal; 2],
    interrupts: u32,
    addresses: Vec<Option<SocketAddr>>,
    next_state_check: Option<WallTime>,
    last_comment: LastComment,
}

struct LastComment {
    /// The state at the last check.
    state: RunState,
    /// For how many checks it has held.
    checks: u32,
    said: String,
}

impl Driver {
    pub fn new(core: Core, calls: mpsc::Receiver<Call>, console: Console) -> Result<Self, RunError> {
        Ok(Self {
            signals: [signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?],
            addresses: vec![None; core.supervisor.layout().shares.len()],
            trace_file: None,
            children: None,
            interrupts: 0,
            next_state_check: None,
            last_comment: LastComment { state: RunState::Starting, checks: 0, said: String::new() },
            core,
            console,
            calls,
        })
    }

    /// Ends with the summary of a local run. It ends without one when it is told to leave: by the second
    /// signal of a local run, or the first of a deployed one.
    pub async fn drive(&mut self) -> Result<Option<Summary>, RunError> {
        loop {
            let now = self.core.clock.now();
            self.step(now)?;
            match self.core.supervisor.summary() {
                Some(summary) if self.children.is_some() && !self.core.expects_caller(now) => {
                    return Ok(Some(summary.clone()));
                }
                _ if self.interrupts > u32::from(self.children.is_some()) => return Ok(None),
                _ => {}
            }
            let Core { supervisor, monitor, .. } = &self.core;
            let due =
                earliest([supervisor.next_due(now), monitor.next_due(supervisor), self.next_state_check]);
            // Lets QUIC and the API have their turn, and more inputs gather for one step.
            tokio::task::yield_now().await;
            std::future::poll_fn(|cx| match self.take_inputs(cx) {
                Ok(false) if due.is_none_or(|due| due > now) && !self.core.clock.poll_due(due, cx) => {
                    Poll::Pending
                }
                taken => Poll::Ready(taken),
            })
            .await?;
        }
    }

    fn step(&mut self, now: WallTime) -> Result<(), RunError> {
        let output = self.core.supervisor.step(now, &mut self.core.mesh)?;
        if let Some(faults) = output.link_faults {
            self.core.mesh.set_faults(faults);
        }
        output.injections.into_iter().try_for_each(|injection| self.inject(injection))?;
        if self.children.is_some() {
            output.greeted.into_iter().for_each(|node| self.introduce(node));
        }
        if let Some(chunk) = output.chunk
            && let Some(chunk) = self.core.store.append(chunk)?
        {
            if let Some(file) = &mut self.trace_file {
                file.append(chunk)?;
            }
            self.console.take(chunk, self.core.supervisor.started_at().unwrap_or(now));
        }
        self.core.watch(&output.begun_faults, now).into_iter().for_each(|news| self.console.tell(news));
        for expectation in self.core.supervisor.take_breaches() {
            self.console.note(&format!("An expectation is broken: {expectation}."));
        }
        self.core.send_replies(now)?;
        if let Some(counts) = self.core.supervisor.case_counts() {
            self.console.take_cases(counts, self.core.supervisor.unfed_cases());
        }
        if *self.next_state_check.get_or_insert(now + STATE_CHECK) <= now {
            self.next_state_check = self.comment_on_state().then(|| now + STATE_CHECK);
        }
        Ok(())
    }

    /// Says why nothing is happening, once that has lasted. Returns whether there may be more to say
    /// without any new input.
    fn comment_on_state(&mut self) -> bool {
        let state = self.core.supervisor.state();
        let LastComment { state: last_state, checks, said } = &mut self.last_comment;
        *checks = if std::mem::replace(last_state, state) == state { checks.saturating_add(1) } else { 0 };
        let comment = match state {
            RunState::Starting | RunState::Pausing | RunState::Stopping if *checks < PATIENT_CHECKS => {
                return true;
            }
            RunState::Starting => format!("Starting: waiting for {}.", self.core.supervisor.waiting_for()),
            RunState::Pausing => format!("Pausing: waiting for {}.", self.core.supervisor.waiting_for()),
            RunState::Stopping => {
                let way_out =
                    if self.children.is_some() { " Ctrl-C again leaves the run resumable." } else { "" };
                format!("Stopping: waiting for {}.{way_out}", self.core.supervisor.waiting_for())
            }
            RunState::Running => String::new(),
            // The summary of a local run is about to say so.
            RunState::Stopped if self.children.is_some() => String::new(),
            state => format!("The run is {}.", state.describe(self.core.supervisor.case_counts().is_some())),
        };
        if !comment.is_empty() && comment != *said {
            self.console.note(&comment);
        }
        *said = comment;
        // A local run that has ended only waits for a reader of its trace, who may never come back.
        self.children.is_some() && self.core.supervisor.summary().is_some()
    }

    fn order(&mut self, node: NodeId, order: ShellOrder) {
        self.core.mesh.send(node, &codec::encode(&Order::Shell(order)));
    }

    fn inject(&mut self, injection: Injection) -> Result<(), RunError> {
        match (&mut self.children, injection) {
            (Some(children), Injection::Revive(node)) => {
                children.inject(injection);
                self.revive(node)?;
            }
            (Some(children), _) => children.inject(injection),
            (None, Injection::Kill { node, .. }) => self.order(node, ShellOrder::Die),
            (None, Injection::Pause(node, duration)) => self.order(node, ShellOrder::Freeze(duration)),
            (None, Injection::Revive(_) | Injection::Unpause(_)) => {}
        }
        Ok(())
    }

    fn revive(&mut self, node: NodeId) -> Result<(), RunError> {
        if self.children.as_mut().map(|children| children.revive(node)).transpose()? == Some(true) {
            self.core.supervisor.note_restart(node);
        }
        Ok(())
    }

    /// Local nodes listen on ports that the system picks, so each has to be told where its peers are.
    fn introduce(&mut self, node: NodeId) {
        let Some(address) = self.addresses[node.index()] else { return };
        let layout = self.core.supervisor.layout();
        let peers: Vec<_> =
            layout.peers(node).filter_map(|peer| Some((peer, self.addresses[peer.index()]?))).collect();
        for &(peer, _) in &peers {
            if self.core.supervisor.has_greeted(peer) {
                self.order(peer, ShellOrder::Addresses { peers: vec![(node, address)], dial_now: false });
            }
        }
        self.order(node, ShellOrder::Addresses { peers, dial_now: true });
    }

    /// Handles whatever has come, and says whether anything had.
    fn take_inputs(&mut self, cx: &mut Context<'_>) -> Result<bool, RunError> {
        let mut taken = 0;
        while taken < INPUTS_PER_STEP
            && let Poll::Ready(event) = self.core.mesh.poll_event(cx)
        {
            taken += 1;
            let Core { supervisor, mesh, clock, .. } = &mut self.core;
            match event {
                MeshEvent::Connected(node, address) => {
                    self.addresses[node.index()] = Some(address);
                    supervisor.handle_connected(node, clock.now(), mesh);
                }
                MeshEvent::Frame(node, frame) => supervisor.handle_frame(node, &frame, clock.now(), mesh)?,
                MeshEvent::Disconnected(node) => supervisor.handle_disconnected(node),
                MeshEvent::Room | MeshEvent::Silence(_) => {}
            }
        }
        while let Some(death) = self.children.as_mut().and_then(|children| children.poll_death(cx)) {
            taken += 1;
            let node = death.node;
            let supervisor = &mut self.core.supervisor;
            supervisor.handle_disconnected(node);
            self.core.mesh.forget(node);
            self.addresses[node.index()] = None;
            let run = supervisor.layout().nodes().map(|node| supervisor.events_of(node)).sum();
            let progress = Progress { node: supervisor.events_of(node), run };
            if let Some(children) = &mut self.children {
                let cause = children.record_death(death, progress)?;
                self.core.monitor.handle_death(supervisor.layout(), node, &cause, self.core.clock.now());
            }
            self.revive(node)?;
        }
        // Each call sees the step that follows the one before, except that submissions share a commit.
        while let Poll::Ready(Some(call)) = self.calls.poll_recv(cx) {
            taken += 1;
            call(&mut self.core);
            if !self.core.supervisor.awaits_commit() {
                break;
            }
        }
        if self.signals.iter_mut().any(|signal| signal.poll_recv(cx).is_ready()) {
            taken += 1;
            self.interrupts += 1;
            if self.children.is_some() {
                self.core.set_mode(crate::supervisor::Mode::Stopped)?;
            }
        }
        Ok(taken > 0)
    }

    /// Refuses further calls, so that the API's open requests end.
    pub async fn shut_down(self) {
        let Self { core, children, calls, .. } = self;
        drop(calls);
        match children {
            Some(children) => children.end().await,
            None => core.mesh.shut_down(None).await,
        }
    }
}
