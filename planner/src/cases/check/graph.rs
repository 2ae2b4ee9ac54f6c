//! The reachability graph of some cases, and the markings in it from which they cannot finish.

use std::collections::VecDeque;

use hashbrown::HashMap;
use lsga_net::{FireError, PlaceId, Tokens, TransitionId};

use super::unfold::Unfolded;
use super::{Coverage, DeadEnd, Firing};
use crate::cluster::tested_flags;
use crate::explore::arcs::Lists;
use crate::explore::{Budget, Exhausted, MarkingId, Markings};

const ROOT: MarkingId = MarkingId(0);
/// One marking in so many is compared with so many of its ancestors, to notice an unbounded net.
/// The interval is prime so as not to fall into step with a cycle.
const GROWTH_INTERVAL: usize = 251;
const GROWTH_ANCESTORS: usize = 1000;
/// How long the search for a dead end goes on in a net that is known to be unbounded.
const WORK_WHEN_UNBOUNDED: u64 = 5_000_000;
/// What the tables here hold, beside the markings themselves, until the dead end is found.
const BYTES_PER_STATE: usize = 64;
const BYTES_PER_EDGE: usize = 16;

/// A firing, and the marking at its other end.
type Edge = (MarkingId, TransitionId);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Status {
    Open,
    Finished,
    /// Some case is not finished, and can never fire again.
    Stuck,
}

/// Markings are numbered breadth first, and expanded in that order.
pub(super) struct Graph<'a> {
    pub coverage: Coverage,
    unfolded: &'a Unfolded,
    markings: Markings,
    /// For each marking but the root, the firing that first reached it.
    parents: Vec<Edge>,
    /// For each expanded marking.
    statuses: Vec<Status>,
    /// For each expanded marking.
    successors: Lists<Edge>,
    /// For each marking, once the search has ended.
    predecessors: Lists<MarkingId>,
    edges: usize,
    has_fired: Vec<bool>,
    /// For each place, whether it has an inhibitor or a reset arc.
    is_tested: Vec<bool>,
}

impl<'a> Graph<'a> {
    pub fn explore(unfolded: &'a Unfolded, budget: &mut Budget) -> Self {
        let mut markings = Markings::new(unfolded.net.places.len());
        markings.intern(&unfolded.net.initial_marking());
        let mut graph = Self {
            coverage: Coverage::Complete,
            unfolded,
            markings,
            parents: Vec::new(),
            statuses: Vec::new(),
            successors: Lists::new(),
            predecessors: Lists::new(),
            edges: 0,
            has_fired: vec![false; unfolded.firings.len()],
            is_tested: tested_flags(&unfolded.net),
        };
        graph.coverage = graph.search(true, budget).unwrap_or_else(Coverage::Exhausted);
        if matches!(graph.coverage, Coverage::Unbounded(_)) {
            // However this ends, the net stays unbounded.
            let _ = budget.slice(WORK_WHEN_UNBOUNDED, |budget| graph.search(false, budget));
        }
        let reversed = graph.successors.entries().map(|(from, (to, _))| (to.index(), MarkingId::new(from)));
        graph.predecessors = Lists::grouped(graph.len(), reversed);
        graph
    }

    fn search(&mut self, stops_at_growth: bool, budget: &mut Budget) -> Result<Coverage, Exhausted> {
        let net = &self.unfolded.net;
        let scan_work = net.places.len() + net.arc_count();
        while self.statuses.len() < self.len() {
            let id = MarkingId::new(self.statuses.len());
            if stops_at_growth
                && id.index().is_multiple_of(GROWTH_INTERVAL)
                && let Some(place) = self.growing_place(id)
            {
                return Ok(Coverage::Unbounded(self.unfolded.original(place)));
            }
            budget.report(self.len(), "markings");
            budget
                .hold(self.markings.bytes() + BYTES_PER_STATE * self.len() + BYTES_PER_EDGE * self.edges)?;
            budget.spend(scan_work)?;
            if let Some(place) = self.expand(id, budget)? {
                return Ok(Coverage::Unbounded(self.unfolded.original(place)));
            }
        }
        Ok(Coverage::Complete)
    }

    /// Stores the marking's status and successors, or else returns a place whose count would overflow.
    fn expand(&mut self, id: MarkingId, budget: &mut Budget) -> Result<Option<PlaceId>, Exhausted> {
        let net = &self.unfolded.net;
        let marking = self.marking(id);
        let mut next = marking.clone();
        let mut edges = Vec::new();
        let mut changes = Vec::new();
        for (t, transition) in net.transition_ids().zip(&net.transitions) {
            match transition.fire(&mut next) {
                Ok(()) => self.has_fired[t.index()] = true,
                Err(FireError::NotEnabled(_) | FireError::Inhibited(_)) => continue,
                Err(FireError::Overflow(place)) => return Ok(Some(place)),
            }
            changes.clear();
            let touched = transition.pre.iter().chain(&transition.post).map(|(place, _)| place);
            changes.extend(touched.chain(&transition.resets).map(|&place| (place, next[place.index()])));
            for &(place, _) in &changes {
                next[place.index()] = marking[place.index()];
            }
            budget.spend(self.markings.lookup_work())?;
            let (successor, is_new) = self.markings.intern_changed(id, &changes);
            if is_new {
                self.parents.push((id, t));
                budget.hold(self.markings.bytes())?;
            }
            edges.push((successor, t));
        }
        let status = if self.unfolded.is_finished(&marking) {
            Status::Finished
        } else if edges.is_empty() || self.unfolded.has_stranded_case(&marking) {
            Status::Stuck
        } else {
            Status::Open
        };
        self.statuses.push(status);
        self.edges += edges.len();
        self.successors.push(edges);
        Ok(None)
    }

    /// A place that gains tokens on the way from an ancestor, where none loses any and no tested one changes.
    fn growing_place(&self, id: MarkingId) -> Option<PlaceId> {
        self.ancestry(id).take(GROWTH_ANCESTORS).find_map(|(ancestor, _)| {
            let mut changed = None;
            let mut can_repeat = true;
            self.markings.differences(ancestor, id, |place, tokens| {
                can_repeat &= tokens > self.tokens(ancestor, place) && !self.is_tested[place.index()];
                changed = Some(place);
            });
            if can_repeat { changed } else { None }
        })
    }

    /// The firings that led to `id`, last first.
    fn ancestry(&self, id: MarkingId) -> impl Iterator<Item = Edge> {
        let parent = |id: MarkingId| id.index().checked_sub(1).map(|index| self.parents[index]);
        std::iter::successors(parent(id), move |&(id, _)| parent(id))
    }

    fn marking(&self, id: MarkingId) -> Vec<Tokens> {
        let mut marking = vec![0; self.unfolded.net.places.len()];
        self.markings.read(id, &mut marking);
        marking
    }

    pub fn len(&self) -> usize {
        self.markings.len()
    }

    /// The work of one pass over the graph.
    pub fn size(&self) -> usize {
        self.len() + self.edges
    }

    pub fn ids(&self) -> impl Iterator<Item = MarkingId> + use<> {
        (0..self.len()).map(MarkingId::new)
    }

    pub fn tokens(&self, id: MarkingId, place: PlaceId) -> Tokens {
        self.markings.tokens(id, place)
    }

    /// `None` for a marking that was not expanded.
    fn status(&self, id: MarkingId) -> Option<Status> {
        self.statuses.get(id.index()).copied()
    }

    pub fn is_finished(&self, id: MarkingId) -> bool {
        self.status(id) == Some(Status::Finished)
    }

    pub fn fired(&self) -> impl Iterator<Item = Firing> {
        self.unfolded.firings.iter().zip(&self.has_fired).filter(|pair| *pair.1).map(|pair| *pair.0)
    }

    /// The markings that transitions on shared places alone can reach. The search must be complete.
    pub fn before_any_case(&self) -> Vec<MarkingId> {
        let mut is_seen = vec![false; self.len()];
        is_seen[ROOT.index()] = true;
        let mut pending = vec![ROOT];
        while let Some(id) = pending.pop() {
            for &(next, t) in &self.successors[id.index()] {
                if self.unfolded.firings[t.index()].case.is_none() && !is_seen[next.index()] {
                    is_seen[next.index()] = true;
                    pending.push(next);
                }
            }
        }
        self.ids().filter(|id| is_seen[id.index()]).collect()
    }

    /// For each marking, whether it leads to a goal on a way where no case is stuck.
    pub fn can_reach(&self, is_goal: impl Fn(MarkingId) -> bool) -> Vec<bool> {
        let mut can_reach: Vec<_> = self.ids().map(is_goal).collect();
        let mut pending: Vec<_> = self.ids().filter(|id| can_reach[id.index()]).collect();
        while let Some(id) = pending.pop() {
            for &earlier in &self.predecessors[id.index()] {
                if !can_reach[earlier.index()] && self.status(earlier) != Some(Status::Stuck) {
                    can_reach[earlier.index()] = true;
                    pending.push(earlier);
                }
            }
        }
        can_reach
    }

    /// A marking that was not expanded counts as able to finish, so that a dead end is always real.
    pub fn dead_end(&self) -> Option<DeadEnd> {
        let may_finish = self.can_reach(|id| self.status(id).is_none_or(|status| status == Status::Finished));
        let doomed = self.ids().find(|id| !may_finish[id.index()])?;
        let way = self.way_to_stuck(doomed);
        let marking = self.marking(way.as_ref().map_or(doomed, |&(stuck, _)| stuck));
        Some(DeadEnd {
            trace: self.in_order(self.ancestry(doomed)),
            then: way.map(|(_, firings)| firings),
            tokens: (0..self.unfolded.cases())
                .map(|case| self.unfolded.tokens_of(Some(case), &marking))
                .collect(),
            shared: self.unfolded.tokens_of(None, &marking),
        })
    }

    /// The nearest stuck marking, and the firings to it. All markings before it are expanded, as `doomed` is.
    fn way_to_stuck(&self, doomed: MarkingId) -> Option<(MarkingId, Vec<Firing>)> {
        let mut parents = HashMap::<MarkingId, Edge>::new();
        let mut pending = VecDeque::from([doomed]);
        while let Some(id) = pending.pop_front() {
            if self.status(id) == Some(Status::Stuck) {
                let way = std::iter::successors(parents.get(&id), |(parent, _)| parents.get(parent));
                return Some((id, self.in_order(way.copied())));
            }
            for &(next, t) in &self.successors[id.index()] {
                if next != doomed && parents.try_insert(next, (id, t)).is_ok() {
                    pending.push_back(next);
                }
            }
        }
        None
    }

    fn in_order(&self, last_first: impl Iterator<Item = Edge>) -> Vec<Firing> {
        let mut firings: Vec<_> = last_first.map(|(_, t)| self.unfolded.firings[t.index()]).collect();
        firings.reverse();
        firings
    }
}
