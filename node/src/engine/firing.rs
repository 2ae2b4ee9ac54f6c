//! One batch of firings: the hot loop, and the transitions that it hands over.

use super::Engine;
use super::game::Allowance;
use crate::WallTime;
use crate::events::Step;
use crate::program::{Kind, LocalTransition};

impl Engine {
    /// Ends the actions that are done, and fires until nothing can or the batch is full.
    pub fn fire(&mut self, now: WallTime) {
        let mut room = self.spec.tuning.batch_steps;
        room -= self.finish_actions(room, now);
        self.serve_requests(now);
        if !self.state.gate.stopping {
            self.pass_lingering_tokens(now);
        }
        let cap = self.state.gate.cap.unwrap_or(u64::MAX);
        loop {
            let firings = cap.saturating_sub(self.state.begun);
            let mut allowance = Allowance { steps: room, firings };
            let (written, parked) = self.game.fire_many(&mut self.rng, &mut allowance, &mut self.scratch);
            self.record.steps.extend_from_slice(&self.scratch[..written]);
            self.state.begun += firings - allowance.firings;
            room = allowance.steps;
            let Some(transition) = parked else { break };
            if self.try_to_fire(transition, now) {
                self.game.unpark(transition);
            }
        }
        self.launch_attempts(now);
        self.expire_requests(now);
    }

    /// For an enabled transition that the hot loop has parked. Says whether it fired. If not, whatever it
    /// waits for will unpark it.
    fn try_to_fire(&mut self, id: LocalTransition, now: WallTime) -> bool {
        let transition = self.spec.program.transition(id);
        if self.bindings.is_manual(id) {
            return self.controls.has_room(id) && self.fire_for_request(id, now);
        }
        if self.controls.enqueue_if_full(id) {
            return false;
        }
        match transition.kind {
            Kind::Protocol => self.fire_at_once(id),
            Kind::Pass { .. } if self.state.gate.stopping => {
                self.passing.hold_back(id, now);
                return false;
            }
            Kind::Pass { .. } => {
                if let Some(until) = self.passing.lingers_until(transition, &self.game, &mut self.rng, now) {
                    self.passing.hold_back(id, until);
                    return false;
                }
                self.fire_at_once(id);
            }
            Kind::User { .. } if self.is_capped() => {
                self.barred.push(id);
                return false;
            }
            Kind::User { .. } => self.begin(id, now),
        }
        true
    }

    fn pass_lingering_tokens(&mut self, now: WallTime) {
        while let Some(step) = self.passing.pop_due(now) {
            if self.game.is_enabled(step) {
                self.fire_at_once(step);
            }
            self.game.unpark(step);
        }
    }

    pub fn is_capped(&self) -> bool {
        self.state.gate.cap.is_some_and(|cap| self.state.begun >= cap)
    }

    /// Fires a user's transition, or starts its work.
    pub(super) fn begin(&mut self, transition: LocalTransition, now: WallTime) {
        self.state.begun += 1;
        if self.bindings.work(transition).is_some() {
            self.start_action(transition, now);
        } else {
            self.fire_at_once(transition);
        }
    }

    fn fire_at_once(&mut self, transition: LocalTransition) {
        Step::Fire(transition).write(&mut self.record.steps);
        self.game.take(transition);
        self.game.post(transition);
    }
}
