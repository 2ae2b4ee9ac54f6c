//! Cases at the coordinator: it takes them in, feeds them to the nodes, and keeps their results.
//!
//! It has no part in their firings. While it is away no case starts, open cases go on, and their results
//! wait at the nodes.

mod database;
mod inspection;
mod intake;
mod links;
mod queries;
mod registry;
mod result;
mod stored;

use std::time::Duration;

pub use database::CaseDatabase;
use inspection::{Census, Inspections};
pub use intake::SubmitError;
use lsga_net::TransitionId;
use lsga_node::case::Segment;
use lsga_node::codec::Malformed;
use lsga_node::journal::Disk;
use lsga_node::wire::{ChannelStatus, Network, Status};
use lsga_node::{NodeId, WallTime, earliest};
pub(super) use registry::{CaseEvent, Registry};
pub use result::{CaseCounts, CaseDurations, CaseResult, CaseState, Waiting};
pub(crate) use stored::{StoredCase, StoredEnd};

use super::Supervisor;
use super::sessions::FrameError;
use crate::RunError;
use crate::run::Layout;

/// How many ended cases are forgotten in one step.
const FORGOTTEN_AT_ONCE: u32 = 2000;
/// Ended cases are forgotten together, at most this often.
const EXPIRY_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) struct Cases {
    pub registry: Registry,
    inspections: Inspections,
    census: Census,
    /// How many cases of the run's file have been submitted.
    fed: usize,
    /// The next of them is new, and `max_open` has kept it out.
    is_file_waiting: bool,
    /// A caller waits for the next commit.
    must_commit: bool,
    commit_due: Option<WallTime>,
    expiry_due: Option<WallTime>,
    /// Since when the run's file has been at its end.
    pub over_since: Option<WallTime>,
    /// Transitions on shared places alone that fire unprompted and come to rest, and so are waited for.
    pub finite_shared: Vec<TransitionId>,
}

impl Cases {
    pub fn new(registry: Registry, layout: &Layout) -> Self {
        let net = &layout.plan.source;
        let finite_shared = layout.cases.iter().flat_map(|cases| cases.finite_shared_transitions(net));
        // The likes of a rate limit's hourly refill are not work that the cases left.
        let finite_shared = finite_shared.filter(|&id| !layout.awaits_person_or_timer(id));
        Self {
            registry,
            inspections: Inspections::default(),
            census: Census::default(),
            fed: 0,
            is_file_waiting: false,
            must_commit: false,
            commit_due: None,
            expiry_due: Some(WallTime::MIN),
            over_since: None,
            finite_shared: finite_shared.collect(),
        }
    }

    pub fn counts(&self) -> CaseCounts {
        self.registry.totals.counts
    }

    /// By place, the end tokens of all cases together.
    pub fn end_tokens(&self) -> &[u64] {
        &self.registry.totals.end_tokens
    }

    /// Whether nothing is on its way between the coordinator and a node whose end of the stream is `intake`.
    pub fn is_drained(&self, node: NodeId, intake: ChannelStatus) -> bool {
        self.registry.links[node.index()].is_drained(intake)
    }

    /// Refuses a database that holds less than the node has heard from it.
    pub fn check_status(&self, node: NodeId, status: &Status) -> Result<(), RunError> {
        match status.intake.received > self.registry.links[node.index()].stream.sent().into() {
            true => Err(self.registry.rolled_back()),
            false => Ok(()),
        }
    }

    pub fn handle_disconnected(&mut self, node: NodeId) {
        self.registry.links[node.index()].close();
    }

    pub fn is_durable(&self) -> bool {
        !self.registry.database.is_dirty()
    }
}

impl<D: Disk> Supervisor<D> {
    /// How many cases the run has had, unless it is a run without cases.
    pub fn case_counts(&self) -> Option<CaseCounts> {
        self.cases.as_ref().map(Cases::counts)
    }

    /// How long the cases that are done took.
    pub fn case_durations(&self) -> Option<&CaseDurations> {
        Some(&self.cases.as_ref()?.registry.totals.durations)
    }

    /// Whether a submission or a cancellation waits for the commit of the next step.
    pub fn awaits_commit(&self) -> bool {
        self.cases.as_ref().is_some_and(|cases| cases.must_commit)
    }

    fn cases(&self) -> Result<&Cases, RunError> {
        self.cases.as_ref().ok_or_else(no_cases)
    }

    fn cases_mut(&mut self) -> Result<&mut Cases, RunError> {
        self.cases.as_mut().ok_or_else(no_cases)
    }

    pub(super) fn handle_segment(
        &mut self,
        node: NodeId,
        segment: Segment,
        now: WallTime,
    ) -> Result<(), FrameError> {
        let Some(cases) = self.cases.as_mut().filter(|cases| cases.registry.allows(&segment)) else {
            return Err(Malformed::new("it sends something for a case that the plan does not let it").into());
        };
        Ok(cases.registry.handle_segment(node, segment, now)?)
    }

    /// Feeds the run's file, forgets old cases, commits, and only then sends.
    pub(super) fn step_cases(&mut self, now: WallTime, network: &mut impl Network) -> Result<(), RunError> {
        if self.cases.is_none() {
            return Ok(());
        }
        self.feed_file(now)?;
        self.forget_old_cases(now)?;
        let delay = self.layout.tuning.report_delay;
        let Some(cases) = &mut self.cases else { return Ok(()) };
        // A result is durable at its node until it is acknowledged, so it can wait for a later commit.
        let is_urgent = cases.must_commit
            || self.mode == super::Mode::Stopped
            || cases.registry.links.iter().any(links::Link::has_unwritten_items);
        if !cases.is_durable() && (is_urgent || *cases.commit_due.get_or_insert(now + delay) <= now) {
            cases.registry.commit()?;
            cases.commit_due = None;
        }
        cases.must_commit = false;
        let clock = cases.registry.totals.clock;
        for (node, link) in self.layout.nodes().zip(&mut cases.registry.links) {
            if self.members[node.index()].status().is_some() {
                link.send(node, clock, now, delay, network);
            }
        }
        Ok(())
    }

    /// A run of a file needs all its results at the end. And a clock that no node agrees with may be years off.
    fn may_forget_cases(&self) -> bool {
        self.rules.cases.is_none() && !self.rules.keeps_results && self.is_clock_confirmed
    }

    fn forget_old_cases(&mut self, now: WallTime) -> Result<(), RunError> {
        let may_forget = self.may_forget_cases();
        let (Some(cases), Some(settings)) = (&mut self.cases, &self.layout.setup.actions.cases) else {
            return Ok(());
        };
        if !may_forget {
            return Ok(());
        }
        if cases.expiry_due.is_none() && !cases.is_durable() {
            cases.expiry_due = Some(now + EXPIRY_INTERVAL);
        }
        if cases.expiry_due.is_none_or(|due| due > now) {
            return Ok(());
        }
        let database = &cases.registry.database;
        let has_expired = |end: WallTime| end + settings.keep <= now;
        if database.first_end()?.is_some_and(has_expired) {
            database.forget_ended(now - settings.keep, FORGOTTEN_AT_ONCE)?;
        }
        cases.expiry_due = database.first_end()?.map(|end| match has_expired(end) {
            true => now,
            false => (end + settings.keep).max(now + EXPIRY_INTERVAL),
        });
        Ok(())
    }

    pub(super) fn cases_next_due(&self, now: WallTime) -> Option<WallTime> {
        let cases = self.cases.as_ref()?;
        if self.may_feed_now() {
            return Some(WallTime::MIN);
        }
        let acknowledgement = cases.registry.links.iter().filter_map(|link| link.next_due(now)).min();
        let expiry = if self.may_forget_cases() { cases.expiry_due } else { None };
        earliest([cases.commit_due, expiry, acknowledgement, cases.inspections.next_due()])
    }
}

fn no_cases() -> RunError {
    RunError::Usage("this run has no cases; its configuration would need a [cases] table".into())
}
