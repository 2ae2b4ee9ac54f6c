//! Meets a topology's pins, by spreading clusters and by placement, or says why they cannot be met.

use std::collections::BTreeMap;
use std::ops::Range;

use lsga_net::{InputError, Net, TransitionId};
use lsga_node::spec::Actions;
use lsga_planner::cluster::linking_places;
use lsga_planner::placement;
use lsga_planner::plan::{ComponentId, Plan, Restrictions, Spread};
use wildmatch::WildMatch;

use super::Topology;
use crate::run::{config, unknown};
use crate::wording::some_of;

#[derive(Debug, Clone)]
struct Pin {
    transition: TransitionId,
    node: usize,
    span: Range<usize>,
}

/// Two pins that want one component on different nodes.
type Clash<'a> = [&'a Pin; 2];

impl Topology {
    /// Applies `spread` to each cluster in which `plan` cannot meet the pins, or says why they cannot be met.
    pub fn spread(&self, plan: Plan, restrictions: &Restrictions) -> Result<Plan, InputError> {
        let pins = find_pins(&plan.source, self)?;
        let Err(clashes) = pin_components(&plan, &pins) else { return Ok(plan) };
        let Some(how) = &self.file.spread else {
            return Err(refusal(&plan, self, restrictions, clashes[0]));
        };
        let Ok(spread) = plan.spread(*how.get_ref(), &transitions(&clashes), restrictions) else {
            let is_whole = |clash: &&Clash<'_>| plan.kept_whole(clash[0].transition, restrictions).is_some();
            let clash = clashes.iter().find(is_whole).unwrap_or(&clashes[0]);
            return Err(refusal(&plan, self, restrictions, *clash));
        };
        match pin_components(&spread, &pins) {
            Ok(_) => Ok(spread),
            Err(clashes) => Err(refusal(&plan, self, restrictions, clashes[0])),
        }
    }
}

fn transitions(clashes: &[Clash<'_>]) -> Vec<TransitionId> {
    clashes.iter().map(|[pin, _]| pin.transition).collect()
}

/// The node of each component. A pin holds for every component that may fire its transition.
pub(super) fn place(plan: &Plan, topology: &Topology, actions: &Actions) -> Result<Vec<usize>, InputError> {
    let pins = find_pins(&plan.source, topology)?;
    let pinned = pin_components(plan, &pins).map_err(|clashes| {
        refusal(plan, topology, &config::restrictions(actions, &plan.source), clashes[0])
    })?;
    Ok(placement::place(plan, topology.file.node.len(), &pinned))
}

fn find_pins(net: &Net, topology: &Topology) -> Result<Vec<Pin>, InputError> {
    let names = |id: TransitionId| {
        let transition = net.transition(id);
        let shared_label = transition.colour.as_ref().map(|colour| &colour.label);
        [Some(&transition.id), transition.label.as_ref(), shared_label].into_iter().flatten()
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

/// Fails with one clash or more.
fn pin_components<'a>(plan: &Plan, pins: &'a [Pin]) -> Result<Vec<(ComponentId, usize)>, Vec<Clash<'a>>> {
    let firing = plan.components_firing();
    let mut pinned = BTreeMap::new();
    let mut clashes = Vec::new();
    for pin in pins {
        for &component in &firing[pin.transition.index()] {
            let earlier = *pinned.entry(component).or_insert(pin);
            if earlier.node != pin.node {
                clashes.push([earlier, pin]);
            }
        }
    }
    if !clashes.is_empty() {
        return Err(clashes);
    }
    Ok(pinned.into_iter().map(|(component, pin)| (component, pin.node)).collect())
}

fn refusal(plan: &Plan, topology: &Topology, restrictions: &Restrictions, clash: Clash<'_>) -> InputError {
    let [first, second] = clash;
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
    let pair = format!("{} on {} and {} on {}", id(first), node(first), id(second), node(second));
    let remedy = remedy(plan, restrictions, clash);
    topology.error(
        second.span.clone(),
        format!("cannot pin {pair}: {link}, so one component fires both. {remedy}"),
    )
}

fn remedy(plan: &Plan, restrictions: &Restrictions, clash: Clash<'_>) -> String {
    if let Some(cause) = plan.kept_whole(clash[0].transition, restrictions) {
        return format!("Pin them to one node: their cluster cannot be spread, since {cause}");
    }
    let mut ways = vec![(Spread::BusyWait.strategy(), "keeps tokens circulating")];
    // Prechoice leaves silent transitions together, in the component that chooses.
    if clash.iter().any(|pin| plan.source.transition(pin.transition).label.is_some()) {
        ways.insert(0, (Spread::Prechoice.strategy(), "chooses before the actions are asked"));
    }
    let keys: Vec<_> = ways.iter().map(|(way, cost)| format!("`spread = \"{way}\"`, which {cost}")).collect();
    let mut text = format!(
        "Pin them to one node, or spread their cluster: begin the topology with `version = 2` and {}",
        keys.join(", or ")
    );
    if restrictions.cases.is_none() && restrictions.whole.is_empty() {
        let flags: Vec<_> = ways.iter().map(|(way, _)| format!("--strategy {way}")).collect();
        text += &format!(". {} does that to every cluster", flags.join(" or "));
    }
    text
}
