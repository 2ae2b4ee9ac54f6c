//! Failure branches: the transitions that `on_failure` names.

use lsga_net::{Net, TransitionId};
use lsga_node::spec::{Actions, Work};

use super::labelled;

/// The transition that fires in place of `failed` when its retries run out: the first with the same inputs
/// and the label in its action's `on_failure`.
pub fn failure_branch(actions: &Actions, net: &Net, failed: TransitionId) -> Option<TransitionId> {
    let failed = net.transition(failed);
    let branch = actions.by_label.get(failed.label.as_ref()?)?.on_failure.as_ref()?;
    labelled(net, branch).find(|&id| net.transition(id).pre == failed.pre)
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
    check_for_cycle(label, actions)?;
    for id in labelled(net, label) {
        let transition = net.transition(id);
        if transition.pre.is_empty() {
            return Err(format!("transition {:?} has no inputs to hand to a failure branch", transition.id));
        }
        if failure_branch(actions, net, id).is_none() {
            return Err(format!(
                "no transition labelled {branch:?} has the same inputs as transition {:?}, as its failure branch must",
                transition.id
            ));
        }
    }
    let Some(action) = actions.by_label.get(branch) else { return Ok(()) };
    let conditions =
        [("manual", action.manual), ("when", action.when.is_some()), ("after", action.after.is_some())];
    match conditions.into_iter().find(|&(_, is_set)| is_set) {
        Some((key, _)) => {
            Err(format!("{branch:?} fires only when {label:?} fails, so it cannot have `{key}`"))
        }
        None => Ok(()),
    }
}

fn check_for_cycle(label: &str, actions: &Actions) -> Result<(), String> {
    let next = |label: &&str| actions.by_label.get(*label)?.on_failure.as_deref();
    let chain = std::iter::successors(next(&label), next);
    match chain.take(actions.by_label.len()).position(|later| later == label) {
        Some(0) => Err(format!("{label:?} cannot be its own failure branch; `retries` tries it again")),
        Some(_) => {
            Err(format!("the failure branches of {label:?} lead back to it, so none of them could fire"))
        }
        None => Ok(()),
    }
}
