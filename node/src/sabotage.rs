//! Deliberate protocol bugs, compiled only into tests, which show that the simulator catches them.

use std::cell::Cell;

use crate::case::{CaseId, Data};
use crate::program::{CaseBag, Total};
use crate::state::{Phase, State};

/// A bug that a test can plant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Bug {
    /// Tokens leave before their firing is durable.
    SendBeforeJournalling,
    /// A total that comes again is added again.
    CountResentTotal,
    /// A restart forgets which manual requests have fired.
    ForgetRequests,
    /// A restart forgets how a held action's attempts went.
    ForgetAttempts,
    /// At a join, one branch's untouched copy of a field replaces the other's write.
    MergeIgnoresStamps,
    /// A node acknowledges the items of cases that it has not journalled yet.
    AcknowledgeBeforeJournalling,
    /// A join takes the data of another case's token.
    JoinAcrossKeys,
}

thread_local! {
    static PLANTED: Cell<Option<Bug>> = const { Cell::new(None) };
}

/// Plants a bug in every node that this thread drives.
pub fn plant(bug: Option<Bug>) {
    PLANTED.set(bug);
}

pub(crate) fn is_planted(bug: Bug) -> bool {
    PLANTED.get() == Some(bug)
}

pub(crate) fn recount(excess: Total, total: Total) -> Total {
    if excess == 0 && is_planted(Bug::CountResentTotal) { total.min(1) } else { excess }
}

pub(crate) fn forget(state: &mut State) {
    if is_planted(Bug::ForgetRequests) {
        state.fired_requests = Default::default();
    }
    for action in state.held.values_mut() {
        if is_planted(Bug::ForgetAttempts) {
            action.phase = Phase::Working;
            action.failures = 0;
        }
    }
}

pub(crate) fn data_of_another_case(state: &State, id: CaseId, inputs: &CaseBag) -> Option<Data> {
    let &(place, _) = inputs.get(1)?;
    if !is_planted(Bug::JoinAcrossKeys) {
        return None;
    }
    let others = state.cases.open.iter().filter(|&(&other, _)| other != id);
    others
        .flat_map(|(_, case)| &case.tokens)
        .find(|group| group.place == place)
        .map(|group| group.data.clone())
}
