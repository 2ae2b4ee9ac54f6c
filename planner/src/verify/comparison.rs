//! Explores two nets side by side, looking for a difference now and then, and decides once both are complete.

use lsga_net::Net;

use super::alphabet::{Alphabet, Label};
use super::lts::{Lts, StateId};
use super::observe::{Difference, Observation, Observer};
use super::space::{Reduction, Semantics, Space};
use super::{Counterexample, Equivalence, Finding, Limit, Method, Move, Question, Report, Verdict};
use super::{bisimulation, game};
use crate::explore::{Budget, Exhausted};

/// The states of each side at the first look for a difference. Each later look has `GROWTH` times as many.
const FIRST_LOOK: usize = 256;
const GROWTH: usize = 4;
/// The work after which an infinite system is given up.
const WORK_IF_UNBOUNDED: u64 = 200_000_000;
/// The work of a search that need not succeed: at least, and for each state and edge.
const SEARCH_WORK: u64 = 1_000_000;
const SEARCH_WORK_PER_ITEM: u64 = 200;

pub(super) struct Comparison<'a> {
    question: Question,
    alphabet: Alphabet<'a>,
    spaces: [Space<'a>; 2],
    /// One net is deterministic, so any difference shows in a trace, a refusal or a divergence.
    has_plain_net: bool,
}

impl<'a> Comparison<'a> {
    pub fn new(nets: [&'a Net; 2], question: Question) -> Self {
        let has_plain_net = nets.iter().any(|net| net.is_plain());
        let semantics = match question.equivalence {
            Equivalence::St if has_plain_net => Semantics::Split,
            Equivalence::St => Semantics::St,
            Equivalence::StepFailures => Semantics::Steps { stable_only: !question.ignore_divergence },
            Equivalence::Interleaving => Semantics::Interleaving,
        };
        let is_linear = has_plain_net || question.equivalence == Equivalence::StepFailures;
        let reduction = match (question.exhaustive, is_linear && !question.ignore_divergence) {
            (true, _) => Reduction::None,
            (false, true) => Reduction::Persistent,
            (false, false) => Reduction::Inert,
        };
        let spaces = nets.map(|net| Space::new(net, semantics, reduction));
        Self { question, alphabet: Alphabet::new(), spaces, has_plain_net }
    }

    pub fn run(mut self, budget: &mut Budget) -> Report {
        let verdict = self.explore(budget).unwrap_or_else(Verdict::Undecided);
        Report { verdict, method: Method::States, states: self.spaces.each_ref().map(Space::len) }
    }

    fn bytes(&self) -> usize {
        self.spaces[0].bytes() + self.spaces[1].bytes() + self.alphabet.bytes
    }

    fn explore(&mut self, budget: &mut Budget) -> Result<Verdict, Limit> {
        let spent_before = budget.spent();
        let mut goal = FIRST_LOOK;
        loop {
            let is_unbounded = self.spaces.iter().any(|space| space.is_unbounded);
            let allowance = WORK_IF_UNBOUNDED.saturating_sub(budget.spent() - spent_before);
            let stop = budget
                .slice(if is_unbounded { allowance } else { u64::MAX }, |budget| self.grow(goal, budget));
            if self.spaces.iter().all(Space::is_complete) {
                return self.decide(budget);
            }
            self.spaces.iter_mut().for_each(Space::look_for_growth);
            let (lts, initial) = self.joint_system();
            if let Some(difference) = self.search_briefly(&lts, initial, budget) {
                return Ok(Verdict::Different(self.explain(difference).ok()));
            }
            match stop {
                Ok(()) => goal = goal.saturating_mul(GROWTH),
                Err(Limit::Budget(_)) if is_unbounded => return Err(Limit::Unbounded),
                Err(limit) => return Err(limit),
            }
        }
    }

    /// Explores until each side is complete or has `goal` states. One side's limit does not hold up the other.
    fn grow(&mut self, goal: usize, budget: &mut Budget) -> Result<(), Limit> {
        let outcomes = [[0, 1], [1, 0]].map(|[side, other]| {
            let other_states = self.spaces[other].len();
            let other_bytes = self.spaces[other].bytes();
            let space = &mut self.spaces[side];
            while !space.is_complete() && space.len() < goal {
                budget.report(other_states + space.len(), "states");
                space.expand(&mut self.alphabet, other_bytes, budget)?;
            }
            Ok(())
        });
        outcomes[0].and(outcomes[1])
    }

    /// Both systems as one, with each silent cycle merged into a state, and the two initial states.
    fn joint_system(&self) -> (Lts, [StateId; 2]) {
        let mut lts = self.spaces[0].lts();
        let initial = [StateId(0), lts.append(&self.spaces[1].lts())];
        let component_of = lts.silent_components();
        let divergence = (!self.question.ignore_divergence).then_some(Label::DIVERGES);
        (lts.merge(&component_of, divergence), initial.map(|state| component_of[state.index()]))
    }

    fn search(
        &self,
        lts: &Lts,
        initial: [StateId; 2],
        budget: &mut Budget,
    ) -> Result<Option<Difference>, Exhausted> {
        let failures_only = self.question.equivalence == Equivalence::StepFailures;
        Observer { lts, alphabet: &self.alphabet, failures_only, held_bytes: self.bytes() }
            .search(initial, budget)
    }

    fn search_briefly(&self, lts: &Lts, initial: [StateId; 2], budget: &mut Budget) -> Option<Difference> {
        let work = SEARCH_WORK + SEARCH_WORK_PER_ITEM * lts.size() as u64;
        budget.slice(work, |budget| self.search(lts, initial, budget)).ok().flatten()
    }

    fn decide(&mut self, budget: &mut Budget) -> Result<Verdict, Limit> {
        let (lts, initial) = self.joint_system();
        let class_of = bisimulation::classes(&lts, self.bytes(), budget)?;
        let initial = initial.map(|state| class_of[state.index()]);
        if initial[0] == initial[1] {
            return Ok(Verdict::Equivalent);
        }
        // The lowest state of a class has all of its moves, so silent edges still lead downwards.
        let minimal = lts.merge(&class_of, None);
        let difference = if self.question.equivalence == Equivalence::StepFailures {
            let Some(difference) = self.search(&minimal, initial, budget)? else {
                return Ok(Verdict::Equivalent);
            };
            Some(difference)
        } else if self.has_plain_net {
            self.search(&minimal, initial, budget).ok().flatten()
        } else {
            let observed = self.search_briefly(&minimal, initial, budget);
            observed.or_else(|| game::play(&minimal, initial, self.bytes(), budget).ok().flatten())
        };
        Ok(Verdict::Different(difference.and_then(|difference| self.explain(difference).ok())))
    }

    fn explain(
        &mut self,
        Difference { moves, mut side, observation }: Difference,
    ) -> Result<Counterexample, Limit> {
        let visible: Vec<_> =
            moves.iter().map(|step| step.0).filter(|&label| label != Label::SILENT).collect();
        let action = |&label: &Label| self.alphabet.action(label);
        let finding = match observation {
            Observation::Offers(Label::DIVERGES) => {
                Finding::Diverges { cycle: self.spaces[side.index()].silent_loop_after(&visible)? }
            }
            Observation::Rests => {
                side = side.other();
                Finding::NeverRests { cycle: self.spaces[side.index()].silent_loop_after(&visible)? }
            }
            Observation::Offers(label) => Finding::Offers { action: action(&label) },
            Observation::Refuses(steps) => Finding::Refuses {
                steps: steps.iter().map(|step| step.iter().map(action).collect()).collect(),
            },
        };
        let moves = moves.iter().map(|&(label, led_by)| Move { action: action(&label), led_by }).collect();
        Ok(Counterexample { moves, side, finding })
    }
}
