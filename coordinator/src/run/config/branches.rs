//! Failure branches: the transitions that `on_failure` names.

use lsga_net::{Net, Transition, TransitionId};
use lsga_node::spec::{Actions, Work};

use super::{action_of, bound_to, has_label};

/// The transition that fires in place of `failed` when its retries run out: the first with the same inputs
/// and the label in its action's `on_failure`, and of the same colour if there is one.
pub fn failure_branch(actions: &Actions, net: &Net, failed: TransitionId) -> Option<TransitionId> {
    let failed = net.transition(failed);
    action_of(actions, failed)?.on_failure.as_ref()?;
    let mut branches = net.transition_ids().filter(|&id| may_stand_in(actions, net.transition(id), failed));
    let first = branches.next()?;
    let has_its_colour = |&id: &TransitionId| {
        let colours = net.transition(id).colour.as_ref().zip(failed.colour.as_ref());
        colours.is_some_and(|(one, other)| {
            one.binding.len() == other.binding.len()
                && one.binding.iter().all(|pair| other.binding.contains(pair))
        })
    };
    Some(std::iter::once(first).chain(branches).find(has_its_colour).unwrap_or(first))
}

/// Such a transition never fires by itself.
pub fn is_failure_branch(actions: &Actions, net: &Net, id: TransitionId) -> bool {
    let transition = net.transition(id);
    let mut named = actions.by_label.values().filter_map(|action| action.on_failure.as_ref());
    named.any(|label| has_label(transition, label))
        && net.transitions.iter().any(|failed| may_stand_in(actions, transition, failed))
}

fn may_stand_in(actions: &Actions, branch: &Transition, failed: &Transition) -> bool {
    branch.pre == failed.pre
        && action_of(actions, failed)
            .and_then(|action| action.on_failure.as_ref())
            .is_some_and(|label| has_label(branch, label))
}

/// Checks that the action of `label` can fail over to `branch`.
pub(super) fn check(
    label: &str,
    branch: &str,
    actions: &Actions,
    net: &Net,
    is_bound: &dyn Fn(&str) -> bool,
) -> Result<(), String> {
    let can_fail = match actions.by_label.get(label).and_then(|action| action.work.as_ref()) {
        None => is_bound(label),
        Some(work) => !matches!(work, Work::Delay(_)),
    };
    if !can_fail {
        return Err(format!(
            "action {label:?} has nothing that can fail: `on_failure` needs a `command`, `worker`, `post` or `function`"
        ));
    }
    for id in bound_to(actions, net, label) {
        let transition = net.transition(id);
        if transition.pre.is_empty() {
            return Err(format!("transition {:?} has no inputs to hand to a failure branch", transition.id));
        }
        let Some(stand_in) = failure_branch(actions, net, id).map(|id| net.transition(id)) else {
            return Err(format!(
                "no transition labelled {branch:?} has the same inputs as transition {:?}, as its failure branch must",
                transition.id
            ));
        };
        check_for_cycle(label, id, actions, net)?;
        check_inhibitors(transition, stand_in, net)?;
        let Some(action) = action_of(actions, stand_in) else { continue };
        let conditions =
            [("manual", action.manual), ("when", action.when.is_some()), ("after", action.after.is_some())];
        if let Some((key, _)) = conditions.into_iter().find(|&(_, is_set)| is_set) {
            return Err(format!("{branch:?} fires only when {label:?} fails, so it cannot have `{key}`"));
        }
    }
    Ok(())
}

/// The branch must be enabled wherever the action was.
fn check_inhibitors(failed: &Transition, branch: &Transition, net: &Net) -> Result<(), String> {
    for &(place, weight) in &branch.inhibitors {
        if !failed.inhibitors.iter().any(|&(other, limit)| other == place && limit <= weight) {
            return Err(format!(
                "{:?} can inhibit the failure branch {:?} while transition {:?} is enabled; give both that arc",
                net.place(place).id,
                branch.id,
                failed.id
            ));
        }
    }
    Ok(())
}

fn check_for_cycle(label: &str, failed: TransitionId, actions: &Actions, net: &Net) -> Result<(), String> {
    let next = |&id: &TransitionId| failure_branch(actions, net, id);
    let chain = std::iter::successors(next(&failed), next);
    match chain.take(actions.by_label.len()).position(|later| later == failed) {
        Some(0) => Err(format!("{label:?} cannot be its own failure branch; `retries` tries it again")),
        Some(_) => {
            Err(format!("the failure branches of {label:?} lead back to it, so none of them could fire"))
        }
        None => Ok(()),
    }
}
