//! Firing for cases.
//!
//! The token game holds only plain tokens. A per-case transition also has a queue of the cases that lack
//! nothing of their own, longest waiting first. So freeing a shared token wakes one case and not a million,
//! and since the random part of a timer's length is added to its start, that queue is also the queue of its
//! deadlines.
//!
//! A case is changed between [`Engine::check_out`] and [`Engine::check_in`], which keep the queues, the
//! credit and the journal in step with it.

mod queues;
mod streams;
mod view;

use std::collections::{BTreeMap, BTreeSet};

use super::Engine;
use super::bindings::Bindings;
use crate::case::{CaseFailure, CaseId, Content, Data, TokenGroup};
use crate::program::{CaseBag, CasePlace, LocalTransition, NodeId, Program, Tokens};
use crate::state::{Case, Phase};
use crate::{Serial, WallTime};

/// What the engine derives from its cases, and what it has yet to do with them.
#[derive(Debug, Default)]
pub(super) struct CaseIndex {
    /// By per-case place, the transitions that take from it by themselves.
    consumers: BTreeMap<CasePlace, Vec<LocalTransition>>,
    /// By component, its per-case transitions that take shared tokens.
    pool_users: BTreeMap<u32, Vec<LocalTransition>>,
    queues: BTreeMap<LocalTransition, BTreeSet<(WallTime, CaseId)>>,
    /// Items that have come, and are taken up in the next batch.
    arrived: Vec<crate::case::Item>,
    /// Cases whose failure may have begun or ended.
    pub to_review: Vec<CaseId>,
    /// Cases whose guards with this label, or all, are to be asked again.
    guard_retries: Vec<(CaseId, Option<String>)>,
    /// The cases that this batch has changed, and whether the journal has each.
    changed: BTreeMap<CaseId, bool>,
    /// The streams that this batch has changed, and how many items each had sent before.
    changed_streams: BTreeMap<NodeId, u64>,
    pub batch_bytes: usize,
    last_stamp: u64,
}

impl CaseIndex {
    pub fn new(program: &Program, bindings: &Bindings) -> Self {
        let mut index = Self::default();
        for id in program.transition_ids().filter(|&id| !bindings.is_failure_branch(id)) {
            let transition = program.transition(id);
            for &(place, _) in &transition.case_pre {
                index.consumers.entry(place).or_default().push(id);
            }
            if transition.is_per_case() && !transition.pre.is_empty() && !bindings.is_manual(id) {
                index.pool_users.entry(transition.component).or_default().push(id);
            }
        }
        index
    }

    pub fn has_inputs(&self) -> bool {
        !self.arrived.is_empty() || !self.to_review.is_empty() || !self.guard_retries.is_empty()
    }
}

/// A case that is checked out, with the data of the firing that it is in.
pub(super) struct CaseFiring {
    pub id: CaseId,
    pub case: Box<Case>,
    pub data: Data,
    /// The places whose tokens have changed.
    changed_places: Vec<CasePlace>,
    /// Tokens for other members.
    departing: Vec<(NodeId, TokenGroup)>,
}

fn count(tokens: &[TokenGroup], place: CasePlace) -> Tokens {
    let there = tokens.iter().filter(|group| group.place == place);
    there.fold(0, |sum, group| sum.saturating_add(group.count))
}

fn covers(tokens: &[TokenGroup], inputs: &CaseBag) -> bool {
    inputs.iter().all(|&(place, weight)| count(tokens, place) >= weight)
}

/// The merged data of the oldest tokens that cover `inputs`.
fn input_data(tokens: &[TokenGroup], inputs: &CaseBag) -> Data {
    let mut taken = Vec::new();
    for &(place, mut weight) in inputs {
        for group in tokens.iter().filter(|group| group.place == place) {
            taken.push(&group.data);
            weight = weight.saturating_sub(group.count);
            if weight == 0 {
                break;
            }
        }
    }
    merge_all(taken)
}

fn merge_all<'a>(all: impl IntoIterator<Item = &'a Data>) -> Data {
    all.into_iter().cloned().reduce(|merged, next| merged.merge(&next)).unwrap_or_default()
}

impl CaseFiring {
    fn add(&mut self, tokens: TokenGroup) {
        self.changed_places.push(tokens.place);
        let last = self.case.tokens.iter_mut().rfind(|group| group.place == tokens.place);
        match last {
            Some(last)
                if last.data.is_same(&tokens.data) && last.count.checked_add(tokens.count).is_some() =>
            {
                last.count += tokens.count;
            }
            _ => self.case.tokens.push(tokens),
        }
    }

    fn remove(&mut self, place: CasePlace, mut weight: Tokens) {
        self.changed_places.push(place);
        self.case.tokens.retain_mut(|group| {
            let taken = if group.place == place { group.count.min(weight) } else { 0 };
            weight -= taken;
            group.count -= taken;
            group.count > 0
        });
    }
}

impl Engine {
    /// Takes a case out of the state and the queues, to change it.
    fn check_out(&mut self, id: CaseId, data: impl FnOnce(&Case) -> Data) -> Option<CaseFiring> {
        let case = self.state.cases.open.remove(&id)?;
        self.cases.changed.entry(id).or_insert(true);
        self.leave_queues(id, &case);
        Some(CaseFiring { id, data: data(&case), case, changed_places: Vec::new(), departing: Vec::new() })
    }

    /// Sends the tokens that leave, with their credit, and keeps the case if anything of it is left.
    pub(super) fn check_in(&mut self, firing: CaseFiring) {
        let CaseFiring { id, mut case, data, changed_places, departing } = firing;
        self.cases.batch_bytes += data.as_json().len() * (1 + departing.len());
        self.review_transitions(&mut case, &changed_places);
        self.report_failure(id, &mut case);
        let stays = !case.tokens.is_empty() || !case.held.is_empty();
        let mut departing = departing.into_iter().peekable();
        while let Some((peer, tokens)) = departing.next() {
            let is_last = !stays && departing.peek().is_none();
            let credit = if is_last { std::mem::take(&mut case.credit) } else { case.credit.split() };
            self.send(peer, id, Content::Tokens { key: case.key.clone(), credit, tokens });
        }
        if stays {
            // A million cases may wait like this.
            case.tokens.shrink_to_fit();
            case.enabled.shrink_to_fit();
            self.join_queues(id, &case);
            self.state.cases.open.insert(id, case);
        } else if !case.credit.is_zero() {
            self.send(NodeId::COORDINATOR, id, Content::Consumed { credit: case.credit, data });
        }
    }

    /// Orders this node's writes to data, and follows the order of the trace.
    fn next_stamp(&mut self) -> u64 {
        self.cases.last_stamp = self.record.clock.0.max(self.cases.last_stamp + 1);
        self.cases.last_stamp
    }

    /// Begins a firing for a case in the transition's queue. `None` if the case has failed instead.
    pub(super) fn take_case_tokens(
        &mut self,
        transition: LocalTransition,
        id: CaseId,
        patch: Option<&Data>,
    ) -> Option<CaseFiring> {
        let spec = self.spec.clone();
        let inputs = &spec.program.transition(transition).case_pre;
        #[cfg(feature = "sabotage")]
        let stranger = crate::sabotage::data_of_another_case(&self.state, id, inputs);
        let mut firing = self.check_out(id, |case| input_data(&case.tokens, inputs))?;
        #[cfg(feature = "sabotage")]
        if let Some(stranger) = stranger {
            firing.data = firing.data.merge(&stranger);
        }
        if let Some(patch) = patch {
            firing.data = firing.data.overlay(patch, self.next_stamp());
        }
        if let Err(error) = firing.data.check_size() {
            firing.case.errors.push((transition, format!("once merged, {error}")));
            self.check_in(firing);
            return None;
        }
        for &(place, weight) in inputs {
            firing.remove(place, weight);
        }
        // A timer starts again when it fires, or when a token that it needs is taken, even if one comes back.
        let Case { tokens, enabled, .. } = &mut *firing.case;
        enabled.retain(|&(other, _)| {
            other != transition && covers(tokens, &spec.program.transition(other).case_pre)
        });
        Some(firing)
    }

    /// Goes on with the firing of an action that has ended, with the fields of `patch` set.
    pub(super) fn resume_firing(
        &mut self,
        id: CaseId,
        serial: Serial,
        data: Data,
        patch: Option<&Data>,
    ) -> Option<CaseFiring> {
        let data = match patch {
            Some(patch) => data.overlay(patch, self.next_stamp()),
            None => data,
        };
        let mut firing = self.check_out(id, |_| data)?;
        firing.case.held.retain(|&other| other != serial);
        firing.case.held.shrink_to_fit();
        Some(firing)
    }

    pub(super) fn post_case_tokens(&mut self, transition: LocalTransition, mut firing: CaseFiring) {
        let program = &self.spec.program;
        for &(place, count) in &program.transition(transition).case_post {
            let tokens = TokenGroup { place, count, data: firing.data.clone() };
            match program.case_places[&place].destination_for(&firing.case.key) {
                here if here == self.spec.id => firing.add(tokens),
                peer => firing.departing.push((peer, tokens)),
            }
        }
        self.check_in(firing);
    }

    /// Why the case cannot go on here without a person, if so.
    fn failure_of(&self, case: &Case) -> Option<CaseFailure> {
        let name = |transition| self.spec.program.transition(transition).name();
        if let Some((transition, error)) = case.errors.first() {
            let data = merge_all(case.tokens.first().map(|group| &group.data));
            return Some(CaseFailure { error: format!("{}: {error}", name(*transition)), data });
        }
        let held = case.held.iter().filter_map(|serial| self.state.held.get(serial)).find(|held| {
            held.phase == Phase::GivenUp && self.bindings.failure_branch(held.transition).is_none()
        })?;
        let error = format!("{}: {}", name(held.transition), held.error.as_deref().unwrap_or_default());
        Some(CaseFailure { error, data: held.case.as_ref()?.1.clone() })
    }

    fn report_failure(&mut self, id: CaseId, case: &mut Case) {
        let failure = self.failure_of(case);
        if std::mem::replace(&mut case.is_failed, failure.is_some()) != case.is_failed {
            self.send(NodeId::COORDINATOR, id, Content::Failure(failure));
        }
    }

    /// Notes which guards with an error are to be asked again. An absent label or case stands for all.
    pub(super) fn retry_guards(&mut self, label: Option<&str>, case: Option<CaseId>) {
        let meant = self.state.cases.open.range(case.unwrap_or(CaseId(0))..=case.unwrap_or(CaseId(u64::MAX)));
        for (&id, _) in meant.filter(|(_, case)| !case.errors.is_empty()) {
            self.cases.guard_retries.push((id, label.map(str::to_owned)));
        }
    }

    /// Acts on what has come for the cases since the last batch. It fires nothing.
    pub(super) fn take_up_cases(&mut self) {
        for item in std::mem::take(&mut self.cases.arrived) {
            self.take_up_item(item);
        }
        for id in std::mem::take(&mut self.cases.to_review) {
            if let Some(firing) = self.check_out(id, |_| Data::default()) {
                self.check_in(firing);
            }
        }
        for (id, label) in std::mem::take(&mut self.cases.guard_retries) {
            let Some(mut firing) = self.check_out(id, |_| Data::default()) else { continue };
            firing.case.errors.retain(|&(id, _)| {
                let transition = self.spec.program.transition(id);
                firing.changed_places.extend(transition.case_pre.iter().map(|&(place, _)| place));
                label.as_ref().is_some_and(|label| !transition.has_label(label))
            });
            self.check_in(firing);
        }
    }

    /// Moves the batch's changes to the cases into its record.
    pub(super) fn seal_cases(&mut self) {
        for (id, is_journalled) in std::mem::take(&mut self.cases.changed) {
            let case = self.state.cases.open.get(&id);
            if is_journalled || case.is_some() {
                self.record.cases.open.push((id, case.cloned()));
            }
        }
        self.seal_streams();
        self.cases.batch_bytes = 0;
    }
}
