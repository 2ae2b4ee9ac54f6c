//! Finds the bindings of a transition's variables, testing each condition as soon as its variables have values.

use std::collections::BTreeSet;

use super::sorts::Value;
use super::terms::{Counts, Evaluator, Term};
use super::{ColouredNet, ColouredTransition, Failure, MAX_VARIABLES};
use crate::format::builder::Flow;
use crate::net::PlaceId;

/// A value for each of [`Bindings::variables`].
pub type Binding = Box<[Value]>;

pub struct Bindings {
    /// The transition's variables, in the order of their declarations.
    pub variables: Vec<usize>,
    /// Sorted.
    pub found: Vec<Binding>,
}

/// For each place, its initial marking if it can never hold another colour.
pub type Tables<'a> = Vec<Option<&'a Counts>>;

/// Models keep a relation in a place that is only ever read. Without using it to prune bindings, a few
/// variables over such a table would unfold to billions of dead transitions.
pub fn tables<'a>(net: &ColouredNet, markings: &'a [Counts]) -> Tables<'a> {
    let mut tables: Tables =
        markings.iter().map(|marking| (!marking.is_empty()).then_some(marking)).collect();
    for transition in &net.transitions {
        let needed: BTreeSet<_> = needed_colours(transition).into_iter().collect();
        for arc in transition.arcs.iter().filter(|arc| arc.flow == Flow::Produce) {
            let mut given = Vec::new();
            let is_known = arc.tokens.as_ref().is_some_and(|tokens| tokens.collect_colours(&mut given));
            if !is_known || given.into_iter().any(|colour| !needed.contains(&(arc.place, colour))) {
                tables[arc.place.index()] = None;
            }
        }
    }
    tables
}

/// Colours that must be in these places for the transition to fire.
fn needed_colours(transition: &ColouredTransition) -> Vec<(PlaceId, &Term)> {
    let mut needed = Vec::new();
    for arc in transition.arcs.iter().filter(|arc| matches!(arc.flow, Flow::Consume | Flow::Read)) {
        let mut colours = Vec::new();
        if let Some(tokens) = &arc.tokens {
            tokens.collect_colours(&mut colours);
        }
        needed.extend(colours.into_iter().map(|colour| (arc.place, colour)));
    }
    needed
}

/// A term that must be true, or else a colour of this table.
struct Test<'a> {
    term: &'a Term,
    table: Option<&'a Counts>,
    unbound: BTreeSet<usize>,
}

impl<'a> Test<'a> {
    fn new(term: &'a Term, table: Option<&'a Counts>) -> Self {
        let mut unbound = BTreeSet::new();
        term.collect_variables(&mut unbound);
        Self { term, table, unbound }
    }

    fn passes(&self, evaluator: &mut Evaluator) -> Result<bool, Failure> {
        let value = evaluator.value(self.term)?;
        Ok(match self.table {
            Some(table) => table.binary_search_by_key(&value, |entry| entry.0).is_ok(),
            None => value != 0,
        })
    }
}

/// One variable of the search, with the tests that its value completes.
struct Level<'a> {
    variable: usize,
    size: Value,
    tests: Vec<Test<'a>>,
}

/// Fails as soon as it is clear that there are more than `room`.
pub fn find(
    net: &ColouredNet,
    transition: &ColouredTransition,
    tables: &Tables,
    room: usize,
    evaluator: &mut Evaluator,
) -> Result<Bindings, Failure> {
    let mut variables = BTreeSet::new();
    transition.guard.collect_variables(&mut variables);
    for tokens in transition.arcs.iter().filter_map(|arc| arc.tokens.as_ref()) {
        tokens.collect_variables(&mut variables);
    }
    if variables.len() > MAX_VARIABLES {
        return Err(Failure::Variables);
    }
    let mut bindings = Bindings { variables: variables.iter().copied().collect(), found: Vec::new() };

    let mut tests = Vec::new();
    for test in transition.guard.conjuncts().into_iter().map(|term| Test::new(term, None)) {
        if !test.unbound.is_empty() {
            tests.push(test);
        } else if !test.passes(evaluator)? {
            return Ok(bindings);
        }
    }
    for (place, colour) in needed_colours(transition) {
        let test = tables[place.index()].map(|table| Test::new(colour, Some(table)));
        tests.extend(test.filter(|test| !test.unbound.is_empty()));
    }
    search(&order(net, variables, tests), room, evaluator, &mut bindings)?;
    bindings.found.sort_unstable();
    Ok(bindings)
}

/// Each next variable is one of the test that lacks the fewest.
fn order<'a>(net: &ColouredNet, mut unbound: BTreeSet<usize>, mut tests: Vec<Test<'a>>) -> Vec<Level<'a>> {
    let mut levels = Vec::new();
    while let Some(&variable) =
        tests.iter().map(|test| &test.unbound).min_by_key(|lacking| lacking.len()).unwrap_or(&unbound).first()
    {
        unbound.remove(&variable);
        for test in &mut tests {
            test.unbound.remove(&variable);
        }
        let complete = tests.extract_if(.., |test| test.unbound.is_empty()).collect();
        levels.push(Level { variable, size: net.sorts.size(net.variables[variable].sort), tests: complete });
    }
    levels
}

fn search(
    levels: &[Level],
    room: usize,
    evaluator: &mut Evaluator,
    bindings: &mut Bindings,
) -> Result<(), Failure> {
    if levels.iter().all(|level| level.tests.is_empty()) {
        let certain = levels.iter().map(|level| level.size as usize).fold(1, usize::saturating_mul);
        if certain > room - bindings.found.len() {
            return Err(Failure::Transitions);
        }
    }
    let Some((level, deeper)) = levels.split_first() else {
        evaluator.spend(bindings.variables.len())?;
        bindings.found.push(bindings.variables.iter().map(|&variable| evaluator.binding[variable]).collect());
        return Ok(());
    };
    'values: for value in 0..level.size {
        evaluator.binding[level.variable] = value;
        for test in &level.tests {
            if !test.passes(evaluator)? {
                continue 'values;
            }
        }
        search(deeper, room, evaluator, bindings)?;
    }
    Ok(())
}
