//! Asks the nodes where an open case is, and what it waits for.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use lsga_net::PlaceId;
use lsga_node::case::{CaseId, CaseView, Wait};
use lsga_node::journal::Disk;
use lsga_node::program::{CaseBag, LocalTransition};
use lsga_node::wire::{Network, Order};
use lsga_node::{NodeId, WallTime};
use serde_json::value::RawValue;

use super::{CaseResult, CaseState, Cases, Waiting};
use crate::RunError;
use crate::supervisor::member::send_order;
use crate::supervisor::{Supervisor, Ticket, name_bag};
use crate::wording::{self, some_of};

/// A node that has not answered by then is named instead.
const PATIENCE: Duration = Duration::from_secs(1);
const CENSUS_AT_ONCE: usize = 256;

#[derive(Debug)]
struct Inspection {
    case: CaseId,
    deadline: WallTime,
    /// The nodes that were asked and have not answered.
    awaited: Vec<NodeId>,
    out_of_reach: Vec<NodeId>,
    views: Vec<(NodeId, CaseView)>,
}

#[derive(Debug, Default)]
pub(super) struct Inspections {
    open: BTreeMap<Ticket, Inspection>,
    last_ticket: Ticket,
}

impl Inspection {
    fn is_complete(&self, now: WallTime) -> bool {
        self.awaited.is_empty() || self.deadline <= now
    }
}

/// The last inspection of a local run, of the cases that have not ended and that the trace has lost track of.
#[derive(Debug, Default)]
pub(super) struct Census {
    asked_through: CaseId,
    awaited: BTreeSet<Ticket>,
    to_repeat: Vec<CaseId>,
    results: BTreeMap<CaseId, CaseResult>,
}

impl Census {
    pub fn get(&self, id: CaseId) -> Option<&CaseResult> {
        self.results.get(&id)
    }
}

impl Inspections {
    pub fn next_due(&self) -> Option<WallTime> {
        self.open.values().map(|inspection| inspection.deadline).min()
    }
}

fn of_users_net(tokens: &CaseBag) -> impl Iterator<Item = (PlaceId, u64)> {
    tokens.iter().map(|&(place, count)| (PlaceId(place.0), count))
}

impl<D: Disk> Supervisor<D> {
    /// Returns a ticket, which [`Supervisor::take_inspections`] gives back with the case.
    pub fn inspect(
        &mut self,
        case: CaseId,
        now: WallTime,
        network: &mut impl Network,
    ) -> Result<Ticket, RunError> {
        let row = self.cases()?.registry.database.by_id(case)?;
        let nodes = row.iter().flat_map(|row| self.layout.case_nodes(&row.key));
        let (awaited, out_of_reach): (Vec<_>, _) =
            nodes.partition(|node| self.members[node.index()].status().is_some());
        let inspections = &mut self.cases_mut()?.inspections;
        let ticket = inspections.last_ticket.advance();
        for &node in &awaited {
            send_order(network, node, &Order::Inspect { inquiry: ticket.0, case });
        }
        inspections.open.insert(
            ticket,
            Inspection { case, deadline: now + PATIENCE, awaited, out_of_reach, views: Vec::new() },
        );
        Ok(ticket)
    }

    pub(in crate::supervisor) fn handle_inspection(
        &mut self,
        node: NodeId,
        inquiry: u64,
        view: Option<CaseView>,
    ) {
        let are_places =
            |tokens: &CaseBag| of_users_net(tokens).all(|(place, _)| self.layout.is_per_case(place));
        let fits = |view: &CaseView| {
            let wait_fits =
                |(_, wait): &(_, Wait)| !matches!(wait, Wait::Tokens(missing) if !are_places(missing));
            are_places(&view.tokens) && view.waits.iter().all(wait_fits)
        };
        let view = view.filter(fits);
        let inspection =
            self.cases.as_mut().and_then(|cases| cases.inspections.open.get_mut(&Ticket(inquiry)));
        if let Some(inspection) = inspection.filter(|inspection| inspection.awaited.contains(&node)) {
            inspection.awaited.retain(|&other| other != node);
            inspection.views.extend(view.map(|view| (node, view)));
        }
    }

    /// For a run that has drained and is to write its results: asks the nodes for the cases whose tokens a gap
    /// hides. Says whether all are known now.
    pub(in crate::supervisor) fn take_census(
        &mut self,
        now: WallTime,
        network: &mut impl Network,
    ) -> Result<bool, RunError> {
        let Some(cases) = &mut self.cases else { return Ok(true) };
        let Cases { inspections, census, .. } = cases;
        let is_complete = |ticket: &Ticket, inspection: &mut Inspection| {
            census.awaited.contains(ticket) && inspection.is_complete(now)
        };
        let complete: Vec<_> = inspections.open.extract_if(.., is_complete).collect();
        for (ticket, inspection) in complete {
            let id = inspection.case;
            let is_whole = inspection.awaited.is_empty() && inspection.out_of_reach.is_empty();
            let result = self.conclude(inspection, now)?;
            let census = &mut self.cases_mut()?.census;
            census.awaited.remove(&ticket);
            match result {
                Some(result) if is_whole => {
                    _ = census.results.insert(id, CaseResult { waiting: None, ..result })
                }
                Some(_) => census.to_repeat.push(id),
                None => {}
            }
        }
        while self.cases()?.census.awaited.len() < CENSUS_AT_ONCE
            && let Some(id) = self.next_for_census()?
        {
            let ticket = self.inspect(id, now, network)?;
            self.cases_mut()?.census.awaited.insert(ticket);
        }
        Ok(self.cases()?.census.awaited.is_empty())
    }

    fn next_for_census(&mut self) -> Result<Option<CaseId>, RunError> {
        if let Some(id) = self.cases_mut()?.census.to_repeat.pop() {
            return Ok(Some(id));
        }
        let Cases { registry, census, .. } = self.cases()?;
        let open = registry.database.after(census.asked_through, Some(CaseState::Open))?;
        let failed = registry.database.after(census.asked_through, Some(CaseState::Failed))?;
        let next = open.into_iter().chain(failed).map(|row| row.id).min();
        let Some(id) = next.filter(|&id| self.traced_tokens(id).is_none()) else { return Ok(None) };
        self.cases_mut()?.census.asked_through = id;
        Ok(Some(id))
    }

    /// The inspections that are complete, each with its case unless that has been forgotten meanwhile.
    pub fn take_inspections(&mut self, now: WallTime) -> Result<Vec<(Ticket, Option<CaseResult>)>, RunError> {
        let Some(cases) = &mut self.cases else { return Ok(Vec::new()) };
        let is_complete = |ticket: &Ticket, inspection: &mut Inspection| {
            !cases.census.awaited.contains(ticket) && inspection.is_complete(now)
        };
        let complete: Vec<_> = cases.inspections.open.extract_if(.., is_complete).collect();
        complete
            .into_iter()
            .map(|(ticket, inspection)| Ok((ticket, self.conclude(inspection, now)?)))
            .collect()
    }

    fn conclude(&self, mut inspection: Inspection, now: WallTime) -> Result<Option<CaseResult>, RunError> {
        let registry = &self.cases()?.registry;
        let Some(row) = registry.database.by_id(inspection.case)? else { return Ok(None) };
        let progress = registry.progress(&row)?;
        let mut result = self.result_of(row)?;
        if result.state.has_ended() {
            return Ok(Some(result));
        }
        inspection.views.sort_by_key(|&(node, _)| node);
        let views = inspection.views.iter().map(|(_, view)| view);
        let mut waiting = Vec::new();
        for (node, view) in &inspection.views {
            waiting.extend(
                view.waits
                    .iter()
                    .filter_map(|(transition, wait)| self.describe(*node, *transition, wait, now)),
            );
        }
        for &node in inspection.awaited.iter().chain(&inspection.out_of_reach) {
            let name = self.layout.name(node).to_owned();
            let text = format!("there is no word from {name}, where a part of it may be");
            waiting.push(Waiting { label: None, node: Some(name), kind: "node".into(), until: None, text });
        }
        if waiting.is_empty() {
            let text = "its tokens are on their way".into();
            waiting.push(Waiting {
                label: None,
                node: None,
                kind: "tokens-in-flight".into(),
                until: None,
                text,
            });
        } else if inspection.awaited.is_empty() && inspection.out_of_reach.is_empty() {
            let tokens = views.clone().flat_map(|view| of_users_net(&view.tokens)).chain(progress.end_tokens);
            result.marking = name_bag(&self.layout.plan.source, &lsga_net::bag(tokens));
        }
        let data =
            views.map(|view| view.data.clone()).chain(progress.end_data).reduce(|all, next| all.merge(&next));
        if let Some(Ok(data)) = data.map(|data| RawValue::from_string(data.as_json().to_owned())) {
            result.data = data;
        }
        result.waiting = Some(waiting);
        Ok(Some(result))
    }

    fn describe(&self, node: NodeId, local: LocalTransition, wait: &Wait, now: WallTime) -> Option<Waiting> {
        let net = &self.layout.plan.source;
        let step = *self.layout.shares[node.index()].transitions.get(local.index())?;
        let transition = net.transition(self.layout.users_transition(step)?);
        let label = transition.label.as_ref().unwrap_or(&transition.id);
        let within = |time: WallTime| {
            humantime::format_duration(Duration::from_secs(time.since(now).as_secs_f64().ceil() as u64))
        };
        let (kind, text) = match wait {
            Wait::Work(attempt) => ("work", format!("is running, in attempt {attempt}")),
            Wait::Retry(time, error) => {
                ("retry", format!("is tried again in {}, after: {error}", within(*time)))
            }
            Wait::Failed(error) => ("failed", format!("has failed, and waits for `lsga retry`: {error}")),
            Wait::Tokens(missing) => {
                let missing = name_bag(net, &of_users_net(missing).collect::<Vec<_>>());
                ("tokens", format!("waits for the case's tokens in {}", wording::marking(&missing, 10)))
            }
            Wait::Guard => ("guard", "has a guard that is false".to_owned()),
            Wait::SharedTokens => {
                let shared = transition.pre.iter().filter(|&&(place, _)| !self.layout.is_per_case(place));
                let places = some_of(shared.map(|&(place, _)| net.place(place).id.as_str()), 10);
                ("shared-tokens", format!("waits for shared tokens in {places}"))
            }
            Wait::Inhibited => {
                let tested = transition.inhibitors.iter().map(|&(place, _)| net.place(place).id.as_str());
                ("inhibited", format!("waits for fewer tokens in {}", some_of(tested, 10)))
            }
            Wait::Timer(time) => ("timer", format!("may fire in {}", within(*time))),
            Wait::Request => ("request", "waits for `lsga fire`".to_owned()),
            Wait::Turn => ("turn", "waits for its turn".to_owned()),
        };
        let until = match wait {
            Wait::Retry(time, _) | Wait::Timer(time) => Some(crate::trace::format_time(*time)),
            _ => None,
        };
        Some(Waiting {
            label: Some(label.clone()),
            node: Some(self.layout.name(node).to_owned()),
            kind: kind.into(),
            until,
            text: format!("{label} {text}"),
        })
    }
}
