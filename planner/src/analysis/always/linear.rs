//! Proves a condition with the state equation: at once, or else by induction over the firings.

use lsga_net::{Comparison, Condition, TransitionId};

use super::cone::Cone;
use super::equation::{Bound, Equation, gain, sum};
use crate::analysis::proofs::Estimate;
use crate::explore::arcs::Arcs;
use crate::explore::{Budget, Exhausted};

/// How often each transition fires.
pub(super) type Counts = Vec<(TransitionId, u64)>;

/// The ways in which a marking can break the condition. Each is a list of bounds that it meets.
pub(super) fn violations(condition: &Condition) -> Vec<Vec<Bound>> {
    let bound = i128::from(condition.bound);
    let terms = condition.terms.iter().map(|&(place, factor)| (place, factor.into())).collect();
    let above = Bound { terms, least: bound + 1 };
    let below = above.at_most(bound - 1);
    match condition.comparison {
        Comparison::AtMost => vec![vec![above]],
        Comparison::AtLeast => vec![vec![below]],
        Comparison::Equal => vec![vec![above], vec![below]],
        Comparison::NotEqual => vec![vec![above.at_most(bound), Bound { least: bound, ..above }]],
    }
}

/// One way to break the condition, which is yet to be ruled out.
struct Violation {
    bounds: Vec<Bound>,
    progress: Progress,
}

enum Progress {
    Untried,
    /// The equation allows it. What is left is to show that none of these transitions is the first to cause it.
    Induction(Vec<TransitionId>),
    Failed,
}

pub(super) struct Linear<'a> {
    arcs: &'a Arcs,
    equation: Equation,
    violations: Vec<Violation>,
    hints: Vec<Counts>,
}

impl<'a> Linear<'a> {
    pub fn new(cone: &'a Cone) -> Self {
        let equation = Equation::new(&cone.net);
        let violation = |bounds: Vec<Bound>| Violation {
            bounds: bounds.into_iter().map(|bound| equation.tightened(bound)).collect(),
            progress: Progress::Untried,
        };
        let violations = violations(&cone.condition).into_iter().map(violation).collect();
        Self { arcs: &cone.arcs, equation, violations, hints: Vec::new() }
    }

    /// Firing counts that would break the condition, if they could be put in order.
    pub fn hints(&self) -> &[Counts] {
        &self.hints
    }

    /// Whether the condition is proved. After an error, a second call goes on where this stopped.
    pub fn resume(&mut self, budget: &mut Budget) -> Result<bool, Exhausted> {
        for index in (0..self.violations.len()).rev() {
            if self.rules_out(index, budget)? {
                self.violations.remove(index);
            }
        }
        Ok(self.violations.is_empty())
    }

    fn rules_out(&mut self, index: usize, budget: &mut Budget) -> Result<bool, Exhausted> {
        let Self { arcs, equation, violations, hints } = self;
        let Violation { bounds, progress } = &mut violations[index];
        if matches!(progress, Progress::Untried) {
            match equation.solve(bounds.clone(), budget)? {
                Estimate::Impossible => return Ok(true),
                Estimate::Counts(mut counts) => {
                    counts.retain(|(t, _)| t.index() < arcs.transitions());
                    hints.push(counts);
                }
                Estimate::Unknown => {}
            }
            *progress = match &bounds[..] {
                [bound] => Progress::Induction(raisers(arcs, bound)),
                _ => Progress::Failed,
            };
        }
        let Progress::Induction(pending) = progress else { return Ok(false) };
        while let Some(&t) = pending.last() {
            let estimate = match before_first_violation(arcs, equation, &bounds[0], t) {
                Some(bounds) => equation.solve(bounds, budget)?,
                None => Estimate::Unknown,
            };
            if !matches!(estimate, Estimate::Impossible) {
                *progress = Progress::Failed;
                return Ok(false);
            }
            pending.pop();
        }
        Ok(true)
    }
}

/// The transitions that may raise the bound's sum.
fn raisers(arcs: &Arcs, bound: &Bound) -> Vec<TransitionId> {
    let factors = bound.factors(arcs.places());
    let may_raise = |&t: &TransitionId| {
        gain(arcs, &factors, t).is_none_or(|gain| gain > 0)
            || arcs.resets(t).iter().any(|place| factors[place.index()] < 0)
    };
    arcs.transition_ids().filter(may_raise).collect()
}

/// The bounds on a marking that does not meet `violation`, and from which `t` leads to one that does.
fn before_first_violation(
    arcs: &Arcs,
    equation: &Equation,
    violation: &Bound,
    t: TransitionId,
) -> Option<Vec<Bound>> {
    let mut factors = violation.factors(arcs.places());
    let refilled = sum(arcs.after_resets(t).map(|(place, tokens)| (factors[place.index()], tokens.into())))?;
    arcs.resets(t).iter().for_each(|place| factors[place.index()] = 0);
    let kept = violation.terms.iter().copied().filter(|(place, _)| factors[place.index()] != 0).collect();
    let least = violation.least.checked_sub(refilled)?.checked_sub(gain(arcs, &factors, t)?)?;

    let mut bounds = vec![
        equation.tightened(violation.at_most(violation.least - 1)),
        equation.tightened(Bound { terms: kept, least }),
    ];
    for &(place, weight) in arcs.pre(t) {
        bounds.push(Bound { terms: vec![(place, 1)], least: weight.into() });
    }
    for &(place, weight) in arcs.inhibitors(t) {
        bounds.push(Bound { terms: vec![(place, -1)], least: 1 - i128::from(weight) });
    }
    Some(bounds)
}
