//! The processes of a simulated run: the real nodes and the real supervisor, in a virtual world.

mod lifecycle;

use std::sync::Arc;
use std::time::Duration;

use lsga_node::events::Steps;
use lsga_node::spec::NodeSpec;
use lsga_node::wire::ShellOrder;
use lsga_node::{Failure, Job, Node, NodeId, Serial, WallTime};

use super::Scenario;
use super::disk::VirtualDisk;
use super::operator::Operator;
use super::work::{WorkAudit, Workload};
use super::world::{SimEvent, World};
use crate::RunError;
use crate::run::{Layout, Script};
use crate::supervisor::{CaseDatabase, Mode, Rules, Supervisor};
use crate::trace::Chunk;

const RUN: &str = "simulated";
// What work costs in virtual time, near what it costs for real.
const BATCH_COST: Duration = Duration::from_micros(5);
const STEP_COST: Duration = Duration::from_nanos(30);
const SYNC_COST: Duration = Duration::from_micros(200);
/// The coordinator's: for a frame, for a batch and for a step that it merges, and for each node at each turn.
const FRAME_COST: Duration = Duration::from_micros(10);
const BATCH_MERGE_COST: Duration = Duration::from_nanos(150);
const REPLAY_COST: Duration = Duration::from_nanos(15);
const MEMBER_COST: Duration = Duration::from_nanos(200);
/// The longest that the simulated person takes to act.
const OPERATOR_DELAY: Duration = Duration::from_millis(10);

#[derive(Debug, Clone, Copy)]
struct PendingKill {
    power_loss: bool,
}

struct Process {
    disk: VirtualDisk,
    is_up: bool,
    /// Counts its starts, so that the work of one life cannot end in the next.
    life: u64,
    kill: Option<PendingKill>,
    held_down: bool,
    paused: bool,
    /// What reached it while it was paused.
    postponed: Vec<SimEvent>,
    step_at: Option<WallTime>,
    busy_until: WallTime,
    /// How far its wall clock is ahead.
    skew: Duration,
}

pub(super) struct Processes {
    pub world: World,
    pub supervisor: Supervisor<VirtualDisk>,
    pub audit: WorkAudit,
    pub operator: Operator,
    layout: Arc<Layout>,
    specs: Vec<Arc<NodeSpec>>,
    nodes: Vec<Option<Node<VirtualDisk>>>,
    /// The coordinator's comes last.
    processes: Vec<Process>,
    most_skew: Duration,
    workload: Workload,
    retries_failures: bool,
    is_operator_due: bool,
    /// Frames that the coordinator has taken since its last step, which pays for them.
    coordinator_frames: u32,
}

impl Processes {
    pub fn new(
        layout: Arc<Layout>,
        rules: Rules,
        scenario: &Scenario,
        mut world: World,
        most_skew: Duration,
    ) -> Result<Self, RunError> {
        let process = |member: NodeId| Process {
            disk: VirtualDisk::new(layout.name(member), world.rng.fork()),
            is_up: member == NodeId::COORDINATOR,
            life: 0,
            kill: None,
            held_down: false,
            paused: false,
            postponed: Vec::new(),
            step_at: None,
            busy_until: WallTime::MIN,
            skew: Duration::ZERO,
        };
        let processes: Vec<Process> = layout.nodes().chain([NodeId::COORDINATOR]).map(process).collect();
        let disk = processes[layout.shares.len()].disk.clone();
        let database = layout.cases.as_ref().map(|_| CaseDatabase::in_memory()).transpose()?;
        for (key, time) in &scenario.cancellations {
            world.schedule_in(*time, SimEvent::Cancel(key.clone()));
        }
        for node in layout.nodes() {
            world.schedule(WallTime::MIN, SimEvent::Start(node));
        }
        let audit = WorkAudit::new(rules.script.as_ref().is_some_and(Script::strikes_actions));
        Ok(Self {
            supervisor: Supervisor::open(layout.clone(), RUN, disk, database, rules)?,
            specs: layout.specs(!scenario.deployed).into_iter().map(Arc::new).collect(),
            nodes: layout.nodes().map(|_| None).collect(),
            audit,
            operator: Operator::default(),
            workload: scenario.workload,
            retries_failures: scenario.retries_failures,
            is_operator_due: false,
            coordinator_frames: 0,
            most_skew,
            world,
            layout,
            processes,
        })
    }

    fn process(&mut self, member: NodeId) -> &mut Process {
        &mut self.processes[member.index().min(self.nodes.len())]
    }

    /// What the member's own clock says.
    fn time_at(&mut self, member: NodeId) -> WallTime {
        self.world.now + self.process(member).skew
    }

    fn is_able(&mut self, member: NodeId) -> bool {
        self.process(member).is_up && !self.process(member).paused
    }

    /// Whether every process is up, and none is about to die.
    pub fn are_all_well(&self) -> bool {
        self.processes.iter().all(|process| process.is_up && process.kill.is_none())
    }

    fn contacts(&self, member: NodeId) -> Vec<NodeId> {
        match member {
            NodeId::COORDINATOR => self.layout.nodes().collect(),
            node => self.layout.peers(node).chain([NodeId::COORDINATOR]).collect(),
        }
    }

    /// Plays one event, and returns what it added to the trace.
    pub fn play(&mut self, event: SimEvent) -> Result<Option<Chunk>, RunError> {
        match event {
            SimEvent::Step(member) => return self.step(member),
            SimEvent::Start(member) => self.start(member)?,
            SimEvent::Die(member) => self.die(member),
            SimEvent::Dial(a, b) => self.dial(a, b),
            SimEvent::Operate => self.operate()?,
            SimEvent::Cancel(key) => self.cancel(&key)?,
            SimEvent::Resend { from, to, connection } if self.world.is_current(from, to, connection) => {
                self.world.transmit(from, to);
                self.wake(from);
            }
            SimEvent::Deliver { to, .. }
            | SimEvent::Hangup { to, .. }
            | SimEvent::WorkEnds { node: to, .. }
                if self.process(to).paused =>
            {
                self.process(to).postponed.push(event);
            }
            SimEvent::WorkEnds { node, life, serial, timed_out } if self.process(node).life == life => {
                self.end_work(node, serial, timed_out);
            }
            SimEvent::Deliver { from, to, connection, frames }
                if self.world.is_current(to, from, connection) =>
            {
                frames.iter().try_for_each(|frame| self.deliver(from, to, frame))?;
                self.wake(to);
            }
            SimEvent::Hangup { from, to, connection } if self.world.is_current(to, from, connection) => {
                self.hang_up(to, from);
            }
            _ => {}
        }
        self.world.complaint.take().map_or(Ok(None), |complaint| Err(RunError::Unsound(complaint)))
    }

    pub fn wake(&mut self, member: NodeId) {
        self.wake_at(member, Some(WallTime::MIN));
    }

    fn wake_at(&mut self, member: NodeId, due: Option<WallTime>) {
        let Some(due) = due else { return };
        let now = self.world.now;
        let process = self.process(member);
        let time = due.max(now).max(process.busy_until);
        if process.step_at.is_none_or(|planned| time < planned) {
            process.step_at = Some(time);
            self.world.schedule(time, SimEvent::Step(member));
        }
    }

    fn dial(&mut self, a: NodeId, b: NodeId) {
        // A process that is down dials for itself when it starts.
        if self.world.is_connected(a, b) || !self.process(a).is_up || !self.process(b).is_up {
            return;
        }
        let both_answer = self.is_able(a) && self.is_able(b);
        if !self.world.connect(a, b, both_answer) {
            return;
        }
        for (owner, peer) in [(a, b), (b, a)] {
            let now = self.time_at(owner);
            let socket = &mut self.world.socket(owner);
            match self.nodes.get_mut(owner.index()) {
                Some(Some(node)) => node.handle_connected(peer, now, socket),
                Some(None) => {}
                None => self.supervisor.handle_connected(peer, now, socket),
            }
        }
    }

    fn hang_up(&mut self, owner: NodeId, peer: NodeId) {
        self.world.forget(owner, peer);
        let now = self.time_at(owner);
        match self.nodes.get_mut(owner.index()) {
            Some(Some(node)) => node.handle_disconnected(peer, now),
            Some(None) => {}
            None => self.supervisor.handle_disconnected(peer),
        }
        self.world.dial(owner, peer);
        self.wake(owner);
    }

    fn deliver(&mut self, from: NodeId, to: NodeId, frame: &[u8]) -> Result<(), RunError> {
        let now = self.time_at(to);
        self.coordinator_frames += u32::from(to == NodeId::COORDINATOR);
        let socket = &mut self.world.socket(to);
        let order = match self.nodes.get_mut(to.index()) {
            None => return self.supervisor.handle_frame(from, frame, now, socket),
            Some(None) => None,
            Some(Some(node)) => node.handle_frame(from, frame, now, socket).map_err(failure)?,
        };
        if let Some(ShellOrder::Faults(faults)) = order {
            self.world.set_faults(to, faults);
        }
        Ok(())
    }

    fn step(&mut self, member: NodeId) -> Result<Option<Chunk>, RunError> {
        let now = self.world.now;
        if self.process(member).step_at.take_if(|planned| *planned == now).is_none() {
            return Ok(None);
        }
        let stepped = match (member, self.is_able(member)) {
            (NodeId::COORDINATOR, true) => self.step_coordinator(),
            (NodeId::COORDINATOR, false) => {
                // The script is the experimenter's, so it goes on while the coordinator cannot.
                for injection in self.supervisor.advance_faults(now) {
                    self.inject(injection);
                }
                self.wake_at(member, self.supervisor.next_fault_due());
                Ok(None)
            }
            (node, true) => self.step_node(node).map(|()| None),
            (_, false) => Ok(None),
        };
        if self.process(member).disk.has_died() {
            self.die(member);
            return Ok(None);
        }
        stepped
    }

    fn step_node(&mut self, id: NodeId) -> Result<(), RunError> {
        let own_time = self.time_at(id);
        let Some(node) = &mut self.nodes[id.index()] else { return Ok(()) };
        let socket = &mut self.world.socket(id);
        let jobs = node.step(own_time, socket).map_err(failure)?;
        let steps = node.last_steps().count() as u32;
        let due = node.next_due(socket);
        let syncs = u32::from(steps > 0 && self.layout.setup.fsync);
        self.process(id).busy_until = self.world.now + BATCH_COST + STEP_COST * steps + SYNC_COST * syncs;
        let skew = self.process(id).skew;
        self.wake_at(id, due.map(|due| due - skew));
        for serial in jobs.abort {
            self.audit.end(id, serial);
        }
        jobs.start.iter().try_for_each(|job| self.start_work(id, job))
    }

    fn start_work(&mut self, node: NodeId, job: &Job) -> Result<(), RunError> {
        self.audit.start(&self.specs[node.index()], job).map_err(RunError::Unsound)?;
        let spec = &self.specs[node.index()];
        let action = spec
            .program
            .transition(job.transition)
            .label()
            .and_then(|label| spec.actions.by_label.get(label));
        let [least, most] =
            action.and_then(|action| action.takes).unwrap_or([Duration::ZERO, self.workload.longest]);
        let needed = least + most.saturating_sub(least).mul_f64(self.world.rng.f64());
        let lasts = action.and_then(|action| action.timeout).map_or(needed, |timeout| timeout.min(needed));
        let life = self.process(node).life;
        self.world.schedule_in(
            lasts,
            SimEvent::WorkEnds { node, life, serial: job.serial, timed_out: lasts < needed },
        );
        Ok(())
    }

    fn end_work(&mut self, id: NodeId, serial: Serial, timed_out: bool) {
        let now = self.time_at(id);
        let Some(node) = &mut self.nodes[id.index()] else { return };
        let Some(job) = self.audit.end(id, serial) else { return };
        let label = self.specs[id.index()].program.transition(job.transition).name();
        let result = match &job.case {
            _ if timed_out => Err("it takes longer than its timeout".to_owned()),
            _ if self.world.rng.f64() < self.workload.failure_rate => Err("a simulated failure".to_owned()),
            Some(case) => (self.workload.result)(label, case),
            None => Ok(None),
        };
        if result.is_ok() {
            self.audit.note_success(&job);
        }
        let result = result.map_err(Failure::from);
        node.handle_result(serial, result, now);
        self.wake(id);
    }

    fn step_coordinator(&mut self) -> Result<Option<Chunk>, RunError> {
        let now = self.world.now;
        let output = self.supervisor.step(now, &mut self.world.socket(NodeId::COORDINATOR))?;
        if let Some(faults) = output.link_faults {
            self.world.set_faults(NodeId::COORDINATOR, faults);
        }
        for injection in output.injections {
            self.inject(injection);
        }
        self.supervisor.take_settled_cases();
        for (ticket, result) in self.supervisor.take_fire_results() {
            self.operator.handle_result(ticket, result, &mut self.world.rng).map_err(RunError::Unsound)?;
        }
        if !self.is_operator_due && (self.operator.has_work(&self.supervisor) || self.should_retry()) {
            self.is_operator_due = true;
            let wait = OPERATOR_DELAY.mul_f64(self.world.rng.f64());
            self.world.schedule_in(wait, SimEvent::Operate);
        }
        let mut cost = BATCH_COST
            + MEMBER_COST * self.nodes.len() as u32
            + FRAME_COST * std::mem::take(&mut self.coordinator_frames);
        for (_, batch) in output.chunk.iter().flat_map(Chunk::batches) {
            cost += BATCH_MERGE_COST + REPLAY_COST * Steps(batch.steps).count() as u32;
        }
        self.process(NodeId::COORDINATOR).busy_until = now + cost;
        self.wake_at(NodeId::COORDINATOR, self.supervisor.next_due(now));
        Ok(output.chunk)
    }

    fn should_retry(&self) -> bool {
        self.retries_failures && self.supervisor.mode() == Mode::Running && self.supervisor.has_given_up()
    }

    /// Does nothing while the coordinator is away, or the case is not there.
    fn cancel(&mut self, key: &str) -> Result<(), RunError> {
        if self.is_able(NodeId::COORDINATOR) && self.supervisor.mode() == Mode::Running {
            self.supervisor.cancel(key)?;
            self.wake(NodeId::COORDINATOR);
        }
        Ok(())
    }

    fn operate(&mut self) -> Result<(), RunError> {
        self.is_operator_due = false;
        if !self.is_able(NodeId::COORDINATOR) {
            return Ok(());
        }
        if self.should_retry() {
            self.audit.retry_orders += 1;
            self.supervisor.retry(None, None, &mut self.world.socket(NodeId::COORDINATOR))?;
        }
        self.operator.act(&mut self.supervisor, &mut self.world.rng, self.world.now);
        self.wake(NodeId::COORDINATOR);
        Ok(())
    }
}

fn failure(error: lsga_node::NodeError) -> RunError {
    RunError::Failed(error.to_string())
}
