//! How far each node may fire.
//!
//! A limit on firings, or a fault that waits for one, is a milestone. What remains before it is shared out
//! as caps, and shared out again as they are used, so the run passes it by little and no node by itself.

use lsga_node::journal::Disk;
use lsga_node::wire::{Gate, Network};

use super::{Mode, Supervisor};

impl<D: Disk> Supervisor<D> {
    /// Firings begun in this invocation, as far as reports tell.
    pub(super) fn progress(&self) -> u64 {
        match &self.start {
            Some(start) if !self.rules.deployed => self
                .members
                .iter()
                .fold(0, |sum: u64, member| sum.saturating_add(member.begun))
                .saturating_sub(start.firings),
            _ => self.ledger.state.position.firings,
        }
    }

    pub(super) fn update_gates(&mut self, network: &mut impl Network) {
        // Deployed nodes must go on without the coordinator, so they get no caps to run out of.
        let milestones = [self.rules.firings, self.experiment.next_firings()];
        let milestone = if self.rules.deployed { None } else { milestones.into_iter().flatten().min() };
        let share =
            milestone.map(|count| count.saturating_sub(self.progress()).div_ceil(self.members.len() as u64));
        for (node, member) in self.layout.nodes().zip(&mut self.members) {
            let cap = match self.mode {
                Mode::Stopped => Some(0),
                Mode::Paused => Some(member.paused_cap),
                Mode::Running => share.map(|share| {
                    let near_enough = share.div_ceil(2)..=share.saturating_add(share / 4);
                    let kept =
                        member.cap().filter(|cap| near_enough.contains(&cap.saturating_sub(member.begun)));
                    kept.unwrap_or(member.begun.saturating_add(share))
                }),
            };
            member.set_gate(node, Gate { cap, stopping: self.mode == Mode::Stopped }, network);
        }
    }

    /// While the run is paused, lets one more transition fire. Says whether any is ready to.
    pub fn allow_one_firing(&mut self) -> bool {
        if self.mode != Mode::Paused {
            return false;
        }
        let count = self.members.len();
        let is_ready =
            |&index: &usize| self.members[index].current_status().is_some_and(|status| status.barred);
        let chosen = (1..=count).map(|offset| (self.last_stepped + offset) % count).find(is_ready);
        let Some(index) = chosen else { return false };
        self.last_stepped = index;
        self.members[index].paused_cap = self.members[index].begun.saturating_add(1);
        true
    }
}
