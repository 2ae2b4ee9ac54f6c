//! The labels of the two transition systems, numbered alike.

use std::hash::Hash;

use hashbrown::HashMap;
use lsga_net::index_type;

use super::Action;

index_type!(
    /// An index into an [`Alphabet`].
    Label
);

impl Label {
    pub(super) const SILENT: Self = Self(0);
    /// On a loop: silent steps can go on here for ever.
    pub(super) const DIVERGES: Self = Self(1);
    /// On a loop: this state's moves are not known.
    pub(super) const OPEN: Self = Self(2);
}

/// Actions that happen at once: a multiset, in ascending order.
pub(super) type Step = Vec<Label>;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Symbol<'a> {
    Reserved(Label),
    Whole(&'a str),
    Start(&'a str),
    /// With its rank from 1 among the running actions of that name, where the semantics tells them apart.
    End(&'a str, Option<usize>),
    /// On a loop: the largest steps that the state enables.
    Offers(Vec<Step>),
}

/// Numbers values in the order in which they are first seen.
pub(super) struct Interner<T> {
    values: Vec<T>,
    numbers: HashMap<T, usize>,
}

impl<T: Clone + Eq + Hash> Interner<T> {
    pub fn new() -> Self {
        Self { values: Vec::new(), numbers: HashMap::new() }
    }

    /// The value's number, and whether it is new.
    pub fn intern(&mut self, value: &T) -> (usize, bool) {
        if let Some(&number) = self.numbers.get(value) {
            return (number, false);
        }
        self.numbers.insert(value.clone(), self.values.len());
        self.values.push(value.clone());
        (self.values.len() - 1, true)
    }

    pub fn get(&self, number: usize) -> &T {
        &self.values[number]
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }
}

/// About what an [`Interner`] of vectors holds for one of them.
pub(super) fn interned_bytes<T>(items: &[T]) -> usize {
    2 * size_of_val(items) + 112
}

pub(super) struct Alphabet<'a> {
    symbols: Interner<Symbol<'a>>,
    pub bytes: usize,
}

impl<'a> Alphabet<'a> {
    pub fn new() -> Self {
        let mut alphabet = Self { symbols: Interner::new(), bytes: 0 };
        for label in [Label::SILENT, Label::DIVERGES, Label::OPEN] {
            alphabet.label(&Symbol::Reserved(label));
        }
        alphabet
    }

    pub fn label(&mut self, symbol: &Symbol<'a>) -> Label {
        let (number, is_new) = self.symbols.intern(symbol);
        if is_new && let Symbol::Offers(steps) = symbol {
            self.bytes += steps.iter().map(|step| interned_bytes(step)).sum::<usize>();
        }
        Label::new(number)
    }

    pub fn symbol(&self, label: Label) -> &Symbol<'a> {
        self.symbols.get(label.index())
    }

    pub fn is_action(&self, label: Label) -> bool {
        !matches!(self.symbol(label), Symbol::Reserved(_) | Symbol::Offers(_))
    }

    pub fn action(&self, label: Label) -> Action {
        match *self.symbol(label) {
            Symbol::Whole(label) => Action::Whole { label: label.to_owned() },
            Symbol::Start(label) => Action::Start { label: label.to_owned() },
            Symbol::End(label, rank) => Action::End { label: label.to_owned(), rank },
            Symbol::Reserved(_) | Symbol::Offers(_) => Action::Silent,
        }
    }
}
