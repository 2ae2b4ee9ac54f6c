//! The invariants of a plan, checked for one that came from a file.

use hashbrown::HashSet;
use lsga_net::{Bag, Net, PlaceId, Timing, Transition, TransitionId};

use super::{Decision, Plan, Reason, Role, Treatment};
use crate::cluster::{bound_places, tested_flags};

type Checked = Result<(), String>;

fn require(holds: bool, cause: impl FnOnce() -> String) -> Checked {
    if holds { Ok(()) } else { Err(cause()) }
}

pub(super) fn check(plan: &Plan) -> Checked {
    let Plan { source, net, .. } = plan;
    check_net(source).map_err(|cause| format!("in `source`, {cause}"))?;
    check_net(net).map_err(|cause| format!("in `net`, {cause}"))?;
    for (field, length, due) in [
        ("roles", plan.roles.len(), net.transitions.len()),
        ("component_of_transition", plan.component_of_transition.len(), net.transitions.len()),
        ("component_of_place", plan.component_of_place.len(), net.places.len()),
        ("decodings", plan.decodings.len(), source.places.len()),
    ] {
        require(length == due, || format!("`{field}` has {length} entries instead of {due}"))?;
    }
    let ids =
        |net: &Net| net.places.iter().take(source.places.len()).map(|p| p.id.clone()).collect::<Vec<_>>();
    require(ids(source) == ids(net), || "`net` does not begin with the places of `source`".into())?;
    require(!plan.components.is_empty(), || "it has no component".into())?;
    check_unique("component", plan.components.iter().map(|component| &component.name))?;
    for at in plan.component_of_transition.iter().chain(&plan.component_of_place) {
        require(at.index() < plan.components.len(), || format!("there is no component {}", at.0))?;
    }
    net.transition_ids().try_for_each(|id| check_step(plan, id))?;
    check_tested_places(plan)?;
    for (place, sums) in source.places.iter().zip(&plan.decodings) {
        let is_sound = !sums.is_empty() && sums.iter().all(|sum| is_bag(sum, net));
        require(is_sound, || format!("the decoding of `{}` is malformed", place.id))?;
    }
    plan.decisions.iter().try_for_each(|decision| check_decision(decision, source))?;
    let mut decided: Vec<_> =
        plan.decisions.iter().flat_map(|decision| &decision.transitions).copied().collect();
    decided.sort_unstable();
    require(decided.into_iter().eq(source.transition_ids()), || {
        "the decisions do not cover each transition once".into()
    })
}

fn is_bag(bag: &Bag, net: &Net) -> bool {
    bag.is_sorted_by(|a, b| a.0 < b.0)
        && bag.iter().all(|&(place, n)| place.index() < net.places.len() && n > 0)
}

fn is_set(places: &[PlaceId], net: &Net) -> bool {
    places.is_sorted_by(|a, b| a < b) && places.iter().all(|place| place.index() < net.places.len())
}

fn is_in_range(timing: Timing) -> bool {
    let is_positive = |number: f64| number.is_finite() && number > 0.0;
    match timing {
        Timing::Uniform { earliest, latest } => latest.is_finite() && (0.0..=latest).contains(&earliest),
        Timing::Exponential { rate, servers } => is_positive(rate) && servers != Some(0),
        Timing::Immediate { weight, .. } => is_positive(weight),
    }
}

fn check_unique<'a>(kind: &str, mut names: impl Iterator<Item = &'a String>) -> Checked {
    let mut seen = HashSet::new();
    names.try_for_each(|name| require(seen.insert(name), || format!("the {kind} `{name}` occurs twice")))
}

fn check_net(net: &Net) -> Checked {
    check_unique("place", net.places.iter().map(|place| &place.id))?;
    check_unique("transition", net.transitions.iter().map(|transition| &transition.id))?;
    for t in &net.transitions {
        let are_bags = [&t.pre, &t.post, &t.inhibitors].into_iter().all(|arcs| is_bag(arcs, net));
        require(are_bags && is_set(&t.resets, net), || format!("the arcs of `{}` are malformed", t.id))?;
        require(t.timing.is_none_or(is_in_range), || format!("the time of `{}` is out of range", t.id))?;
    }
    let mut points =
        net.places.iter().map(|p| p.position).chain(net.transitions.iter().map(|t| t.position)).flatten();
    require(points.all(|point| point.x.is_finite() && point.y.is_finite()), || {
        "a position is not finite".into()
    })
}

fn check_step(plan: &Plan, id: TransitionId) -> Checked {
    let step = plan.net.transition(id);
    let at = plan.component_of_transition[id.index()];
    let is_local = step.pre.iter().all(|(place, _)| plan.component_of_place[place.index()] == at);
    require(is_local, || format!("`{}` takes tokens from another component", step.id))?;
    let fits = match plan.roles[id.index()] {
        Role::Fires(original) => plan.source.transitions.get(original.index()).is_some_and(|t| {
            let keeps_time = t.timing == step.timing && (t.timing.is_none() || t.pre == step.pre);
            t.label == step.label && keeps_time
        }),
        Role::Protocol => step.label.is_none() && !step.pre.is_empty(),
        Role::Pass { consumer } => {
            step.label.is_none()
                && matches!((&step.pre[..], &step.post[..]), ([(_, 1)], [(_, 1)]))
                && plan.component_of_transition.get(consumer.index()) == Some(&at)
        }
    };
    require(fits, || format!("the role of `{}` does not fit it", step.id))
}

/// A token in flight to a tested place, or in a protocol's places, would be taken for absent. So each transition
/// that touches such a place is in its component, and fires in one step with the arcs that the user gave it.
pub(super) fn check_tested_places(plan: &Plan) -> Checked {
    let Plan { source, net, .. } = plan;
    if source.is_place_transition() && net.is_place_transition() {
        return Ok(());
    }
    let mut is_tested = tested_flags(net);
    for (flag, is_tested_in_source) in is_tested.iter_mut().zip(tested_flags(source)) {
        *flag |= is_tested_in_source;
    }
    let tested_places = |transition: &Transition| -> Vec<PlaceId> {
        bound_places(transition, &is_tested).filter(|place| is_tested[place.index()]).collect()
    };
    for ((step, role), &at) in net.transitions.iter().zip(&plan.roles).zip(&plan.component_of_transition) {
        let original = match *role {
            Role::Fires(original) => Some(source.transition(original)),
            Role::Protocol | Role::Pass { .. } => None,
        };
        let is_unchanged = original.is_some_and(|t| {
            t.pre == step.pre
                && t.post == step.post
                && t.inhibitors == step.inhibitors
                && t.resets == step.resets
        });
        for place in original.into_iter().chain([step]).flat_map(tested_places) {
            let fault = |cause: &str| {
                let place = &net.place(place).id;
                format!("`{}` touches `{place}`, which has an inhibitor or a reset arc, {cause}", step.id)
            };
            require(plan.component_of_place[place.index()] == at, || fault("from another component"))?;
            require(is_unchanged, || fault("with other arcs than in `source`"))?;
        }
    }
    Ok(())
}

fn check_decision(decision: &Decision, source: &Net) -> Checked {
    let mut named = vec![&decision.transitions[..]];
    named.extend(decision.concurrent.iter().flat_map(|pair| [&pair.trace[..], &pair.transitions]));
    match &decision.reason {
        Reason::PureM(m) => named.extend([&m.trace[..], &m.transitions]),
        Reason::SharedPlace(pair) => named.extend([&pair.trace[..], &pair.transitions]),
        Reason::Tested(places) => {
            let is_whole = matches!(decision.treatment, Treatment::Kept | Treatment::Serialised);
            require(is_whole && !places.is_empty() && is_set(places, source), || {
                "a decision about tested places is malformed".into()
            })?;
        }
        _ => {}
    }
    let is_known = named.into_iter().flatten().all(|t| t.index() < source.transitions.len());
    require(is_known && !decision.transitions.is_empty(), || {
        "a decision names no transition, or an unknown one".into()
    })
}
