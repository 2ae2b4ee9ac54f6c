//! Detects the end of a run, and checks the nodes' real tokens against the trace.

use std::collections::BTreeSet;

use lsga_net::text::printable;
use lsga_net::{Tokens, TransitionId};
use lsga_node::journal::Disk;
use lsga_node::program::LocalTransition;
use lsga_node::wire::{ChannelStatus, Status};
use lsga_node::{NodeId, WallTime};

use super::member::Member;
use super::{FailedAction, Outcome, Summary, name_marking};
use super::{Mode, Supervisor};
use crate::RunError;
use crate::wording::some_of;

/// One direction of a channel, as its two ends last reported it.
pub(super) struct Flow {
    pub from: NodeId,
    pub to: NodeId,
    pub sender: Option<ChannelStatus>,
    pub receiver: Option<ChannelStatus>,
}

impl Flow {
    pub fn is_drained(&self) -> bool {
        self.sender.zip(self.receiver).is_some_and(|(sender, receiver)| sender.sent == receiver.received)
    }

    pub fn is_up(&self) -> bool {
        [self.sender, self.receiver].iter().all(|end| end.is_some_and(|end| end.connected))
    }
}

impl<D: Disk> Supervisor<D> {
    pub(super) fn flows(&self) -> impl Iterator<Item = Flow> {
        let end = |node: NodeId, channel: usize| Some(self.members[node.index()].status()?.channels[channel]);
        self.directions.iter().map(move |&[(from, outgoing), (to, incoming)]| Flow {
            from,
            to,
            sender: end(from, outgoing),
            receiver: end(to, incoming),
        })
    }

    pub(super) fn statuses(&self) -> impl Iterator<Item = (NodeId, &Status)> {
        self.layout.nodes().zip(&self.members).filter_map(|(node, member)| Some((node, member.status()?)))
    }

    /// Whether nothing will happen until the gates change or a person acts.
    ///
    /// The reports need not be of one moment. The first node to wake after its report would have been woken
    /// by a token that its sender's report counts and its own does not, so that channel would not agree.
    pub(super) fn is_at_rest(&self) -> bool {
        self.members.iter().all(|member| member.current_status().is_some_and(|status| status.settled))
            && self.flows().all(|flow| flow.is_drained())
    }

    /// Why the run can go no further by itself, if it cannot.
    pub(super) fn natural_end(&self) -> Option<Outcome> {
        let has_running = || self.statuses().any(|(_, status)| !status.running.is_empty());
        let is_idle =
            self.is_at_rest() && self.statuses().all(|(_, status)| !status.barred && !status.awaiting);
        (is_idle || self.is_busy_wait && self.busy_wait_is_over())
            .then(|| if has_running() { Outcome::Blocked } else { Outcome::Quiescent })
    }

    /// Circulating tokens never rest, so the user's net has to tell.
    fn busy_wait_is_over(&self) -> bool {
        let has_given_up = |status: &Status| status.given_up == status.running.len() as u64;
        if !self.members.iter().all(|member| member.current_status().is_some_and(has_given_up))
            || self.finished_firings() != self.ledger.state.position.firings
        {
            return false;
        }
        let blocked: BTreeSet<TransitionId> =
            self.users_transitions(|status| &status.blocked).map(|(_, id)| id).collect();
        let net = &self.layout.plan.source;
        let free = self.free_tokens();
        !net.transition_ids().any(|id| net.transition(id).is_enabled(&free) && !blocked.contains(&id))
    }

    pub(super) fn finished_firings(&self) -> u64 {
        let finished = |(_, status): (_, &Status)| status.begun.saturating_sub(status.running.len() as u64);
        self.statuses().map(finished).fold(0, u64::saturating_add)
    }

    fn enabled_in(&self, marking: &[Tokens]) -> Option<&str> {
        let transitions = &self.layout.plan.source.transitions;
        transitions
            .iter()
            .find(|transition| transition.is_enabled(marking))
            .map(|transition| transition.id.as_str())
    }

    /// The user's transitions whose actions have begun and not ended, with their nodes.
    pub fn running_actions(&self) -> impl Iterator<Item = (NodeId, TransitionId)> {
        self.users_transitions(|status| &status.running)
    }

    /// The user's transitions in one list of each node's status.
    fn users_transitions(
        &self,
        list: fn(&Status) -> &Vec<LocalTransition>,
    ) -> impl Iterator<Item = (NodeId, TransitionId)> {
        self.statuses().flat_map(move |(node, status)| {
            let share = &self.layout.shares[node.index()];
            let steps = list(status).iter().map(|local| share.transitions[local.index()]);
            steps.filter_map(move |step| Some((node, self.layout.users_transition(step)?)))
        })
    }

    pub(super) fn held_tokens(&self) -> Vec<Tokens> {
        let net = &self.layout.plan.source;
        let mut held: Vec<Tokens> = vec![0; net.places.len()];
        for &(place, weight) in
            self.running_actions().flat_map(|(_, transition)| &net.transition(transition).pre)
        {
            held[place.index()] = held[place.index()].saturating_add(weight);
        }
        held
    }

    /// The user's marking, less the tokens that running actions hold.
    pub fn free_tokens(&self) -> Vec<Tokens> {
        let marking = self.ledger.state.tally.marking.iter();
        marking.zip(self.held_tokens()).map(|(tokens, held)| tokens.saturating_sub(held)).collect()
    }

    pub(super) fn failed_actions(&self) -> Vec<FailedAction> {
        let attempts = self
            .statuses()
            .flat_map(|(node, status)| status.failed.iter().map(move |attempt| (node, attempt)));
        attempts
            .map(|(node, attempt)| {
                let step = self.layout.shares[node.index()].transitions[attempt.transition.index()];
                FailedAction {
                    label: self.layout.label_of(step).unwrap_or_default().to_owned(),
                    node: self.layout.name(node).to_owned(),
                    attempts: attempt.attempts,
                    given_up: attempt.given_up,
                    error: attempt.error.clone(),
                }
            })
            .collect()
    }

    /// Whether a stop has let every token arrive and every event be merged.
    pub(super) fn is_drained(&self) -> bool {
        self.is_at_rest()
            && self.statuses().zip(&self.ledger.state.streams).all(|((_, status), stream)| {
                status.marking.is_some() && status.events_end == stream.end() && stream.is_merged()
            })
    }

    /// What holds up a start, a pause or a stop.
    pub fn waiting_for(&self) -> String {
        let layout = &self.layout;
        let unheard = layout.nodes().filter(|node| {
            let member = &self.members[node.index()];
            match self.mode {
                _ if self.start.is_none() => member.status().is_none(),
                Mode::Paused => !member.knows_mode,
                _ => member.current_status().is_none(),
            }
        });
        if self.mode == Mode::Paused {
            return format!("word from {}", some_of(unheard.map(|node| layout.name(node)), 5));
        }
        let stuck = self
            .flows()
            .filter(|flow| flow.sender.is_some() && flow.receiver.is_some() && !flow.is_drained());
        let net = &layout.plan.source;
        let working = self
            .running_actions()
            .filter(|(node, _)| self.members[node.index()].status().is_some_and(|s| !s.settled));
        let parts = [
            ("word from", some_of(unheard.map(|node| layout.name(node)), 5)),
            (
                "tokens in flight from",
                some_of(
                    stuck.map(|flow| format!("{} to {}", layout.name(flow.from), layout.name(flow.to))),
                    5,
                ),
            ),
            (
                "the running action",
                some_of(working.filter_map(|(_, id)| net.transition(id).label.as_deref()), 5),
            ),
        ];
        let parts: Vec<String> = parts
            .iter()
            .filter(|(_, list)| !list.is_empty())
            .map(|(what, list)| format!("{what} {list}"))
            .collect();
        if parts.is_empty() { "the last steps and their events".into() } else { parts.join("; ") }
    }

    fn check_tokens(&self) -> Result<(), String> {
        let plan = &self.layout.plan;
        let state = &self.ledger.state;
        let mut tokens = vec![0; plan.net.places.len()];
        for (node, status) in self.statuses() {
            for &(place, count) in status.marking.iter().flatten() {
                tokens[self.layout.shares[node.index()].places[place.index()].index()] = count;
            }
        }
        let real = plan.decode(&tokens)?;
        if let Some(index) = (0..real.len()).find(|&index| real[index] != state.tally.marking[index]) {
            let place = printable(&plan.source.places[index].id);
            let due = state.tally.marking[index];
            return Err(format!(
                "the nodes hold {} tokens in {place}, and the trace leaves {due}",
                real[index]
            ));
        }
        match (self.finished_firings(), state.position.firings) {
            (made, traced) if made == traced => Ok(()),
            (made, traced) => Err(format!("the nodes made {made} firings, and the trace has {traced}")),
        }
    }

    /// For a run that is drained.
    pub(super) fn summarise(&self, reason: Outcome, now: WallTime) -> Result<Summary, RunError> {
        self.check_tokens().map_err(RunError::Unsound)?;
        let plan = &self.layout.plan;
        let state = &self.ledger.state;
        let outcome = match (reason, self.enabled_in(&state.tally.marking)) {
            (Outcome::Quiescent, Some(transition)) => {
                let cause = format!("every node is idle, yet the net enables {}", printable(transition));
                return Err(RunError::Unsound(cause));
            }
            (_, None) => Outcome::Quiescent,
            (reason, Some(_)) => reason,
        };
        let (first, last) = self.firing_span.unwrap_or((now, now));
        let sum = |of: fn(&Member) -> u64| self.members.iter().map(of).fold(0, u64::saturating_add);
        Ok(Summary {
            outcome,
            firings: state.position.firings,
            marking: name_marking(&plan.source, &state.tally.marking),
            held: name_marking(&plan.source, &self.held_tokens()),
            failed: self.failed_actions(),
            seconds: last.since(first).as_secs_f64(),
            drain_seconds: now.since(last).as_secs_f64(),
            nodes: self.members.len(),
            components: plan.components.len(),
            restarts: sum(|member| member.restarts),
            exact: plan.exact(),
            seed: self.layout.setup.seed,
            protocol_steps: state.tally.protocol_steps,
            messages: sum(|member| member.messages_of_earlier_lives.saturating_add(member.messages)),
            tokens_conserved: true,
            trace_legal: true,
            experiment: self.experiment.observer.report(&self.layout, &state.tally),
            firings_timed: state.position.firings.saturating_sub(self.start.map_or(0, |start| start.firings)),
        })
    }
}
