//! Detects the end of a run, and checks the nodes' real tokens against the trace.

use std::collections::BTreeSet;
use std::time::Duration;

use super::CaseState;
use lsga_net::text::printable;
use lsga_net::{Tokens, TransitionId};
use lsga_node::case::CaseId;
use lsga_node::journal::Disk;
use lsga_node::wire::{ChannelStatus, Status};
use lsga_node::{NodeId, WallTime};

use super::cases::Cases;
use super::member::Member;
use super::summary::SHOWN_FAILURES;
use super::{Mode, Supervisor};
use super::{Outcome, Summary, name_marking};
use crate::RunError;
use crate::run::{Check, config};
use crate::wording::{self, some_of};

/// Once a file's cases are over, and the shared work that they left, whatever may fire for ever gets this long.
pub(super) const SHARED_GRACE: Duration = Duration::from_secs(1);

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
        self.is_quiet(|status| status.settled)
    }

    /// Whether every node says that it `is_idle`, and nothing is on its way to one.
    fn is_quiet(&self, is_idle: impl Fn(&Status) -> bool) -> bool {
        let is_fed = |node, status: &Status| {
            self.cases.as_ref().is_none_or(|cases| cases.is_drained(node, status.intake))
        };
        let mut members = self.layout.nodes().zip(&self.members);
        members.all(|(node, member)| {
            member.current_status().is_some_and(|status| is_idle(status) && is_fed(node, status))
        }) && self.flows().all(|flow| flow.is_drained())
            && !self.may_feed()
    }

    /// Why the run can go no further by itself, if it cannot.
    pub(super) fn natural_end(&self) -> Option<Outcome> {
        let is_idle =
            self.is_at_rest() && self.statuses().all(|(_, status)| !status.barred && !status.awaiting);
        let is_over = is_idle || self.is_busy_wait && self.cases.is_none() && self.busy_wait_is_over();
        is_over.then(|| if self.has_unended_work() { Outcome::Blocked } else { Outcome::Quiescent })
    }

    fn has_unended_work(&self) -> bool {
        match self.case_counts() {
            Some(counts) => counts.unended() > 0 || self.statuses().any(|(_, status)| status.given_up() > 0),
            None => self.statuses().any(|(_, status)| !status.actions.is_empty()),
        }
    }

    /// Why a run that does not stay up should end now, if it should. A run of cases does not wait for
    /// transitions on shared places alone that may go on for ever.
    pub(super) fn reason_to_end(&mut self, now: WallTime) -> Option<Outcome> {
        if let Some(outcome) = self.natural_end() {
            return Some(outcome);
        }
        let have_all_ended = self.case_counts()?.unended() == 0 && self.unfed_cases() == 0;
        let are_cases_over =
            (have_all_ended || self.is_quiet(|status| status.cases_idle)) && !self.has_finite_shared_work();
        let over_since = &mut self.cases.as_mut()?.over_since;
        if !are_cases_over {
            *over_since = None;
            return None;
        }
        let outcome = if have_all_ended { Outcome::Limit } else { Outcome::Blocked };
        (now >= *over_since.get_or_insert(now) + SHARED_GRACE).then_some(outcome)
    }

    /// The marking includes the tokens of running actions, so their transitions are still enabled in it.
    fn has_finite_shared_work(&self) -> bool {
        let Some(cases) = self.cases.as_ref().filter(|cases| !cases.finite_shared.is_empty()) else {
            return false;
        };
        let marking = self.marking();
        let has_given_up =
            |id| self.held_actions().any(|actions| actions.transition == id && actions.given_up > 0);
        cases.finite_shared.iter().any(|&id| self.may_fire(id, &marking) && !has_given_up(id))
    }

    /// Circulating tokens never rest, so the user's net has to tell.
    fn busy_wait_is_over(&self) -> bool {
        let is_of_one_moment = !self.tally().is_unordered || self.dead_at == Some(self.finished_firings());
        is_of_one_moment && self.is_marking_dead()
    }

    /// Counts from different moments can add up to a dead marking that the net never had. They are of one moment
    /// if every node gives the same again.
    pub(super) fn confirm_dead_marking(&mut self) {
        if self.is_busy_wait
            && self.tally().is_unordered
            && self.dead_at != Some(self.finished_firings())
            && self.is_marking_dead()
        {
            self.dead_at = Some(self.finished_firings());
            self.members.iter_mut().for_each(Member::expect_new_status);
        }
    }

    fn is_marking_dead(&self) -> bool {
        let has_given_up = |status: &Status| status.given_up() == status.held();
        if !self.members.iter().all(|member| member.current_status().is_some_and(has_given_up))
            || self.finished_firings() != self.ledger.state.position.firings
        {
            return false;
        }
        let blocked =
            self.statuses().flat_map(|(node, status)| status.blocked.iter().map(move |&local| (node, local)));
        let blocked: BTreeSet<TransitionId> =
            blocked.filter_map(|(node, local)| self.users_transition(node, local)).collect();
        let net = &self.layout.plan.source;
        let free = self.free_tokens();
        !net.transition_ids().any(|id| self.may_fire(id, &free) && !blocked.contains(&id))
    }

    /// An inhibitor arc can disable an action, and leave its failure branch enabled.
    fn may_fire(&self, id: TransitionId, marking: &[Tokens]) -> bool {
        let net = &self.layout.plan.source;
        net.transition(id).is_enabled(marking)
            && !config::is_failure_branch(&self.layout.setup.actions, net, id)
    }

    pub(super) fn finished_firings(&self) -> u64 {
        let finished = |(_, status): (_, &Status)| status.begun.saturating_sub(status.held());
        self.statuses().map(finished).fold(0, u64::saturating_add)
    }

    /// A transition that the marking enables, of those that fire for no case.
    fn enabled_in(&self, marking: &[Tokens]) -> Option<&str> {
        let net = &self.layout.plan.source;
        let is_plain =
            |&id: &TransitionId| self.layout.cases.as_ref().is_none_or(|cases| !cases.is_per_case(id));
        let enabled = net.transition_ids().filter(is_plain).find(|&id| self.may_fire(id, marking))?;
        Some(&net.transition(enabled).id)
    }

    /// Whether a stop has let every token arrive and every event be merged.
    pub(super) fn is_drained(&self) -> bool {
        self.is_at_rest()
            && self.cases.as_ref().is_none_or(Cases::is_durable)
            && self.statuses().zip(&self.ledger.state.streams).all(|((_, status), stream)| {
                status.holdings.is_some() && status.events_end == stream.received && stream.is_merged()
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
        let working = self.held_actions().filter(|actions| {
            actions.count > actions.given_up
                && self.members[actions.node.index()].status().is_some_and(|status| !status.settled)
        });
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
                some_of(working.filter_map(|actions| net.transition(actions.transition).label.as_deref()), 5),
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
        if let Some(cases) = &self.cases {
            tokens[..cases.end_tokens().len()].copy_from_slice(cases.end_tokens());
            let unended = cases.counts().unended();
            if state.tally.cases.unended(cases.counts().submitted).is_some_and(|traced| traced != unended) {
                return Err(format!("{unended} cases have not ended, and the trace says otherwise"));
            }
        }
        for (node, status) in self.statuses() {
            let Some(holdings) = &status.holdings else { continue };
            for &(place, count) in &holdings.plain {
                tokens[self.layout.shares[node.index()].places[place.index()].index()] = count;
            }
            for &(place, count) in &holdings.per_case {
                tokens[place.index()] = tokens[place.index()].wrapping_add(count);
            }
        }
        let real = plan.decode(&tokens)?;
        let traced = self.marking_of(&state.tally, false);
        if let Some(index) = (0..real.len()).find(|&index| real[index] != traced[index]) {
            let place = printable(&plan.source.places[index].id);
            return Err(format!(
                "the nodes hold {} tokens in {place}, and the trace leaves {}",
                real[index], traced[index]
            ));
        }
        match (self.finished_firings(), state.position.firings) {
            (made, traced) if made == traced => Ok(()),
            (made, traced) => Err(format!("the nodes made {made} firings, and the trace has {traced}")),
        }
    }

    fn unfinished_cases(&self) -> Result<Vec<String>, RunError> {
        let mut lines = Vec::new();
        if self.cases.is_none() {
            return Ok(lines);
        }
        let [failed, open] =
            [CaseState::Failed, CaseState::Open].map(|state| self.list_cases(CaseId(0), Some(state)));
        for case in failed.chain(open).take(SHOWN_FAILURES) {
            let (_, result) = case?;
            lines.push(match result.error {
                Some(error) => format!("{} failed at {error}", result.case),
                None => format!("{} has {}", result.case, wording::marking(&result.marking, 10)),
            });
        }
        if self.unfed_cases() > 0 {
            lines.push(format!("Cases of the file that were not reached: {}", self.unfed_cases()));
        }
        Ok(lines)
    }

    /// For a run that is drained.
    pub(super) fn summarise(&self, reason: Outcome, now: WallTime) -> Result<Summary, RunError> {
        self.check_tokens().map_err(RunError::Unsound)?;
        let plan = &self.layout.plan;
        let state = &self.ledger.state;
        let marking = self.marking_of(&state.tally, false);
        let counts = self.case_counts();
        let is_file_unfinished = self.rules.cases.is_some()
            && (self.unfed_cases() > 0 || counts.is_some_and(|counts| counts.done < counts.submitted));
        let outcome = match (reason, self.enabled_in(&marking)) {
            (Outcome::Quiescent, Some(transition)) => {
                let cause = format!("every node is idle, yet the net enables {}", printable(transition));
                return Err(RunError::Unsound(cause));
            }
            (reason, _) if self.unfed_cases() > 0 || counts.is_some_and(|counts| counts.unended() > 0) => {
                reason
            }
            _ if is_file_unfinished => Outcome::Blocked,
            (_, None) => Outcome::Quiescent,
            (reason, Some(_)) => reason,
        };
        let (first, last) = self.firing_span.unwrap_or((now, now));
        let sum = |of: fn(&Member) -> u64| self.members.iter().map(of).fold(0, u64::saturating_add);
        Ok(Summary {
            outcome,
            firings: state.position.firings,
            marking: name_marking(&plan.source, &marking),
            captions: super::summary::captions(&plan.source, &marking),
            averages: self.averager.as_ref().and_then(|averager| averager.averages(&self.layout, &marking)),
            cases: counts,
            unfinished: self.unfinished_cases()?,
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
            trace_legal: (self.layout.setup.check == Check::Order).then_some(true),
            unchecked_firings: state.tally.unchecked_firings,
            experiment: self.experiment.observer.report(&self.layout, &state.tally),
            expectations: Vec::new(),
            measures: None,
            firings_timed: state.position.firings.saturating_sub(self.start.map_or(0, |start| start.firings)),
        })
    }
}
