//! The steps that a marking enables.

use lsga_net::{FiringRule, Tokens};

use super::Limit;
use super::alphabet::{Label, Step};
use crate::explore::Budget;

/// Past these, the steps of one marking are not listed.
const MOST_STEPS: usize = 1 << 20;
const LONGEST_STEP: usize = 4096;

/// The labels of each step to which no further transition can be added. `enabled` has the visible transitions
/// that the marking enables.
pub(super) fn largest_steps(
    enabled: &[(Label, FiringRule)],
    marking: &[Tokens],
    budget: &mut Budget,
) -> Result<Vec<Step>, Limit> {
    let mut rest = marking.to_vec();
    let mut steps = Vec::new();
    let mut chosen = Vec::<usize>::new();
    let mut next = 0;
    for _ in 0..MOST_STEPS {
        budget.spend(1 + 2 * enabled.len())?;
        let fits = |&choice: &usize| enabled[choice].1.is_enabled(&rest);
        if let Some(choice) = (next..enabled.len()).find(fits) {
            if chosen.len() == LONGEST_STEP {
                break;
            }
            enabled[choice].1.consume(&mut rest).expect("it was found to fit");
            chosen.push(choice);
            next = choice;
            continue;
        }
        if !(0..next).any(|choice| fits(&choice)) {
            budget.spend(chosen.len())?;
            let mut step: Step = chosen.iter().map(|&choice| enabled[choice].0).collect();
            step.sort_unstable();
            steps.push(step);
        }
        let Some(choice) = chosen.pop() else {
            steps.sort_unstable();
            steps.dedup();
            return Ok(steps);
        };
        enabled[choice].1.restore(&mut rest);
        next = choice + 1;
    }
    Err(Limit::Steps)
}

/// Whether `step` is part of one of the `largest`. The empty step always is.
pub(super) fn is_offered(step: &[Label], largest: &[Step]) -> bool {
    let is_within = |whole: &Step| {
        let mut whole = whole.iter();
        step.iter().all(|label| whole.any(|other| other == label))
    };
    step.is_empty() || largest.iter().any(is_within)
}

/// Drops from a step that is not offered every action that it can spare.
pub(super) fn least_refused(mut step: Step, largest: &[Step]) -> Step {
    for position in (0..step.len()).rev() {
        let label = step.remove(position);
        if is_offered(&step, largest) {
            step.insert(position, label);
        }
    }
    step
}
