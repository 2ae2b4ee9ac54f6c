//! How a simulated process starts, freezes and dies.

use std::time::Duration;

use lsga_node::{Node, NodeId, WallTime};

use super::{PendingKill, Processes, RUN, failure};
use crate::RunError;
use crate::simulation::world::SimEvent;
use crate::supervisor::Injection;

/// In virtual time, near what it costs for real.
const START_COST: Duration = Duration::from_millis(15);
/// A killed process that has not died in a write by then dies between two.
const KILL_DELAY: Duration = Duration::from_millis(1);

impl Processes {
    pub fn inject(&mut self, injection: Injection) {
        match injection {
            Injection::Kill { node, power_loss } => {
                let process = self.process(node);
                process.held_down = true;
                if process.is_up && process.kill.replace(PendingKill { power_loss }).is_none() {
                    process.disk.fail_soon();
                    self.world.schedule_in(KILL_DELAY, SimEvent::Die(node));
                }
            }
            Injection::Revive(node) => {
                self.process(node).held_down = false;
                self.world.schedule_in(START_COST, SimEvent::Start(node));
            }
            Injection::Pause(node, _) => self.process(node).paused = self.process(node).is_up,
            Injection::Unpause(node) => {
                self.process(node).paused = false;
                for event in std::mem::take(&mut self.process(node).postponed) {
                    self.world.schedule(WallTime::MIN, event);
                }
                self.wake(node);
            }
        }
    }

    pub(super) fn die(&mut self, member: NodeId) {
        let process = self.process(member);
        let Some(kill) = process.kill.take() else { return };
        process.disk.crash(kill.power_loss);
        process.is_up = false;
        process.paused = false;
        process.postponed.clear();
        match self.nodes.get_mut(member.index()) {
            Some(node) => *node = None,
            None => self.operator.lose_answers(),
        }
        self.audit.kill(member);
        for peer in self.contacts(member) {
            self.world.forget(member, peer);
        }
        self.world.set_faults(member, Vec::new());
        // One that is held down begins to start only when it is revived.
        if !self.process(member).held_down {
            self.world.schedule_in(START_COST, SimEvent::Start(member));
        }
        self.wake(NodeId::COORDINATOR);
    }

    pub(super) fn start(&mut self, member: NodeId) -> Result<(), RunError> {
        let nonce = self.world.rng.u64(..);
        let skew = self.most_skew.mul_f64(self.world.rng.f64());
        let process = self.process(member);
        if process.is_up || process.held_down {
            return Ok(());
        }
        process.is_up = true;
        process.life += 1;
        let disk = process.disk.clone();
        if member == NodeId::COORDINATOR {
            self.supervisor.restart(disk)?;
        } else {
            process.skew = skew;
            let node =
                Node::recover(self.specs[member.index()].clone(), RUN, disk, nonce, self.time_at(member));
            self.nodes[member.index()] = Some(node.map_err(failure)?);
            if self.supervisor.has_started() && self.process(member).life > 1 {
                self.supervisor.note_restart(member);
            }
        }
        for peer in self.contacts(member) {
            self.world.dial(member, peer);
        }
        self.wake(member);
        Ok(())
    }
}
