//! Whether a linear condition holds in every reachable marking.
//!
//! Four methods take turns, which double in length: enumeration, the state equation, coverability and random
//! walks. A firing sequence counts once it has been replayed, and the others' proofs are checked in whole numbers.

mod cone;
mod coverability;
mod describe;
mod equation;
mod linear;
mod walks;

use lsga_net::{Condition, Net, TransitionId};

use super::method::Method;
use crate::explore::search::Search;
use crate::explore::{Budget, Exhausted};
use cone::Cone;
use coverability::Coverability;
use linear::Linear;
use walks::Walks;

/// The work of each method's first turn, and some more for each place, transition and arc.
const FIRST_TURN: u64 = 20_000;
const FIRST_TURN_PER_ELEMENT: u64 = 20;
/// The work of each of the two tries at a shorter firing sequence.
const SHORTENING_WORK: u64 = 20_000_000;

/// Whether a condition holds in every reachable marking.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Invariance {
    /// It does.
    Holds(Proof),
    /// This firing sequence, which may be empty, leads to a marking in which it does not.
    Broken(Vec<TransitionId>),
    /// This limit was met first.
    Undecided(Exhausted),
}

/// How a condition was proved.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Proof {
    /// On this many markings, which are all of those of the places that bear on it.
    Enumeration(usize),
    /// By the state equation with traps, or by induction over the transitions with its help.
    StateEquation,
    /// None of the least markings that break it can be covered.
    Coverability,
}

/// Decides whether `condition` always holds. Without a limit on work or time it may never end.
pub fn always(net: &Net, condition: &Condition, budget: &mut Budget) -> Invariance {
    always_with(net, condition, Method::ALL, budget)
}

/// As [`always`], with only some of its methods.
pub fn always_with(
    net: &Net,
    condition: &Condition,
    methods: &'static [Method],
    budget: &mut Budget,
) -> Invariance {
    if !condition.holds(&net.initial_marking()) {
        return Invariance::Broken(Vec::new());
    }
    let cone = Cone::new(net, condition);
    let mut solver = Solver {
        cone: &cone,
        search: methods.contains(&Method::Enumeration).then(|| Search::new(&cone.arcs)),
        linear: methods.contains(&Method::StateEquation).then(|| Linear::new(&cone)),
        coverability: Coverability::new(&cone, methods),
        walks: methods.contains(&Method::Walks).then(|| Walks::new(&cone)),
    };
    match solver.decide(budget) {
        Ok(Invariance::Broken(trace)) => Invariance::Broken(cone.in_net(&trace)),
        Ok(answer) => answer,
        Err(limit) => Invariance::Undecided(limit),
    }
}

/// The methods that are still worth a turn. Their firing sequences are the cone's.
struct Solver<'a> {
    cone: &'a Cone,
    search: Option<Search>,
    linear: Option<Linear<'a>>,
    coverability: Option<Coverability<'a>>,
    walks: Option<Walks<'a>>,
}

impl Solver<'_> {
    fn decide(&mut self, budget: &mut Budget) -> Result<Invariance, Exhausted> {
        let mut turn = FIRST_TURN + FIRST_TURN_PER_ELEMENT * self.cone.arcs.size() as u64;
        loop {
            if let Some(answer) = budget.slice(turn, |budget| self.enumerate(budget)) {
                return Ok(answer);
            }
            let mut answer = None;
            let enumerated_bytes = self.search.as_ref().map_or(0, |search| search.tree.bytes());
            budget.beside(enumerated_bytes, |budget| answer = self.take_other_turns(turn, budget));
            match answer {
                Some(Invariance::Broken(trace)) => return Ok(self.shorten(trace, budget)),
                Some(answer) => return Ok(answer),
                None => budget.spend(FIRST_TURN as usize)?,
            }
            turn = turn.saturating_mul(2);
        }
    }

    fn take_other_turns(&mut self, turn: u64, budget: &mut Budget) -> Option<Invariance> {
        if let Some(linear) = &mut self.linear
            && budget.slice(turn, |budget| linear.resume(budget)) == Ok(true)
        {
            return Some(Invariance::Holds(Proof::StateEquation));
        }
        if let Some(coverability) = &mut self.coverability
            && let Some(answer) = coverability.take_turn(turn, budget)
        {
            return Some(answer);
        }
        let hints = self.linear.as_ref().map_or(&[][..], Linear::hints);
        self.walks.as_mut()?.take_turn(hints, turn / 2, budget).map(Invariance::Broken)
    }

    /// Goes on breadth first, so that a firing sequence from here is a shortest one.
    fn enumerate(&mut self, budget: &mut Budget) -> Option<Invariance> {
        let Cone { arcs, condition, .. } = self.cone;
        let search = self.search.as_mut()?;
        while !search.met_omega {
            if !condition.holds(search.game.marking()) {
                return Some(Invariance::Broken(search.trace()));
            }
            budget.report(search.tree.markings.len(), "markings");
            match budget.spend(condition.terms.len()).and_then(|()| search.expand(arcs, budget)) {
                Ok(()) => {}
                Err(Exhausted::Memory) => break,
                Err(Exhausted::Work | Exhausted::Time) => return None,
            }
            if !search.advance(arcs) {
                return Some(Invariance::Holds(Proof::Enumeration(search.tree.markings.len())));
            }
        }
        self.search = None;
        None
    }

    fn shorten(&mut self, mut trace: Vec<TransitionId>, budget: &mut Budget) -> Invariance {
        if let Some(shortest) = budget.slice(SHORTENING_WORK, |budget| self.enumerate(budget)) {
            assert!(matches!(shortest, Invariance::Broken(_)), "a proof contradicts a firing sequence");
            return shortest;
        }
        // The sequence stays true if this runs out.
        let _ = budget.slice(SHORTENING_WORK, |budget| self.cone.prune(&mut trace, budget));
        Invariance::Broken(trace)
    }
}
