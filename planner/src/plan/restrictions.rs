//! Clusters that must stay one component, because of how the net is to be run.

use lsga_net::text::printable;
use lsga_net::{Net, TransitionId};

use super::{Decision, KeptWhole, Plan, PlanError, Reason, Strategy, Treatment};
use crate::cases::CaseNet;

/// What a run's configuration asks of its plan. The default asks nothing.
#[derive(Debug, Clone, Default)]
pub struct Restrictions {
    /// With cases, a cluster with a per-case place stays one component, and no cluster is replicated.
    pub cases: Option<CaseNet>,
    /// The transitions that have a timer or a failure branch, or are one. Their clusters stay one component,
    /// as do those of transitions with a time of their own, which need not be listed.
    pub whole: Vec<TransitionId>,
}

impl Restrictions {
    /// Makes `auto` serialise what it may not replicate, and says so in the reason.
    pub(super) fn adjust(&self, net: &Net, decision: &mut Decision, strategy: Strategy) {
        if matches!(decision.reason, Reason::Tested(_)) {
            // Even different cases take turns there, which the analysis of one case does not see.
            if self
                .cases
                .as_ref()
                .is_some_and(|cases| decision.transitions.iter().any(|&t| cases.is_per_case(t)))
            {
                decision.treatment = Treatment::Serialised;
            }
            return;
        }
        let is_replicated = strategy == Strategy::Auto && decision.treatment == Treatment::Replicated;
        let loses_concurrency = decision.treatment == Treatment::Serialised
            && decision.reason != Reason::Source
            && decision.concurrent.is_some();
        let reason = match &self.cases {
            Some(_) if !is_replicated && !loses_concurrency => return,
            Some(cases) if decision.transitions.iter().any(|&t| cases.is_per_case(t)) => Reason::PerCase,
            Some(_) if strategy == Strategy::Auto => Reason::Cases,
            None if is_replicated && self.first_whole(net, decision).is_some() => Reason::Whole,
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
        match self.kept_whole(net, decision) {
            Some(KeptWhole::PerCase(place)) => {
                Err(PlanError::SplitsCase { strategy, place: printable(&place).into_owned() })
            }
            _ if self.cases.is_some() && decision.treatment == Treatment::Replicated => {
                Err(PlanError::ReplicatesWithCases { strategy, cluster: decision.names(net) })
            }
            Some(KeptWhole::TimerOrBranch(transition)) => {
                Err(PlanError::SplitsWhole { strategy, transition: printable(&transition).into_owned() })
            }
            Some(KeptWhole::Tested(_)) => unreachable!("no strategy splits the cluster of a tested place"),
            None => Ok(()),
        }
    }

    /// Why the cluster must stay one component, if it must.
    pub(super) fn kept_whole(&self, net: &Net, decision: &Decision) -> Option<KeptWhole> {
        if let Reason::Tested(places) = &decision.reason {
            return places.first().map(|&place| KeptWhole::Tested(net.place(place).id.clone()));
        }
        let mut inputs = decision.transitions.iter().flat_map(|&t| &net.transition(t).pre);
        if let Some(cases) = &self.cases
            && let Some(&(place, _)) = inputs.find(|arc| !cases.is_shared(arc.0))
        {
            return Some(KeptWhole::PerCase(net.place(place).id.clone()));
        }
        self.first_whole(net, decision).map(|id| KeptWhole::TimerOrBranch(net.transition(id).id.clone()))
    }

    fn first_whole(&self, net: &Net, decision: &Decision) -> Option<TransitionId> {
        let members = &decision.transitions;
        let listed = self.whole.iter().find(|transition| members.binary_search(transition).is_ok());
        listed.or_else(|| members.iter().find(|&&member| net.transition(member).timing.is_some())).copied()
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
