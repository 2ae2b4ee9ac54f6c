//! Manual actions, which fire only for a request.
//!
//! A request waits here for a while, and goes before the node's other transitions. Otherwise a busy rival
//! would always take the component, or the tokens, first.

use std::collections::BTreeMap;

use super::Engine;
use crate::WallTime;
use crate::program::LocalTransition;
use crate::request::{Answer, Request, Verdict};

#[derive(Debug)]
struct Waiting {
    request: Request,
    arrived: WallTime,
}

#[derive(Debug, Default)]
pub(super) struct Requests {
    /// The manual transitions, by the label of their action, and each colour by its own too.
    pub transitions: BTreeMap<String, Vec<LocalTransition>>,
    /// Oldest first.
    waiting: Vec<Waiting>,
    /// When the first waiting request is to be declined.
    pub next_due: Option<WallTime>,
}

impl Engine {
    pub fn handle_request(&mut self, request: Request, now: WallTime) {
        let verdict = match self.state.fired_requests.get(request.id) {
            Some(case) => Verdict::Fired(case.clone()),
            None if !self.requests.transitions.contains_key(&request.label) => Verdict::Declined,
            None => {
                self.requests.waiting.push(Waiting { request, arrived: now });
                self.requests.next_due = Some(WallTime::MIN);
                return;
            }
        };
        self.outputs.answers.push(Answer { id: request.id, verdict });
    }

    /// For when the coordinator's connection ends. It asks again on the next one.
    pub fn forget_requests(&mut self) {
        self.requests.waiting.clear();
        self.requests.next_due = None;
        self.outputs.answers.clear();
    }

    /// Fires what is asked for and can fire. The rest joins the draw, in case its tokens only pass through.
    pub(super) fn serve_requests(&mut self) {
        let mut waiting = std::mem::take(&mut self.requests.waiting);
        waiting.retain(|Waiting { request, .. }| {
            let mut transitions = self.requests.transitions[&request.label].clone();
            self.rng.shuffle(&mut transitions);
            for &transition in &transitions {
                self.game.unpark(transition);
            }
            !transitions.into_iter().any(|transition| self.fire_for(request, transition))
        });
        self.requests.waiting = waiting;
    }

    /// Fires a manual transition for the oldest request that it can serve. Says whether it did.
    pub(super) fn serve_requests_for(&mut self, transition: LocalTransition) -> bool {
        let spec = self.spec.clone();
        let manual = spec.program.transition(transition);
        let mut waiting = std::mem::take(&mut self.requests.waiting);
        let served = waiting.iter().position(|Waiting { request, .. }| {
            let is_named = manual.label() == Some(&request.label) || manual.name() == request.label;
            is_named && self.fire_for(request, transition)
        });
        if let Some(index) = served {
            waiting.remove(index);
        }
        self.requests.waiting = waiting;
        served.is_some()
    }

    fn fire_for(&mut self, request: &Request, transition: LocalTransition) -> bool {
        let Some(offer) = self.offer(transition, request.case) else { return false };
        let key = offer.case.map(|case| self.state.cases.open[&case].key.clone());
        if self.is_capped() || !self.begin(transition, offer.case, request.data.as_ref()) {
            return false;
        }
        self.state.fired_requests.insert(request.id, key.clone());
        self.record.fired_requests.push((request.id, key.clone()));
        self.outputs.answers.push(Answer { id: request.id, verdict: Verdict::Fired(key) });
        true
    }

    /// Declines the requests that have waited as long as they may.
    pub(super) fn expire_requests(&mut self) {
        let mut waiting = std::mem::take(&mut self.requests.waiting);
        self.requests.next_due = None;
        waiting.retain(|Waiting { request, arrived }| {
            let lacks_only_a_turn = self.requests.transitions[&request.label].iter().any(|&transition| {
                self.opportunity(transition, request.case)
                    .is_some_and(|opportunity| opportunity.due <= self.now)
            });
            let deadline = *arrived + if lacks_only_a_turn { request.turn_wait } else { request.token_wait };
            if self.is_capped() || deadline <= self.now {
                self.outputs.answers.push(Answer { id: request.id, verdict: Verdict::Declined });
                return false;
            }
            self.requests.next_due = crate::earliest([self.requests.next_due, Some(deadline)]);
            true
        });
        self.requests.waiting = waiting;
    }
}
