//! The names, numbers, arcs and intervals that `.net` and `.ndr` spell alike.

use std::borrow::Cow;
use std::fmt::Display;

use crate::Timing;
use crate::format::SILENT;
use crate::format::builder::{Builder, Flow, Ignored, Node};
use crate::format::error::{ParseError, Quoted, Result};
use crate::format::number::{is_digits, scaled_count};
use crate::format::scanner::Scanner;
use crate::net::{Tokens, TransitionId};

pub struct Name<'a> {
    pub text: Cow<'a, str>,
    pub is_braced: bool,
    pub line: usize,
}

/// The rest of a name whose `{` has been taken.
pub fn braced<'a>(scanner: &mut Scanner<'a>) -> Result<Cow<'a, str>> {
    let line = scanner.line();
    let is_plain = |c| !matches!(c, '{' | '}' | '\\');
    let mut text = Cow::from(scanner.take_while(is_plain));
    while scanner.eat("\\") {
        let escaped = ["{", "}", "\\"].into_iter().find(|sign| scanner.eat(sign));
        text.to_mut().extend([escaped.unwrap_or("\\"), scanner.take_while(is_plain)]);
    }
    if !scanner.eat("}") {
        return Err(ParseError::at(
            line,
            "this `{` is never closed; a brace inside a name needs a `\\` before it",
        ));
    }
    Ok(text)
}

pub fn set_label(builder: &mut Builder, node: Node, label: &Name) {
    match node {
        Node::Place(place) => builder.set_place_name(place, &label.text),
        Node::Transition(_) if label.text.is_empty() => {}
        Node::Transition(transition) => {
            let is_visible = label.is_braced || label.text != SILENT;
            builder.transition_mut(transition).label = is_visible.then(|| label.text.to_string());
        }
    }
}

/// A marking or a weight, which may end in `K`, `M` and so on.
pub fn count(text: &str, line: usize, what: impl Display) -> Result<Tokens> {
    let scaled = (1..)
        .zip(['K', 'M', 'G', 'T', 'P', 'E'])
        .find_map(|(power, unit)| Some((text.strip_suffix(unit)?, power)));
    let (digits, power) = scaled.unwrap_or((text, 0));
    scaled_count(text, digits, 1000_u64.pow(power), line, what)
}

/// The signs that may come before a weight, each before those that it starts with.
/// Tina has no reset arc; `**` is how the model checker pnmc adds one.
pub const ARC_SIGNS: [&str; 6] = ["**", "*", "?-", "?", "!-", "!"];

/// The meaning of an arc from `ends[0]` to `ends[1]`.
pub fn flow(sign: Option<&str>, is_to_transition: bool, ends: [&str; 2], line: usize) -> Result<Flow> {
    let (flow, kind) = match sign {
        None | Some("*") if is_to_transition => return Ok(Flow::Consume),
        None | Some("*") => return Ok(Flow::Produce),
        Some("?") => (Flow::Read, "a read arc `?`"),
        Some("?-") => (Flow::Inhibit, "an inhibitor arc `?-`"),
        Some("**") => (Flow::Reset, "a reset arc `**`"),
        Some(_) => return Err(ParseError::special_arc(line, "stopwatch", ends[0], ends[1])),
    };
    if !is_to_transition {
        return Err(ParseError::at(line, format!("{kind} must lead from a place to a transition")));
    }
    Ok(flow)
}

/// When a transition may fire, counted from when it was enabled.
#[derive(Clone, Copy)]
pub struct Interval {
    earliest: f64,
    latest: f64,
    excludes_earliest: bool,
    /// Never set without a finite bound.
    excludes_latest: bool,
}

impl Interval {
    /// `high` may be `w`, for no bound.
    pub fn new(low: &str, high: &str, is_open: [bool; 2]) -> Option<Self> {
        let time = |text: &str| if is_digits(text) { text.parse().ok() } else { None };
        Some(Self {
            earliest: time(low)?,
            latest: if high == "w" { f64::INFINITY } else { time(high)? },
            excludes_earliest: is_open[0],
            excludes_latest: is_open[1] && high != "w",
        })
    }

    /// Tina intersects the intervals of a transition that is declared twice.
    pub fn intersect(self, other: Self) -> Self {
        let earliest = self.earliest.max(other.earliest);
        let latest = self.latest.min(other.latest);
        let both = [self, other];
        Self {
            earliest,
            latest,
            excludes_earliest: both.iter().any(|one| one.earliest == earliest && one.excludes_earliest),
            excludes_latest: both.iter().any(|one| one.latest == latest && one.excludes_latest),
        }
    }

    pub fn apply(self, transition: TransitionId, builder: &mut Builder, line: usize) -> Result<()> {
        let Self { earliest, latest, .. } = self;
        let is_open = self.excludes_earliest || self.excludes_latest;
        let is_any_time = earliest == 0.0 && latest.is_infinite();
        if !builder.has_time_unit() {
            if is_open || !is_any_time {
                builder.ignore(Ignored::Timing);
            }
            return Ok(());
        }
        if is_any_time {
            return Ok(());
        }
        if is_open && earliest == latest {
            let id = Quoted(&builder.net.transition(transition).id);
            return Err(ParseError::at(line, format!("transition {id} has an empty time interval")));
        }
        let latest = if latest.is_finite() { latest } else { earliest };
        builder.set_timing(transition, Timing::Uniform { earliest, latest }, line)
    }
}
