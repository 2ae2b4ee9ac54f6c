//! The components and their links, unless there are so many that only nodes can be shown.

use std::collections::BTreeSet;

use lsga_planner::plan::ComponentId;
use serde_json::{Value, json};

use crate::run::Layout;

const MOST_COMPONENTS: usize = 160;
const MOST_LINKS: usize = 1500;
const MOST_DETAILED_ARCS: usize = 3000;

pub(super) fn describe(layout: &Layout) -> Value {
    let plan = &layout.plan;
    if plan.components.len() > MOST_COMPONENTS {
        return json!({ "components": [], "links": [] });
    }
    let mut links = BTreeSet::new();
    let mut has_actions = vec![false; plan.components.len()];
    for id in plan.net.transition_ids() {
        let from = plan.component_of_transition[id.index()];
        has_actions[from.index()] |= layout.users_transition(id).is_some();
        let owners =
            plan.net.transition(id).post.iter().map(|(place, _)| plan.component_of_place[place.index()]);
        links.extend(owners.filter(|&to| to != from).map(|to| (from, to)));
    }
    let components: Vec<Value> =
        (plan.components.iter().zip(&layout.setup.node_of_component).zip(has_actions))
            .map(|((component, node), fires)| json!({ "name": component.name, "node": node, "fires": fires }))
            .collect();
    json!({ "components": components, "links": links.iter().take(MOST_LINKS).collect::<Vec<_>>() })
}

/// One component's places and transitions as an SVG image, or null if it is too large or not there.
pub(super) fn detail(layout: &Layout, index: usize) -> Value {
    if index >= layout.plan.components.len() {
        return Value::Null;
    }
    layout.plan.with_component_figure(ComponentId::new(index), |figure| {
        let mut svg = Vec::new();
        if figure.net.arc_count() + figure.net.places.len() > MOST_DETAILED_ARCS
            || figure.write_svg(&mut svg).is_err()
        {
            return Value::Null;
        }
        String::from_utf8_lossy(&svg).into()
    })
}
