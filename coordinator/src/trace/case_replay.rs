//! The online check of cases: each must have the tokens of its own firings.

use std::collections::BTreeMap;

use lsga_net::text::printable;
use lsga_net::{Bag, PlaceId, Tokens, TransitionId};
use lsga_node::case::CaseId;
use serde::{Deserialize, Serialize};

use super::Tally;
use crate::run::Layout;

/// The cases that the trace has met and not seen end.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct CaseTally {
    /// How many cases it has met. [`Tally::marking`] has the tokens of these, ended ones too.
    pub seen: u64,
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

    /// How many cases have fired and not ended.
    pub(crate) fn open_count(&self) -> u64 {
        self.open.len() as u64
    }
}

impl Tally {
    /// Plays a firing on the case's own tokens. The caller then plays it on the sum.
    pub(super) fn fire_for_case(
        &mut self,
        layout: &Layout,
        id: CaseId,
        fired: TransitionId,
    ) -> Result<(), String> {
        let transition = layout.plan.source.transition(fired);
        self.change_case(layout, id, &transition.pre, &transition.post, false)
            .map_err(|cause| format!("a firing of {}, {cause}", printable(&transition.id)))
    }

    pub(super) fn remove(
        &mut self,
        layout: &Layout,
        id: CaseId,
        place: PlaceId,
        count: Tokens,
    ) -> Result<(), String> {
        let refund = match &layout.cases {
            Some(cases) if layout.is_per_case(place) => cases.refund(place),
            _ => return Err("a cancellation in a place that is not per case".into()),
        };
        self.change_case(layout, id, &vec![(place, count)], &Vec::new(), true)
            .map_err(|cause| format!("a cancellation, {cause}"))?;
        self.marking[place.index()] = self.marking[place.index()].saturating_sub(count);
        for &(shared, weight) in refund {
            self.marking[shared.index()] =
                self.marking[shared.index()].saturating_add(weight.saturating_mul(count));
        }
        Ok(())
    }

    fn change_case(
        &mut self,
        layout: &Layout,
        id: CaseId,
        taken: &Bag,
        given: &Bag,
        cancels: bool,
    ) -> Result<(), String> {
        let cases = layout.cases.as_ref().ok_or("for a case, in a run that has none")?;
        let case = self.cases.open.entry(id).or_insert_with(|| {
            self.cases.seen += 1;
            for &(place, tokens) in cases.start() {
                self.marking[place.index()] = self.marking[place.index()].saturating_add(tokens);
            }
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
            self.cases.open.remove(&id);
        }
        Ok(())
    }
}
