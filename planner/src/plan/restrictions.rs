//! Clusters that must stay one component, because of how the net is to be run.

use lsga_net::text::printable;
use lsga_net::{Net, TransitionId};

use super::{Decision, Plan, PlanError, Reason, Strategy, Treatment};
use crate::cases::CaseNet;

/// What a run's configuration asks of its plan. The default asks nothing.
#[derive(Debug, Clone, Default)]
pub struct Restrictions {
    /// With cases, a cluster with a per-case place stays one component, and no cluster is replicated.
    pub cases: Option<CaseNet>,
    /// The transitions that have a timer or a failure branch, or are one. Their clusters stay one component.
    pub whole: Vec<TransitionId>,
}

impl Restrictions {
    /// Makes `auto` serialise what it may not replicate, and says so in the reason.
    pub(super) fn adjust(&self, decision: &mut Decision, strategy: Strategy) {
        let is_replicated = strategy == Strategy::Auto && decision.treatment == Treatment::Replicated;
        let loses_concurrency = decision.treatment == Treatment::Serialised
            && decision.reason != Reason::Source
            && decision.concurrent.is_some();
        let reason = match &self.cases {
            Some(_) if !is_replicated && !loses_concurrency => return,
            Some(cases) if decision.transitions.iter().any(|&t| cases.is_per_case(t)) => Reason::PerCase,
            Some(_) if strategy == Strategy::Auto => Reason::Cases,
            None if is_replicated && self.first_whole(decision).is_some() => Reason::Whole,
            _ => return,
        };
        decision.treatment = Treatment::Serialised;
        decision.reason = reason;
    }

    /// Refuses a decision that splits a cluster which must stay whole.
    pub(super) fn check(&self, net: &Net, decision: &Decision, strategy: Strategy) -> Result<(), PlanError> {
        if matches!(decision.treatment, Treatment::Kept | Treatment::Serialised) {
            return Ok(());
        }
        if let Some(cases) = &self.cases {
            let mut inputs = decision.transitions.iter().flat_map(|&t| &net.transition(t).pre);
            if let Some(&(place, _)) = inputs.find(|arc| !cases.is_shared(arc.0)) {
                let place = printable(&net.place(place).id).into_owned();
                return Err(PlanError::SplitsCase { strategy, place });
            }
            if decision.treatment == Treatment::Replicated {
                return Err(PlanError::ReplicatesWithCases { strategy, cluster: decision.names(net) });
            }
        }
        let Some(transition) = self.first_whole(decision) else { return Ok(()) };
        let transition = printable(&net.transition(transition).id).into_owned();
        Err(PlanError::SplitsWhole { strategy, transition })
    }

    fn first_whole(&self, decision: &Decision) -> Option<TransitionId> {
        self.whole.iter().copied().find(|transition| decision.transitions.binary_search(transition).is_ok())
    }
}

impl Plan {
    /// Whether a plan that was made earlier, perhaps for another configuration, may run under these.
    pub fn check_restrictions(&self, restrictions: &Restrictions) -> Result<(), PlanError> {
        self.decisions
            .iter()
            .try_for_each(|decision| restrictions.check(&self.source, decision, self.strategy))
    }
}
