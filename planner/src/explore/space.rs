//! The figures of a net's reachable markings.

use std::fmt;

use lsga_net::{Net, PlaceId, Tokens, TransitionId};
use serde_json::{Value, json};

use super::arcs::Arcs;
use super::search::Search;
use super::{Budget, Exhausted};
use crate::analysis::Answer;
use crate::analysis::wording::{Names, count, json_count};

/// How long the search for a deadlock goes on in a net that is known to be unbounded.
const WORK_WHEN_UNBOUNDED: u64 = 5_000_000;

/// After `trace`, `cycle` can fire again and again, and each time `places` gain tokens.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Growth {
    /// The firings that lead to the cycle.
    pub trace: Vec<TransitionId>,
    /// Firings that can be repeated for ever.
    pub cycle: Vec<TransitionId>,
    /// The places that gain tokens in each round.
    pub places: Vec<PlaceId>,
}

/// Why a search ended.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Ending {
    /// Every reachable marking was seen.
    Complete,
    /// There are infinitely many markings.
    Unbounded(Growth),
    /// A place reached 2^64 - 1 tokens.
    Overflow,
    /// The budget ran out.
    Exhausted(Exhausted),
}

/// Unless the search is complete, the counts and bounds are those of the markings that it saw.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct StateSpace {
    /// Why the search ended.
    pub ending: Ending,
    /// The markings that were stored. They are all the reachable ones only if the search is complete.
    pub states: u64,
    /// Pairs of a marking and a transition that it enables.
    pub edges: u64,
    /// A shortest firing sequence to a marking that enables nothing.
    pub deadlock: Answer<Vec<TransitionId>>,
    /// For each place, the most tokens that it holds.
    pub bounds: Vec<Tokens>,
    /// The most tokens in one marking.
    pub most_tokens: u128,
}

/// Enumerates the reachable markings.
pub fn explore(net: &Net, budget: &mut Budget) -> StateSpace {
    let arcs = Arcs::of(net);
    let mut search = Search::new(&arcs);
    let mut space = StateSpace {
        ending: Ending::Complete,
        states: 0,
        edges: 0,
        deadlock: Answer::Undecided,
        bounds: Vec::new(),
        most_tokens: 0,
    };
    space.ending = space.visit(&arcs, &mut search, true, budget).unwrap_or_else(Ending::Exhausted);
    if matches!(space.ending, Ending::Unbounded(_)) {
        // However this ends, the net stays unbounded.
        let _ = budget.slice(WORK_WHEN_UNBOUNDED, |budget| space.visit(&arcs, &mut search, false, budget));
    }
    if space.ending == Ending::Complete && space.deadlock == Answer::Undecided {
        space.deadlock = Answer::No;
    }
    space.states = search.tree.markings.len() as u64;
    space.bounds = search.records;
    space
}

impl StateSpace {
    fn visit(
        &mut self,
        arcs: &Arcs,
        search: &mut Search,
        stops_at_growth: bool,
        budget: &mut Budget,
    ) -> Result<Ending, Exhausted> {
        while !search.met_omega {
            if stops_at_growth && let Some(pump) = search.find_pump(arcs) {
                let mut trace = search.trace();
                let cycle = trace.split_off(trace.len() - pump.length);
                return Ok(Ending::Unbounded(Growth { trace, cycle, places: pump.places }));
            }
            self.edges += search.game.enabled().len() as u64;
            self.most_tokens = self.most_tokens.max(search.game.total_tokens());
            if search.game.enabled().is_empty() && self.deadlock == Answer::Undecided {
                self.deadlock = Answer::Yes(search.trace());
            }
            budget.report(search.tree.markings.len(), "markings");
            search.expand(arcs, budget)?;
            if !search.advance(arcs) {
                return Ok(Ending::Complete);
            }
        }
        Ok(Ending::Overflow)
    }

    /// The output of `lsga explore --json`. What the search did not settle is null.
    pub fn to_json(&self, net: &Net) -> Value {
        let names = Names(net);
        let is_complete = self.ending == Ending::Complete;
        let growth = match &self.ending {
            Ending::Unbounded(Growth { trace, cycle, places }) => Some(json!({
                "trace": names.ids(trace),
                "cycle": names.ids(cycle),
                "places": names.place_ids(places),
            })),
            _ => None,
        };
        let bounds =
            net.places.iter().zip(&self.bounds).map(|(place, &bound)| (place.id.clone(), json!(bound)));
        json!({
            "states": is_complete.then_some(self.states),
            "edges": is_complete.then_some(self.edges),
            "states_seen": self.states,
            "deadlock": self.deadlock.decided(),
            "deadlock_trace": self.deadlock.witness().map(|trace| names.ids(trace)),
            "bounded": (is_complete || growth.is_some()).then_some(is_complete),
            "growth": growth,
            "bounds": is_complete.then(|| Value::Object(bounds.collect())),
            "max_place_tokens": is_complete.then(|| self.bounds.iter().max().unwrap_or(&0)),
            "max_marking_tokens": is_complete.then(|| json_count(self.most_tokens)),
        })
    }

    /// The figures for people, ready for a terminal.
    pub fn describe(&self, net: &Net) -> impl fmt::Display {
        let names = Names(net);
        fmt::from_fn(move |f| {
            writeln!(f, "{}\n", names.headline())?;
            match &self.ending {
                Ending::Complete => writeln!(f, "states    {}\nedges     {}", self.states, self.edges)?,
                Ending::Unbounded(_) => writeln!(f, "states    infinitely many")?,
                _ => writeln!(f, "states    at least {}\nedges     at least {}", self.states, self.edges)?,
            }
            match &self.deadlock {
                Answer::Yes(trace) => writeln!(f, "deadlock  yes, {}", names.moment(trace))?,
                Answer::No => writeln!(f, "deadlock  no")?,
                Answer::Undecided => writeln!(f, "deadlock  undecided")?,
            }
            match &self.ending {
                Ending::Complete => self.describe_bounds(names, f),
                Ending::Unbounded(Growth { trace, cycle, places }) => {
                    let moment = names.moment(trace);
                    let cycle = names.sequence(cycle);
                    let places = names.places(places);
                    writeln!(
                        f,
                        "bounded   no: {moment}, {cycle} can fire for ever, and each round adds to {places}"
                    )
                }
                Ending::Overflow => {
                    writeln!(f, "bounded   undecided: a place outgrew the 64 bits that count its tokens")
                }
                Ending::Exhausted(_) => writeln!(f, "bounded   undecided"),
            }
        })
    }

    fn describe_bounds(&self, names: Names, f: &mut fmt::Formatter) -> fmt::Result {
        let most = self.bounds.iter().copied().max().unwrap_or(0);
        write!(f, "bounded   yes: at most {} in a place", count(most, "token"))?;
        if most > 1 {
            let fullest: Vec<_> = names.0.place_ids().filter(|p| self.bounds[p.index()] == most).collect();
            write!(f, " ({})", names.places(&fullest))?;
        }
        writeln!(f, ", and {} in a marking", self.most_tokens)
    }
}
