//! Looks for a shortest sequence of actions after which an observer can tell two states apart.
//!
//! The systems may be partly known. What one side can do is always real; that the other cannot is claimed
//! only where all of its states are known.

use super::Side;
use super::alphabet::{Alphabet, Interner, Label, Step, Symbol, interned_bytes};
use super::lts::{Lts, StateId};
use super::steps::{is_offered, least_refused};
use crate::explore::{Budget, Exhausted};

/// What one side can do and the other cannot.
pub(super) enum Observation {
    /// Make this move, which may be [`Label::DIVERGES`].
    Offers(Label),
    /// Come to rest, and refuse all of these steps.
    Refuses(Vec<Step>),
    /// Come to rest, where the other is bound to take silent steps for ever.
    Rests,
}

pub(super) struct Difference {
    /// With the side that leads, in a game. Without, both sides have the sequence and nothing more is said.
    pub moves: Vec<(Label, Option<Side>)>,
    pub side: Side,
    pub observation: Observation,
}

/// Where one side may be after some actions.
#[derive(Clone, PartialEq, Eq, Hash)]
struct StateSet {
    states: Vec<StateId>,
    /// No state is missing, nor any move of one.
    is_known: bool,
}

pub(super) struct Observer<'a> {
    /// Without silent cycles.
    pub lts: &'a Lts,
    pub alphabet: &'a Alphabet<'a>,
    /// Only what is refused at rest counts, as in step failures equivalence.
    pub failures_only: bool,
    pub held_bytes: usize,
}

impl Observer<'_> {
    pub fn search(
        &self,
        initial: [StateId; 2],
        budget: &mut Budget,
    ) -> Result<Option<Difference>, Exhausted> {
        let mut pairs = Interner::new();
        pairs.intern(&initial.map(|state| self.possible(self.lts.closure([state], |_| true), true)));
        let mut origins = vec![(0, Label::SILENT)];
        let mut current = 0;
        let mut bytes = self.held_bytes;
        while current < pairs.len() {
            let pair = pairs.get(current).clone();
            let labels = pair.each_ref().map(|possible| self.labels(possible));
            if let Some((side, observation)) = self.tell_apart(&pair, &labels, budget)? {
                let back = std::iter::successors(Some(current), |&at| Some(origins[at].0));
                let mut moves: Vec<_> =
                    back.take_while(|&at| at > 0).map(|at| (origins[at].1, None)).collect();
                moves.reverse();
                return Ok(Some(Difference { moves, side, observation }));
            }
            // Past a divergence of one side alone, the reduction may have lost some of that side's traces.
            let [left, right] = labels.each_ref().map(|labels| labels.contains(&Label::DIVERGES));
            let mut onward = if left == right || self.failures_only { labels.concat() } else { Vec::new() };
            onward.retain(|&label| self.alphabet.is_action(label));
            onward.sort_unstable();
            onward.dedup();
            for label in onward {
                let next = pair
                    .each_ref()
                    .map(|now| self.possible(self.lts.after(&now.states, label), now.is_known));
                budget
                    .spend(64 + 16 * pair.iter().chain(&next).map(|side| side.states.len()).sum::<usize>())?;
                let can_tell =
                    |[ours, theirs]: [usize; 2]| !next[ours].states.is_empty() && next[theirs].is_known;
                if (can_tell([0, 1]) || can_tell([1, 0])) && pairs.intern(&next).1 {
                    origins.push((current, label));
                    bytes += next.iter().map(|side| interned_bytes(&side.states)).sum::<usize>();
                    budget.hold(bytes)?;
                }
            }
            current += 1;
        }
        Ok(None)
    }

    fn possible(&self, mut states: Vec<StateId>, was_known: bool) -> StateSet {
        states.sort_unstable();
        StateSet {
            is_known: was_known && !states.iter().any(|&state| self.lts.has(state, Label::OPEN)),
            states,
        }
    }

    fn labels(&self, possible: &StateSet) -> Vec<Label> {
        let mut labels: Vec<_> =
            possible.states.iter().flat_map(|&s| self.lts.edges(s)).map(|edge| edge.0).collect();
        labels.sort_unstable();
        labels.dedup();
        labels
    }

    /// For each state at rest, the largest steps that it offers.
    fn offers_at_rest(&self, possible: &StateSet) -> Vec<Vec<Step>> {
        let is_at_rest =
            |&&state: &&StateId| self.lts.edges(state).first().is_none_or(|edge| edge.0 > Label::OPEN);
        let steps = |label: Label| match self.alphabet.symbol(label) {
            Symbol::Offers(steps) => steps.clone(),
            _ => vec![vec![label]],
        };
        let offers = |&state: &StateId| self.lts.edges(state).iter().flat_map(|edge| steps(edge.0)).collect();
        let mut offers: Vec<_> = possible.states.iter().filter(is_at_rest).map(offers).collect();
        offers.sort_unstable();
        offers.dedup();
        offers
    }

    fn tell_apart(
        &self,
        pair: &[StateSet; 2],
        labels: &[Vec<Label>; 2],
        budget: &mut Budget,
    ) -> Result<Option<(Side, Observation)>, Exhausted> {
        let sides = || {
            [Side::Implementation, Side::Specification]
                .into_iter()
                .filter(|s| pair[s.other().index()].is_known)
        };
        let only = |side: Side| {
            let theirs = &labels[side.other().index()];
            let ours =
                labels[side.index()].iter().filter(|&&l| l == Label::DIVERGES || self.alphabet.is_action(l));
            ours.copied().find(|label| theirs.binary_search(label).is_err()).map(|label| (side, label))
        };
        if !self.failures_only
            && let Some((side, label)) =
                sides().filter_map(only).min_by_key(|found| found.1 != Label::DIVERGES)
        {
            return Ok(Some((side, Observation::Offers(label))));
        }
        let offers = pair.each_ref().map(|possible| self.offers_at_rest(possible));
        for side in sides() {
            let others = &offers[side.other().index()];
            for ours in offers[side.index()].iter().filter(|ours| others.binary_search(ours).is_err()) {
                budget.spend(4 * (1 + ours.len()) * others.iter().map(Vec::len).sum::<usize>())?;
                let beyond = |theirs: &Vec<Step>| theirs.iter().find(|step| !is_offered(step, ours)).cloned();
                let Some(refused) = others.iter().map(beyond).collect::<Option<Vec<_>>>() else { continue };
                if refused.is_empty() && !pair[side.other().index()].states.is_empty() {
                    return Ok(Some((side, Observation::Rests)));
                }
                let mut refused: Vec<_> = refused.into_iter().map(|step| least_refused(step, ours)).collect();
                refused.sort_unstable();
                refused.dedup();
                return Ok(Some((side, Observation::Refuses(refused))));
            }
        }
        Ok(None)
    }
}
