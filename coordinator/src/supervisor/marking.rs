//! The user's marking, as the trace and the nodes' reports give it.

use std::time::Duration;

use lsga_net::{Tokens, TransitionId};
use lsga_node::NodeId;
use lsga_node::journal::Disk;
use lsga_node::program::LocalTransition;

use super::{FailedAction, Supervisor};
use crate::trace::Tally;

/// A merge that is further behind than this waits for a node that is frozen or cut off.
const MERGE_PATIENCE: Duration = Duration::from_millis(500);

/// The actions of one transition that have begun and not ended at one node.
#[derive(Debug, Clone, Copy)]
pub(crate) struct HeldActions {
    pub node: NodeId,
    pub transition: TransitionId,
    pub count: u64,
    pub given_up: u64,
}

impl<D: Disk> Supervisor<D> {
    pub(super) fn users_transition(&self, node: NodeId, local: LocalTransition) -> Option<TransitionId> {
        self.layout.users_transition(self.layout.shares[node.index()].transitions[local.index()])
    }

    pub(crate) fn held_actions(&self) -> impl Iterator<Item = HeldActions> {
        self.statuses().flat_map(move |(node, status)| {
            status.actions.iter().filter_map(move |actions| {
                let transition = self.users_transition(node, actions.transition)?;
                Some(HeldActions { node, transition, count: actions.held, given_up: actions.given_up })
            })
        })
    }

    /// The sums as they are shown: those after the merged trace, or after all that has come if the merge is held
    /// up. Its marking sums all cases.
    pub fn live_tally(&self) -> Tally {
        let lag = self.ledger.latest_event().wall_time().since(self.ledger.frontier().wall_time());
        let is_held_up = lag > MERGE_PATIENCE || self.statuses().count() < self.members.len();
        let mut tally = if is_held_up { self.ledger.preview() } else { self.tally().sums() };
        tally.marking = self.marking_of(&tally, is_held_up || tally.is_unordered);
        tally
    }

    /// The marking as it is shown. With cases it is the sum over all of them.
    pub fn marking(&self) -> Vec<Tokens> {
        self.live_tally().marking
    }

    /// The marking after the merged trace, which the shown one is ahead of while the merge is held up.
    pub(crate) fn traced_marking(&self) -> Vec<Tokens> {
        self.marking_of(self.tally(), self.tally().is_unordered)
    }

    /// A tally that `is_partial` may have firings without the ones that fed them. Places below zero are empty.
    pub(super) fn marking_of(&self, tally: &Tally, is_partial: bool) -> Vec<Tokens> {
        let mut tally = tally.sums();
        if let (Some(net), Some(counts)) = (&self.layout.cases, self.case_counts()) {
            tally.add_tokens(net.start(), counts.submitted);
        }
        let is_partial = is_partial && self.summary.is_none();
        tally
            .marking
            .into_iter()
            .map(|tokens| if is_partial && tokens.cast_signed() < 0 { 0 } else { tokens })
            .collect()
    }

    pub(super) fn held_tokens(&self) -> Vec<Tokens> {
        let net = &self.layout.plan.source;
        let mut held: Vec<Tokens> = vec![0; net.places.len()];
        for actions in self.held_actions() {
            for &(place, weight) in &net.transition(actions.transition).pre {
                held[place.index()] =
                    held[place.index()].saturating_add(weight.saturating_mul(actions.count));
            }
        }
        held
    }

    /// The user's marking, less the tokens that running actions hold.
    pub fn free_tokens(&self) -> Vec<Tokens> {
        self.marking()
            .into_iter()
            .zip(self.held_tokens())
            .map(|(tokens, held)| tokens.saturating_sub(held))
            .collect()
    }

    pub(super) fn failed_actions(&self) -> Vec<FailedAction> {
        let attempts = self
            .statuses()
            .flat_map(|(node, status)| status.failed.iter().map(move |attempt| (node, attempt)));
        attempts
            .map(|(node, attempt)| {
                let step = self.layout.shares[node.index()].transitions[attempt.transition.index()];
                FailedAction {
                    label: self.layout.label_of(step).unwrap_or_default().to_owned(),
                    node: self.layout.name(node).to_owned(),
                    attempts: attempt.attempts,
                    given_up: attempt.given_up,
                    error: attempt.error.clone(),
                }
            })
            .collect()
    }
}
