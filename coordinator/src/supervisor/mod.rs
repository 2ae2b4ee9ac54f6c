//! The coordinator without its I/O. It hears reports and gives orders, and is never on the token path.

mod cases;
mod ending;
mod evaluation;
mod experiment;
mod fault_report;
mod gates;
mod handover;
mod ledger;
mod marking;
mod member;
mod merging;
mod refusals;
mod requests;
mod sessions;
mod status;
mod status_text;
mod steering;
mod summary;

use std::sync::Arc;
use std::time::Duration;

pub use cases::{CaseCounts, CaseDatabase, CaseDurations, CaseResult, CaseState, SubmitError, Waiting};
use cases::{Cases, Registry};
pub(crate) use cases::{StoredCase, StoredEnd};
use experiment::Experiment;
pub(crate) use experiment::Injection;
pub use fault_report::{FaultOutcome, FaultReport};
pub(crate) use handover::CoordinatorImport;
use ledger::Ledger;
use lsga_node::journal::Disk;
use lsga_node::spec::RunIdentity;
use lsga_node::wire::{LinkFault, Network, Order};
use lsga_node::{NodeId, WallTime, earliest};
use member::{Member, send_order};
use requests::Requests;
pub use requests::{FIRE_PATIENCE, FireRequest, FireResult, Ticket};
use serde::{Deserialize, Serialize};
pub use status::{Health, LinkStatus, ManualStatus, NodeStatus, RunState, RunStatus};
pub use summary::{FailedAction, NamedMarking, Outcome, Summary};
pub(crate) use summary::{name_bag, name_marking};

use crate::RunError;
use crate::expect::Expectations;
use crate::run::{CaseFile, Layout, Script};
use crate::trace::{Averager, Chunk, Position, Tally};

/// What the operator wants of a run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mode {
    /// Transitions fire.
    Running,
    /// The user's transitions are barred, apart from single steps.
    Paused,
    /// The user's transitions are barred, and the rest runs out.
    Stopped,
}

/// How one invocation goes.
#[derive(Debug, Clone, Default)]
pub struct Rules {
    /// The nodes were started by others and go on without the coordinator, whose mode is then durable.
    pub deployed: bool,
    /// Does not end when nothing can fire.
    pub stay: bool,
    /// Begins in [`Mode::Paused`].
    pub paused: bool,
    /// Stops soon after this many firings.
    pub firings: Option<u64>,
    /// Stops after this long.
    pub duration: Option<Duration>,
    /// The faults to inject.
    pub script: Option<Script>,
    /// Cases to run to their end.
    pub cases: Option<Arc<CaseFile>>,
    /// Every case's result is wanted at the end, so none is forgotten.
    pub keeps_results: bool,
    /// What the summary is to judge.
    pub expectations: Option<Arc<Expectations>>,
    /// The summary is to have [`Measures`](crate::measure::Measures).
    pub measures: bool,
}

/// When the nodes were let go, and the firings that they had made by then.
#[derive(Debug, Clone, Copy)]
struct Start {
    time: WallTime,
    firings: u64,
}

/// What a step leaves for the driver to do.
#[derive(Debug, Default)]
pub struct Output {
    /// Must be stored before the next step.
    pub chunk: Option<Chunk>,
    pub(crate) injections: Vec<Injection>,
    /// The faults that have begun since the last step.
    pub(crate) begun_faults: Vec<crate::run::Fault>,
    /// New faults for the coordinator's own socket.
    pub link_faults: Option<Vec<LinkFault>>,
    /// The nodes that have greeted since the last step. A local run tells them where their peers listen.
    pub greeted: Vec<NodeId>,
}

/// The coordinator, as a state machine that has no sockets and reads no clock.
///
/// A shell drives it in this order:
///
/// 1. [`Supervisor::open`], once.
/// 2. The `handle_*` methods, for whatever has come, and the calls of operators, such as
///    [`Supervisor::set_mode`].
/// 3. [`Supervisor::step`]. Store its chunk and inject its faults, then collect answers with the `take_*`
///    methods. A local run is over once there is a [`Supervisor::summary`].
/// 4. Wait for an input, or until [`Supervisor::next_due`]. Go on at 2.
///
/// It may be dropped at any moment, as by a crash.
pub struct Supervisor<D> {
    layout: Arc<Layout>,
    identity: RunIdentity,
    rules: Rules,
    ledger: Ledger<D>,
    members: Vec<Member>,
    /// Each direction that carries tokens: its sender and receiver, each with its index for the channel.
    directions: Vec<[(NodeId, usize); 2]>,
    is_busy_wait: bool,
    /// The firings at which counts last gave a dead marking.
    dead_at: Option<u64>,
    mode: Mode,
    start: Option<Start>,
    stop_reason: Outcome,
    summary: Option<Summary>,
    experiment: Experiment,
    requests: Requests,
    /// Present if the run has cases.
    cases: Option<Cases>,
    /// Some node's system clock is not far behind this one's.
    is_clock_confirmed: bool,
    newly_greeted: Vec<NodeId>,
    last_stepped: usize,
    /// The times of this invocation's first and last firing.
    firing_span: Option<(WallTime, WallTime)>,
    /// Present once a timed run has started.
    averager: Option<Averager>,
    /// How much of the trace its observers have seen. They outlive a simulated coordinator, whose next life
    /// merges some batches again.
    observed_batches: u64,
    has_news: bool,
    next_merge: WallTime,
}

impl<D: Disk> Supervisor<D> {
    /// Reads the journal, if there is one. A run with cases needs a `database`.
    pub fn open(
        layout: Arc<Layout>,
        run: &str,
        disk: D,
        database: Option<CaseDatabase>,
        rules: Rules,
    ) -> Result<Self, RunError> {
        let identity = RunIdentity { run: run.to_owned(), plan: layout.digest.clone() };
        let ledger = Ledger::open(layout.clone(), &identity, disk)?;
        let mut directions = Vec::new();
        for (from, share) in layout.nodes().zip(&layout.shares) {
            for (outgoing, (&to, fed)) in share.feeds.iter().enumerate() {
                if !fed.is_empty() || layout.sends_cases(from, to) {
                    let incoming = layout.peers(to).take_while(|&peer| peer < from).count();
                    directions.push([(from, outgoing), (to, incoming)]);
                }
            }
        }
        let local_mode = if rules.paused { Mode::Paused } else { Mode::Running };
        let registry =
            database.map(|database| Registry::open(layout.clone(), &identity, database)).transpose()?;
        let supervisor = Self {
            cases: registry.map(|registry| Cases::new(registry, &layout)),
            is_clock_confirmed: false,
            members: layout
                .nodes()
                .map(|_| Member { is_resuming: !rules.deployed, ..Member::default() })
                .collect(),
            is_busy_wait: layout.is_busy_wait(),
            mode: if rules.deployed { ledger.state.mode } else { local_mode },
            dead_at: None,
            start: None,
            stop_reason: Outcome::Interrupted,
            summary: None,
            experiment: Experiment::default(),
            requests: Requests::default(),
            newly_greeted: Vec::new(),
            last_stepped: 0,
            firing_span: None,
            averager: None,
            observed_batches: 0,
            has_news: true,
            next_merge: WallTime::MIN,
            layout,
            identity,
            rules,
            ledger,
            directions,
        };
        supervisor.check_cases()?;
        Ok(supervisor)
    }

    /// For the simulator: a new coordinator on the same disk. It is handed only what belongs to whoever runs
    /// the experiment: the limits, the fault script, and for a local run the state of that invocation.
    pub(crate) fn restart(&mut self, disk: D) -> Result<(), RunError> {
        let database = self.cases.take().map(|cases| cases.registry.crash()).transpose()?;
        let fresh = Self::open(self.layout.clone(), &self.identity.run, disk, database, self.rules.clone())?;
        let old = std::mem::replace(self, fresh);
        self.start = old.start;
        self.averager = old.averager;
        self.observed_batches = old.observed_batches;
        self.stop_reason = old.stop_reason;
        self.experiment = old.experiment;
        self.firing_span = old.firing_span;
        if let (Some(_), Some(cases)) = (&self.experiment.evaluation, &mut self.cases) {
            cases.registry.log_events()?;
        }
        if !self.rules.deployed {
            self.mode = old.mode;
            self.members = old.members.into_iter().map(|member| Member { session: None, ..member }).collect();
        }
        Ok(())
    }

    /// What runs, and on which nodes.
    pub fn layout(&self) -> &Arc<Layout> {
        &self.layout
    }

    /// How far the trace is merged.
    pub fn position(&self) -> Position {
        self.ledger.state.position
    }

    /// The user's net after the merged trace.
    pub fn tally(&self) -> &Tally {
        &self.ledger.state.tally
    }

    /// Present once a stop is complete.
    pub fn summary(&self) -> Option<&Summary> {
        self.summary.as_ref()
    }

    /// What was last asked of the run.
    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// Whether the nodes have been let go.
    pub fn has_started(&self) -> bool {
        self.start.is_some()
    }

    /// When they were.
    pub(crate) fn started_at(&self) -> Option<WallTime> {
        self.start.map(|start| start.time)
    }

    /// Whether `node` has a session.
    pub fn has_greeted(&self, node: NodeId) -> bool {
        self.members[node.index()].session.is_some()
    }

    /// How many bytes of events a node has reported, which grows with each of its steps.
    pub fn events_of(&self, node: NodeId) -> u64 {
        self.ledger.state.streams[node.index()].received
    }

    /// Whether some node offers a manual action.
    pub(crate) fn has_offer(&self) -> bool {
        self.statuses().any(|(_, status)| status.awaiting)
    }

    /// Whether some action has run out of retries.
    pub(crate) fn has_given_up(&self) -> bool {
        self.members.iter().filter_map(Member::current_status).any(|status| status.given_up() > 0)
    }

    pub(crate) fn has_active_fault(&self) -> bool {
        self.experiment.has_active_fault()
    }

    /// The shell has started `node` again.
    pub fn note_restart(&mut self, node: NodeId) {
        self.members[node.index()].restarts += 1;
    }

    /// For the simulator, which must end faults while the coordinator is down.
    pub(crate) fn advance_faults(&mut self, now: WallTime) -> Vec<Injection> {
        self.experiment.advance(&self.layout, now, self.progress());
        std::mem::take(&mut self.experiment.injections)
    }

    pub(crate) fn next_fault_due(&self) -> Option<WallTime> {
        self.experiment.next_due()
    }

    /// Acts on all that has been handled since the last step.
    pub fn step(&mut self, now: WallTime, network: &mut impl Network) -> Result<Output, RunError> {
        let mut output = Output { greeted: std::mem::take(&mut self.newly_greeted), ..Output::default() };
        self.ledger.note_chunks_stored();
        self.start_if_ready(now)?;
        // Nothing is written before the start, so a directory that proves wrong is left as it was.
        let Some(start) = self.start else { return Ok(output) };
        self.step_cases(now, network)?;
        self.evaluate_cases();
        if self.merge_due().is_some_and(|due| due <= now) {
            let chunk = self.merge(now, network)?;
            output.chunk = (!chunk.is_empty()).then_some(chunk);
        }
        if self.mode != Mode::Stopped {
            self.confirm_dead_marking();
            let is_at_limit = self.rules.firings.is_some_and(|limit| self.progress() >= limit)
                || self.rules.duration.is_some_and(|limit| now >= start.time + limit);
            let may_end = !self.rules.stay && self.requests.is_empty();
            let reason = match is_at_limit {
                true => Some(Outcome::Limit),
                false if may_end => self.reason_to_end(now),
                false => None,
            };
            if let Some(reason) = reason {
                self.stop_reason = reason;
                self.set_mode(Mode::Stopped, now)?;
            }
        }
        output.injections = self.advance_faults(now);
        output.begun_faults = std::mem::take(&mut self.experiment.begun);
        if std::mem::take(&mut self.experiment.links_changed) {
            for (node, member) in self.layout.nodes().zip(&mut self.members) {
                member.set_link_faults(node, self.experiment.link_faults(node, now), false, network);
            }
            output.link_faults = Some(self.experiment.link_faults(NodeId::COORDINATOR, now));
        }
        if std::mem::take(&mut self.experiment.actions_changed) {
            for node in self.layout.nodes() {
                self.send_action_faults(node, now, network);
            }
        }
        self.update_gates(network);
        self.serve_requests(now, network)?;
        if self.mode == Mode::Stopped
            && self.summary.is_none()
            && self.is_drained()
            && (self.rules.deployed || self.take_census(now, network)?)
        {
            let mut summary = self.summarise(self.stop_reason, now)?;
            self.finish_evaluation(&mut summary);
            self.summary = Some(summary);
        }
        Ok(output)
    }

    fn send_action_faults(&self, node: NodeId, now: WallTime, network: &mut impl Network) {
        if self.has_greeted(node)
            && let Some(faults) = self.experiment.action_faults(node, now)
        {
            send_order(network, node, &Order::ActionFaults(faults));
        }
    }

    /// A local run lets no node go until all have vouched for their journals.
    fn start_if_ready(&mut self, now: WallTime) -> Result<(), RunError> {
        if self.start.is_some() || !self.rules.deployed && self.statuses().count() < self.members.len() {
            return Ok(());
        }
        self.averager = Averager::new(&self.layout, now);
        self.start = Some(Start { time: now, firings: self.finished_firings().max(self.position().firings) });
        self.start_evaluation(now)?;
        if let Some(script) = self.rules.script.take()
            && self.mode != Mode::Stopped
        {
            self.experiment.add(script, now, 0);
        }
        Ok(())
    }

    /// When [`Supervisor::step`] next has something to do if no input comes.
    pub fn next_due(&self, now: WallTime) -> Option<WallTime> {
        let start = self.start?;
        let deadline = match self.rules.duration {
            Some(limit) if self.mode != Mode::Stopped => Some(start.time + limit),
            _ => None,
        };
        let over_since = self.cases.as_ref().and_then(|cases| cases.over_since);
        let grace_ends = over_since.map(|since| since + ending::SHARED_GRACE).filter(|&end| end > now);
        earliest([
            self.cases_next_due(now),
            grace_ends,
            self.merge_due(),
            deadline,
            self.experiment.next_due(),
            self.requests.next_due(now),
        ])
    }
}
