//! Token counts, weights and coordinates.

use std::fmt::Display;

use super::error::{ParseError, Quoted, Result};
use crate::net::{Point, Tokens};

/// The most that a file may give as a marking or a weight, sums of repeated entries included.
pub const MAX_TOKENS: Tokens = 1 << 62;

/// Reads a count. `what` names it in a message, as in "the marking of `p`".
pub(super) fn count(text: &str, line: usize, what: impl Display) -> Result<Tokens> {
    scaled_count(text, text, 1, line, what)
}

/// Reads `number` times `scale`, which the file spells as `text`.
pub(super) fn scaled_count(
    text: &str,
    number: &str,
    scale: u64,
    line: usize,
    what: impl Display,
) -> Result<Tokens> {
    let number = number.trim();
    // `1.000` is not taken, since it is a thousand to many people.
    let whole = number.strip_suffix(".0").or_else(|| number.strip_suffix(".00")).unwrap_or(number);
    let digits = whole.strip_prefix(['+', '-', '−']).unwrap_or(whole);
    let problem = if !is_digits(digits) {
        "which is not a whole number in plain digits"
    } else if whole.starts_with(['-', '−']) {
        "which is negative"
    } else {
        match digits.parse::<Tokens>().ok().and_then(|value| value.checked_mul(scale)) {
            Some(value) if value <= MAX_TOKENS => return Ok(value),
            _ => "which is too large: the limit is 2^62",
        }
    };
    Err(ParseError::at(line, format!("{what} is {}, {problem}", Quoted(text.trim()))))
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

pub(super) fn sum(a: Tokens, b: Tokens, line: usize, what: impl Display) -> Result<Tokens> {
    let total = a.checked_add(b).filter(|&total| total <= MAX_TOKENS);
    total.ok_or_else(|| {
        ParseError::at(line, format!("{what} adds up to a number that is too large: the limit is 2^62"))
    })
}

/// Coordinates do not affect behaviour, so unusable ones are dropped and not refused.
pub(super) fn point(x: Option<&str>, y: Option<&str>, scale: f32) -> Option<Point> {
    let coordinate = |text: Option<&str>| {
        let text = text?.trim();
        let value: f32 = text.parse().or_else(|_| text.replace(',', ".").parse()).ok()?;
        (value.abs() < 1e9).then_some(value * scale)
    };
    Some(Point { x: coordinate(x)?, y: coordinate(y)? })
}
