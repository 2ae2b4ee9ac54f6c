//! A simulated person, who fires manual actions and has failed ones retried.
//!
//! Like a careful client, it repeats a request under its id until the outcome is definite. It also repeats
//! some that have fired, which must then fire no more.

use std::collections::BTreeMap;

use lsga_node::WallTime;
use lsga_node::journal::Disk;

use super::work::{firings_of, may_abort};
use crate::supervisor::{FireRequest, FireResult, Mode, Supervisor, Ticket};

const REQUESTS_AT_ONCE: usize = 3;

#[derive(Debug, Clone)]
struct Request {
    id: String,
    label: String,
    has_fired: bool,
}

#[derive(Debug, Default)]
pub(super) struct Operator {
    made: u64,
    open: BTreeMap<Ticket, Request>,
    to_repeat: Vec<Request>,
    /// By label, the requests that were answered with a firing.
    fired: BTreeMap<String, u64>,
}

impl Operator {
    pub fn is_waiting(&self) -> bool {
        !self.open.is_empty() || !self.to_repeat.is_empty()
    }

    pub fn has_work<D: Disk>(&self, supervisor: &Supervisor<D>) -> bool {
        !self.to_repeat.is_empty() || self.may_ask(supervisor)
    }

    fn may_ask<D: Disk>(&self, supervisor: &Supervisor<D>) -> bool {
        supervisor.mode() == Mode::Running && self.open.len() < REQUESTS_AT_ONCE && supervisor.has_offer()
    }

    pub fn act<D: Disk>(&mut self, supervisor: &mut Supervisor<D>, rng: &mut fastrand::Rng, now: WallTime) {
        let mut requests = std::mem::take(&mut self.to_repeat);
        if self.may_ask(supervisor)
            && let Some(label) = rng.choice(supervisor.manual_labels().collect::<Vec<_>>())
        {
            self.made += 1;
            requests.push(Request { id: self.made.to_string(), label: label.to_owned(), has_fired: false });
        }
        for request in requests {
            let wanted = FireRequest { label: request.label.clone(), ..FireRequest::default() };
            if let Ok(ticket) = supervisor.request_firing(wanted, &request.id, now) {
                self.open.insert(ticket, request);
            }
        }
    }

    pub fn handle_result(
        &mut self,
        ticket: Ticket,
        result: FireResult,
        rng: &mut fastrand::Rng,
    ) -> Result<(), String> {
        let Some(request) = self.open.remove(&ticket) else { return Ok(()) };
        match result {
            FireResult::Unknown(_) => self.to_repeat.push(request),
            FireResult::Fired { .. } if request.has_fired => {}
            FireResult::Fired { .. } => {
                *self.fired.entry(request.label.clone()).or_default() += 1;
                if rng.bool() {
                    self.to_repeat.push(Request { has_fired: true, ..request });
                }
            }
            _ if request.has_fired => return Err(format!("a request for {} was forgotten", request.label)),
            _ => {}
        }
        Ok(())
    }

    /// The coordinator has died, and with it the answers.
    pub fn lose_answers(&mut self) {
        self.to_repeat.extend(std::mem::take(&mut self.open).into_values());
    }

    /// Each manual action must have begun exactly as often as a request was told so.
    pub fn check_end<D: Disk>(&self, supervisor: &Supervisor<D>, held: &[String]) -> Result<(), String> {
        for label in supervisor.manual_labels() {
            let traced = firings_of(supervisor.layout(), supervisor.tally(), label);
            let begun = traced + held.iter().filter(|other| *other == label).count() as u64;
            let answered = self.fired.get(label).copied().unwrap_or_default();
            if begun > answered || begun < answered && !may_abort(supervisor.layout(), label) {
                return Err(format!("{label} fired {begun} times for {answered} requests"));
            }
        }
        Ok(())
    }
}
