//! Nets made distributed.

mod builder;
mod compose;
mod decision;
mod digest;
mod explain;
mod figure;
mod file;
mod inexact;
mod passing;
mod replicate;
mod restrictions;
mod reversible;
mod spread;
mod summary;
mod validate;

use std::fmt;
use std::str::FromStr;

use lsga_net::text::printable;
use lsga_net::{Bag, Net, Tokens, TransitionId, index_type};
use serde::{Deserialize, Serialize};

use crate::analysis::{Need, survey};
use crate::cluster::{Clusters, tested_by};
use builder::Builder;
pub use compose::{CompositionError, Interfaced};
pub use decision::{Decision, Evidence, Reason, Treatment};
pub use digest::net_digest;
pub use passing::PassRule;
pub use restrictions::Restrictions;
pub use spread::{KeptWhole, Spread};

index_type!(
    /// An index into [`Plan::components`].
    ComponentId
);

/// What to do where transitions compete for tokens. `docs/planning.md` compares them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Strategy {
    /// Keeps everything where that can be proved, and serialises elsewhere.
    #[default]
    Auto,
    /// Applies the conflict replicating implementation to every cluster, safe or not.
    Replicate,
    /// Makes each cluster one component. It may lose concurrency.
    Serialise,
    /// Chooses silently before each action. It loses branching time.
    Prechoice,
    /// Passes shared tokens round their consumers. It adds divergence.
    BusyWait,
}

impl Strategy {
    /// Every strategy, with the default first.
    pub const ALL: [Self; 5] =
        [Self::Auto, Self::Replicate, Self::Serialise, Self::Prechoice, Self::BusyWait];

    /// Its name on the command line and in files.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Replicate => "replicate",
            Self::Serialise => "serialise",
            Self::Prechoice => "prechoice",
            Self::BusyWait => "busy-wait",
        }
    }
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Strategy {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::ALL.into_iter().find(|strategy| strategy.name() == name).ok_or_else(|| {
            let known = Self::ALL.map(Self::name).join(", ");
            format!("unknown strategy `{}`: the strategies are {known}", printable(name))
        })
    }
}

/// Why a strategy cannot be applied to a net.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum PlanError {
    /// The protocol grows with the fourth power of the number of mutual rivals. `auto` never fails this way.
    #[error(
        "replicating the cluster of {cluster} would take the plan past {limit} arcs; \
         the strategy `auto` serialises such a cluster instead"
    )]
    TooLarge {
        /// A few of the cluster's transitions, by name.
        cluster: String,
        /// The most arcs that a plan's protocols may have.
        limit: u64,
    },
    /// A cluster with a per-case place stays one component.
    #[error(
        "the strategy `{strategy}` splits the cluster of the per-case place `{place}`, which must stay one \
         component; a new plan with `auto` or `serialise` keeps it whole"
    )]
    SplitsCase {
        /// The plan's strategy.
        strategy: Strategy,
        /// The place's id.
        place: String,
    },
    /// The proof that replication is safe is about one copy of the initial marking.
    #[error(
        "the strategy `{strategy}` replicates the cluster of {cluster}, which with cases could spend a token \
         twice; a new plan with `auto` or `serialise` keeps it whole"
    )]
    ReplicatesWithCases {
        /// The plan's strategy.
        strategy: Strategy,
        /// A few of the cluster's transitions, by name.
        cluster: String,
    },
    /// A cluster with a timer, a timed transition or a failure branch stays one component.
    #[error(
        "the strategy `{strategy}` splits the cluster of `{transition}`, which must stay one component for its \
         timer or failure branch; a new plan with `auto` or `serialise` keeps it whole"
    )]
    SplitsWhole {
        /// The plan's strategy.
        strategy: Strategy,
        /// The transition's id.
        transition: String,
    },
}

/// What a transition of the implementation does for the user's net.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    /// Its firing is a firing of this transition of the user's net, visible or silent.
    Fires(TransitionId),
    /// A silent step. Without further user's firings, these run out.
    Protocol,
    /// A busy-wait step, which moves one token on from `consumer`, a transition of the implementation.
    /// These never run out.
    Pass {
        /// The transition that the token is taken away from.
        consumer: TransitionId,
    },
}

/// A part of a plan that does one thing at a time.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Component {
    /// Unique, and made from the user's names.
    pub name: String,
}

/// A net compiled into sequential components.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    /// The strategy that made it.
    pub strategy: Strategy,
    /// The user's net.
    pub source: Net,
    /// The implementation, without its control places. It begins with the places of `source`, in their order.
    pub net: Net,
    /// For each transition of `net`.
    pub roles: Vec<Role>,
    /// The components, which [`ComponentId`] indexes.
    pub components: Vec<Component>,
    /// For each transition of `net`.
    pub component_of_transition: Vec<ComponentId>,
    /// For each place of `net`. A preplace is with its consumers, and a tested place with all that touches it.
    pub component_of_place: Vec<ComponentId>,
    /// For each place of `source`, one or more weighted sums over the places of `net`. Once the protocol
    /// steps have run out, each sum gives that place's tokens.
    pub decodings: Vec<Vec<Bag>>,
    /// What was done to each cluster of `source`, and why.
    pub decisions: Vec<Decision>,
}

impl Plan {
    /// Compiles a net, cluster by cluster. One net and one strategy always give one plan.
    pub fn build(source: Net, strategy: Strategy) -> Result<Self, PlanError> {
        Self::build_restricted(source, strategy, &Restrictions::default())
    }

    /// Like [`Self::build`], but keeps whole the clusters that `restrictions` name, or refuses the strategy.
    ///
    /// With cases, the decisions and their evidence are about one case from its start. The plan's nets keep
    /// the marking of `source`.
    pub fn build_restricted(
        source: Net,
        strategy: Strategy,
        restrictions: &Restrictions,
    ) -> Result<Self, PlanError> {
        let clusters = Clusters::of(&source);
        let need = match strategy {
            _ if restrictions.cases.is_some() => Need::Concurrency,
            Strategy::Auto => Need::Auto,
            Strategy::Replicate => Need::Replication,
            Strategy::Serialise | Strategy::Prechoice | Strategy::BusyWait => Need::Concurrency,
        };
        let facts = match &restrictions.cases {
            Some(cases) => survey(&cases.started(&source), &clusters, need),
            None => survey(&source, &clusters, need),
        };
        let mut builder = Builder::new(&source);
        let mut arc_budget = replicate::ArcBudget::new(strategy);
        let mut decisions = Vec::with_capacity(facts.len());
        for (cluster, facts) in clusters.list.iter().zip(facts) {
            let mut decision = Decision::new(&source, cluster, facts, strategy);
            restrictions.adjust(&source, &mut decision, strategy);
            restrictions.check(&source, &decision, strategy)?;
            if !builder.implement(cluster, decision.treatment, &mut arc_budget) {
                if strategy != Strategy::Auto {
                    let cluster = explain::few_names(&source, &cluster.transitions);
                    return Err(PlanError::TooLarge { cluster, limit: replicate::PLAN_ARCS });
                }
                decision.treatment = Treatment::Serialised;
                decision.reason = Reason::TooLarge;
                builder.keep(&cluster.transitions);
            }
            decisions.push(decision);
        }
        let built = builder.finish();
        let plan = Self { strategy, source, decisions, ..built };
        assert_eq!(validate::check_tested_places(&plan), Ok(()), "a tested place's cluster stays whole");
        Ok(plan)
    }

    /// For each component, whether it has a place with an inhibitor or a reset arc.
    ///
    /// Such a component must never overlap two firings, whatever a run's `concurrency` says: the tokens that one
    /// holds would be missing from what the other tests. No other component posts to such a place.
    pub fn exclusive_components(&self) -> Vec<bool> {
        let mut is_exclusive = vec![false; self.components.len()];
        for place in self.net.transitions.iter().flat_map(tested_by) {
            is_exclusive[self.component_of_place[place.index()].index()] = true;
        }
        is_exclusive
    }

    /// Whether the plan keeps all of the net's behaviour, or `None` if the analysis could not tell.
    pub fn exact(&self) -> Option<bool> {
        let any = |answer| self.decisions.iter().any(|decision| decision.exact() == answer);
        if any(Some(false)) { Some(false) } else { (!any(None)).then_some(true) }
    }

    /// The user's marking, from a marking of `net` in which the protocol steps have run out.
    pub fn decode(&self, marking: &[Tokens]) -> Result<Vec<Tokens>, String> {
        if marking.len() != self.net.places.len() {
            return Err(format!(
                "the marking has {} places, the plan {}",
                marking.len(),
                self.net.places.len()
            ));
        }
        let decode_place = |id: &str, sums: &[Bag]| {
            let mut agreed = None;
            for sum in sums {
                let total = sum.iter().try_fold(0, |total: Tokens, &(place, weight)| {
                    total.checked_add(marking[place.index()].checked_mul(weight)?)
                });
                let total =
                    total.ok_or_else(|| format!("`{}` holds too many tokens to count", printable(id)))?;
                if let Some(other) = agreed.replace(total).filter(|&other| other != total) {
                    return Err(format!(
                        "the copies of `{}` disagree: {other} and {total} tokens",
                        printable(id)
                    ));
                }
            }
            Ok(agreed.unwrap_or(0))
        };
        self.source
            .places
            .iter()
            .zip(&self.decodings)
            .map(|(place, sums)| decode_place(&place.id, sums))
            .collect()
    }

    /// For each transition of the user's net, the components that may fire it, in ascending order.
    ///
    /// Only a replicated transition has more than one.
    pub fn components_firing(&self) -> Vec<Vec<ComponentId>> {
        let mut lists = vec![Vec::new(); self.source.transitions.len()];
        for (role, &component) in self.roles.iter().zip(&self.component_of_transition) {
            if let Role::Fires(transition) = role {
                lists[transition.index()].push(component);
            }
        }
        for list in &mut lists {
            list.sort_unstable();
            list.dedup();
        }
        lists
    }
}
