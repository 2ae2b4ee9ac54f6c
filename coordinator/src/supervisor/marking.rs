//! The user's marking, as the trace and the nodes' reports give it.

use lsga_net::{Tokens, TransitionId};
use lsga_node::NodeId;
use lsga_node::journal::Disk;
use lsga_node::program::LocalTransition;

use super::{FailedAction, Supervisor};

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

    /// The marking after the trace. With cases it is the sum over all of them, those that have not fired too.
    pub fn marking(&self) -> Vec<Tokens> {
        let mut marking = self.tally().marking.clone();
        if let (Some(net), Some(counts)) = (&self.layout.cases, self.case_counts()) {
            let unseen = counts.submitted.saturating_sub(self.tally().cases.seen);
            for &(place, tokens) in net.start() {
                marking[place.index()] = marking[place.index()].saturating_add(tokens.saturating_mul(unseen));
            }
        }
        marking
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
