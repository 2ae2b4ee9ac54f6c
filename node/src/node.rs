//! A node without its I/O: recovery, handshakes, and the order "fire, journal, send".

use std::sync::Arc;
use std::time::Duration;

use crate::codec::{self, Malformed};
use crate::engine::Engine;
use crate::events::Steps;
use crate::history::Mismatch;
use crate::journal::{Disk, Journal, JournalError, Kind};
use crate::links::Links;
use crate::reporter::Reporter;
use crate::spec::{NodeSpec, RunIdentity};
use crate::state::{Record, State};
use crate::wire::{Hello, Network, Notice, Order, ShellOrder, Status};
use crate::{Clock, Epoch, Failure, Job, NodeId, after};

const JOURNAL: Kind = Kind { magic: *b"LSGANODE", version: 1, name: "node journal" };

/// How long a node that may go on alone first waits for the others to vouch for its journal.
const CONTACT_GRACE: Duration = Duration::from_secs(1);

/// Why a node cannot go on. Starting it again does not help until the cause is mended.
#[derive(Debug, thiserror::Error)]
pub enum NodeError {
    #[error(transparent)]
    Journal(#[from] JournalError),
    #[error("{journal} belongs to another {what}; give this node its own directory, or a new one")]
    Foreign { journal: String, what: &'static str },
    #[error(
        "{journal} was wiped or replaced: {witness} has heard from an earlier journal of this node. {}",
        REMEDY
    )]
    Wiped { journal: String, witness: String },
    #[error("{journal} was rolled back: {witness} has seen later firings than it holds. {}", REMEDY)]
    RolledBack { journal: String, witness: String },
    #[error("a place would hold more than {} tokens", u64::MAX)]
    Overflow,
    #[error("the node's program is not valid: {0}")]
    Program(String),
}

const REMEDY: &str = "Going on could double tokens; put the latest journal back, or start a new run";

pub struct Node<D> {
    spec: Arc<NodeSpec>,
    engine: Engine,
    journal: Journal<D>,
    links: Links,
    reporter: Reporter,
    epoch: Epoch,
    /// Until it wakes, a node writes and posts nothing, so a journal that proves wrong is left as it was.
    awake: bool,
    wakes_alone_at: Option<Clock>,
    request: Option<(u64, String)>,
    last_steps: Vec<u8>,
}

impl<D: Disk> Node<D> {
    /// Reads the journal, if there is one. `nonce` must be fresh for each life.
    pub fn recover(
        spec: Arc<NodeSpec>,
        run: &str,
        disk: D,
        nonce: u64,
        now: Clock,
    ) -> Result<Self, NodeError> {
        spec.validate().map_err(NodeError::Program)?;
        let identity = RunIdentity { run: run.to_owned(), plan: spec.plan.clone() };
        let (journal, contents) = Journal::open(disk, JOURNAL, spec.tuning.compact_bytes)?;
        let mut records = contents.records();
        let mut state = match records.next() {
            None => State::initial(identity.clone(), spec.id, &spec.program),
            Some((offset, bytes)) => codec::decode(bytes).map_err(|cause| journal.damaged(offset, cause))?,
        };
        let foreign = |what| Err(NodeError::Foreign { journal: journal.name(), what });
        if state.identity.plan != identity.plan || !state.fits(&spec.program) && state.node == spec.id {
            return foreign("plan");
        } else if state.identity.run != identity.run {
            return foreign("run");
        } else if state.node != spec.id {
            return foreign("node");
        }
        for (offset, bytes) in records {
            let replayed =
                codec::decode(bytes).and_then(|record: Record| state.replay(&record, &spec.program));
            replayed.map_err(|cause| journal.damaged(offset, cause))?;
        }
        let epoch = state.history.next_epoch(nonce);
        Ok(Self {
            engine: Engine::new(spec.clone(), state, epoch, now),
            links: Links::new(&spec.program),
            reporter: Reporter::default(),
            awake: false,
            wakes_alone_at: (!spec.supervised).then(|| after(now, CONTACT_GRACE)),
            request: None,
            last_steps: Vec::new(),
            spec,
            journal,
            epoch,
        })
    }

    /// A new connection replaces any earlier one.
    pub fn handle_connected(&mut self, peer: NodeId, now: Clock, network: &mut impl Network) {
        self.handle_disconnected(peer, now);
        let state = &self.engine.state;
        let seen = self.spec.program.channel_to(peer).and_then(|channel| state.inboxes[channel].seen);
        let hello = Hello { identity: state.identity.clone(), epoch: Some(self.epoch), seen };
        network.send(peer, &codec::encode(&hello));
    }

    pub fn handle_disconnected(&mut self, peer: NodeId, now: Clock) {
        if let Some(channel) = self.spec.program.channel_to(peer) {
            self.links.close(channel);
            self.reporter.note_change(now, &self.spec.tuning);
        } else if peer == NodeId::COORDINATOR {
            (self.reporter, self.request) = (Reporter::default(), None);
        }
    }

    /// A frame that makes no sense closes its connection and nothing else.
    pub fn handle_frame(
        &mut self,
        peer: NodeId,
        frame: &[u8],
        now: Clock,
        network: &mut impl Network,
    ) -> Result<Option<ShellOrder>, NodeError> {
        let channel = self.spec.program.channel_to(peer);
        let handled = match (channel, channel.and_then(|channel| self.links.peer_epoch(channel))) {
            (Some(channel), Some(epoch)) => codec::decode(frame)
                .and_then(|totals| self.engine.handle_totals(channel, epoch, totals))
                .map(|()| None),
            (None, _) if peer != NodeId::COORDINATOR => Err(Malformed::new("the plan has no such channel")),
            (None, _) if self.reporter.greeted => {
                codec::decode(frame).and_then(|order| self.obey(order, now))
            }
            _ => self.handle_hello(peer, frame, now)?.map(|()| None),
        };
        Ok(handled.unwrap_or_else(|cause| {
            self.handle_disconnected(peer, now);
            network.close(peer, &cause.0);
            None
        }))
    }

    fn handle_hello(
        &mut self,
        peer: NodeId,
        frame: &[u8],
        now: Clock,
    ) -> Result<Result<(), Malformed>, NodeError> {
        let state = &self.engine.state;
        let hello = match codec::decode::<Hello>(frame) {
            Ok(hello) => hello,
            Err(cause) => return Ok(Err(cause)),
        };
        if let Some(refusal) = hello.refusal(&state.identity) {
            return Ok(Err(Malformed::new(refusal)));
        }
        if let Some(Err(mismatch)) = hello.seen.map(|mark| state.history.check(mark, state.clock)) {
            let journal = self.journal.name();
            let witness =
                if peer == NodeId::COORDINATOR { "the coordinator" } else { "another node" }.to_owned();
            return Err(match mismatch {
                Mismatch::Wiped => NodeError::Wiped { journal, witness },
                Mismatch::RolledBack => NodeError::RolledBack { journal, witness },
            });
        }
        match (self.spec.program.channel_to(peer), hello.epoch) {
            (Some(channel), Some(epoch)) => self.links.open(channel, epoch),
            (Some(_), None) => return Ok(Err(Malformed::new("its greeting names no journal"))),
            (None, _) => self.reporter.greeted = true,
        }
        self.reporter.note_change(now, &self.spec.tuning);
        Ok(Ok(()))
    }

    fn obey(&mut self, order: Order, now: Clock) -> Result<Option<ShellOrder>, Malformed> {
        let backlog = &mut self.engine.state.backlog;
        match order {
            Order::Welcome { offset } => self.reporter.welcome(offset, backlog),
            Order::Ack { offset } => {
                backlog.release(offset);
                self.reporter.note_ack(now);
                if !self.reporter.has_unsent(backlog) {
                    return Ok(None);
                }
            }
            Order::Gate { version, gate } => {
                self.reporter.gate_version = version;
                self.engine.handle_gate(gate);
            }
            Order::Probe { clock } => self.engine.handle_probe(clock),
            Order::Fire { attempt, label } => self.request = Some((attempt, label)),
            Order::Retry { label } => self.engine.handle_retry(label.as_deref(), now),
            Order::Shell(order @ ShellOrder::Addresses { .. }) => return Ok(Some(order)),
            Order::Shell(order) if self.spec.allow_faults => return Ok(Some(order)),
            Order::Shell(_) => return Err(Malformed::new("this node does not allow faults")),
        }
        self.reporter.hurry();
        Ok(None)
    }

    pub fn handle_result(&mut self, serial: u64, result: Result<(), Failure>, now: Clock) {
        self.engine.handle_result(serial, result, now);
        self.reporter.note_change(now, &self.spec.tuning);
    }

    /// Fires one batch, journals it with one write, and only then sends what it made. Returns the jobs
    /// to start.
    pub fn step(&mut self, now: Clock, network: &mut impl Network) -> Result<Vec<Job>, NodeError> {
        self.last_steps.clear();
        if !self.awake {
            let is_vouched_for =
                self.reporter.gate_version > 0 && (self.spec.supervised || self.links.are_all_open());
            self.awake = is_vouched_for || self.wakes_alone_at.is_some_and(|time| now >= time);
        }
        let mut jobs = Vec::new();
        if self.awake {
            let answer = self.fire(now)?;
            self.commit(now, network)?;
            self.links.send(&mut self.engine, &self.spec.program, network);
            jobs = self.engine.take_jobs();
            if let Some(answer) = answer {
                network.send(NodeId::COORDINATOR, &codec::encode(&answer));
            }
        }
        self.report(now, network);
        Ok(jobs)
    }

    fn fire(&mut self, now: Clock) -> Result<Option<Notice>, NodeError> {
        self.engine.open(now);
        let may_fire = self.may_fire_from().is_some_and(|time| time <= now);
        if may_fire {
            let was_due = self.engine.next_due().is_some_and(|due| due <= now);
            let was_free = self.engine.state.gate.cap.is_some_and(|cap| self.engine.state.begun < cap);
            self.engine.fire(now);
            if was_free && self.engine.state.gate.cap == Some(self.engine.state.begun) {
                self.reporter.hurry();
            } else if was_due {
                self.reporter.note_change(now, &self.spec.tuning);
            }
        }
        let has_room = !self.backlog_is_full();
        let answer = self.request.take_if(|_| has_room).map(|(attempt, label)| {
            self.reporter.hurry();
            Notice::Answer { attempt, fired: self.engine.fire_manual(attempt, &label, now) }
        });
        if self.engine.has_overflowed() { Err(NodeError::Overflow) } else { Ok(answer) }
    }

    #[cfg_attr(not(feature = "sabotage"), expect(unused_variables))]
    fn commit(&mut self, now: Clock, network: &mut impl Network) -> Result<(), NodeError> {
        if !self.engine.has_record() {
            return Ok(());
        }
        self.engine.seal();
        #[cfg(feature = "sabotage")]
        if crate::sabotage::is_planted(crate::sabotage::Bug::SendBeforeJournalling) {
            self.links.send(&mut self.engine, &self.spec.program, network);
        }
        if self.journal.wants_snapshot() {
            self.journal.replace(self.engine.snapshot(), self.spec.fsync)?;
        } else {
            self.journal.append(&self.engine.record, self.spec.fsync)?;
        }
        std::mem::swap(&mut self.last_steps, &mut self.engine.record.steps);
        self.engine.record.clear();
        self.reporter.note_change(now, &self.spec.tuning);
        Ok(())
    }

    fn report(&mut self, now: Clock, network: &mut impl Network) {
        if self.next_report(network).is_none_or(|due| due > now) {
            return;
        }
        let engine_status = self.engine.status();
        let status = Status {
            gate_version: self.reporter.gate_version,
            settled: engine_status.settled && self.awake,
            backlog_full: self.backlog_is_full(),
            messages: self.links.messages_sent,
            channels: self.links.status(&self.engine, &self.spec.program),
            ..engine_status
        };
        let state = &self.engine.state;
        let durable = self.awake.then_some(state.clock);
        let report = self.reporter.report(&state.backlog, durable, status, &self.spec.tuning);
        network.send(NodeId::COORDINATOR, &codec::encode(&Notice::Report(report)));
    }

    fn next_report(&self, network: &impl Network) -> Option<Clock> {
        let backlog = self.awake.then_some(&self.engine.state.backlog);
        self.reporter.next_due(backlog, &self.spec.tuning).filter(|_| network.has_room(NodeId::COORDINATOR))
    }

    /// `None` while only an acknowledgement can let firing go on.
    fn may_fire_from(&self) -> Option<Clock> {
        (!self.backlog_is_full())
            .then(|| self.reporter.holds_firing_until(&self.engine.state.backlog, &self.spec.tuning))
    }

    fn backlog_is_full(&self) -> bool {
        self.engine.state.backlog.held_bytes() >= self.spec.tuning.backlog_bytes
    }

    /// When [`Node::step`] next has something to do, if no input comes and no connection gains room.
    pub fn next_due(&self, network: &impl Network) -> Option<Clock> {
        let firing = match self.awake {
            true => self.engine.next_due().zip(self.may_fire_from()).map(|(due, time)| due.max(time)),
            false => self.wakes_alone_at,
        };
        firing.into_iter().chain(self.next_report(network)).min()
    }

    /// The steps of the last call of [`Node::step`].
    pub fn last_steps(&self) -> Steps<'_> {
        Steps(&self.last_steps)
    }
}
