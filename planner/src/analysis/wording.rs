//! A net's own names, in sentences and in JSON.

use std::fmt::{self, Display, Formatter};

use lsga_net::text::printable;
use lsga_net::{Net, PlaceId, TransitionId};
use serde_json::Value;

/// A longer list is shown without its middle.
const LONGEST_LIST: usize = 24;
const LINE_WIDTH: usize = 100;

#[derive(Clone, Copy)]
pub(crate) struct Names<'a>(pub &'a Net);

impl<'a> Names<'a> {
    pub fn ids(self, transitions: &[TransitionId]) -> Vec<&'a str> {
        transitions.iter().map(|&t| self.0.transition(t).id.as_str()).collect()
    }

    pub fn place_ids(self, places: &[PlaceId]) -> Vec<&'a str> {
        places.iter().map(|&place| self.0.place(place).id.as_str()).collect()
    }

    pub fn tokens(self) -> u128 {
        self.0.places.iter().map(|place| u128::from(place.tokens)).sum()
    }

    pub fn headline(self) -> String {
        let Net { name, places, transitions } = self.0;
        let counts = [
            count(places.len() as u64, "place"),
            count(transitions.len() as u64, "transition"),
            count(self.0.arc_count() as u64, "arc"),
            count(self.tokens(), "token"),
        ];
        format!("{}: {}", printable(if name.is_empty() { "net" } else { name }), counts.join(", "))
    }

    pub fn transition(self, t: TransitionId) -> String {
        self.0.transition(t).shown()
    }

    pub fn place(self, place: PlaceId) -> String {
        self.0.place(place).shown()
    }

    pub fn places(self, places: &[PlaceId]) -> String {
        abridged(places, ", ", |&place| self.place(place))
    }

    pub fn sequence(self, trace: &[TransitionId]) -> String {
        let runs: Vec<_> = trace.chunk_by(|a, b| a == b).collect();
        abridged(&runs, ", ", |run| match run.len() {
            1 => self.transition(run[0]),
            times => format!("{} ×{times}", self.transition(run[0])),
        })
    }

    /// When a firing sequence has ended.
    pub fn moment(self, trace: &[TransitionId]) -> String {
        if trace.is_empty() {
            "at the start".into()
        } else {
            format!("after firing {}", self.sequence(trace))
        }
    }
}

pub(crate) fn abridged<T>(items: &[T], separator: &str, show: impl Fn(&T) -> String) -> String {
    let joined = |items: &[T]| items.iter().map(&show).collect::<Vec<_>>().join(separator);
    if items.len() <= LONGEST_LIST {
        return joined(items);
    }
    let kept = LONGEST_LIST / 3;
    let gap = format!("… {} more …", items.len() - 2 * kept);
    [joined(&items[..kept]), gap, joined(&items[items.len() - kept..])].join(separator)
}

pub(crate) fn count(number: impl Into<u128>, noun: impl Display) -> String {
    match number.into() {
        1 => format!("1 {noun}"),
        number => format!("{number} {noun}s"),
    }
}

/// Exact up to 2^64, and rounded above.
pub(crate) fn json_count(number: u128) -> Value {
    u64::try_from(number).map_or(Value::from(number as f64), Value::from)
}

/// Wraps at spaces, with later lines indented as far as `lead` reaches.
pub(crate) fn paragraph(f: &mut Formatter, lead: &str, text: &str) -> fmt::Result {
    let mut column = lead.len();
    f.write_str(lead)?;
    for (index, word) in text.split(' ').enumerate() {
        let width = word.chars().count();
        if index > 0 && column + 1 + width > LINE_WIDTH {
            write!(f, "\n{:1$}", "", lead.len())?;
            column = lead.len();
        } else if index > 0 {
            f.write_str(" ")?;
            column += 1;
        }
        f.write_str(word)?;
        column += width;
    }
    writeln!(f)
}
