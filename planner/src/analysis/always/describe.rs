//! Whether a condition always holds, for people and as JSON.

use std::fmt;

use lsga_net::text::printable;
use lsga_net::{Condition, Net, PlaceId, TransitionId};
use serde_json::{Value, json};

use super::{Invariance, Proof};
use crate::analysis::wording::{Names, abridged, count, paragraph};

impl Invariance {
    /// Yes or no, if it was decided.
    pub fn holds(&self) -> Option<bool> {
        match self {
            Self::Holds(_) => Some(true),
            Self::Broken(_) => Some(false),
            Self::Undecided(_) => None,
        }
    }

    /// The ids of the firings that break the condition, or null.
    pub fn counterexample_json(&self, net: &Net) -> Value {
        match self {
            Self::Broken(trace) => json!(Names(net).ids(trace)),
            Self::Holds(_) | Self::Undecided(_) => Value::Null,
        }
    }

    /// Ready for a terminal. `text` is how the user wrote the condition.
    pub fn describe(&self, net: &Net, condition: &Condition, text: &str) -> impl fmt::Display {
        fmt::from_fn(move |f| {
            let answer = self.holds().map_or("Undecided", |holds| if holds { "Yes" } else { "No" });
            writeln!(f, "Does `{}` always hold? {answer}.", printable(text.trim()))?;
            let reason = match self {
                Self::Holds(Proof::Enumeration(markings)) => format!(
                    "Proved by listing the {} of the places that bear on it.",
                    count(*markings as u64, "reachable marking")
                ),
                Self::Holds(Proof::StateEquation) => "Proved by the state equation.".to_owned(),
                Self::Holds(Proof::Coverability) => {
                    "Proved by coverability: its places never have that many tokens at once.".to_owned()
                }
                Self::Broken(trace) => {
                    format!("It fails {}, {}.", Names(net).moment(trace), tokens_after(net, condition, trace))
                }
                Self::Undecided(_) => {
                    "Neither a proof nor a firing sequence that breaks it was found.".to_owned()
                }
            };
            paragraph(f, "  ", &reason)
        })
    }
}

fn tokens_after(net: &Net, condition: &Condition, trace: &[TransitionId]) -> String {
    let mut marking: Vec<u128> = net.places.iter().map(|place| place.tokens.into()).collect();
    for &t in trace {
        net.transition(t).fire(&mut marking).expect("a counterexample is a firing sequence");
    }
    let places = condition.terms.iter().map(|term| term.0);
    let marked: Vec<_> = places.filter(|place| marking[place.index()] > 0).collect();
    if marked.is_empty() {
        return "with no token on its places".to_owned();
    }
    let tokens = |&place: &PlaceId| format!("{} = {}", net.place(place).shown(), marking[place.index()]);
    format!("with {}", abridged(&marked, ", ", tokens))
}
