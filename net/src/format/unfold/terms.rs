//! The expressions on arcs, places and guards, and their values under a binding.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::sorts::Value;
use super::{Failure, MAX_NODES, MAX_STEPS};
use crate::format::MAX_TOKENS;
use crate::net::Tokens;

/// An expression for one colour, truth value or integer. Its sorts have been checked.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Term {
    Constant(Value),
    Variable(usize),
    /// Each component with the size of its sort.
    Tuple(Vec<(Term, Value)>),
    /// The next colour for a step of 1, and the one before for -1, in a cycle of this size.
    Neighbour {
        of: Box<Term>,
        step: Value,
        size: Value,
    },
    /// The entry of a table, such as the part of a partition that each colour is in.
    Lookup(Rc<[Value]>, Box<Term>),
    Binary(Operator, Box<[Term; 2]>),
    And(Vec<Term>),
    Or(Vec<Term>),
    /// How many tokens a multiset has: of one colour, or else of all.
    Count(Box<Multiset>, Option<Box<Term>>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Operator {
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

/// An expression for some tokens of one sort.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Multiset {
    One(Term),
    /// One of each colour of a sort of this size.
    All(Value),
    Scaled(Term, Box<Multiset>),
    Sum(Vec<Multiset>),
    /// No count goes below zero.
    Difference(Box<[Multiset; 2]>),
    /// Every tuple of a token from each. Each comes with the size of its sort.
    Product(Vec<(Multiset, Value)>),
}

/// The value of a [`Multiset`]: sorted by colour, each colour once, no zero counts.
pub type Counts = Vec<(Value, Tokens)>;

impl Term {
    pub fn binary(operator: Operator, left: Self, right: Self) -> Self {
        Self::Binary(operator, Box::new([left, right]))
    }

    pub fn collect_variables(&self, found: &mut BTreeSet<usize>) {
        match self {
            Self::Constant(_) => {}
            Self::Variable(variable) => _ = found.insert(*variable),
            Self::Tuple(components) => components.iter().for_each(|(term, _)| term.collect_variables(found)),
            Self::Neighbour { of, .. } | Self::Lookup(_, of) => of.collect_variables(found),
            Self::Binary(_, terms) => terms.iter().for_each(|term| term.collect_variables(found)),
            Self::And(terms) | Self::Or(terms) => terms.iter().for_each(|term| term.collect_variables(found)),
            Self::Count(tokens, colour) => {
                tokens.collect_variables(found);
                colour.iter().for_each(|colour| colour.collect_variables(found));
            }
        }
    }

    /// The conditions that must all hold for this one to.
    pub fn conjuncts(&self) -> Vec<&Self> {
        match self {
            Self::And(terms) => terms.iter().flat_map(Self::conjuncts).collect(),
            term => vec![term],
        }
    }
}

impl Multiset {
    pub fn of(count: Tokens, colour: Value) -> Self {
        Self::Scaled(Term::Constant(count as Value), Box::new(Self::One(Term::Constant(colour))))
    }

    pub fn collect_variables(&self, found: &mut BTreeSet<usize>) {
        match self {
            Self::One(term) => term.collect_variables(found),
            Self::All(_) => {}
            Self::Scaled(factor, tokens) => {
                factor.collect_variables(found);
                tokens.collect_variables(found);
            }
            Self::Sum(parts) => parts.iter().for_each(|part| part.collect_variables(found)),
            Self::Difference(parts) => parts.iter().for_each(|part| part.collect_variables(found)),
            Self::Product(parts) => parts.iter().for_each(|(part, _)| part.collect_variables(found)),
        }
    }

    /// Adds the colours that it holds under every binding, and returns whether it can hold no others.
    pub fn collect_colours<'a>(&'a self, found: &mut Vec<&'a Term>) -> bool {
        match self {
            Self::One(term) => {
                found.push(term);
                true
            }
            Self::Scaled(Term::Constant(1..), tokens) => tokens.collect_colours(found),
            Self::Sum(parts) => {
                let mut is_complete = true;
                for part in parts {
                    is_complete &= part.collect_colours(found);
                }
                is_complete
            }
            _ => false,
        }
    }
}

/// Works out terms, within one budget for the whole net.
pub struct Evaluator {
    /// The value of each variable of the net.
    pub binding: Vec<Value>,
    steps: usize,
}

impl Evaluator {
    pub fn new(variables: usize) -> Self {
        Self { binding: vec![0; variables], steps: 0 }
    }

    pub fn spend(&mut self, steps: usize) -> Result<(), Failure> {
        self.steps += steps;
        if self.steps > MAX_STEPS { Err(Failure::Steps) } else { Ok(()) }
    }

    pub fn value(&mut self, term: &Term) -> Result<Value, Failure> {
        self.spend(1)?;
        Ok(match term {
            Term::Constant(value) => *value,
            Term::Variable(variable) => self.binding[*variable],
            Term::Tuple(components) => {
                let mut position = 0;
                for (component, size) in components {
                    position = position * size + self.value(component)?;
                }
                position
            }
            Term::Neighbour { of, step, size } => (self.value(of)? + step).rem_euclid(*size),
            Term::Lookup(table, of) => table[self.value(of)? as usize],
            Term::Binary(operator, terms) => {
                let left = self.value(&terms[0])?;
                apply(*operator, left, self.value(&terms[1])?).ok_or(Failure::Arithmetic)?
            }
            Term::And(terms) => Value::from(!self.any_is(false, terms)?),
            Term::Or(terms) => Value::from(self.any_is(true, terms)?),
            Term::Count(tokens, colour) => {
                let mut counts = self.counts(tokens)?;
                if let Some(colour) = colour {
                    let wanted = self.value(colour)?;
                    counts.retain(|&(colour, _)| colour == wanted);
                }
                let total = counts.iter().try_fold(0, |total, &(_, count)| limited(count.checked_add(total)));
                total? as Value
            }
        })
    }

    fn any_is(&mut self, truth: bool, terms: &[Term]) -> Result<bool, Failure> {
        for term in terms {
            if (self.value(term)? != 0) == truth {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub fn counts(&mut self, tokens: &Multiset) -> Result<Counts, Failure> {
        let counts = match tokens {
            Multiset::One(term) => vec![(self.value(term)?, 1)],
            Multiset::All(size) if *size as usize > MAX_NODES => return Err(Failure::Places),
            Multiset::All(size) => (0..*size).map(|colour| (colour, 1)).collect(),
            Multiset::Scaled(factor, tokens) => {
                let factor = Tokens::try_from(self.value(factor)?).map_err(|_| Failure::NegativeCount)?;
                let mut counts = if factor == 0 { Vec::new() } else { self.counts(tokens)? };
                for (_, count) in &mut counts {
                    *count = limited(count.checked_mul(factor))?;
                }
                counts
            }
            Multiset::Sum(parts) => self.sum(parts)?,
            Multiset::Difference(parts) => {
                let mut counts = self.counts(&parts[0])?;
                for (colour, less) in self.counts(&parts[1])? {
                    if let Ok(index) = counts.binary_search_by_key(&colour, |entry| entry.0) {
                        counts[index].1 = counts[index].1.saturating_sub(less);
                    }
                }
                counts.retain(|&(_, count)| count > 0);
                counts
            }
            Multiset::Product(parts) => self.product(parts)?,
        };
        self.spend(1 + counts.len())?;
        Ok(counts)
    }

    fn sum(&mut self, parts: &[Multiset]) -> Result<Counts, Failure> {
        let mut entries = Vec::new();
        for part in parts {
            entries.extend(self.counts(part)?);
            if entries.len() > MAX_NODES {
                return Err(Failure::Places);
            }
        }
        entries.sort_unstable();
        let mut counts: Counts = Vec::with_capacity(entries.len());
        for (colour, count) in entries {
            match counts.last_mut() {
                Some((last, total)) if *last == colour => *total = limited(total.checked_add(count))?,
                _ => counts.push((colour, count)),
            }
        }
        Ok(counts)
    }

    fn product(&mut self, parts: &[(Multiset, Value)]) -> Result<Counts, Failure> {
        let mut tuples: Counts = vec![(0, 1)];
        for (part, size) in parts {
            let endings = self.counts(part)?;
            if tuples.len() * endings.len() > MAX_NODES {
                return Err(Failure::Places);
            }
            self.spend(tuples.len() * endings.len())?;
            for (start, count) in std::mem::take(&mut tuples) {
                for &(ending, times) in &endings {
                    tuples.push((start * size + ending, limited(count.checked_mul(times))?));
                }
            }
        }
        Ok(tuples)
    }
}

fn limited(count: Option<Tokens>) -> Result<Tokens, Failure> {
    count.filter(|&count| count <= MAX_TOKENS).ok_or(Failure::Tokens)
}

fn apply(operator: Operator, left: Value, right: Value) -> Option<Value> {
    match operator {
        Operator::Equal => Some((left == right).into()),
        Operator::Unequal => Some((left != right).into()),
        Operator::Less => Some((left < right).into()),
        Operator::AtMost => Some((left <= right).into()),
        Operator::Greater => Some((left > right).into()),
        Operator::AtLeast => Some((left >= right).into()),
        Operator::Add => left.checked_add(right),
        Operator::Subtract => left.checked_sub(right),
        Operator::Multiply => left.checked_mul(right),
        Operator::Divide => left.checked_div_euclid(right),
        Operator::Remainder => left.checked_rem_euclid(right),
    }
}
