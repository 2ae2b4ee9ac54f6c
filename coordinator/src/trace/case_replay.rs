//! The online check of cases: each must have the tokens of its own firings.

use std::collections::BTreeMap;

use lsga_net::text::printable;
use lsga_net::{Bag, PlaceId, Tokens};
use lsga_node::case::CaseId;
use serde::{Deserialize, Serialize};

use crate::run::Layout;

/// The cases that the trace has met and not seen end.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct CaseTally {
    /// How many cases it has followed.
    pub seen: u64,
    /// Cases up to this one may have had a step in a gap, so their own tokens are not known.
    untracked_through: CaseId,
    open: BTreeMap<CaseId, OpenCase>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct OpenCase {
    tokens: Box<[(PlaceId, Tokens)]>,
    /// Its end tokens are then still to be removed.
    is_cancelled: bool,
}

impl CaseTally {
    /// The tokens of a case that has fired and not ended.
    pub(crate) fn tokens(&self, id: CaseId) -> Option<&[(PlaceId, Tokens)]> {
        Some(&self.open.get(&id)?.tokens)
    }

    pub(crate) fn is_tracked(&self, id: CaseId) -> bool {
        id > self.untracked_through
    }

    /// How many of the `submitted` cases have not ended, unless a gap hides it.
    pub(crate) fn unended(&self, submitted: u64) -> Option<u64> {
        self.is_tracked(CaseId(1)).then(|| (self.open.len() as u64 + submitted).wrapping_sub(self.seen))
    }

    pub(super) fn lose_track(&mut self, last_case: CaseId) {
        self.untracked_through = self.untracked_through.max(last_case);
        self.open = self.open.split_off(&CaseId(self.untracked_through.0.saturating_add(1)));
    }

    /// Takes in a case of an earlier run, with its tokens if it has not ended.
    pub(crate) fn import(&mut self, id: CaseId, tokens: Option<&Bag>) {
        self.seen += 1;
        if let Some(tokens) = tokens {
            self.open.insert(id, OpenCase { tokens: tokens.as_slice().into(), is_cancelled: false });
        }
    }

    /// Plays a firing or a cancellation on the own tokens of a case that is tracked.
    pub(super) fn change(
        &mut self,
        layout: &Layout,
        id: CaseId,
        taken: &Bag,
        given: &Bag,
        cancels: bool,
    ) -> Result<(), String> {
        let cases = layout.cases.as_ref().ok_or("for a case, in a run that has none")?;
        let case = self.open.entry(id).or_insert_with(|| {
            self.seen += 1;
            OpenCase { tokens: cases.start().as_slice().into(), is_cancelled: false }
        });
        let is_own = |&&(place, _): &&(PlaceId, Tokens)| !cases.is_shared(place);
        let mut tokens = std::mem::take(&mut case.tokens).into_vec();
        for &(place, weight) in taken.iter().filter(is_own) {
            let lacking = || {
                format!(
                    "for which case {} lacks tokens in {}",
                    id.0,
                    printable(&layout.plan.source.place(place).id)
                )
            };
            let (_, count) = tokens.iter_mut().find(|(other, _)| *other == place).ok_or_else(lacking)?;
            *count = count.checked_sub(weight).ok_or_else(lacking)?;
        }
        case.tokens =
            lsga_net::bag(tokens.into_iter().chain(given.iter().filter(is_own).copied())).as_slice().into();
        case.is_cancelled |= cancels;
        if case.tokens.iter().all(|&(place, _)| cases.is_end(place) && !case.is_cancelled) {
            self.open.remove(&id);
        }
        Ok(())
    }
}
