//! The tokens that cross between nodes.

use std::collections::BTreeMap;

use super::game;
use crate::cases::CaseNet;
use crate::plan::{Plan, Role};

/// What one node posts to another.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Flow {
    /// The node that posts.
    pub from: usize,
    /// The node that has the places.
    pub to: usize,
    /// An estimate for each firing of a user's transition anywhere, or `None` if the token game fired none.
    pub tokens_per_firing: Option<f64>,
    /// Whether busy waiting passes tokens this way too. Those depend on time, and are not in the estimate.
    pub circulates: bool,
}

/// Each ordered pair of nodes that an arc joins, in ascending order.
///
/// With cases the game plays one after another. Their end tokens go to no node, and are left out.
pub fn flows(plan: &Plan, cases: Option<&CaseNet>, node_of_component: &[usize]) -> Vec<Flow> {
    let firings = match cases {
        Some(cases) => game::firings(&cases.started(&plan.net)),
        None => game::firings(&plan.net),
    };
    let of_user = plan.roles.iter().zip(&firings).filter(|(role, _)| matches!(role, Role::Fires(_)));
    let seen: i64 = of_user.map(|(_, count)| count).sum();
    let mut flows = BTreeMap::new();
    for (index, step) in plan.net.transitions.iter().enumerate() {
        let from = node_of_component[plan.component_of_transition[index].index()];
        for &(place, weight) in &step.post {
            let to = node_of_component[plan.component_of_place[place.index()].index()];
            let is_users = place.index() < plan.source.places.len();
            let is_end = is_users && cases.is_some_and(|cases| cases.is_end(place));
            if from == to || is_end {
                continue;
            }
            let unused = Flow { from, to, tokens_per_firing: (seen > 0).then_some(0.0), circulates: false };
            let flow = flows.entry((from, to)).or_insert(unused);
            if matches!(plan.roles[index], Role::Pass { .. }) {
                flow.circulates = true;
            } else if let Some(tokens) = &mut flow.tokens_per_firing {
                *tokens += weight as f64 * firings[index] as f64 / seen as f64;
            }
        }
    }
    flows.into_values().collect()
}
