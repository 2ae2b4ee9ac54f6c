//! The user's net with positions and nodes, or the part of a large one that lies round the chosen element.

use std::collections::BTreeSet;

use lsga_net::{Bag, Net, PlaceId, TransitionId, draw};
use serde::Deserialize;
use serde_json::{Value, json};

use super::part::{self, Element, Part};
use crate::run::Layout;
use crate::run::config::{action_of, failure_branch};

const WHOLE_ARCS: usize = 600;
const WHOLE_ELEMENTS: usize = 200;
/// Of each kind of arc.
const LISTED_NEIGHBOURS: usize = 30;

/// What to choose: by its id, by some text, or as the first transition of the node with this number.
#[derive(Deserialize)]
pub(super) struct Choice {
    place: Option<String>,
    transition: Option<String>,
    find: Option<String>,
    node: Option<usize>,
}

impl Choice {
    fn element(&self, layout: &Layout) -> Option<Element> {
        let net = &layout.plan.source;
        if let Some(id) = &self.place {
            net.place_ids().find(|&place| net.place(place).id == *id).map(Element::Place)
        } else if let Some(id) = &self.transition {
            net.transition_ids()
                .find(|&transition| net.transition(transition).id == *id)
                .map(Element::Transition)
        } else if let Some(node) = self.node {
            let mut steps = layout.shares.get(node)?.transitions.iter();
            steps.find_map(|&step| layout.users_transition(step)).map(Element::Transition)
        } else {
            part::find(net, self.find.as_deref()?)
        }
    }
}

pub(super) fn describe(layout: &Layout, choice: &Choice) -> Value {
    let plan = &layout.plan;
    let net = &plan.source;
    let is_whole =
        net.arc_count() <= WHOLE_ARCS && net.places.len() + net.transitions.len() <= WHOLE_ELEMENTS;
    let focus = choice.element(layout);
    let start = net.place_ids().find(|&place| net.place(place).tokens > 0).map(Element::Place);
    let first =
        net.transition_ids().map(Element::Transition).chain(net.place_ids().map(Element::Place)).next();
    let centre = focus.or(start).or(first);
    let touching = part::transitions_by_place(net);
    let part = match centre {
        Some(centre) if !is_whole => Part::round(net, &touching, centre),
        _ => Part::whole(net),
    };
    let positions = draw::layout(&part.net);
    let firing = plan.components_firing();
    let node_of = |component: usize| layout.setup.node_of_component[component];
    let nodes_of = |id: TransitionId| -> BTreeSet<usize> {
        firing[id.index()].iter().map(|component| node_of(component.index())).collect()
    };
    let actions = &layout.setup.actions;
    let failure_branches: BTreeSet<_> =
        net.transition_ids().filter_map(|id| failure_branch(actions, net, id)).collect();
    let named = |arcs: &Bag| -> Vec<Value> {
        arcs.iter()
            .map(|&(place, weight)| json!([net.place(place).id, weight, layout.is_per_case(place)]))
            .collect()
    };

    let mut holders = vec![BTreeSet::new(); part.places.len()];
    let mut shown_neighbours = vec![0; part.places.len()];
    let mut transitions = Vec::new();
    for ((&id, shown), at) in part.transitions.iter().zip(&part.net.transitions).zip(&positions.transitions) {
        let transition = net.transition(id);
        let nodes = nodes_of(id);
        shown.pre.iter().for_each(|(place, _)| holders[place.index()].extend(nodes.iter().copied()));
        let places = part::places_at(shown);
        places.iter().for_each(|place| shown_neighbours[place.index()] += 1);
        let action = action_of(actions, transition);
        transitions.push(json!({
            "id": shown.id, "label": shown.label, "x": at.x, "y": at.y, "nodes": nodes,
            "pre": shown.pre, "post": shown.post, "inhibitors": shown.inhibitors, "resets": shown.resets,
            "needs": named(&transition.pre), "barred_by": named(&transition.inhibitors),
            "hidden": part::places_at(transition).len() - places.len(),
            "guarded": action.is_some_and(|action| action.when.is_some()),
            "timed": transition.timing.is_some() || action.is_some_and(|action| action.after.is_some()),
            "on_failure": failure_branches.contains(&id),
        }));
    }
    let mut places = Vec::new();
    for (index, (&id, mut nodes)) in part.places.iter().zip(holders).enumerate() {
        if nodes.is_empty() {
            let copy = plan.decodings[id.index()].iter().flatten().next();
            nodes.extend(copy.map(|&(copy, _)| layout.node_of_place(copy).index()));
        }
        let at = positions.places[index];
        places.push(json!({
            "id": net.place(id).id, "name": net.place(id).name, "x": at.x, "y": at.y, "nodes": nodes,
            "shared": layout.cases.is_some() && !layout.is_per_case(id),
            "hidden": touching[id.index()].len() - shown_neighbours[index],
        }));
    }
    json!({
        "whole": is_whole, "total": net.transitions.len(), "places": places, "transitions": transitions,
        "centre": centre.map(|centre| name(net, centre)),
        "focus": focus.map(|focus| name(net, focus)),
        "neighbours": focus.map(|focus| neighbours(net, &touching, focus)).unwrap_or_default(),
    })
}

fn name(net: &Net, element: Element) -> Value {
    let (kind, id, caption) = match element {
        Element::Place(id) => ("place", &net.place(id).id, &net.place(id).name),
        Element::Transition(id) => ("transition", &net.transition(id).id, &net.transition(id).label),
    };
    json!({ "kind": kind, "id": id, "name": caption.as_ref().unwrap_or(id) })
}

/// Where one can walk to from `focus`, by the kind of arc.
fn neighbours(net: &Net, touching: &[Vec<TransitionId>], focus: Element) -> Vec<Value> {
    let places_by_kind = |id: TransitionId| -> [Vec<PlaceId>; 4] {
        let transition = net.transition(id);
        let places = |arcs: &Bag| arcs.iter().map(|&(place, _)| place).collect();
        [
            places(&transition.pre),
            places(&transition.post),
            places(&transition.inhibitors),
            transition.resets.clone(),
        ]
    };
    let mut lists: [Vec<Element>; 4] = Default::default();
    let titles = match focus {
        Element::Transition(id) => {
            lists = places_by_kind(id).map(|places| places.into_iter().map(Element::Place).collect());
            ["Takes from", "Gives to", "Inhibited by", "Empties"]
        }
        Element::Place(place) => {
            for &id in &touching[place.index()] {
                for (list, places) in lists.iter_mut().zip(places_by_kind(id)) {
                    if places.contains(&place) {
                        list.push(Element::Transition(id));
                    }
                }
            }
            ["Taken by", "Filled by", "Inhibits", "Emptied by"]
        }
    };
    let describe = |(title, list): (&str, Vec<Element>)| {
        let listed: Vec<Value> =
            list.iter().take(LISTED_NEIGHBOURS).map(|&element| name(net, element)).collect();
        json!({ "title": title, "more": list.len() - listed.len(), "elements": listed })
    };
    titles.into_iter().zip(lists).filter(|(_, list)| !list.is_empty()).map(describe).collect()
}
