//! Terms for tokens. Tools write a colour where the standard wants a multiset, and the reverse inside tuples.

use super::{Compiler, only_child, operands, structure, wrong_sort};
use crate::format::error::{ParseError, Result};
use crate::format::unfold::sorts::{INTEGER, Sort, SortId};
use crate::format::unfold::terms::{Multiset, Term};
use crate::format::xml::Element;

type Sorted = (Multiset, SortId);

impl<'a> Compiler<'a> {
    /// The tokens in an `<hlinitialMarking>` or an `<hlinscription>`, for a place of this sort.
    pub fn tokens(&mut self, label: &'a Element, sort: SortId) -> Result<Multiset> {
        Ok(self.multiset(structure(label)?, Some(sort))?.0)
    }

    /// `wanted` is the sort that it must have, if that is known.
    pub(super) fn multiset(&mut self, element: &'a Element, wanted: Option<SortId>) -> Result<Sorted> {
        let (tokens, sort) = self.nested(element, |compiler| compiler.new_multiset(element, wanted))?;
        if sort == INTEGER || wanted.is_some_and(|wanted| wanted != sort) {
            return Err(wrong_sort(element));
        }
        Ok((tokens, sort))
    }

    fn new_multiset(&mut self, element: &'a Element, wanted: Option<SortId>) -> Result<Sorted> {
        let name = element.name().to_ascii_lowercase();
        match (name.as_str(), &operands(element)[..]) {
            ("all", _) => {
                let sort = self.sort(only_child(element)?)?;
                Ok((Multiset::All(self.sorts.size(sort)), sort))
            }
            ("empty", _) => Ok((Multiset::Sum(Vec::new()), self.sort(only_child(element)?)?)),
            ("add", parts) | ("numberof" | "tuple", parts @ [_]) => self.sum(element, parts, wanted),
            ("numberof" | "scalarproduct", [factor, parts @ ..]) if !parts.is_empty() => {
                let factor = self.term_of(factor, INTEGER)?;
                let (tokens, sort) = self.sum(element, parts, wanted)?;
                Ok((Multiset::Scaled(factor, Box::new(tokens)), sort))
            }
            ("subtract", [first, rest @ ..]) => {
                let (first, sort) = self.multiset(first, wanted)?;
                let (rest, _) = self.sum(element, rest, Some(sort))?;
                Ok((Multiset::Difference(Box::new([first, rest])), sort))
            }
            ("numberof" | "scalarproduct" | "subtract", _) => Err(lacks_subterms(element)),
            ("tuple", components) => self.product(element, components, wanted),
            ("useroperator", _) => match self.definition(element)? {
                Some(definition) => self.multiset(definition, wanted),
                None => self.single(element, wanted),
            },
            _ => self.single(element, wanted),
        }
    }

    fn sum(
        &mut self,
        element: &Element,
        parts: &[&'a Element],
        mut wanted: Option<SortId>,
    ) -> Result<Sorted> {
        if let [only] = parts {
            return self.multiset(only, wanted);
        }
        let mut summands = Vec::new();
        for part in parts {
            let (tokens, sort) = self.multiset(part, wanted)?;
            summands.push(tokens);
            wanted = Some(sort);
        }
        Ok((Multiset::Sum(summands), wanted.ok_or_else(|| lacks_subterms(element))?))
    }

    fn product(
        &mut self,
        element: &Element,
        components: &[&'a Element],
        wanted: Option<SortId>,
    ) -> Result<Sorted> {
        let wanted = match wanted.map(|sort| self.sorts.get(sort)) {
            Some(Sort::Product(sorts)) if sorts.len() == components.len() => sorts.clone(),
            _ => Vec::new(),
        };
        let mut factors = Vec::new();
        let mut sorts = Vec::new();
        for (index, component) in components.iter().enumerate() {
            let (tokens, sort) = self.multiset(component, wanted.get(index).copied())?;
            factors.push((tokens, self.sorts.size(sort)));
            sorts.push(sort);
        }
        let sort = self.sorts.product(&sorts).ok_or_else(|| wrong_sort(element))?;
        let colours = factors.iter().map(|(tokens, size)| match tokens {
            Multiset::One(term) => Some((term.clone(), *size)),
            _ => None,
        });
        match colours.collect() {
            Some(colours) => Ok((Multiset::One(Term::Tuple(colours)), sort)),
            None => Ok((Multiset::Product(factors), sort)),
        }
    }

    /// One token. Where colours are wanted, a part of their partition stands for one of each of its colours.
    fn single(&mut self, element: &'a Element, wanted: Option<SortId>) -> Result<Sorted> {
        let (term, sort) = self.term(element)?;
        let wanted = wanted.unwrap_or(sort);
        if let (Term::Constant(part), Some(partition)) = (&term, self.partitions.get(&sort))
            && partition.base == wanted
        {
            self.operators += partition.parts.len();
            let members = (0..).zip(partition.parts.iter()).filter(|(_, own)| *own == part);
            let members = members.map(|(colour, _)| Multiset::One(Term::Constant(colour)));
            return Ok((Multiset::Sum(members.collect()), wanted));
        }
        let term = self.convert((term, sort), wanted).ok_or_else(|| wrong_sort(element))?;
        Ok((Multiset::One(term), wanted))
    }
}

fn lacks_subterms(element: &Element) -> ParseError {
    ParseError::at(element.line, format!("this <{}> lacks a subterm", element.name()))
}
