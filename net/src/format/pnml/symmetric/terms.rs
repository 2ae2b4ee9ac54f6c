//! Terms for one colour, truth value or integer.

use super::{Compiler, exactly, integer, only_child, operands, structure, wrong_sort};
use crate::format::error::{ParseError, Result};
use crate::format::unfold::sorts::{BOOL, DOT, INTEGER, Sort, SortId};
use crate::format::unfold::terms::{Multiset, Operator, Term};
use crate::format::xml::Element;

type Sorted = (Term, SortId);

fn comparison(name: &str) -> Option<Operator> {
    Some(match name {
        "equality" => Operator::Equal,
        "inequality" => Operator::Unequal,
        "lessthan" | "lt" | "ltp" => Operator::Less,
        "lessthanorequal" | "leq" => Operator::AtMost,
        "greaterthan" | "gt" | "gtp" => Operator::Greater,
        "greaterthanorequal" | "geq" => Operator::AtLeast,
        _ => return None,
    })
}

fn arithmetic(name: &str) -> Option<Operator> {
    Some(match name {
        "addition" => Operator::Add,
        "subtraction" => Operator::Subtract,
        "mult" => Operator::Multiply,
        "div" => Operator::Divide,
        "mod" => Operator::Remainder,
        _ => return None,
    })
}

fn is_zero(term: Term) -> Term {
    Term::binary(Operator::Equal, term, Term::Constant(0))
}

impl<'a> Compiler<'a> {
    /// The guard in a transition's `<condition>`.
    pub fn guard(&mut self, label: &'a Element) -> Result<Term> {
        self.term_of(structure(label)?, BOOL)
    }

    pub(super) fn term(&mut self, element: &'a Element) -> Result<Sorted> {
        self.nested(element, |compiler| compiler.new_term(element))
    }

    pub(super) fn term_of(&mut self, element: &'a Element, sort: SortId) -> Result<Term> {
        let term = self.term(element)?;
        self.convert(term, sort).ok_or_else(|| wrong_sort(element))
    }

    /// The same value in another sort: a range's colour as an integer or the reverse, or a colour's part.
    pub(super) fn convert(&self, (term, from): Sorted, to: SortId) -> Option<Term> {
        match (term, self.sorts.get(from), self.sorts.get(to)) {
            (term, ..) if from == to => Some(term),
            (term, &Sort::Range(start, _), Sort::Integer) => {
                Some(Term::binary(Operator::Add, term, Term::Constant(start)))
            }
            (Term::Constant(value), Sort::Integer, &Sort::Range(start, end)) => {
                (start..=end).contains(&value).then(|| Term::Constant(value - start))
            }
            (term, ..) => {
                let partition = self.partitions.get(&to).filter(|partition| partition.base == from)?;
                Some(Term::Lookup(partition.parts.clone(), Box::new(term)))
            }
        }
    }

    fn new_term(&mut self, element: &'a Element) -> Result<Sorted> {
        let name = element.name().to_ascii_lowercase();
        if let Some(operator) = comparison(&name) {
            return Ok((self.comparison(operator, element)?, BOOL));
        }
        if let Some(operator) = arithmetic(&name) {
            let [left, right] = exactly(element)?;
            return Ok((
                Term::binary(operator, self.term_of(left, INTEGER)?, self.term_of(right, INTEGER)?),
                INTEGER,
            ));
        }
        match name.as_str() {
            "variable" => self.variable(element),
            "useroperator" => match self.definition(element)? {
                Some(definition) => self.term(definition),
                None => self.constant(element).map(|(value, sort)| (Term::Constant(value), sort)),
            },
            "dotconstant" => Ok((Term::Constant(0), DOT)),
            "numberconstant" => Ok((Term::Constant(integer(element, "value")?), INTEGER)),
            "finiteintrangeconstant" => {
                let sort = self.sort(only_child(element)?)?;
                let term = self.convert((Term::Constant(integer(element, "value")?), INTEGER), sort);
                Ok((
                    term.ok_or_else(|| ParseError::at(element.line, "this constant is outside its range"))?,
                    sort,
                ))
            }
            "tuple" => self.tuple(element),
            "successor" => self.neighbour(element, 1),
            "predecessor" => self.neighbour(element, -1),
            "partitionelementof" => {
                let [colour] = exactly(element)?;
                let sort = self.declared_sort(element, "refpartition")?;
                Ok((self.term_of(colour, sort)?, sort))
            }
            "cardinality" | "cardinalityof" => Ok((self.cardinality(element)?, INTEGER)),
            _ => Ok((self.logic(&name, element)?, BOOL)),
        }
    }

    fn logic(&mut self, name: &str, element: &'a Element) -> Result<Term> {
        Ok(match name {
            "booleanconstant" => match element.required("value")? {
                "true" | "1" => Term::Constant(1),
                "false" | "0" => Term::Constant(0),
                _ => return Err(wrong_sort(element)),
            },
            "and" | "or" => {
                let terms = operands(element).into_iter().map(|operand| self.term_of(operand, BOOL));
                let terms = terms.collect::<Result<_>>()?;
                if name == "and" { Term::And(terms) } else { Term::Or(terms) }
            }
            "not" => {
                let [operand] = exactly(element)?;
                is_zero(self.term_of(operand, BOOL)?)
            }
            "imply" => {
                let [premise, conclusion] = exactly(element)?;
                Term::Or(vec![is_zero(self.term_of(premise, BOOL)?), self.term_of(conclusion, BOOL)?])
            }
            "contains" => {
                let [larger, smaller] = exactly(element)?;
                let (larger, sort) = self.multiset(larger, None)?;
                let (smaller, _) = self.multiset(smaller, Some(sort))?;
                is_zero(Term::Count(Box::new(Multiset::Difference(Box::new([smaller, larger]))), None))
            }
            _ => {
                let what =
                    format!("this is a coloured net with the operator <{}> in this position", element.name());
                return Err(ParseError::unsupported(element.line, what));
            }
        })
    }

    fn comparison(&mut self, operator: Operator, element: &'a Element) -> Result<Term> {
        let [left, right] = exactly(element)?;
        let left = self.term(left)?;
        let right = self.term(right)?;
        for sort in [left.1, right.1, INTEGER] {
            if let (Some(left), Some(right)) =
                (self.convert(left.clone(), sort), self.convert(right.clone(), sort))
            {
                return Ok(Term::binary(operator, left, right));
            }
        }
        Err(ParseError::at(
            element.line,
            format!("this <{}> compares colours of different sorts", element.name()),
        ))
    }

    fn tuple(&mut self, element: &'a Element) -> Result<Sorted> {
        let mut components = Vec::new();
        let mut sorts = Vec::new();
        for operand in operands(element) {
            let (term, sort) = self.term(operand)?;
            components.push((term, self.sorts.size(sort)));
            sorts.push(sort);
        }
        Ok((Term::Tuple(components), self.sorts.product(&sorts).ok_or_else(|| wrong_sort(element))?))
    }

    fn neighbour(&mut self, element: &'a Element, step: i64) -> Result<Sorted> {
        let [operand] = exactly(element)?;
        let (term, sort) = self.term(operand)?;
        if matches!(self.sorts.get(sort), Sort::Integer | Sort::Product(_)) {
            return Err(wrong_sort(operand));
        }
        Ok((Term::Neighbour { of: Box::new(term), step, size: self.sorts.size(sort) }, sort))
    }

    fn cardinality(&mut self, element: &'a Element) -> Result<Term> {
        if element.is("cardinality") {
            let [tokens] = exactly(element)?;
            return Ok(Term::Count(Box::new(self.multiset(tokens, None)?.0), None));
        }
        let [tokens, colour] = exactly(element)?;
        let (tokens, sort) = self.multiset(tokens, None)?;
        Ok(Term::Count(Box::new(tokens), Some(Box::new(self.term_of(colour, sort)?))))
    }
}
