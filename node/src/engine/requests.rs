//! Manual actions, which fire only for a request.
//!
//! A request waits here for a while, and goes before the node's other transitions. Otherwise a busy rival
//! would always take the component, or the tokens, first.

use std::collections::{BTreeMap, VecDeque};

use super::Engine;
use crate::WallTime;
use crate::program::LocalTransition;
use crate::request::{Answer, Request, RequestId};

#[derive(Debug)]
struct Waiting {
    id: RequestId,
    tokens_by: WallTime,
    turn_by: WallTime,
}

#[derive(Debug, Default)]
pub(super) struct Requests {
    /// The manual transitions, by label.
    pub transitions: BTreeMap<String, Vec<LocalTransition>>,
    /// By label. No queue is empty.
    waiting: BTreeMap<String, VecDeque<Waiting>>,
    /// When the first waiting request is to be declined.
    pub next_due: Option<WallTime>,
}

impl Engine {
    pub fn handle_request(&mut self, request: Request, now: WallTime) {
        let Request { id, label, token_wait, turn_wait } = request;
        let fired = self.state.fired_requests.get(id).is_some();
        if fired || !self.requests.transitions.contains_key(&label) {
            self.outputs.answers.push(Answer { id, fired });
            return;
        }
        let waiting = Waiting { id, tokens_by: now + token_wait, turn_by: now + turn_wait };
        self.requests.waiting.entry(label).or_default().push_back(waiting);
        self.requests.next_due = Some(WallTime::MIN);
    }

    /// For when the coordinator's connection ends. It asks again on the next one.
    pub fn forget_requests(&mut self) {
        self.requests.waiting.clear();
        self.requests.next_due = None;
        self.outputs.answers.clear();
    }

    /// Fires what is asked for and can fire. The rest joins the draw, in case its tokens only pass through.
    pub(super) fn serve_requests(&mut self, now: WallTime) {
        let labels: Vec<String> = self.requests.waiting.keys().cloned().collect();
        for label in labels {
            let transitions = self.requests.transitions[&label].clone();
            loop {
                let ready: Vec<_> = transitions.iter().copied().filter(|&id| self.is_on_offer(id)).collect();
                let Some(transition) = self.rng.choice(ready) else { break };
                if !self.fire_for_request(transition, now) {
                    break;
                }
            }
            for transition in transitions {
                self.game.unpark(transition);
            }
        }
    }

    pub(super) fn is_on_offer(&self, transition: LocalTransition) -> bool {
        self.game.is_enabled(transition) && self.controls.has_room(transition)
    }

    /// Fires a transition that is on offer for the oldest request of its label. Says whether it did.
    pub(super) fn fire_for_request(&mut self, transition: LocalTransition, now: WallTime) -> bool {
        if self.is_capped() {
            return false;
        }
        let label = self.spec.program.transition(transition).label().unwrap_or_default();
        let Some(Waiting { id, .. }) = self.requests.waiting.get_mut(label).and_then(VecDeque::pop_front)
        else {
            return false;
        };
        self.state.fired_requests.insert(id, ());
        self.record.fired_requests.push(id);
        self.outputs.answers.push(Answer { id, fired: true });
        self.begin(transition, now);
        true
    }

    /// Declines the requests that have waited as long as they may.
    pub(super) fn expire_requests(&mut self, now: WallTime) {
        let is_capped = self.is_capped();
        let Requests { transitions, waiting, next_due } = &mut self.requests;
        *next_due = None;
        waiting.retain(|label, queue| {
            let has_tokens = transitions[label].iter().any(|&transition| self.game.is_enabled(transition));
            queue.retain(|request| {
                let deadline = if has_tokens { request.turn_by } else { request.tokens_by };
                if is_capped || deadline <= now {
                    self.outputs.answers.push(Answer { id: request.id, fired: false });
                    return false;
                }
                *next_due = Some(next_due.map_or(deadline, |due| due.min(deadline)));
                true
            });
            !queue.is_empty()
        });
    }
}
