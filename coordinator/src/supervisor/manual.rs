//! Requests to fire a manual action.
//!
//! Several nodes may offer one action, so they are asked in turn, and the next only after a definite no.
//! A node journals the number of an attempt with its firing. If it crashes, it is asked the same again.

use std::time::Duration;

use lsga_node::journal::Disk;
use lsga_node::wire::{Network, Order};
use lsga_node::{Clock, NodeId, after};
use lsga_planner::net::Transition;
use lsga_planner::text::printable;

use super::member::order;
use super::{Mode, Supervisor};
use crate::summary::NamedMarking;
use crate::toml_file::unknown;
use crate::wording::{self, some_of};

/// Tokens that the previous request set moving get this long to arrive before a refusal.
const GRACE: Duration = Duration::from_millis(150);
/// How long a refusal waits for the marking to be up to date, which a cut-off node prevents.
const STALE_MARKING: Duration = Duration::from_secs(2);
const ROUND_PAUSE: Duration = Duration::from_millis(5);
pub const FIRE_PATIENCE: Duration = Duration::from_secs(15);
const MOST_REQUESTS: usize = 1024;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum FireResult {
    Fired {
        node: String,
    },
    /// There is no such manual action.
    Invalid(String),
    /// Nothing fired.
    Refused {
        reason: String,
        missing: NamedMarking,
    },
    /// A node was asked and has not answered. It fires at most once.
    Unknown(String),
}

#[derive(Debug)]
pub(super) struct Request {
    /// Absent once the caller has been answered.
    ticket: Option<u64>,
    label: String,
    arrived: Clock,
    /// The nodes still to ask in this round.
    round: Vec<NodeId>,
    next_round: Clock,
    asking: Option<(NodeId, u64)>,
    /// The marking is up to date once the merge has passed this clock.
    barrier: Option<Clock>,
}

#[derive(Debug, Default)]
pub(super) struct Requests {
    open: Vec<Request>,
    pub last_attempt: u64,
    last_ticket: u64,
    results: Vec<(u64, FireResult)>,
}

impl Requests {
    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    pub fn barrier(&self) -> Clock {
        self.open.iter().filter_map(|request| request.barrier).max().unwrap_or_default()
    }

    /// The node may or may not have heard its question.
    pub fn ask_again(&self, node: NodeId, network: &mut impl Network) {
        for request in &self.open {
            if let Some((_, attempt)) = request.asking.filter(|&(asked, _)| asked == node) {
                order(network, node, &Order::Fire { attempt, label: request.label.clone() });
            }
        }
    }

    pub fn handle_answer(&mut self, node: NodeId, name: &str, attempt: u64, fired: bool) {
        let Some(index) = self.open.iter().position(|request| request.asking == Some((node, attempt))) else {
            return;
        };
        self.open[index].asking = None;
        if fired || self.open[index].ticket.is_none() {
            let ticket = self.open.remove(index).ticket;
            self.results.extend(ticket.map(|ticket| (ticket, FireResult::Fired { node: name.to_owned() })));
        }
    }

    pub fn next_due(&self, now: Clock) -> Option<Clock> {
        self.open.iter().any(|request| request.ticket.is_some()).then(|| after(now, ROUND_PAUSE))
    }
}

fn refused(reason: String) -> FireResult {
    FireResult::Refused { reason, missing: NamedMarking::new() }
}

impl<D: Disk> Supervisor<D> {
    pub fn manual_labels(&self) -> impl Iterator<Item = &str> {
        self.layout
            .setup
            .actions
            .by_label
            .iter()
            .filter(|(_, action)| action.manual)
            .map(|(label, _)| label.as_str())
    }

    /// Returns a ticket, which [`Supervisor::take_fire_results`] gives back with the result.
    pub fn request_firing(&mut self, label: &str, now: Clock) -> Result<u64, FireResult> {
        if !self.manual_labels().any(|manual| manual == label) {
            return Err(FireResult::Invalid(
                printable(&unknown("manual action", label, self.manual_labels())).into_owned(),
            ));
        }
        if self.requests.open.len() >= MOST_REQUESTS {
            return Err(refused(format!("{MOST_REQUESTS} requests are waiting already")));
        }
        self.requests.last_ticket += 1;
        let (ticket, label) = (Some(self.requests.last_ticket), label.to_owned());
        let round = self.layout.nodes_with_label(&label);
        self.requests.open.push(Request {
            ticket,
            label,
            arrived: now,
            round,
            next_round: now,
            asking: None,
            barrier: None,
        });
        Ok(self.requests.last_ticket)
    }

    pub fn take_fire_results(&mut self) -> Vec<(u64, FireResult)> {
        std::mem::take(&mut self.requests.results)
    }

    pub(super) fn serve_requests(&mut self, now: Clock, network: &mut impl Network) {
        let mut open = std::mem::take(&mut self.requests.open);
        let mut busy: Vec<NodeId> = open.iter().filter_map(|request| Some(request.asking?.0)).collect();
        open.retain_mut(|request| {
            let result = self.serve(request, &mut busy, now, network);
            if let Some((ticket, result)) = request.ticket.take_if(|_| result.is_some()).zip(result) {
                self.requests.results.push((ticket, result));
            }
            request.ticket.is_some() || request.asking.is_some()
        });
        self.requests.open = open;
    }

    fn serve(
        &mut self,
        request: &mut Request,
        busy: &mut Vec<NodeId>,
        now: Clock,
        network: &mut impl Network,
    ) -> Option<FireResult> {
        let is_overdue = now > after(request.arrived, FIRE_PATIENCE);
        if let Some((node, _)) = request.asking {
            let doubt = || {
                format!(
                    "{} was asked and has not answered; the action fires at most once",
                    self.layout.name(node)
                )
            };
            return is_overdue.then(|| FireResult::Unknown(doubt()));
        }
        match self.mode {
            Mode::Running => {}
            Mode::Paused => return Some(refused("the run is paused".into())),
            Mode::Stopped => {
                return Some(
                    self.refusal(&request.label).unwrap_or_else(|| refused("the run is stopped".into())),
                );
            }
        }
        if is_overdue {
            return Some(self.refusal(&request.label).unwrap_or_else(|| self.not_on_offer(&request.label)));
        }
        request
            .round
            .retain(|node| self.members[node.index()].session.as_ref().is_some_and(|s| s.gate.is_some()));
        if let Some(index) = request.round.iter().position(|node| !busy.contains(node)) {
            let node = request.round.swap_remove(index);
            self.requests.last_attempt = now.max(self.requests.last_attempt.saturating_add(1));
            request.asking = Some((node, self.requests.last_attempt));
            order(
                network,
                node,
                &Order::Fire { attempt: self.requests.last_attempt, label: request.label.clone() },
            );
            busy.push(node);
        } else if request.round.is_empty() && now >= request.next_round {
            if now > after(request.arrived, GRACE) {
                let barrier = *request.barrier.get_or_insert(now);
                let is_up_to_date = self.ledger.frontier() >= barrier && !self.ledger.can_merge();
                if let Some(refusal) = self
                    .refusal(&request.label)
                    .filter(|_| is_up_to_date || now > after(barrier, STALE_MARKING))
                {
                    return Some(refusal);
                }
            }
            (request.round, request.next_round) =
                (self.layout.nodes_with_label(&request.label), after(now, ROUND_PAUSE));
        }
        None
    }

    /// What the nearest transition with this label lacks, unless one is enabled.
    fn refusal(&self, label: &str) -> Option<FireResult> {
        let (net, free) = (&self.layout.plan.source, self.free_tokens());
        let lacks = |transition: &Transition| -> NamedMarking {
            let short = transition.pre.iter().filter(|(place, weight)| free[place.index()] < *weight);
            short
                .map(|&(place, weight)| (net.place(place).id.clone(), weight - free[place.index()]))
                .collect()
        };
        let labelled = net.transitions.iter().filter(|transition| transition.label.as_deref() == Some(label));
        let missing =
            labelled.map(lacks).min_by_key(NamedMarking::len).filter(|missing| !missing.is_empty())?;
        let doubt =
            self.absent_nodes().map(|names| format!(", as far as is known without word from {names}"));
        let (label, places, doubt) =
            (printable(label), wording::marking(&missing, 20), doubt.unwrap_or_default());
        let reason = format!("{label} is not enabled: it lacks tokens in {places}{doubt}");
        Some(FireResult::Refused { reason, missing })
    }

    fn absent_nodes(&self) -> Option<String> {
        let absent = self.layout.nodes().filter(|node| self.members[node.index()].status().is_none());
        Some(some_of(absent.map(|node| self.layout.name(node)), 5)).filter(|names| !names.is_empty())
    }

    fn not_on_offer(&self, label: &str) -> FireResult {
        let cause = match self.absent_nodes() {
            Some(names) => format!("there is no word from {names}"),
            None => "its component is busy, its tokens are on their way, or the plan chose a rival".into(),
        };
        refused(format!("the net enables {}, but no node offers it: {cause}", printable(label)))
    }
}
