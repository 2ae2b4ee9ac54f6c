//! Arithmetic over named constants, which GreatSPN and PIPE allow wherever a number goes.

use std::fmt::Display;
use std::rc::Rc;

use hashbrown::HashMap;

use super::error::{ParseError, Quoted, Result};
use super::number::{count, is_digits};
use super::scanner::is_word_char;
use crate::net::Tokens;

/// Brackets and constants within one another. It also ends a constant that is defined by itself.
const MAX_DEPTH: usize = 64;

#[derive(Clone, Copy)]
enum Number {
    Whole(i128),
    Real(f64),
}

#[derive(Clone)]
enum Definition {
    Expression(Rc<str>),
    Value(Number),
    /// Gets its value only when an analysis is started.
    Parameter,
}

#[derive(Default)]
pub(super) struct Constants {
    definitions: HashMap<String, Definition>,
}

/// The error ends a sentence about the expression.
type Evaluation = std::result::Result<Number, String>;

const TOO_LARGE: &str = "which is too large: the limit is 2^62";
const NOT_CONSTANT: &str = "which is not made of numbers, constants, `+`, `-`, `*` and `/`";

impl Number {
    fn real(self) -> f64 {
        match self {
            Self::Whole(number) => number as f64,
            Self::Real(number) => number,
        }
    }

    fn combine(self, sign: char, other: Self) -> Evaluation {
        let whole = |result: Option<i128>| Ok(Self::Whole(result.ok_or(TOO_LARGE)?));
        match (self, sign, other) {
            (Self::Whole(a), '+', Self::Whole(b)) => whole(a.checked_add(b)),
            (Self::Whole(a), '-', Self::Whole(b)) => whole(a.checked_sub(b)),
            (Self::Whole(a), '*', Self::Whole(b)) => whole(a.checked_mul(b)),
            (a, '+', b) => Ok(Self::Real(a.real() + b.real())),
            (a, '-', b) => Ok(Self::Real(a.real() - b.real())),
            (a, '*', b) => Ok(Self::Real(a.real() * b.real())),
            (a, _, b) => Ok(Self::Real(a.real() / b.real())),
        }
    }
}

impl Constants {
    pub fn define(&mut self, name: &str, expression: &str) {
        self.definitions.insert(name.to_owned(), Definition::Expression(expression.into()));
    }

    pub fn define_parameter(&mut self, name: &str) {
        self.definitions.insert(name.to_owned(), Definition::Parameter);
    }

    pub fn count(&mut self, expression: &str, line: usize, what: impl Display) -> Result<Tokens> {
        let problem = match self.evaluate(expression, 0) {
            Ok(Number::Whole(value)) => return count(&value.to_string(), line, what),
            Ok(Number::Real(_)) => "which is not a whole number".to_owned(),
            Err(problem) => problem,
        };
        Err(ParseError::at(line, format!("{what} is {}, {problem}", Quoted(expression))))
    }

    /// A count of servers or a priority.
    pub fn small_count(&mut self, expression: &str, line: usize, what: impl Display) -> Result<u32> {
        let count = self.count(expression, line, &what)?;
        u32::try_from(count).map_err(|_| {
            ParseError::at(line, format!("{what} is {count}, which is too large: the limit is 2^32"))
        })
    }

    /// A time, a rate or a weight.
    pub fn real(&mut self, expression: &str, line: usize, what: impl Display) -> Result<f64> {
        let value = self.evaluate(expression, 0).map(Number::real);
        value.map_err(|problem| {
            ParseError::untimeable(line, format!("{what} is {}, {problem}", Quoted(expression)))
        })
    }

    fn evaluate(&mut self, mut expression: &str, depth: usize) -> Evaluation {
        if expression.contains('#') {
            return Err("which depends on the marking".to_owned());
        }
        let value = self.sum(&mut expression, depth)?;
        if expression.trim().is_empty() { Ok(value) } else { Err(NOT_CONSTANT.to_owned()) }
    }

    fn sum(&mut self, rest: &mut &str, depth: usize) -> Evaluation {
        let mut total = self.product(rest, depth)?;
        while let Some(sign) = ['+', '-'].into_iter().find(|&sign| eat(rest, sign)) {
            total = total.combine(sign, self.product(rest, depth)?)?;
        }
        Ok(total)
    }

    fn product(&mut self, rest: &mut &str, depth: usize) -> Evaluation {
        let mut total = self.factor(rest, depth)?;
        while let Some(sign) = ['*', '/'].into_iter().find(|&sign| eat(rest, sign)) {
            total = total.combine(sign, self.factor(rest, depth)?)?;
        }
        Ok(total)
    }

    fn factor(&mut self, rest: &mut &str, depth: usize) -> Evaluation {
        if depth > MAX_DEPTH {
            return Err(format!("which is circular, or nested deeper than the limit of {MAX_DEPTH}"));
        }
        if eat(rest, '-') {
            return Number::Whole(0).combine('-', self.factor(rest, depth + 1)?);
        }
        if eat(rest, '(') {
            let value = self.sum(rest, depth + 1)?;
            return if eat(rest, ')') { Ok(value) } else { Err(NOT_CONSTANT.to_owned()) };
        }

        let word = take_word(rest);
        match self.definitions.get(word).cloned() {
            Some(Definition::Value(value)) => Ok(value),
            Some(Definition::Expression(expression)) => {
                let value = self.evaluate(&expression, depth + 1)?;
                self.definitions.insert(word.to_owned(), Definition::Value(value));
                Ok(value)
            }
            Some(Definition::Parameter) => Err(format!(
                "and {} is a template parameter, which has no value; make it a constant",
                Quoted(word)
            )),
            None if word.starts_with(char::is_alphabetic) => {
                Err(format!("and {} is not a constant", Quoted(word)))
            }
            None if is_digits(word) => Ok(Number::Whole(word.parse().map_err(|_| TOO_LARGE)?)),
            None => match count(word, 0, "") {
                Ok(whole) => Ok(Number::Whole(whole.into())),
                Err(_) => Ok(Number::Real(word.parse().map_err(|_| NOT_CONSTANT)?)),
            },
        }
    }
}

/// A name, or a number, whose exponent may have a sign.
fn take_word<'a>(rest: &mut &'a str) -> &'a str {
    let text = *rest;
    let is_number = text.starts_with(|c: char| c.is_ascii_digit() || c == '.');
    let is_inside = |&(index, c): &(usize, char)| match c {
        '+' | '-' => is_number && text[..index].ends_with(['e', 'E']),
        _ => is_word_char(c) || c == '.',
    };
    let end = text.char_indices().find(|at| !is_inside(at)).map_or(text.len(), |(index, _)| index);
    *rest = &text[end..];
    &text[..end]
}

fn eat(rest: &mut &str, sign: char) -> bool {
    *rest = rest.trim_start();
    rest.strip_prefix(sign).map(|after| *rest = after).is_some()
}
