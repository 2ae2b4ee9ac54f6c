//! The user's net with positions and nodes, or the part of a large one that lies round a transition.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use lsga_net::{Bag, Net, PlaceId, Transition, TransitionId, draw};
use serde_json::{Value, json};

use crate::run::Layout;
use crate::run::config::failure_branch;

const WHOLE_ARCS: usize = 1200;
const WHOLE_ELEMENTS: usize = 500;
const PART_TRANSITIONS: usize = 24;
/// Of a transition with more arcs, a part shows the first ones.
const PART_ARCS_PER_SIDE: usize = 12;

pub(super) fn describe(layout: &Layout, around: Option<&str>) -> Value {
    let plan = &layout.plan;
    let net = &layout.plan.source;
    let is_whole =
        net.arc_count() <= WHOLE_ARCS && net.places.len() + net.transitions.len() <= WHOLE_ELEMENTS;
    let focus = around.and_then(|text| find(net, text));
    let transitions: Vec<TransitionId> = match focus.or(net.transition_ids().next()) {
        Some(centre) if !is_whole => neighbourhood(net, centre),
        _ => net.transition_ids().collect(),
    };
    let (part, places) = cut(net, &transitions, is_whole);
    let positions = draw::layout(&part);
    let firing = plan.components_firing();
    let actions = &layout.setup.actions;
    let failure_branches: BTreeSet<_> =
        net.transition_ids().filter_map(|id| failure_branch(actions, net, id)).collect();
    let mut holders = vec![BTreeSet::new(); places.len()];
    let transitions: Vec<Value> = (transitions.iter().zip(&part.transitions).zip(&positions.transitions))
        .map(|((&id, shown), at)| {
            let components = &firing[id.index()];
            let nodes: BTreeSet<usize> = components.iter().map(|id| layout.setup.node_of_component[id.index()]).collect();
            for (place, _) in &shown.pre {
                holders[place.index()].extend(&nodes);
            }
            let needs: Vec<_> = net.transition(id).pre.iter().map(|&(place, weight)| (&net.place(place).id, weight, layout.is_per_case(place))).collect();
            let action = shown.label.as_ref().and_then(|label| actions.by_label.get(label));
            json!({
                "id": shown.id, "label": shown.label, "x": at.x, "y": at.y, "pre": shown.pre, "post": shown.post,
                "needs": needs, "nodes": nodes, "components": components,
                "guarded": action.is_some_and(|action| action.when.is_some()),
                "timed": action.is_some_and(|action| action.after.is_some()),
                "on_failure": failure_branches.contains(&id),
            })
        })
        .collect();
    let places: Vec<Value> = (places.iter().zip(&part.places).zip(&positions.places).zip(holders))
        .map(|(((id, place), at), mut nodes): (_, BTreeSet<usize>)| {
            if nodes.is_empty() {
                nodes.extend(
                    plan.decodings[id.index()]
                        .iter()
                        .flatten()
                        .map(|&(copy, _)| layout.node_of_place(copy).index())
                        .take(1),
                );
            }
            json!({
                "id": place.id, "name": place.name, "x": at.x, "y": at.y, "nodes": nodes,
                "shared": layout.cases.is_some() && !layout.is_per_case(*id),
            })
        })
        .collect();
    json!({
        "whole": is_whole, "total": net.transitions.len(), "focus": focus.map(|id| &net.transition(id).id),
        "places": places, "transitions": transitions,
    })
}

/// By id, by label, or else by a piece of either.
fn find(net: &Net, text: &str) -> Option<TransitionId> {
    let first =
        |test: &dyn Fn(&Transition) -> bool| net.transition_ids().find(|&id| test(net.transition(id)));
    first(&|t| t.id == text).or_else(|| first(&|t| t.label.as_deref() == Some(text))).or_else(|| {
        first(&|t| t.id.contains(text) || t.label.as_ref().is_some_and(|label| label.contains(text)))
    })
}

fn neighbourhood(net: &Net, centre: TransitionId) -> Vec<TransitionId> {
    /// So that one busy place does not fill the figure.
    const PER_PLACE: usize = 3;
    let consumers = net.consumers();
    let producers = net.producers();
    let mut found = BTreeSet::from([centre]);
    let mut queue = VecDeque::from([centre]);
    while let Some(transition) = queue.pop_front().map(|id| net.transition(id)) {
        for (place, _) in transition
            .pre
            .iter()
            .take(PART_ARCS_PER_SIDE)
            .chain(transition.post.iter().take(PART_ARCS_PER_SIDE))
        {
            for &next in
                [&consumers, &producers].iter().flat_map(|side| side[place.index()].iter().take(PER_PLACE))
            {
                if found.len() < PART_TRANSITIONS && found.insert(next) {
                    queue.push_back(next);
                }
            }
        }
    }
    found.into_iter().collect()
}

/// The subnet of these transitions, and which of the net's places it has.
fn cut(net: &Net, transitions: &[TransitionId], is_whole: bool) -> (Net, Vec<PlaceId>) {
    if is_whole {
        return (net.clone(), net.place_ids().collect());
    }
    let mut part = Net::default();
    let mut places = Vec::new();
    let mut indices = BTreeMap::new();
    for transition in transitions.iter().map(|&id| net.transition(id)) {
        let [pre, post]: [Bag; 2] = [&transition.pre, &transition.post].map(|side| {
            let shown = side.iter().take(PART_ARCS_PER_SIDE).map(|&(place, weight)| {
                let index = *indices.entry(place).or_insert_with(|| {
                    places.push(place);
                    part.add_place(&net.place(place).id, 0)
                });
                (index, weight)
            });
            shown.collect()
        });
        part.add_transition(&transition.id, transition.label.clone(), pre, post);
    }
    (part, places)
}
