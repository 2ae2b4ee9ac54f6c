//! Whether a case can always finish, alone and beside others.

mod describe;
mod graph;
mod unfold;

use lsga_net::{Bag, Net, PlaceId, TransitionId};

use super::CaseNet;
use crate::explore::{Budget, Exhausted, MarkingId};
use graph::Graph;
use unfold::Unfolded;

/// The most cases that are tried at once.
const MOST_CASES: usize = 3;

/// One step of a firing sequence.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Firing {
    /// Counted from 0. `None` for a transition on shared places alone.
    pub case: Option<usize>,
    /// The transition, in the user's net.
    pub transition: TransitionId,
}

/// A way to a marking from which some case can never finish.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DeadEnd {
    /// After these firings it is too late. If the search was complete, there is no shorter such sequence.
    pub trace: Vec<Firing>,
    /// Further firings, after which a case can never fire again. `None` if none were found.
    pub then: Option<Vec<Firing>>,
    /// Each case's tokens after `trace` and `then`.
    pub tokens: Vec<Bag>,
    /// The shared tokens at that moment.
    pub shared: Bag,
}

/// How far a search got.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Coverage {
    /// It saw every reachable marking.
    Complete,
    /// This place can get any number of tokens, or more than can be counted.
    Unbounded(PlaceId),
    /// The budget ran out.
    Exhausted(Exhausted),
}

/// The search of one number of cases.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Search {
    /// How many cases there were.
    pub cases: usize,
    /// How many markings were stored.
    pub states: usize,
    /// Whether those are all.
    pub coverage: Coverage,
    /// It is real even if the search was not complete.
    pub dead_end: Option<DeadEnd>,
}

/// What [`check`] found.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CaseReport {
    /// Whether every case can finish from every reachable marking, or `None` if that is undecided.
    pub can_finish: Option<bool>,
    /// Whether cases need shared tokens, or their absence. If not, what holds of one holds of any number.
    pub cases_compete: bool,
    /// For one case, then two, then three, as far as was needed and possible.
    pub searches: Vec<Search>,
    /// The transitions that fired in no search. `None` if there are some, and no search was complete.
    pub never_fire: Option<Vec<TransitionId>>,
    /// The shared places that a finished case can leave short for good. `None` if that is undecided.
    pub drained: Option<Vec<PlaceId>>,
    /// As [`CaseNet::unrefunded`].
    pub unrefunded: Vec<PlaceId>,
}

/// Explores one case of `net`, and where cases meet in shared places, two and three at once.
///
/// Guards, timers and data are not considered. A failure branch has the inputs of its source, so it counts
/// as able to fire exactly where that can.
pub fn check(net: &Net, cases: &CaseNet, budget: &mut Budget) -> CaseReport {
    let steps = || net.transition_ids().filter(|&t| cases.is_per_case(t)).map(|t| net.transition(t));
    let has_shared = |bag: &Bag| bag.iter().any(|&(place, _)| cases.is_shared(place));
    let cases_compete = steps().any(|step| has_shared(&step.pre) || has_shared(&step.inhibitors));
    let cases_meet = cases_compete || steps().any(|step| has_shared(&step.post) || !step.resets.is_empty());
    let needed = if cases_compete { MOST_CASES } else { 1 };

    let mut searches: Vec<Search> = Vec::new();
    let mut has_fired = vec![false; net.transitions.len()];
    let mut has_dead_end = false;
    let mut complete = 0;
    let mut drained = cases.refunds.pools.is_empty().then(Vec::new);
    for count in 1..=MOST_CASES {
        let unfolded = Unfolded::new(net, cases, count);
        let graph = Graph::explore(&unfolded, budget);
        for firing in graph.fired() {
            has_fired[firing.transition.index()] = true;
        }
        let dead_end = graph.dead_end();
        has_dead_end |= dead_end.is_some();
        searches.push(Search { cases: count, states: graph.len(), coverage: graph.coverage, dead_end });
        if graph.coverage != Coverage::Complete {
            break;
        }
        complete = count;
        if count == 1 {
            drained = find_drained(&graph, &unfolded, &cases.refunds.pools, budget).ok();
        }
        let is_settled = has_dead_end || count >= needed;
        // Some transitions need the shared tokens of several cases.
        let more_may_fire = cases_meet && has_fired.contains(&false);
        if is_settled && !more_may_fire {
            break;
        }
    }
    let unfired: Vec<_> = net.transition_ids().filter(|t| !has_fired[t.index()]).collect();
    CaseReport {
        can_finish: if has_dead_end { Some(false) } else { (complete >= needed).then_some(true) },
        cases_compete,
        searches,
        never_fire: (complete > 0 || unfired.is_empty()).then_some(unfired),
        drained,
        unrefunded: cases.unrefunded().to_vec(),
    }
}

/// The pools that, after some finish, can never again hold what they could before the case began.
fn find_drained(
    graph: &Graph,
    unfolded: &Unfolded,
    pools: &[PlaceId],
    budget: &mut Budget,
) -> Result<Vec<PlaceId>, Exhausted> {
    let before = graph.before_any_case();
    let mut drained = Vec::new();
    for &pool in pools {
        budget.spend(graph.size())?;
        let tokens = |id: MarkingId| graph.tokens(id, unfolded.copy_of(pool, 0));
        let full = before.iter().map(|&id| tokens(id)).max().unwrap_or(0);
        let can_refill = graph.can_reach(|id| graph.is_finished(id) && tokens(id) >= full);
        if graph.ids().any(|id| graph.is_finished(id) && !can_refill[id.index()]) {
            drained.push(pool);
        }
    }
    Ok(drained)
}

impl CaseReport {
    /// The limit that cut a search short, if one did.
    pub fn exhausted(&self) -> Option<Exhausted> {
        match self.searches.last()?.coverage {
            Coverage::Exhausted(limit) => Some(limit),
            Coverage::Complete | Coverage::Unbounded(_) => None,
        }
    }

    /// The dead end with the fewest cases.
    pub fn dead_end(&self) -> Option<&DeadEnd> {
        self.searches.iter().find_map(|search| search.dead_end.as_ref())
    }
}
