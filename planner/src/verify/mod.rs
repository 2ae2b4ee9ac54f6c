//! Decides whether two nets behave alike. `docs/soundness.md` argues why each shortcut is sound.

mod alphabet;
mod bisimulation;
mod comparison;
mod counterexample;
mod events;
mod game;
mod lts;
mod observe;
mod reduce;
mod space;
mod steps;
mod structure;
mod tested;

use std::borrow::Cow;

use lsga_net::Net;
use serde::Serialize;

use crate::explore::{Budget, Exhausted};
use comparison::Comparison;
pub use counterexample::{Action, Counterexample, Finding, Move, Side};

/// The work spent on the state spaces of a net and its bare plan, before their structure is asked.
const WORK_BEFORE_STRUCTURE: u64 = 100_000_000;

/// What counts as the same behaviour.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Equivalence {
    /// Branching ST-bisimilarity: actions take time, and may overlap.
    #[default]
    St,
    /// The same sets of simultaneous actions can be refused after the same sequences of actions.
    StepFailures,
    /// Branching bisimilarity, with one action at a time.
    Interleaving,
}

/// What to decide about two nets.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Question {
    /// The equivalence to decide.
    pub equivalence: Equivalence,
    /// Endless silent work counts as no difference.
    pub ignore_divergence: bool,
    /// Visit every state, and use no theorem. The answer is the same, or undecided.
    pub exhaustive: bool,
}

impl Question {
    /// The equivalence by its name in the paper.
    pub fn name(self) -> String {
        let (name, strict) = match self.equivalence {
            Equivalence::St => ("branching ST-bisimilarity", " with explicit divergence"),
            Equivalence::StepFailures => ("step failures equivalence", ""),
            Equivalence::Interleaving => ("interleaving branching bisimilarity", " with explicit divergence"),
        };
        format!("{name}{}", if self.ignore_divergence { ", ignoring divergence" } else { strict })
    }
}

/// Why there is no answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Limit {
    /// The time, work or memory ran out.
    #[error(transparent)]
    Budget(#[from] Exhausted),
    /// A net has infinitely many states.
    #[error("there are infinitely many states, and those seen show no difference")]
    Unbounded,
    /// A place would hold more tokens than can be counted.
    #[error("a place outgrew the 64 bits that count its tokens")]
    Overflow,
    /// A marking enables too many steps to list.
    #[error("a marking enables too many different steps to list")]
    Steps,
    /// Transitions of a cluster with an inhibitor or a reset arc may overlap, which the paper does not define.
    #[error(
        "actions may overlap at a place with an inhibitor or a reset arc, where this equivalence is not \
         defined; --equivalence interleaving is"
    )]
    TestedPlaces,
}

/// Whether two nets are equivalent.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Verdict {
    /// They are proved to be.
    Equivalent,
    /// The counterexample is missing only if the budget ran out between the proof and its explanation.
    Different(Option<Counterexample>),
    /// This limit was met first.
    Undecided(Limit),
}

/// How a verdict was reached.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    /// The two transition systems were compared.
    States,
    /// The implementation is the specification with control places, and the analysis of concurrency decided.
    Structure,
}

/// The result of a comparison.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Report {
    /// The answer.
    pub verdict: Verdict,
    /// What the answer rests on.
    pub method: Method,
    /// The states stored, of the specification and of the implementation.
    pub states: [usize; 2],
}

impl Report {
    /// Yes or no, if it was decided.
    pub fn equivalent(&self) -> Option<bool> {
        match self.verdict {
            Verdict::Equivalent => Some(true),
            Verdict::Different(_) => Some(false),
            Verdict::Undecided(_) => None,
        }
    }

    /// What the verdict rests on, in printable words. `names` are as for [`Counterexample::words`].
    pub fn explanation(&self, names: [&str; 2]) -> String {
        let [first, second] = names;
        let [of_first, of_second] = self.states;
        match (&self.verdict, self.method) {
            (Verdict::Equivalent, Method::States) => {
                format!(
                    "Proved on all states, after reduction: {of_first} of {first} and {of_second} of {second}."
                )
            }
            (Verdict::Equivalent, Method::Structure) => format!(
                "Proved from the structure, not by visiting states: {second} only adds control places to {first}, \
                 and they hold back nothing that this equivalence sees."
            ),
            (Verdict::Different(Some(counterexample)), _) => counterexample.words(names),
            (Verdict::Different(None), _) => {
                "The budget ran out before a counterexample was found.".to_owned()
            }
            (Verdict::Undecided(limit), _) => format!("No answer: {limit}."),
        }
    }
}

/// Compares two nets by their labels. Both "equivalent" and "different" are proved.
///
/// To check a plan, pass its `source` and its `lsga_net()`.
pub fn verify(specification: &Net, implementation: &Net, question: Question, budget: &mut Budget) -> Report {
    let nets = [specification, implementation];
    let comparable = nets.map(|net| match question.equivalence {
        Equivalence::Interleaving => Some(Cow::Borrowed(net)),
        Equivalence::St | Equivalence::StepFailures => tested::with_control_places(net),
    });
    let compare = |budget: &mut Budget| match &comparable {
        [Some(first), Some(second)] => Comparison::new([first, second], question).run(budget),
        _ => compare_without_overlap(nets, question, budget),
    };
    let controlled = structure::Controlled::recognise(specification, implementation);
    if !question.exhaustive
        && let Some(controlled) = controlled
    {
        let report = budget.slice(WORK_BEFORE_STRUCTURE, compare);
        if report.equivalent().is_some() {
            return report;
        }
        if let Some(verdict) = controlled.decide(question.equivalence) {
            return Report { verdict, method: Method::Structure, ..report };
        }
        if report.verdict != Verdict::Undecided(Exhausted::Work.into()) {
            return report;
        }
    }
    compare(budget)
}

/// Can find a difference, but never proves that there is none.
fn compare_without_overlap(nets: [&Net; 2], question: Question, budget: &mut Budget) -> Report {
    let undecided = Verdict::Undecided(Limit::TestedPlaces);
    // Step failures are blind to some of what interleaving bisimilarity sees.
    if question.equivalence == Equivalence::StepFailures {
        return Report { verdict: undecided, method: Method::States, states: [0; 2] };
    }
    let question = Question { equivalence: Equivalence::Interleaving, ..question };
    let report = Comparison::new(nets, question).run(budget);
    match report.verdict {
        Verdict::Equivalent => Report { verdict: undecided, ..report },
        Verdict::Different(_) | Verdict::Undecided(_) => report,
    }
}
