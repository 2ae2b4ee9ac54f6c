//! The integer expressions that GreatSPN allows as markings, multiplicities and priorities.

use std::fmt::Display;

use hashbrown::HashMap;

use crate::format::error::{ParseError, Quoted, Result};
use crate::format::number::count;
use crate::format::scanner::is_word_char;
use crate::net::Tokens;

/// Brackets and constants within one another. It also ends a constant that is defined by itself.
const MAX_DEPTH: usize = 64;

#[derive(Clone, Copy)]
pub enum Definition<'a> {
    Expression(&'a str),
    Value(i128),
    /// Gets its value only when an analysis is started.
    Parameter,
}

pub struct Constants<'a> {
    definitions: HashMap<&'a str, Definition<'a>>,
}

/// The error ends a sentence about the expression.
type Evaluation = std::result::Result<i128, String>;

const TOO_LARGE: &str = "which is too large: the limit is 2^62";
const NOT_CONSTANT: &str = "which is not made of whole numbers, constants, `+`, `-` and `*`";

impl<'a> Constants<'a> {
    pub fn new(definitions: impl IntoIterator<Item = (&'a str, Definition<'a>)>) -> Self {
        Self { definitions: definitions.into_iter().collect() }
    }

    pub fn count(&mut self, expression: &str, line: usize, what: impl Display) -> Result<Tokens> {
        if expression.contains('<') {
            return Err(ParseError::coloured(line, format!("{what} is {}", Quoted(expression))));
        }
        match self.whole(expression, 0) {
            Ok(value) => count(&value.to_string(), line, what),
            Err(problem) => Err(ParseError::at(line, format!("{what} is {}, {problem}", Quoted(expression)))),
        }
    }

    fn whole(&mut self, mut expression: &str, depth: usize) -> Evaluation {
        let value = self.sum(&mut expression, depth)?;
        if expression.trim().is_empty() { Ok(value) } else { Err(NOT_CONSTANT.to_owned()) }
    }

    fn sum(&mut self, rest: &mut &str, depth: usize) -> Evaluation {
        let mut total = self.product(rest, depth)?;
        loop {
            let operation = match () {
                () if eat(rest, '+') => i128::checked_add,
                () if eat(rest, '-') => i128::checked_sub,
                () => return Ok(total),
            };
            total = operation(total, self.product(rest, depth)?).ok_or(TOO_LARGE)?;
        }
    }

    fn product(&mut self, rest: &mut &str, depth: usize) -> Evaluation {
        let mut total = self.factor(rest, depth)?;
        while eat(rest, '*') {
            total = total.checked_mul(self.factor(rest, depth)?).ok_or(TOO_LARGE)?;
        }
        Ok(total)
    }

    fn factor(&mut self, rest: &mut &str, depth: usize) -> Evaluation {
        if depth > MAX_DEPTH {
            return Err(format!("which is circular, or nested deeper than the limit of {MAX_DEPTH}"));
        }
        if eat(rest, '-') {
            return Ok(self.factor(rest, depth + 1)?.checked_neg().ok_or(TOO_LARGE)?);
        }
        if eat(rest, '(') {
            let value = self.sum(rest, depth + 1)?;
            return if eat(rest, ')') { Ok(value) } else { Err(NOT_CONSTANT.to_owned()) };
        }

        let (word, after) = rest.split_at(rest.find(|c| !is_word_char(c) && c != '.').unwrap_or(rest.len()));
        *rest = after;
        match self.definitions.get(word).copied() {
            Some(Definition::Value(value)) => Ok(value),
            Some(Definition::Expression(expression)) => {
                let value = self.whole(expression, depth + 1)?;
                if let Some(known) = self.definitions.get_mut(word) {
                    *known = Definition::Value(value);
                }
                Ok(value)
            }
            Some(Definition::Parameter) => Err(format!(
                "and {} is a template parameter, which has no value; make it a constant",
                Quoted(word)
            )),
            None if word.starts_with(char::is_alphabetic) => {
                Err(format!("and {} is not a constant", Quoted(word)))
            }
            None if word.len() > 18 && word.bytes().all(|byte| byte.is_ascii_digit()) => {
                Ok(word.parse().map_err(|_| TOO_LARGE)?)
            }
            None => Ok(count(word, 0, "").map_err(|_| NOT_CONSTANT)?.into()),
        }
    }
}

fn eat(rest: &mut &str, sign: char) -> bool {
    *rest = rest.trim_start();
    rest.strip_prefix(sign).map(|after| *rest = after).is_some()
}
