//! What the engine tells the coordinator of itself.

use super::Engine;
use crate::program::{LocalPlace, Tokens};
use crate::state::{HeldAction, Phase};
use crate::wire::{FailedAttempt, Status};

const REPORTED_FAILURES: usize = 256;

impl Engine {
    /// The engine's part of a status.
    pub fn status(&self) -> Status {
        let held = self.state.held.values();
        let settled = self.next_firing_due().is_none() && !self.schedule.is_working();
        let given_up = held.clone().filter(|action| action.phase == Phase::GivenUp).count();
        let mut blocked = Vec::new();
        if given_up > 0 && given_up == held.len() {
            blocked.extend(self.spec.program.transition_ids().filter(|&id| !self.controls.has_room(id)));
        }
        Status {
            settled,
            barred: self.barred.iter().any(|&id| self.is_on_offer(id)),
            awaiting: self.requests.transitions.values().flatten().any(|&id| self.is_on_offer(id)),
            begun: self.state.begun,
            events_end: self.state.backlog.end(),
            running: held.clone().map(|action| action.transition).collect(),
            failed: held.filter_map(failed_attempt).take(REPORTED_FAILURES).collect(),
            given_up: given_up as u64,
            blocked,
            marking: (settled && self.state.gate.stopping).then(|| self.own_tokens()),
            ..Status::default()
        }
    }

    /// With the tokens of held actions put back. Output places are empty between batches.
    fn own_tokens(&self) -> Vec<(LocalPlace, Tokens)> {
        let program = &self.spec.program;
        let places = (0..program.marking.len() as u32).map(LocalPlace);
        let mut marking: Vec<_> = places.map(|place| (place, self.game.tokens(place))).collect();
        for action in self.state.held.values() {
            for &(place, weight) in &program.transition(action.transition).pre {
                let (_, tokens) = &mut marking[place.index()];
                *tokens = tokens.saturating_add(weight);
            }
        }
        marking.retain(|&(_, tokens)| tokens > 0);
        marking
    }
}

fn failed_attempt(action: &HeldAction) -> Option<FailedAttempt> {
    Some(FailedAttempt {
        transition: action.transition,
        attempts: action.failures,
        given_up: action.phase == Phase::GivenUp,
        error: action.error.clone()?,
    })
}
