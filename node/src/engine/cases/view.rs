//! Says where a case is at this node, and what it waits for.

use std::collections::{BTreeMap, BTreeSet};

use super::streams::bounded_merge;
use super::{Engine, count};
use crate::case::{CaseId, CaseView, TokenGroup, Wait};
use crate::program::{CaseBag, CasePlace, LocalTransition, Tokens};
use crate::state::{Case, HeldAction, Phase};

fn sum(tokens: impl Iterator<Item = (CasePlace, Tokens)>) -> CaseBag {
    let mut sums = BTreeMap::<CasePlace, Tokens>::new();
    for (place, count) in tokens {
        let sum = sums.entry(place).or_default();
        *sum = sum.saturating_add(count);
    }
    sums.into_iter().collect()
}

fn wait_of_action(held: &HeldAction) -> Wait {
    let error = held.error.clone().unwrap_or_default();
    match held.phase {
        Phase::Working => Wait::Work(held.failures.saturating_add(1)),
        Phase::BackingOff(wait) => Wait::Retry(held.since + wait, error),
        Phase::GivenUp => Wait::Failed(error),
    }
}

impl Engine {
    /// `None` if nothing of the case is here.
    pub fn view_case(&self, id: CaseId) -> Option<CaseView> {
        let case = self.state.cases.open.get(&id)?;
        let mut tokens = case.tokens.clone();
        let mut waits = Vec::new();
        for held in case.held.iter().filter_map(|serial| self.state.held.get(serial)) {
            let data = held.case.as_ref().map(|(_, data)| data.clone()).unwrap_or_default();
            let inputs = &self.spec.program.transition(held.transition).case_pre;
            tokens.extend(inputs.iter().map(|&(place, count)| TokenGroup {
                place,
                count,
                data: data.clone(),
            }));
            waits.push((held.transition, wait_of_action(held)));
        }
        let consumers = case.tokens.iter().filter_map(|group| self.cases.consumers.get(&group.place));
        let consumers: BTreeSet<LocalTransition> = consumers.flatten().copied().collect();
        waits
            .extend(consumers.into_iter().map(|transition| (transition, self.wait_of(transition, id, case))));
        let places = sum(tokens.iter().map(|group| (group.place, group.count)));
        Some(CaseView { tokens: places, data: bounded_merge(&tokens), waits })
    }

    fn wait_of(&self, transition: LocalTransition, id: CaseId, case: &Case) -> Wait {
        if let Some((_, error)) = case.errors.iter().find(|&&(other, _)| other == transition) {
            return Wait::Failed(error.clone());
        }
        let inputs = self.spec.program.transition(transition).case_pre.iter();
        let lacking =
            inputs.map(|&(place, weight)| (place, weight.saturating_sub(count(&case.tokens, place))));
        let missing: CaseBag = lacking.filter(|&(_, lack)| lack > 0).collect();
        if !missing.is_empty() {
            return Wait::Tokens(missing);
        }
        if case.enabled.iter().all(|&(other, _)| other != transition) {
            return Wait::Guard;
        }
        if !self.game.is_enabled(transition) {
            return Wait::SharedTokens;
        }
        if self.is_inhibited(transition) {
            return Wait::Inhibited;
        }
        match self.opportunity(transition, Some(id)) {
            Some(opportunity) if opportunity.due > self.now => Wait::Timer(opportunity.due),
            Some(_) if self.bindings.is_manual(transition) => Wait::Request,
            _ => Wait::Turn,
        }
    }

    /// The tokens of all cases here, with those of held actions put back.
    pub(in crate::engine) fn case_tokens(&self) -> CaseBag {
        let free = self.state.cases.open.values().flat_map(|case| &case.tokens);
        let held =
            self.state.held.values().flat_map(|held| &self.spec.program.transition(held.transition).case_pre);
        sum(free.map(|group| (group.place, group.count)).chain(held.copied()))
    }
}
