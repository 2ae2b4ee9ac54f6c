//! How busy each component and channel is, estimated by a short seeded token game.

use super::game;
use super::graph::{Graph, Weight};
use crate::plan::{Plan, Role};

/// The load of a component that only makes protocol steps. These cost far less than a message, so such a
/// component goes wherever it sends fewest.
pub(super) const RELAY_LOAD: Weight = 1;
/// The load of one that fires the user's transitions, before the game adds to it.
const BASE_LOAD: Weight = 256;
/// What the game saw weighs this much more than the structure alone.
const OBSERVED_WEIGHT: Weight = 8;

pub(super) fn graph(plan: &Plan) -> Graph {
    let firings = game::firings(&plan.net);
    let mut loads = vec![RELAY_LOAD; plan.components.len()];
    let of_user = || {
        let steps = plan.roles.iter().zip(&plan.component_of_transition).zip(&firings);
        steps
            .filter(|((role, _), _)| matches!(role, Role::Fires(_)))
            .map(|((_, at), &count)| (at.index(), count))
    };
    of_user().for_each(|(at, _)| loads[at] = BASE_LOAD);
    let to_share = i128::from(OBSERVED_WEIGHT * loads.iter().sum::<Weight>());
    let seen = i128::from(of_user().map(|(_, count)| count).sum::<Weight>().max(1));
    of_user().for_each(|(at, count)| loads[at] += (to_share * i128::from(count) / seen) as Weight);

    let steps = plan.net.transitions.iter().zip(&plan.component_of_transition).zip(&firings);
    let links = steps.flat_map(|((step, from), &count)| {
        // Tokens for one component leave in one message.
        let mut targets: Vec<_> =
            step.post.iter().map(|(place, _)| plan.component_of_place[place.index()]).collect();
        targets.sort_unstable();
        targets.dedup();
        targets.into_iter().map(move |to| (from.index(), to.index(), 1 + OBSERVED_WEIGHT * count))
    });
    Graph::new(loads, links)
}
