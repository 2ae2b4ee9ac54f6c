//! Plays steps whose order is not known, as in a gap. The marking after them does not depend on it.
//!
//! Counts wrap, since a place may go below zero on the way.

use lsga_net::{Bag, PlaceId, Tokens, TransitionId};
use lsga_node::NodeId;
use lsga_node::events::{Batch, Step, Steps};
use lsga_node::program::LocalPlace;

use super::Tally;
use super::replay::UNKNOWN_TRANSITION;
use crate::run::Layout;

impl Tally {
    /// Adds a batch's effect on the sums. Returns the number of the user's firings in it.
    pub(crate) fn add_unordered(
        &mut self,
        layout: &Layout,
        node: NodeId,
        batch: Batch<'_>,
    ) -> Result<u64, String> {
        let mut firings: u64 = 0;
        for step in Steps(batch.steps) {
            let (local, count) = match step {
                Step::Fire(local) | Step::Finish { transition: local, .. } => (local, 1),
                Step::Count { transition, count } => (transition, count),
                Step::Remove { place, count } => {
                    self.add_removal(layout, PlaceId(place.0), count)?;
                    continue;
                }
                Step::Reset { place, count } => {
                    self.add_reset(layout, node, place, count)?;
                    continue;
                }
                Step::Start(_) | Step::Abort(_) | Step::Case { .. } | Step::Gap { .. } => continue,
            };
            let step =
                layout.shares[node.index()].transitions.get(local.index()).ok_or(UNKNOWN_TRANSITION)?;
            match layout.users_transition(*step) {
                Some(fired) => {
                    self.add_firings(layout, fired, count);
                    firings = firings.saturating_add(count);
                }
                None => self.protocol_steps = self.protocol_steps.saturating_add(count),
            }
        }
        Ok(firings)
    }

    /// Without the order, only the node can say what a reset took.
    pub(super) fn add_reset(
        &mut self,
        layout: &Layout,
        node: NodeId,
        place: LocalPlace,
        count: Tokens,
    ) -> Result<(), String> {
        let place = layout.users_place(node, place).ok_or("a reset of a place that it does not have")?;
        self.marking[place.index()] = self.marking[place.index()].wrapping_sub(count);
        Ok(())
    }

    /// Leaves out what the transition resets.
    pub(super) fn add_firings(&mut self, layout: &Layout, fired: TransitionId, count: u64) {
        let transition = layout.plan.source.transition(fired);
        self.add_tokens(&transition.pre, count.wrapping_neg());
        self.add_tokens(&transition.post, count);
        self.counts[fired.index()] = self.counts[fired.index()].saturating_add(count);
    }

    pub(super) fn add_removal(
        &mut self,
        layout: &Layout,
        place: PlaceId,
        count: Tokens,
    ) -> Result<(), String> {
        match &layout.cases {
            Some(cases) if layout.is_per_case(place) => self.add_tokens(cases.refund(place), count),
            _ => return Err("a cancellation in a place that is not per case".into()),
        }
        self.marking[place.index()] = self.marking[place.index()].wrapping_sub(count);
        Ok(())
    }

    pub(crate) fn remove_tokens(&mut self, tokens: &Bag, times: u64) {
        self.add_tokens(tokens, times.wrapping_neg());
    }

    pub(crate) fn add_tokens(&mut self, bag: &Bag, times: u64) {
        add_wrapping(&mut self.marking, bag, times);
    }
}

/// Adds `times` copies of the tokens to a marking. A count that has wrapped below zero takes them away.
pub(crate) fn add_wrapping(marking: &mut [Tokens], bag: &Bag, times: u64) {
    for &(place, weight) in bag {
        marking[place.index()] = marking[place.index()].wrapping_add(weight.wrapping_mul(times));
    }
}
