//! What a user should know of a net and its plan, before it runs.

use lsga_coordinator::run::config;
use lsga_net::Net;
use lsga_node::spec::Actions;
use lsga_planner::analysis;
use lsga_planner::plan::Plan;

use super::files::print_notices;

/// Tells of likely slips in the net, and of what the plan gives up in this run.
///
/// A run that goes on from an export or a journal may well have used its tokens up, so it gets only the latter.
pub fn print_for_run(plan: &Plan, actions: &Actions, goes_on: bool) {
    if !goes_on {
        print_warnings(&plan.source, actions);
    }
    print_notices(&losses(plan, actions));
}

/// Tells of a net with no tokens, and of transitions that can never fire.
pub fn print_warnings(net: &Net, actions: &Actions) {
    print_notices(&match config::restrictions(actions, net).cases {
        Some(cases) => analysis::warnings(&cases.started(net)),
        None => analysis::warnings(net),
    });
}

/// What the plan gives up that these actions would use.
pub fn losses(plan: &Plan, actions: &Actions) -> Vec<String> {
    let mut losses = plan.losses_in_run(|transition| {
        let action = actions.of(config::action_label(actions, plan.source.transition(transition))?)?;
        action.work.is_some().then_some(action.concurrency)
    });
    losses.extend(config::overruled(actions, plan));
    losses
}
