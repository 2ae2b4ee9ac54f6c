//! The processes of a simulated run: the real nodes and the real supervisor, on a virtual world.

use std::sync::Arc;
use std::time::Duration;

use lsga_node::spec::NodeSpec;
use lsga_node::wire::ShellOrder;
use lsga_node::{Clock, Node, NodeId, after};

use super::disk::VirtualDisk;
use super::network::{Happening, Socket, World};
use crate::RunError;
use crate::faults::Injection;
use crate::layout::Layout;
use crate::supervisor::{Rules, Supervisor};
use crate::trace::Chunk;

const RUN: &str = "simulated";
// What work costs in virtual time, near what it costs for real.
const BATCH_COST: Duration = Duration::from_micros(5);
const STEP_COST: Duration = Duration::from_nanos(30);
const SYNC_COST: Duration = Duration::from_micros(200);
const START_COST: Duration = Duration::from_millis(15);
/// A doomed process that has not died in a write by then dies between two.
const DOOM: Duration = Duration::from_millis(1);

struct Process {
    disk: VirtualDisk,
    is_up: bool,
    /// Whether the coming death is a power loss.
    doom: Option<bool>,
    held_down: bool,
    paused: bool,
    /// What reached it while it was paused.
    postponed: Vec<Happening>,
    step_at: Option<Clock>,
    busy_until: Clock,
    /// How far its wall clock is ahead.
    skew: Clock,
}

pub(super) struct Cluster {
    pub world: World,
    pub supervisor: Supervisor<VirtualDisk>,
    layout: Arc<Layout>,
    specs: Vec<Arc<NodeSpec>>,
    nodes: Vec<Option<Node<VirtualDisk>>>,
    /// The coordinator's comes last.
    processes: Vec<Process>,
    most_skew: Clock,
    complaint: Option<String>,
}

impl Cluster {
    pub fn new(
        layout: Arc<Layout>,
        rules: Rules,
        mut world: World,
        most_skew: Duration,
    ) -> Result<Self, RunError> {
        let process = |member: NodeId| Process {
            disk: VirtualDisk::new(layout.name(member), world.rng.fork()),
            is_up: member == NodeId::COORDINATOR,
            doom: None,
            held_down: false,
            paused: false,
            postponed: Vec::new(),
            step_at: None,
            busy_until: 0,
            skew: 0,
        };
        let processes: Vec<Process> = layout.nodes().chain([NodeId::COORDINATOR]).map(process).collect();
        let supervisor =
            Supervisor::open(layout.clone(), RUN, processes[layout.shares.len()].disk.clone(), rules)?;
        layout.nodes().for_each(|node| world.schedule(0, Happening::Start(node)));
        Ok(Self {
            specs: layout.specs(true).into_iter().map(Arc::new).collect(),
            nodes: layout.nodes().map(|_| None).collect(),
            most_skew: after(0, most_skew),
            complaint: None,
            world,
            supervisor,
            layout,
            processes,
        })
    }

    fn process(&mut self, member: NodeId) -> &mut Process {
        &mut self.processes[member.index().min(self.nodes.len())]
    }

    fn contacts(&self, member: NodeId) -> Vec<NodeId> {
        match member {
            NodeId::COORDINATOR => self.layout.nodes().collect(),
            node => self.layout.peers(node).chain([NodeId::COORDINATOR]).collect(),
        }
    }

    /// Plays one happening, and returns what it added to the trace.
    pub fn play(&mut self, happening: Happening) -> Result<Option<Chunk>, RunError> {
        match happening {
            Happening::Step(member) => return self.step(member),
            Happening::Start(member) => self.start(member)?,
            Happening::Die(member) => self.die(member),
            Happening::Dial(a, b) => self.dial(a, b),
            Happening::Resend { from, to, connection } if self.world.is_current(from, to, connection) => {
                self.world.transmit(from, to);
                self.wake(from, 0);
            }
            Happening::Deliver { to, .. } | Happening::Hangup { to, .. } if self.process(to).paused => {
                self.process(to).postponed.push(happening);
            }
            Happening::Deliver { from, to, connection, frames }
                if self.world.is_current(to, from, connection) =>
            {
                frames.iter().try_for_each(|frame| self.deliver(from, to, frame))?;
                self.wake(to, 0);
            }
            Happening::Hangup { from, to, connection } if self.world.is_current(to, from, connection) => {
                self.world.forget(to, from);
                let now = self.world.now + self.process(to).skew;
                match self.nodes.get_mut(to.index()) {
                    Some(node) => node.iter_mut().for_each(|node| node.handle_disconnected(from, now)),
                    None => self.supervisor.handle_disconnected(from),
                }
                self.world.dial(to, from);
                self.wake(to, 0);
            }
            _ => {}
        }
        self.complaint.take().map_or(Ok(None), |complaint| Err(RunError::Unsound(complaint)))
    }

    pub fn wake(&mut self, member: NodeId, due: Clock) {
        let now = self.world.now;
        let process = self.process(member);
        let time = due.max(now).max(process.busy_until);
        if process.step_at.is_none_or(|planned| time < planned) {
            process.step_at = Some(time);
            self.world.schedule(time, Happening::Step(member));
        }
    }

    fn dial(&mut self, a: NodeId, b: NodeId) {
        // A process that is down dials for itself when it starts.
        if self.world.is_connected(a, b) || !self.process(a).is_up || !self.process(b).is_up {
            return;
        }
        let both_answer = !self.process(a).paused && !self.process(b).paused;
        if !self.world.connect(a, b, both_answer) {
            return;
        }
        for (owner, peer) in [(a, b), (b, a)] {
            let now = self.world.now + self.process(owner).skew;
            let socket = &mut Socket { world: &mut self.world, owner, complaint: &mut self.complaint };
            match self.nodes.get_mut(owner.index()) {
                Some(node) => node.iter_mut().for_each(|node| node.handle_connected(peer, now, socket)),
                None => self.supervisor.handle_connected(peer, socket),
            }
        }
    }

    fn deliver(&mut self, from: NodeId, to: NodeId, frame: &[u8]) -> Result<(), RunError> {
        let now = self.world.now + self.process(to).skew;
        let socket = &mut Socket { world: &mut self.world, owner: to, complaint: &mut self.complaint };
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
        let process = self.process(member);
        if process.step_at.take_if(|planned| *planned == now).is_none() {
            return Ok(None);
        }
        let is_able = process.is_up && !process.paused;
        let stepped = match member {
            NodeId::COORDINATOR if is_able => self.step_coordinator(),
            NodeId::COORDINATOR => {
                // The script is the experimenter's, so it goes on while the coordinator cannot.
                self.supervisor.advance_faults(now).into_iter().for_each(|injection| self.inject(injection));
                self.supervisor.next_fault_due().into_iter().for_each(|due| self.wake(member, due));
                Ok(None)
            }
            node if is_able => self.step_node(node).map(|()| None),
            _ => Ok(None),
        };
        if self.process(member).disk.has_died() {
            self.die(member);
            return Ok(None);
        }
        stepped
    }

    fn step_node(&mut self, id: NodeId) -> Result<(), RunError> {
        let (now, skew) = (self.world.now, self.process(id).skew);
        let Some(node) = &mut self.nodes[id.index()] else { return Ok(()) };
        let socket = &mut Socket { world: &mut self.world, owner: id, complaint: &mut self.complaint };
        node.step(now + skew, socket).map_err(failure)?;
        let (steps, due) = (node.last_steps().count() as u32, node.next_due(socket));
        let syncs = u32::from(steps > 0 && self.layout.setup.fsync);
        self.process(id).busy_until = after(now, BATCH_COST + STEP_COST * steps + SYNC_COST * syncs);
        due.into_iter().for_each(|due| self.wake(id, due.saturating_sub(skew)));
        Ok(())
    }

    fn step_coordinator(&mut self) -> Result<Option<Chunk>, RunError> {
        let (now, owner) = (self.world.now, NodeId::COORDINATOR);
        let output = self
            .supervisor
            .step(now, &mut Socket { world: &mut self.world, owner, complaint: &mut self.complaint })?;
        output.link_faults.into_iter().for_each(|faults| self.world.set_faults(owner, faults));
        output.injections.into_iter().for_each(|injection| self.inject(injection));
        self.process(owner).busy_until =
            after(now, BATCH_COST + Duration::from_micros(self.nodes.len() as u64));
        self.supervisor.next_due(now).into_iter().for_each(|due| self.wake(owner, due));
        Ok(output.chunk)
    }

    fn inject(&mut self, injection: Injection) {
        match injection {
            Injection::Kill { node, power_loss } => {
                let process = self.process(node);
                process.held_down = true;
                if process.is_up && process.doom.replace(power_loss).is_none() {
                    process.disk.doom();
                    self.world.schedule_in(DOOM, Happening::Die(node));
                }
            }
            Injection::Revive(node) => {
                self.process(node).held_down = false;
                self.world.schedule_in(START_COST, Happening::Start(node));
            }
            Injection::Pause(node, _) => self.process(node).paused = self.process(node).is_up,
            Injection::Unpause(node) => {
                self.process(node).paused = false;
                for happening in std::mem::take(&mut self.process(node).postponed) {
                    self.world.schedule(0, happening);
                }
                self.wake(node, 0);
            }
        }
    }

    fn die(&mut self, member: NodeId) {
        let process = self.process(member);
        let Some(power_loss) = process.doom.take() else { return };
        process.disk.crash(power_loss);
        (process.is_up, process.paused) = (false, false);
        process.postponed.clear();
        self.nodes.get_mut(member.index()).map(Option::take);
        self.contacts(member).into_iter().for_each(|peer| self.world.forget(member, peer));
        self.world.set_faults(member, Vec::new());
        self.world.schedule_in(START_COST, Happening::Start(member));
        self.wake(NodeId::COORDINATOR, 0);
    }

    fn start(&mut self, member: NodeId) -> Result<(), RunError> {
        let (now, nonce, skew) =
            (self.world.now, self.world.rng.u64(..), self.world.rng.u64(..=self.most_skew));
        let process = self.process(member);
        if process.is_up || process.held_down {
            return Ok(());
        }
        process.is_up = true;
        let disk = process.disk.clone();
        if member == NodeId::COORDINATOR {
            self.supervisor.recover(disk)?;
        } else {
            process.skew = skew;
            let node = Node::recover(self.specs[member.index()].clone(), RUN, disk, nonce, now + skew);
            self.nodes[member.index()] = Some(node.map_err(failure)?);
            if self.supervisor.has_started() {
                self.supervisor.note_restart(member);
            }
        }
        self.contacts(member).into_iter().for_each(|peer| self.world.dial(member, peer));
        self.wake(member, 0);
        Ok(())
    }
}

fn failure(error: lsga_node::NodeError) -> RunError {
    RunError::Failed(error.to_string())
}
