//! The invariants of a plan, checked for one that came from a file.

use hashbrown::HashSet;
use lsga_net::{Bag, Net, TransitionId};

use super::{Decision, Plan, Reason, Role};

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

fn check_unique<'a>(kind: &str, mut names: impl Iterator<Item = &'a String>) -> Checked {
    let mut seen = HashSet::new();
    names.try_for_each(|name| require(seen.insert(name), || format!("the {kind} `{name}` occurs twice")))
}

fn check_net(net: &Net) -> Checked {
    check_unique("place", net.places.iter().map(|place| &place.id))?;
    check_unique("transition", net.transitions.iter().map(|transition| &transition.id))?;
    for t in &net.transitions {
        require(is_bag(&t.pre, net) && is_bag(&t.post, net), || {
            format!("the arcs of `{}` are malformed", t.id)
        })?;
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
        Role::Fires(original) => {
            plan.source.transitions.get(original.index()).is_some_and(|t| t.label == step.label)
        }
        Role::Protocol => step.label.is_none() && !step.pre.is_empty(),
        Role::Pass { consumer } => {
            step.label.is_none()
                && matches!((&step.pre[..], &step.post[..]), ([(_, 1)], [(_, 1)]))
                && plan.component_of_transition.get(consumer.index()) == Some(&at)
        }
    };
    require(fits, || format!("the role of `{}` does not fit it", step.id))
}

fn check_decision(decision: &Decision, source: &Net) -> Checked {
    let mut named = vec![&decision.transitions[..]];
    named.extend(decision.concurrent.iter().flat_map(|pair| [&pair.trace[..], &pair.transitions]));
    match &decision.reason {
        Reason::PureM(m) => named.extend([&m.trace[..], &m.transitions]),
        Reason::SharedPlace(pair) => named.extend([&pair.trace[..], &pair.transitions]),
        _ => {}
    }
    let is_known = named.into_iter().flatten().all(|t| t.index() < source.transitions.len());
    require(is_known && !decision.transitions.is_empty(), || {
        "a decision names no transition, or an unknown one".into()
    })
}
