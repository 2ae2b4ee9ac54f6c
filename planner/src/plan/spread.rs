//! Giving the transitions of chosen clusters components of their own, while the rest of a plan stays.
//!
//! The other decisions need no new analysis. Each says that some tokens are never in its cluster's places
//! together. A spread cluster fires only what the net could fire, and gives its tokens no earlier, so every
//! other cluster still sees no more tokens than a reachable marking of the net has. It gives none to a tested
//! place, since all that do are in that place's cluster, which is never spread.

use lsga_net::TransitionId;
use lsga_net::text::printable;
use serde::Deserialize;

use super::builder::Builder;
use super::replicate::ArcBudget;
use super::{Decision, Plan, Reason, Restrictions, Strategy, Treatment};
use crate::cluster::Clusters;

/// How to spread a cluster.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Spread {
    /// As [`Strategy::Prechoice`] does.
    Prechoice,
    /// As [`Strategy::BusyWait`] does.
    BusyWait,
}

impl Spread {
    /// The strategy that does this to every cluster.
    pub fn strategy(self) -> Strategy {
        match self {
            Self::Prechoice => Strategy::Prechoice,
            Self::BusyWait => Strategy::BusyWait,
        }
    }

    fn treatment(self) -> Treatment {
        match self {
            Self::Prechoice => Treatment::Prechoice,
            Self::BusyWait => Treatment::BusyWait,
        }
    }
}

/// Why a cluster must stay one component, as a clause.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum KeptWhole {
    /// It has the per-case place with this id.
    #[error("it has the per-case place `{}`", printable(.0))]
    PerCase(String),
    /// The transition with this id has a time, a timer or a failure branch, or is such a branch.
    #[error("`{}` has a timer or a failure branch, or is one", printable(.0))]
    TimerOrBranch(String),
    /// The place with this id has an inhibitor or a reset arc.
    #[error("the place `{}` has an inhibitor or a reset arc", printable(.0))]
    Tested(String),
}

impl Plan {
    /// Why the cluster of this transition of the user's net cannot be spread, if it cannot.
    pub fn kept_whole(&self, transition: TransitionId, restrictions: &Restrictions) -> Option<KeptWhole> {
        let decision = self.decisions.iter().find(|d| d.transitions.binary_search(&transition).is_ok())?;
        restrictions.kept_whole(&self.source, decision)
    }

    /// This plan, with the clusters of these transitions of the user's net spread.
    ///
    /// Refuses a cluster that `restrictions` keep whole.
    pub fn spread(
        &self,
        how: Spread,
        transitions: &[TransitionId],
        restrictions: &Restrictions,
    ) -> Result<Self, KeptWhole> {
        let source = &self.source;
        let clusters = Clusters::of(source);
        let mut decisions = self.decisions.clone();
        for transition in transitions {
            let decision = &mut decisions[clusters.of_transition[transition.index()].index()];
            if decision.reason == Reason::Spread {
                continue;
            }
            if let Some(cause) = restrictions.kept_whole(source, decision) {
                return Err(cause);
            }
            decision.treatment = how.treatment();
            decision.reason = Reason::Spread;
        }
        let mut builder = Builder::new(source);
        let mut arc_budget = ArcBudget::new(self.strategy);
        for (cluster, Decision { treatment, .. }) in clusters.list.iter().zip(&decisions) {
            let fits = builder.implement(cluster, *treatment, &mut arc_budget);
            assert!(fits, "no more is replicated than in the plan that fitted");
        }
        Ok(Self { strategy: self.strategy, source: source.clone(), decisions, ..builder.finish() })
    }
}
