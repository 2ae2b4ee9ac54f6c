//! The markings and capacities of places, in each editor's spelling.

use std::fmt::Display;

use super::colours::{Amount, Colours, is_colour_list, read_list};
use super::labels::{BLACK_TOKEN, content, is_among, label, numeric_label, tool_data};
use crate::Tokens;
use crate::format::error::{ParseError, Result};
use crate::format::number::count;
use crate::format::xml::Element;

/// Where editors of coloured nets outside the standard keep their tokens' values and bounds.
const COLOUR_LABELS: [&str; 4] = ["valueTokens", "capacities", "colors", "multiset"];

pub fn marking(place: &Element, colours: &mut Colours, owner: impl Display) -> Result<Amount> {
    let labels: Vec<&Element> = place.children.iter().filter(|label| label.is("initialMarking")).collect();
    let mut parts = place.children.iter().chain(labels.iter().flat_map(|label| &label.children));
    if let Some(part) = parts.find(|part| is_among(part.name(), &COLOUR_LABELS) && !part.children.is_empty())
    {
        return Err(ParseError::coloured(part.line, format!("{owner} has <{}>", part.name())));
    }
    // Renew writes a label for each token.
    if !labels.is_empty() && labels.iter().all(|label| content(label) == BLACK_TOKEN) {
        return Ok(Amount::Plain(labels.len() as Tokens));
    }
    let number = match numeric_label(place, &["initialMarking", "marking"], &owner)? {
        None => numeric_label(place, &["tokens"], &owner)?,
        number => number,
    };
    if let Some(second) = labels.get(1).filter(|label| content(label) != "0") {
        let cause = format!("{owner} has a second <initialMarking>, which may repeat the first or add to it");
        return Err(ParseError::at(second.line, cause));
    }
    match (colours.term(place, "hlinitialMarking"), number) {
        (Some(term), _) => Ok(term),
        (None, Some((text, line))) => colours.count(text, line, format_args!("the marking of {owner}")),
        (None, None) => Ok(Amount::Plain(0)),
    }
}

/// With its line.
pub fn capacity(place: &Element, owner: impl Display) -> Result<Option<(Tokens, usize)>> {
    let mut tool_parts = tool_data(place).flat_map(|data| std::iter::once(data).chain(&data.children));
    let own = numeric_label(place, &["capacity"], &owner)?;
    let Some((text, line)) = own.or_else(|| tool_parts.find_map(|part| label(part, "capacity"))) else {
        return Ok(None);
    };
    let what = format_args!("the capacity of {owner}");
    // Storm writes it as PIPE writes a marking.
    let tokens = if is_colour_list(text) { read_list(text, line, what)?.1 } else { count(text, line, what)? };
    // PIPE writes 0 for no capacity.
    Ok((tokens > 0).then_some((tokens, line)))
}
