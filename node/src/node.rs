//! A node without its I/O: recovery, handshakes, and the order "fire, journal, send".

use std::sync::Arc;
use std::time::Duration;

use crate::case::{Data, Segment};
use crate::case_links::CaseLinks;
use crate::clock_check::ClockCheck;
use crate::codec::{self, Malformed};
use crate::engine::Engine;
use crate::events::Steps;
use crate::handover::{ExportSender, NodeExport};
use crate::history::Mismatch;
use crate::journal::Disk;
use crate::links::{Links, stream_status};
use crate::reporter::Reporter;
use crate::request::Verdict;
use crate::spec::{NodeSpec, Reporting};
use crate::store::Store;
use crate::wire::{Hello, Network, Notice, Order, ShellOrder, Status, Totals};
use crate::{Epoch, Failure, Jobs, Mark, NodeError, NodeId, Serial, WallTime, earliest};

/// How long a node that may go on alone first waits for the others to vouch for its journal.
const CONTACT_GRACE: Duration = Duration::from_secs(1);
/// The year 2200, which leaves logical clocks room to rise.
const LAST_BELIEVABLE_TIME: WallTime = WallTime::from_nanos(7_258_118_400_000_000_000);

/// One process of a run, as a state machine that has no sockets and reads no clock.
///
/// A shell drives it in this order:
///
/// 1. [`Node::recover`], once.
/// 2. The `handle_*` methods, for whatever has come. They send nothing that a crash could undo.
/// 3. [`Node::step`]. Start the jobs that it returns, and give each one's result to [`Node::handle_result`].
/// 4. Wait for an input, for room on a connection, or until [`Node::next_due`]. Go on at 2.
///
/// After an error the node must be dropped. It may be dropped at any other moment too, as by a crash.
pub struct Node<D> {
    spec: Arc<NodeSpec>,
    engine: Engine,
    store: Store<D>,
    links: Links,
    case_links: CaseLinks,
    reporter: Reporter,
    export: ExportSender,
    clock_check: ClockCheck,
    epoch: Epoch,
    /// Until it wakes, a node writes and posts nothing, so a journal that proves wrong is left as it was.
    awake: bool,
    backlog_is_full: bool,
    /// By the system clock.
    wakes_alone_at: Option<WallTime>,
}

/// Why a frame was not taken.
enum FrameError {
    /// It closes the connection, and nothing else.
    Malformed(Malformed),
    Fatal(NodeError),
}

impl From<Malformed> for FrameError {
    fn from(cause: Malformed) -> Self {
        Self::Malformed(cause)
    }
}

/// The labels of the actions in a node's journal that have work of their own and have not ended.
pub fn labels_with_held_work(spec: &NodeSpec, run: &str, disk: impl Disk) -> Result<Vec<String>, NodeError> {
    let (_, state) = Store::open(spec, run, disk)?;
    Ok(state.labels_with_held_work(&spec.program).map(str::to_owned).collect())
}

impl<D: Disk> Node<D> {
    /// Reads the journal, if there is one. `nonce` must be fresh for each life.
    pub fn recover(
        spec: Arc<NodeSpec>,
        run: &str,
        disk: D,
        nonce: u64,
        now: WallTime,
    ) -> Result<Self, NodeError> {
        let (store, state) = Store::open(&spec, run, disk)?;
        let epoch = state.history.next_epoch(nonce);
        Ok(Self {
            clock_check: ClockCheck::new((epoch.number > 0).then(|| state.clock.wall_time())),
            engine: Engine::new(spec.clone(), state, epoch)?,
            case_links: CaseLinks::default(),
            links: Links::new(&spec.program),
            reporter: Reporter::default(),
            export: ExportSender::default(),
            awake: false,
            backlog_is_full: false,
            wakes_alone_at: (!spec.supervised).then(|| now + CONTACT_GRACE),
            spec,
            store,
            epoch,
        })
    }

    /// Lets the held actions with these labels count as fired without their work. Call it before the first
    /// step.
    pub fn skip_held(&mut self, labels: Vec<String>) {
        self.engine.skipped_labels = labels;
    }

    /// A new connection replaces any earlier one.
    pub fn handle_connected(&mut self, peer: NodeId, now: WallTime, network: &mut impl Network) {
        self.handle_disconnected(peer, now);
        let state = self.engine.state();
        let seen = self.spec.program.channel_to(peer).and_then(|channel| state.inboxes[channel.index()].seen);
        let hello = Hello { identity: state.identity.clone(), epoch: Some(self.epoch), seen, time: now };
        network.send(peer, &codec::encode(&hello));
    }

    /// The connection to `peer` has ended.
    pub fn handle_disconnected(&mut self, peer: NodeId, now: WallTime) {
        self.case_links.close(peer);
        if let Some(channel) = self.spec.program.channel_to(peer) {
            self.links.close(channel);
            self.reporter.note_change(now, &self.spec.tuning);
        } else if peer == NodeId::COORDINATOR {
            self.reporter = Reporter::default();
            self.export = ExportSender::default();
            self.engine.forget_requests();
        }
    }

    /// `peer` has stopped acknowledging, or does so again. The node only tells the coordinator.
    pub fn handle_silence(&mut self, peer: NodeId, is_silent: bool, now: WallTime) {
        if let Some(channel) = self.spec.program.channel_to(peer) {
            self.links.set_silent(channel, is_silent);
            self.reporter.note_change(now, &self.spec.tuning);
        }
    }

    /// Takes one frame, and returns it if it is an order for the shell. A frame that makes no sense closes
    /// its connection and nothing else.
    pub fn handle_frame(
        &mut self,
        peer: NodeId,
        frame: &[u8],
        now: WallTime,
        network: &mut impl Network,
    ) -> Result<Option<ShellOrder>, NodeError> {
        match self.dispatch(peer, frame, now, network) {
            Ok(order) => Ok(order),
            Err(FrameError::Fatal(error)) => Err(error),
            Err(FrameError::Malformed(cause)) => {
                self.handle_disconnected(peer, now);
                network.close(peer, &cause.0);
                Ok(None)
            }
        }
    }

    fn dispatch(
        &mut self,
        peer: NodeId,
        frame: &[u8],
        now: WallTime,
        network: &mut impl Network,
    ) -> Result<Option<ShellOrder>, FrameError> {
        if peer == NodeId::COORDINATOR {
            if self.reporter.greeted {
                return self.handle_order(codec::decode(frame)?, now, network);
            }
            self.check_hello(&codec::decode(frame)?, "the coordinator", now)?;
            self.reporter.greeted = true;
            self.case_links.open(peer);
            return Ok(None);
        }
        let channel = self.spec.program.channel_to(peer);
        let channel = channel.ok_or_else(|| Malformed::new("the plan has no such channel"))?;
        if let Some(epoch) = self.links.peer_epoch(channel) {
            let mut message: Totals = codec::decode(frame)?;
            if let Some(segment) = message.cases.take() {
                let clock = segment.clock;
                if self.handle_segment(peer, *segment, "another node")? {
                    self.engine.record_arrival(channel, Mark { epoch, clock }, Vec::new());
                }
            }
            self.engine.handle_totals(channel, epoch, message)?;
            return Ok(None);
        }
        let hello: Hello = codec::decode(frame)?;
        self.check_hello(&hello, "another node", now)?;
        self.links.open(channel, hello.epoch.ok_or_else(|| Malformed::new("its greeting names no journal"))?);
        self.case_links.open(peer);
        Ok(None)
    }

    /// Says whether any item was new.
    fn handle_segment(
        &mut self,
        peer: NodeId,
        segment: Segment,
        witness: &'static str,
    ) -> Result<bool, FrameError> {
        self.engine.check_segment(peer, &segment)?;
        let handled = self.engine.handle_segment(peer, segment);
        handled.map_err(|_| FrameError::Fatal(NodeError::RolledBack { journal: self.store.name(), witness }))
    }

    /// Compares the sender's run, its memory of this node's journal, and its clock with this node's own.
    fn check_hello(&mut self, hello: &Hello, witness: &'static str, now: WallTime) -> Result<(), FrameError> {
        let state = self.engine.state();
        if let Some(refusal) = hello.refusal(&state.identity) {
            return Err(Malformed::new(refusal).into());
        }
        if let Some(mark) = hello.seen
            && let Err(mismatch) = state.history.check(mark, state.clock)
        {
            let journal = self.store.name();
            return Err(FrameError::Fatal(match mismatch {
                Mismatch::Wiped => NodeError::Wiped { journal, witness },
                Mismatch::RolledBack => NodeError::RolledBack { journal, witness },
            }));
        }
        self.clock_check.hear(now, hello.time);
        self.reporter.note_change(now, &self.spec.tuning);
        Ok(())
    }

    fn handle_order(
        &mut self,
        order: Order,
        now: WallTime,
        network: &mut impl Network,
    ) -> Result<Option<ShellOrder>, FrameError> {
        let corrected_now = self.clock_check.correct(now);
        match order {
            Order::Welcome { offset } => self.reporter.welcome(offset, &self.engine.state().backlog),
            Order::Ack { offset } => {
                let start = self.engine.state().backlog.start();
                self.engine.handle_ack(offset);
                let backlog = &self.engine.state().backlog;
                self.reporter.note_ack(backlog.start() - start, backlog, now);
                if !self.reporter.has_unsent(&self.engine.state().backlog) {
                    return Ok(None);
                }
            }
            Order::Gate { version, gate } => {
                self.reporter.gate_version = version;
                self.engine.handle_gate(gate);
            }
            Order::Probe { clock } => self.engine.handle_probe(clock),
            Order::Fire(request) => {
                self.engine.handle_request(request, corrected_now);
                return Ok(None);
            }
            Order::Retry { label, case } => self.engine.handle_retry(label.as_deref(), case, corrected_now),
            Order::Cases(segment) => {
                self.handle_segment(NodeId::COORDINATOR, segment, "the coordinator")?;
                return Ok(None);
            }
            Order::Inspect { inquiry, case } => {
                let view = self.engine.view_case(case);
                network.send(NodeId::COORDINATOR, &codec::encode(&Notice::Inspection { inquiry, view }));
                return Ok(None);
            }
            Order::Export { offset } => {
                if offset == 0 {
                    self.export =
                        ExportSender::begin(&NodeExport::of(self.engine.snapshot(), &self.spec.program));
                }
                network.send(NodeId::COORDINATOR, &codec::encode(&self.export.part(offset)));
                return Ok(None);
            }
            Order::Shell(order @ ShellOrder::Addresses { .. }) => return Ok(Some(order)),
            Order::Shell(order) if self.spec.allow_faults => return Ok(Some(order)),
            Order::ActionFaults(faults) if self.spec.allow_faults => {
                self.engine.handle_action_faults(faults, corrected_now);
            }
            Order::Shell(_) | Order::ActionFaults(_) => {
                return Err(Malformed::new("this node does not allow faults").into());
            }
        }
        self.reporter.hurry();
        Ok(None)
    }

    /// A job that [`Node::step`] returned has ended. A success may bring fields to set.
    pub fn handle_result(&mut self, serial: Serial, result: Result<Option<Data>, Failure>, now: WallTime) {
        self.engine.handle_result(serial, result, self.clock_check.correct(now));
        self.reporter.note_change(now, &self.spec.tuning);
    }

    /// Fires one batch, journals it with one write, and only then sends what it made. Returns the jobs
    /// to start.
    pub fn step(&mut self, now: WallTime, network: &mut impl Network) -> Result<Jobs, NodeError> {
        if !self.awake && self.may_wake(now) {
            self.wake(now)?;
        }
        let mut jobs = Jobs::default();
        if self.awake {
            self.note_backlog();
            self.fire(now)?;
            self.note_backlog();
            jobs = self.commit_and_send(now, network)?;
        }
        self.report(now, network);
        Ok(jobs)
    }

    fn may_wake(&self, now: WallTime) -> bool {
        let is_vouched_for =
            self.reporter.gate_version > 0 && (self.spec.supervised || self.links.are_all_open());
        is_vouched_for || self.wakes_alone_at.is_some_and(|time| now >= time)
    }

    fn wake(&mut self, now: WallTime) -> Result<(), NodeError> {
        if let Some(label) = self.engine.dropped_work() {
            return Err(NodeError::DroppedWork(label.to_owned()));
        }
        self.clock_check.settle(now);
        self.engine.wake(self.clock_check.correct(now));
        self.awake = true;
        self.reporter.hurry();
        Ok(())
    }

    fn fire(&mut self, now: WallTime) -> Result<(), NodeError> {
        let corrected_now = self.clock_check.correct(now);
        if corrected_now > LAST_BELIEVABLE_TIME {
            return Err(NodeError::ClockOutOfRange);
        }
        self.engine.open(corrected_now);
        let was_due = self.engine.next_due().is_some_and(|due| due <= corrected_now);
        if self.may_fire_from().is_some_and(|time| time <= now) {
            let was_capped = self.engine.is_capped();
            self.engine.fire();
            if self.engine.is_capped() && !was_capped {
                self.reporter.hurry();
            }
        }
        let is_report_due = self.spec.reporting == Reporting::Counts
            && self.reporter.next_due(None, &self.spec.tuning).is_some_and(|due| due <= now);
        self.engine.seal(is_report_due)?;
        if was_due || self.engine.is_sealed() {
            self.reporter.note_change(now, &self.spec.tuning);
        }
        Ok(())
    }

    fn commit_and_send(&mut self, now: WallTime, network: &mut impl Network) -> Result<Jobs, NodeError> {
        #[cfg(feature = "sabotage")]
        if crate::sabotage::is_planted(crate::sabotage::Bug::SendBeforeJournalling) {
            let mut forged = crate::store::Committed::forged(&mut self.engine);
            self.links.send(&mut forged, &self.spec.program, network);
        }
        #[cfg(feature = "sabotage")]
        if crate::sabotage::is_planted(crate::sabotage::Bug::AcknowledgeBeforeJournalling)
            && !self.engine.record().cases.streams.is_empty()
        {
            let forged = crate::store::Committed::forged(&mut self.engine);
            self.case_links.acknowledge_alone(&forged, network);
        }
        let mut committed = self.store.commit(&mut self.engine)?;
        self.links.send(&mut committed, &self.spec.program, network);
        self.case_links.send(&committed, now, self.spec.tuning.report_delay, network);
        let outputs = committed.outputs();
        for answer in outputs.answers.drain(..) {
            if answer.verdict != Verdict::Declined {
                self.reporter.hurry();
            }
            network.send(NodeId::COORDINATOR, &codec::encode(&Notice::Answer(answer)));
        }
        Ok(std::mem::take(&mut outputs.jobs))
    }

    fn report(&mut self, now: WallTime, network: &mut impl Network) {
        if self.next_report(network).is_none_or(|due| due > now) {
            return;
        }
        let state = self.engine.state();
        let engine_status = self.engine.status();
        let status = Status {
            // Until it wakes, the gate is not in the journal, and a restart would forget it.
            gate_version: if self.awake { self.reporter.gate_version } else { 0 },
            settled: engine_status.settled && self.awake,
            cases_idle: engine_status.cases_idle && self.awake,
            backlog_full: self.backlog_is_full(),
            messages: self.links.messages_sent + self.case_links.messages_sent,
            intake: stream_status(state, NodeId::COORDINATOR),
            channels: self.links.status(state, &self.spec.program),
            ..engine_status
        };
        let durable = self.awake.then(|| state.gap.limit(state.clock));
        let report = self.reporter.report(&state.backlog, durable, status, &self.spec.tuning);
        network.send(NodeId::COORDINATOR, &codec::encode(&Notice::Report(Box::new(report))));
        if state.gap.is_open() && self.spec.reporting == Reporting::Counts {
            self.reporter.note_change(now, &self.spec.tuning);
        }
    }

    fn next_report(&self, network: &impl Network) -> Option<WallTime> {
        let backlog = self.awake.then_some(&self.engine.state().backlog);
        let due = self.reporter.next_due(backlog, &self.spec.tuning)?;
        network.has_room(NodeId::COORDINATOR).then_some(due)
    }

    /// `None` while only an acknowledgement can let firing go on.
    fn may_fire_from(&self) -> Option<WallTime> {
        if self.backlog_is_full() {
            return None;
        }
        Some(self.reporter.holds_firing_until(&self.engine.state().backlog, &self.spec.tuning))
    }

    /// Whether firing is paused until the coordinator takes more events, because the run keeps its whole trace.
    pub fn backlog_is_full(&self) -> bool {
        self.backlog_is_full
    }

    /// A pause ends only with room to spare, so that the node does not flap.
    fn note_backlog(&mut self) {
        let limit = self.spec.tuning.backlog_bytes / if self.backlog_is_full { 2 } else { 1 };
        self.backlog_is_full =
            self.spec.reporting == Reporting::EveryStep && self.engine.state().backlog.held_bytes() >= limit;
    }

    /// When [`Node::step`] next has something to do, if no input comes and no connection gains room.
    pub fn next_due(&self, network: &impl Network) -> Option<WallTime> {
        let firing = if self.awake { self.next_firing() } else { self.wakes_alone_at };
        earliest([firing, self.next_report(network), self.case_links.next_due(network)])
    }

    fn next_firing(&self) -> Option<WallTime> {
        let due = match self.engine.next_due()? {
            WallTime::MIN => WallTime::MIN,
            due => self.clock_check.to_system(due),
        };
        Some(due.max(self.may_fire_from()?))
    }

    /// The steps of the last call of [`Node::step`].
    pub fn last_steps(&self) -> Steps<'_> {
        self.engine.last_steps()
    }
}
