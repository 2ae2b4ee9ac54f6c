//! What the engine tells the coordinator of itself.

use std::collections::BTreeMap;

use super::Engine;
use crate::program::{LocalPlace, Tokens};
use crate::state::{HeldAction, Phase};
use crate::wire::{ActionCount, FailedAttempt, Holdings, Status};

const REPORTED_FAILURES: usize = 256;

impl Engine {
    /// The engine's part of a status.
    pub fn status(&self) -> Status {
        let settled = self.next_firing_due().is_none() && !self.schedule.is_working();
        let mut counts = BTreeMap::new();
        for action in self.state.held.values() {
            let transition = action.transition;
            let count = counts.entry(transition).or_insert(ActionCount { transition, held: 0, given_up: 0 });
            count.held += 1;
            count.given_up += u64::from(action.phase == Phase::GivenUp);
        }
        let mut blocked = Vec::new();
        if !counts.is_empty() && counts.values().all(|count| count.given_up == count.held) {
            let is_blocked = |&id: &_| !self.controls.has_room(id) || self.bindings.is_failure_branch(id);
            blocked.extend(self.spec.program.transition_ids().filter(is_blocked));
        }
        let is_on_offer = |&transition: &_| self.offer(transition, None).is_some();
        Status {
            settled,
            cases_idle: self.are_cases_idle(),
            barred: self.barred.iter().any(is_on_offer),
            awaiting: self.requests.transitions.values().flatten().any(is_on_offer),
            begun: self.state.begun,
            // A gap that is open is still to come.
            events_end: self.state.backlog.end() + u64::from(self.state.gap.is_open()),
            actions: counts.into_values().collect(),
            failed: self.state.held.values().filter_map(failed_attempt).take(REPORTED_FAILURES).collect(),
            blocked,
            holdings: (settled && self.state.gate.stopping)
                .then(|| Holdings { plain: self.own_tokens(), per_case: self.case_tokens() }),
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

/// A status can be read without the token, and the error of a case may quote its data.
fn failed_attempt(action: &HeldAction) -> Option<FailedAttempt> {
    let error = action.error.as_ref()?;
    Some(FailedAttempt {
        transition: action.transition,
        attempts: action.failures,
        given_up: action.phase == Phase::GivenUp,
        error: if action.case.is_some() { "`lsga cases` has the error".into() } else { error.clone() },
    })
}
