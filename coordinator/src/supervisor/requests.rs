//! Requests to fire a manual action.
//!
//! Several nodes may offer one action, so they are asked in turn, and the next only after a definite no.
//! A node journals a request's id with its firing, and the coordinator journals whom it is about to ask.
//! So after any crash, a repeated request goes first to the one node that may have fired for it.

use std::collections::BTreeMap;
use std::time::Duration;

use lsga_net::Transition;
use lsga_net::text::printable;
use lsga_node::case::{CaseId, CaseKey, Data};
use lsga_node::journal::Disk;
use lsga_node::request::{Answer, Request, RequestId, Verdict};
use lsga_node::wire::{Network, Order};
use lsga_node::{Clock, NodeId, WallTime};
use sha2::{Digest, Sha256};

use super::NamedMarking;
use super::ledger::Asked;
use super::member::send_order;
use super::refusals::refused;
use super::{Mode, Supervisor};
use crate::RunError;
use crate::run::{config, unknown};

/// How long a request waits in all, before it is refused or its outcome is called unknown.
pub const FIRE_PATIENCE: Duration = Duration::from_secs(15);
/// Tokens that the previous request set moving get this long to arrive before a refusal.
const TOKEN_GRACE: Duration = Duration::from_millis(150);
/// How long a refusal waits for the marking to be up to date, which a cut-off node prevents.
const STALE_MARKING: Duration = Duration::from_secs(2);
/// How long each of several nodes waits for tokens, and how often a request that no node has is looked at.
const TURN: Duration = Duration::from_millis(5);
/// A node gives a request up this long before the caller is answered, so that the answer is definite.
const ANSWER_MARGIN: Duration = Duration::from_secs(1);
const MOST_REQUESTS: usize = 1024;

/// What became of a request to fire.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum FireResult {
    /// It has fired, now or for an earlier request with the same id.
    Fired {
        /// Where.
        node: String,
        /// The key of the case that it fired for.
        case: Option<String>,
    },
    /// There is no such manual action.
    Invalid(String),
    /// Nothing fired.
    Refused {
        /// For a person.
        reason: String,
        /// The tokens that it lacks, if that is the reason.
        missing: NamedMarking,
    },
    /// A node was asked and has not answered. It fires at most once.
    Unknown(String),
}

/// Pairs a call with its result.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub(super) u64);

impl Ticket {
    pub(super) fn advance(&mut self) -> Self {
        self.0 += 1;
        *self
    }
}

/// What a request asks for.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct FireRequest {
    /// The manual action.
    pub label: String,
    /// The case to fire for, by its key and its number. Without one, it is the one that has waited longest.
    pub case: Option<(CaseKey, CaseId)>,
    /// Fields to set on the case's data.
    pub data: Option<Data>,
}

impl FireRequest {
    /// Tells requests apart that were given one id by mistake.
    fn digest(&self) -> [u8; 16] {
        let case = self.case.as_ref().map(|(key, _)| key.as_str()).unwrap_or_default();
        digest(&[&self.label, case, self.data.as_ref().map(Data::as_json).unwrap_or_default()].join("\0"))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Custody {
    /// No node can fire for the request.
    Coordinator,
    /// This node may have fired for it, and is to be asked as soon as it is in reach.
    ToAsk(NodeId),
    Asked(NodeId),
}

#[derive(Debug)]
struct OpenRequest {
    /// The callers that are still to be answered.
    tickets: Vec<Ticket>,
    wanted: FireRequest,
    arrived: WallTime,
    custody: Custody,
    /// The nodes that have the action.
    nodes: Vec<NodeId>,
    /// Those of them that are still to be asked in this round.
    round: Vec<NodeId>,
    /// The marking is up to date once the merge has passed this clock, which was asked for at this time.
    barrier: Option<(Clock, WallTime)>,
}

#[derive(Debug, Default)]
pub(super) struct Requests {
    open: BTreeMap<RequestId, OpenRequest>,
    last_ticket: Ticket,
    results: Vec<(Ticket, FireResult)>,
}

impl Requests {
    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    pub fn barrier(&self) -> Clock {
        self.open.values().filter_map(|request| Some(request.barrier?.0)).max().unwrap_or_default()
    }

    /// The node may or may not have heard its questions.
    pub fn handle_disconnected(&mut self, node: NodeId) {
        for request in self.open.values_mut().filter(|request| request.custody == Custody::Asked(node)) {
            request.custody = Custody::ToAsk(node);
        }
    }

    pub fn handle_answer(&mut self, node: NodeId, name: &str, answer: Answer) {
        let Some(request) = self.open.get_mut(&answer.id) else { return };
        if request.custody != Custody::Asked(node) {
            return;
        }
        request.custody = Custody::Coordinator;
        if let Verdict::Fired(case) = answer.verdict {
            let fired = FireResult::Fired { node: name.to_owned(), case: case.map(|key| key.to_string()) };
            self.results.extend(request.tickets.drain(..).map(|ticket| (ticket, fired.clone())));
        }
        if request.tickets.is_empty() {
            self.open.remove(&answer.id);
        }
    }

    pub fn next_due(&self, now: WallTime) -> Option<WallTime> {
        let due = |request: &OpenRequest| match request.custody {
            Custody::Coordinator => now + TURN,
            Custody::ToAsk(_) | Custody::Asked(_) => request.arrived + FIRE_PATIENCE,
        };
        self.open.values().filter(|request| !request.tickets.is_empty()).map(due).min()
    }
}

fn digest(text: &str) -> [u8; 16] {
    let mut short = [0; 16];
    short.copy_from_slice(&Sha256::digest(text)[..16]);
    short
}

impl<D: Disk> Supervisor<D> {
    /// The labels that fire only when asked.
    pub fn manual_labels(&self) -> impl Iterator<Item = &str> {
        let actions = self.layout.setup.actions.by_label.iter();
        actions.filter(|(_, action)| action.manual).map(|(label, _)| label.as_str())
    }

    /// Those that a request for this label may fire.
    pub(super) fn manual_transitions(&self, label: &str) -> impl Iterator<Item = &Transition> {
        let actions = &self.layout.setup.actions;
        self.layout.plan.source.transitions.iter().filter(move |transition| {
            config::is_named(actions, transition, label)
                && config::action_of(actions, transition).is_some_and(|action| action.manual)
        })
    }

    /// Asks for one firing. However often it is called with one `request_id`, at most one follows.
    /// Returns a ticket, which [`Supervisor::take_fire_results`] gives back with the result.
    pub fn request_firing(
        &mut self,
        wanted: FireRequest,
        request_id: &str,
        now: WallTime,
    ) -> Result<Ticket, FireResult> {
        let label = wanted.label.as_str();
        if !self.manual_labels().any(|manual| manual == label)
            && self.manual_transitions(label).next().is_none()
        {
            let cause = unknown("manual action", label, self.manual_labels());
            return Err(FireResult::Invalid(printable(&cause).into_owned()));
        }
        if (wanted.case.is_some() || wanted.data.is_some()) && !self.layout.is_per_case_label(label) {
            return Err(FireResult::Invalid(format!(
                "{} fires for no case, so it takes no case and no data",
                printable(label)
            )));
        }
        let id = RequestId(digest(request_id));
        let open = self.requests.open.get(&id);
        let earlier = self.ledger.state.asked.get(id);
        if open.is_some_and(|open| open.wanted != wanted)
            || earlier.is_some_and(|asked| asked.subject != wanted.digest())
        {
            return Err(refused("that request id was used for another action, case or data"));
        }
        if open.is_none() && self.requests.open.len() >= MOST_REQUESTS {
            return Err(refused(format!("{MOST_REQUESTS} requests are waiting already")));
        }
        let ticket = self.requests.last_ticket.advance();
        let request = self.requests.open.entry(id).or_insert_with(|| {
            let mut nodes = self.layout.nodes_with_label(label);
            if let Some((key, _)) = &wanted.case {
                nodes.retain(|&node| self.layout.shard_for(self.layout.first_shard(node), key) == node);
            }
            OpenRequest {
                tickets: Vec::new(),
                wanted: wanted.clone(),
                arrived: now,
                custody: earlier.map_or(Custody::Coordinator, |asked| Custody::ToAsk(asked.node)),
                round: nodes.clone(),
                nodes,
                barrier: None,
            }
        });
        if request.tickets.is_empty() {
            request.arrived = now;
        }
        request.tickets.push(ticket);
        Ok(ticket)
    }

    /// The results that have come since the last call.
    pub fn take_fire_results(&mut self) -> Vec<(Ticket, FireResult)> {
        std::mem::take(&mut self.requests.results)
    }

    pub(super) fn serve_requests(
        &mut self,
        now: WallTime,
        network: &mut impl Network,
    ) -> Result<(), RunError> {
        if self.requests.open.is_empty() {
            return Ok(());
        }
        let mut open = std::mem::take(&mut self.requests.open);
        let mut orders = Vec::new();
        open.retain(|&id, request| {
            if let Some(result) = self.advance(request, now) {
                self.requests
                    .results
                    .extend(request.tickets.drain(..).map(|ticket| (ticket, result.clone())));
            }
            if let Custody::ToAsk(node) = request.custody
                && self.members[node.index()].has_gate()
            {
                request.custody = Custody::Asked(node);
                self.ledger.note_asked(id, Asked { node, subject: request.wanted.digest() });
                orders.push((node, order_for(id, request, now)));
            }
            !request.tickets.is_empty() || request.custody != Custody::Coordinator
        });
        // The end of the run may have waited for these requests alone, so there has to be another step.
        self.has_news |= open.is_empty();
        self.requests.open = open;
        self.ledger.commit_asked()?;
        for (node, order) in orders {
            send_order(network, node, &order);
        }
        Ok(())
    }

    /// Chooses the next node to ask, or gives the result.
    fn advance(&self, request: &mut OpenRequest, now: WallTime) -> Option<FireResult> {
        let age = now.since(request.arrived);
        if let Custody::ToAsk(node) | Custody::Asked(node) = request.custody {
            let name = self.layout.name(node);
            let doubt = || format!("{name} was asked and has not answered; the action fires at most once");
            return (age >= FIRE_PATIENCE).then(|| FireResult::Unknown(doubt()));
        }
        match self.mode {
            Mode::Running => {}
            Mode::Paused => return Some(refused("the run is paused")),
            Mode::Stopped => {
                return self.refusal(&request.wanted).or_else(|| Some(refused("the run is stopped")));
            }
        }
        if age >= FIRE_PATIENCE - ANSWER_MARGIN {
            return self.refusal(&request.wanted).or_else(|| Some(self.not_on_offer(&request.wanted.label)));
        }
        let is_in_reach = |node: &NodeId| self.members[node.index()].has_gate();
        request.round.retain(is_in_reach);
        if request.round.is_empty() {
            if age >= TOKEN_GRACE
                && let Some(refusal) = self.refusal(&request.wanted)
            {
                let (barrier, asked_at) =
                    *request.barrier.get_or_insert((self.ledger.latest_watermark().next(), now));
                let is_up_to_date = self.ledger.frontier() >= barrier && !self.ledger.can_merge();
                if is_up_to_date || now > asked_at + STALE_MARKING {
                    return Some(refusal);
                }
                // Without word from some node the marking says little, so those in reach are asked meanwhile.
                let is_marking_on_its_way = self.statuses().count() == self.members.len();
                if is_marking_on_its_way {
                    return None;
                }
            }
            request.round = request.nodes.iter().copied().filter(is_in_reach).collect();
        }
        if let Some(node) = request.round.pop() {
            request.custody = Custody::ToAsk(node);
        }
        None
    }
}

fn order_for(id: RequestId, request: &OpenRequest, now: WallTime) -> Order {
    let turn_wait = (request.arrived + FIRE_PATIENCE - ANSWER_MARGIN).since(now);
    let token_wait = if request.nodes.len() == 1 { TOKEN_GRACE } else { TURN };
    let FireRequest { label, case, data } = request.wanted.clone();
    Order::Fire(Request {
        id,
        label,
        case: case.map(|(_, id)| id),
        data,
        token_wait: token_wait.min(turn_wait),
        turn_wait,
    })
}
