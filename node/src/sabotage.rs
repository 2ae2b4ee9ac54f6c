//! Deliberate protocol bugs, compiled only into tests, which show that the simulator catches them.

use std::cell::Cell;

use crate::program::Tokens;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Bug {
    SendBeforeJournalling,
    CountResentTotal,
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

pub(crate) fn recount(excess: Tokens, total: Tokens) -> Tokens {
    if excess == 0 && is_planted(Bug::CountResentTotal) { total.min(1) } else { excess }
}
