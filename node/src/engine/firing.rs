//! One batch of firings: the hot loop, and the transitions that it hands over.

use super::Engine;
use super::cases::CaseFiring;
use super::game::Allowance;
use crate::WallTime;
use crate::case::{CaseId, Data};
use crate::events::Step;
use crate::program::{Kind, LocalTransition};

/// A batch ends once its firings have handled this much case data.
const BATCH_DATA_BYTES: usize = 4 << 20;

/// When a transition that has its plain tokens may fire, and for which case.
#[derive(Debug, Clone, Copy)]
pub(super) struct Opportunity {
    pub due: WallTime,
    pub case: Option<CaseId>,
}

impl Engine {
    /// Ends the actions that are done, and fires until nothing can or the batch is full.
    pub fn fire(&mut self) {
        let mut room = self.spec.tuning.batch_steps;
        room -= self.finish_actions(room);
        self.review_clocks();
        self.ring_alarms();
        self.serve_requests();
        if !self.state.gate.stopping {
            self.pass_lingering_tokens();
        }
        let cap = self.state.gate.cap.unwrap_or(u64::MAX);
        while self.has_room_for_data() {
            let firings = cap.saturating_sub(self.state.begun);
            let mut allowance = Allowance { steps: room, firings };
            let (written, parked) = self.game.fire_many(&mut self.rng, &mut allowance, &mut self.scratch);
            self.record.steps.extend_from_slice(&self.scratch[..written]);
            self.state.begun += firings - allowance.firings;
            room = allowance.steps;
            match parked {
                Some(transition) => self.try_parked(transition, false),
                // Whatever takes no time has fired, so the time moves on.
                None if room > 0 && self.fire_race_winner() => room -= 1,
                None => break,
            }
        }
        if room == 0 {
            self.catch_up_with_race();
        }
        self.launch_attempts();
        self.expire_requests();
    }

    pub(super) fn has_room_for_data(&self) -> bool {
        self.cases.batch_bytes < BATCH_DATA_BYTES
    }

    /// Fires the transition whose time from the net's file ran out first, if it can. Says whether there was one.
    fn fire_race_winner(&mut self) -> bool {
        let Some(winner) = self.timers.pop_race_winner(self.now) else { return false };
        self.try_parked(winner, true);
        true
    }

    /// A busy cycle fills every batch, and must not keep the timed transitions beside it from firing.
    fn catch_up_with_race(&mut self) {
        for _ in 0..self.spec.tuning.batch_steps {
            if !self.has_room_for_data() || !self.fire_race_winner() {
                break;
            }
        }
    }

    fn try_parked(&mut self, transition: LocalTransition, has_won_race: bool) {
        if self.try_to_fire(transition, has_won_race) {
            self.game.unpark(transition);
        }
    }

    /// For a transition that the hot loop has parked. Says whether to draw it again. If not, whatever it waits
    /// for will unpark it.
    fn try_to_fire(&mut self, id: LocalTransition, has_won_race: bool) -> bool {
        let transition = self.spec.program.transition(id);
        match transition.kind {
            Kind::User { .. } => return self.try_users_transition(id, has_won_race),
            Kind::Protocol if self.controls.enqueue_if_full(id) => return false,
            Kind::Protocol => {}
            Kind::Pass { .. } => {
                let until = match self.state.gate.stopping {
                    true => Some(self.now),
                    false => self.passing.lingers_until(transition, &self.game, &mut self.rng, self.now),
                };
                if let Some(until) = until {
                    self.passing.hold_back(id, until);
                    return false;
                }
            }
        }
        self.game.take(id);
        self.post(id, Step::Fire(id), None);
        true
    }

    fn try_users_transition(&mut self, id: LocalTransition, has_won_race: bool) -> bool {
        if self.bindings.is_failure_branch(id) {
            return false;
        }
        self.timers.clear_alarm(id);
        if !self.game.is_enabled(id) {
            // The next draw puts it to sleep on the place that it lacks.
            return true;
        }
        self.review_clock(id);
        let Some(opportunity) = self.opportunity(id, None) else { return false };
        let is_manual = self.bindings.is_manual(id);
        let awaits_race = self.is_racing(id) && !has_won_race && !is_manual;
        if opportunity.due > self.now || awaits_race {
            self.set_alarm(id, opportunity.due);
            return false;
        }
        if is_manual {
            return self.serve_requests_for(id);
        }
        if self.controls.enqueue_if_full(id) {
            return false;
        }
        if self.is_capped() {
            self.barred.insert(id);
            return false;
        }
        let (id, case) = self.longest_waiting_rival(id, opportunity.case);
        let (id, case) = self.choose_immediate(id, case).unwrap_or((id, case));
        self.begin(id, case, None);
        true
    }

    /// The next chance of a transition to fire, for the case `wanted` or else for the first in its queue.
    pub(super) fn opportunity(
        &self,
        transition: LocalTransition,
        wanted: Option<CaseId>,
    ) -> Option<Opportunity> {
        if !self.is_enabled(transition) {
            return None;
        }
        if !self.spec.program.transition(transition).is_per_case() {
            return wanted
                .is_none()
                .then(|| Opportunity { due: self.deadline(transition, WallTime::MIN), case: None });
        }
        let (since, case) = self.queued_case(transition, wanted)?;
        Some(Opportunity { due: self.deadline(transition, since), case: Some(case) })
    }

    /// The opportunity, if nothing but a cap or the lack of a request keeps the transition from firing now.
    pub(super) fn offer(&self, transition: LocalTransition, wanted: Option<CaseId>) -> Option<Opportunity> {
        let opportunity = self.opportunity(transition, wanted)?;
        (opportunity.due <= self.now && self.controls.has_room(transition)).then_some(opportunity)
    }

    fn pass_lingering_tokens(&mut self) {
        while let Some(step) = self.passing.pop_due(self.now) {
            if self.game.is_enabled(step) {
                self.game.take(step);
                self.post(step, Step::Fire(step), None);
            }
            self.game.unpark(step);
        }
    }

    pub fn is_capped(&self) -> bool {
        self.state.gate.cap.is_some_and(|cap| self.state.begun >= cap)
    }

    /// Fires a user's transition or starts its work, with the fields of `patch` set on its case's data. Says
    /// whether it did. If the data is too large, the case fails instead.
    pub(super) fn begin(
        &mut self,
        transition: LocalTransition,
        case: Option<CaseId>,
        patch: Option<&Data>,
    ) -> bool {
        let mut firing = None;
        if let Some(case) = case {
            firing = self.take_case_tokens(transition, case, patch);
            if firing.is_none() {
                return false;
            }
        }
        self.game.take(transition);
        self.break_clocks(transition);
        self.state.begun += 1;
        self.go_on(transition, firing);
        self.review_clocks();
        true
    }

    /// For a transition whose tokens are taken.
    pub(super) fn go_on(&mut self, transition: LocalTransition, firing: Option<CaseFiring>) {
        if self.bindings.work(transition).is_some() {
            self.start_action(transition, firing);
        } else {
            self.post(transition, Step::Fire(transition), firing);
        }
    }

    /// Ends a firing: records it as `step`, and posts its tokens.
    pub(super) fn post(&mut self, transition: LocalTransition, step: Step<'_>, firing: Option<CaseFiring>) {
        if let Some(firing) = &firing {
            Step::Case { id: firing.id, key: firing.case.key.as_str() }.write(&mut self.record.steps);
        }
        step.write(&mut self.record.steps);
        self.reset_places(transition);
        self.game.post(transition);
        self.wake_inhibited(transition);
        self.timers.note_firing(self.spec.program.transition(transition));
        self.review_clocks();
        if let Some(firing) = firing {
            self.post_case_tokens(transition, firing);
        }
    }
}
