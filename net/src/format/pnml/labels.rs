//! What the labels of places, transitions and arcs mean, in each editor's spelling.

use std::fmt::Display;

use crate::format::error::{ParseError, Result};
use crate::format::number::point;
use crate::format::xml::Element;
use crate::net::Point;

/// Renew's spelling of one plain token.
pub const BLACK_TOKEN: &str = "[]";

/// The standard puts a label's content in `<text>`, PIPE in `<value>`, and others in an attribute or bare. Some
/// wrap a marking's value in one `<token>`.
pub fn content(label: &Element) -> &str {
    let wrapped = || {
        let mut tokens = label.children.iter().filter(|child| child.is("token"));
        match (tokens.next(), tokens.next()) {
            (Some(only), None) => only.child("value"),
            _ => None,
        }
    };
    match label.child("text").or_else(|| label.child("value")).or_else(wrapped) {
        Some(inner) => content(inner),
        None => label.attribute("value").or_else(|| label.attribute("text")).unwrap_or(label.text()),
    }
}

/// A label with its line, whether it is written as a child or as an attribute. An empty one is none.
#[inline]
pub fn label<'e>(node: &'e Element, name: &str) -> Option<(&'e str, usize)> {
    let child = node.child(name).map(|child| (content(child), child.child("text").unwrap_or(child).line));
    let is_given = |(text, _): &(&str, usize)| !text.is_empty();
    child.filter(is_given).or_else(|| Some((node.attribute(name)?, node.line)).filter(is_given))
}

/// A label that holds a number. Unlike a name, it must not be overlooked or be in doubt.
pub fn numeric_label<'e>(
    node: &'e Element,
    names: &[&str],
    owner: impl Display,
) -> Result<Option<(&'e str, usize)>> {
    let mut children = node.children.iter().filter(|child| is_among(child.name(), names));
    if let Some(first) = children.next() {
        if let Some(second) = children.find(|other| content(other) != content(first)) {
            return Err(ParseError::at(
                second.line,
                format!("{owner} has a second, different <{}>", second.name()),
            ));
        }
        let is_known =
            |part: &&Element| is_among(part.name(), &["text", "value", "graphics", "toolspecific"]);
        if content(first).is_empty()
            && let Some(part) = first.children.iter().find(|part| !is_known(part))
        {
            let cause = format!("the <{}> of {owner} holds a <{}> and no number", first.name(), part.name());
            return Err(ParseError::at(part.line, cause));
        }
    }
    Ok(names.iter().find_map(|name| label(node, name)))
}

/// Refuses a slip for this label, which would be skipped as unknown and leave the default in force.
pub fn check_spelling(node: &Element, name: &str) -> Result<()> {
    let is_slip = |child: &&Element| {
        child.name().len().abs_diff(name.len()) <= 1
            && !child.is(name)
            && strsim::osa_distance(&child.name().to_lowercase(), &name.to_lowercase()) == 1
    };
    match node.children.iter().find(is_slip) {
        Some(slip) => {
            Err(ParseError::at(slip.line, format!("unknown label <{}>; did you mean <{name}>?", slip.name())))
        }
        None => Ok(()),
    }
}

pub fn position(node: &Element) -> Option<Point> {
    match node.child("graphics").and_then(|graphics| graphics.child("position")) {
        // ePNK leaves out a coordinate that is 0.
        Some(at) => point(at.attribute("x").or(Some("0")), at.attribute("y").or(Some("0")), 1.0),
        None => point(node.attribute("positionX"), node.attribute("positionY"), 1.0),
    }
}

pub fn tool_data(node: &Element) -> impl Iterator<Item = &Element> {
    node.children.iter().filter(|child| child.is("toolspecific"))
}

/// A key of ProM's and pm4py's stochastic nets. pmkoalas writes the same keys as attributes.
pub fn property<'e>(node: &'e Element, key: &str) -> Option<(&'e str, usize)> {
    let mut entries = tool_data(node).flat_map(|data| &data.children);
    if let Some(entry) = entries.find(|entry| entry.attribute("key") == Some(key)) {
        return Some((entry.text(), entry.line));
    }
    let annotation = tool_data(node).find(|data| data.attribute("tool") == Some("StochasticPetriNet"))?;
    Some((annotation.attribute(key)?, annotation.line))
}

pub fn is_among(word: &str, known: &[&str]) -> bool {
    known.iter().any(|known| word.eq_ignore_ascii_case(known))
}

pub fn is_true(label: Option<(&str, usize)>) -> bool {
    label.is_some_and(|(text, _)| text.eq_ignore_ascii_case("true"))
}

pub fn is_silent(transition: &Element) -> bool {
    let is_marked =
        |data: &Element| data.attribute("activity").is_some_and(|name| name.ends_with("$invisible$"));
    let says_so = |name: &str| {
        is_true(label(transition, name))
            || is_true(property(transition, name))
            || tool_data(transition).any(|data| is_true(label(data, name)))
    };
    tool_data(transition).any(is_marked) || says_so("invisible") || says_so("silent")
}
