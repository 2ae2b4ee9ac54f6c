//! Turns a topology's pins into a placement, or says why they cannot be met.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use lsga_net::{InputError, Net, PlaceId, TransitionId};
use lsga_planner::placement;
use lsga_planner::plan::{ComponentId, Plan, Strategy};
use wildmatch::WildMatch;

use super::Topology;
use crate::run::unknown;
use crate::wording::some_of;

#[derive(Debug, Clone)]
struct Pin {
    transition: TransitionId,
    node: usize,
    span: Range<usize>,
}

/// The node of each component. A pin holds for every component that may fire its transition.
pub(super) fn place(plan: &Plan, topology: &Topology) -> Result<Vec<usize>, InputError> {
    let pins = find_pins(&plan.source, topology)?;
    let pinned = pin_components(plan, &pins).map_err(|clash| refusal(plan, topology, &pins, clash))?;
    Ok(placement::place(plan, topology.file.node.len(), &pinned))
}

fn find_pins(net: &Net, topology: &Topology) -> Result<Vec<Pin>, InputError> {
    let names = |id: TransitionId| {
        [Some(&net.transition(id).id), net.transition(id).label.as_ref()].into_iter().flatten()
    };
    let mut pins = Vec::new();
    for (node, entry) in topology.file.node.iter().enumerate() {
        for text in &entry.pin {
            let pattern = WildMatch::new(text.get_ref());
            let before = pins.len();
            let matching = net.transition_ids().filter(|&id| names(id).any(|name| pattern.matches(name)));
            pins.extend(matching.map(|transition| Pin { transition, node, span: text.span() }));
            if pins.len() == before {
                let known = net.transition_ids().flat_map(names).map(String::as_str);
                return Err(
                    topology.error(text.span(), unknown("transition that matches", text.get_ref(), known))
                );
            }
        }
    }
    Ok(pins)
}

fn pin_components<'a>(plan: &Plan, pins: &'a [Pin]) -> Result<Vec<(ComponentId, usize)>, [&'a Pin; 2]> {
    let firing = plan.components_firing();
    let mut pinned = BTreeMap::new();
    for pin in pins {
        for &component in &firing[pin.transition.index()] {
            let earlier = *pinned.entry(component).or_insert(pin);
            if earlier.node != pin.node {
                return Err([earlier, pin]);
            }
        }
    }
    Ok(pinned.into_iter().map(|(component, pin)| (component, pin.node)).collect())
}

fn refusal(plan: &Plan, topology: &Topology, pins: &[Pin], [first, second]: [&Pin; 2]) -> InputError {
    let net = &plan.source;
    let id = |pin: &Pin| &net.transition(pin.transition).id;
    let node = |pin: &Pin| topology.file.node[pin.node].name.get_ref();
    if first.transition == second.transition {
        let cause = format!("{} is pinned both to {} and to {}", id(first), node(first), node(second));
        return topology.error(second.span.clone(), cause);
    }
    let places = linking_places(net, first.transition, second.transition);
    let link = match some_of(places.iter().map(|&place| net.place(place).id.as_str()), 6) {
        one if places.len() == 1 => format!("they share the place {one}"),
        several => format!("a chain of rivals links them, through the shared places {several}"),
    };
    let allows = |&(strategy, _): &(Strategy, &str)| {
        Plan::build(net.clone(), strategy).is_ok_and(|plan| pin_components(&plan, pins).is_ok())
    };
    let strategies = [
        (Strategy::Prechoice, "chooses before the actions are asked"),
        (Strategy::BusyWait, "keeps tokens circulating"),
    ];
    let alternatives: String = strategies
        .into_iter()
        .filter(allows)
        .map(|(strategy, cost)| format!(", or use --strategy {strategy}, which {cost}"))
        .collect();
    let pair = format!("{} on {} and {} on {}", id(first), node(first), id(second), node(second));
    let cause =
        format!("cannot pin {pair}: {link}, so one component fires both. Pin them to one node{alternatives}");
    topology.error(second.span.clone(), cause)
}

/// The shared preplaces on a shortest chain of conflicts between two transitions of a cluster.
fn linking_places(net: &Net, from: TransitionId, to: TransitionId) -> Vec<PlaceId> {
    let mut consumers = net.consumers();
    let mut reached = BTreeMap::from([(to, None)]);
    let mut queue = VecDeque::from([to]);
    while let Some(transition) = queue.pop_front() {
        for &(place, _) in &net.transition(transition).pre {
            for rival in std::mem::take(&mut consumers[place.index()]) {
                reached.entry(rival).or_insert_with(|| {
                    queue.push_back(rival);
                    Some((place, transition))
                });
            }
        }
    }
    let link_of = |transition| reached.get(&transition).copied().flatten();
    std::iter::successors(link_of(from), |&(_, next)| link_of(next)).map(|(place, _)| place).collect()
}
