//! Replays a trace on a net, each case on its own tokens and the shared ones.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::time::Duration;
use std::{fmt, io};

use jiff::Timestamp;
use lsga_net::text::printable;
use lsga_net::{Bag, Net, PlaceId, TransitionId};
use lsga_node::spec::Actions;
use lsga_planner::cases::CaseNet;
use serde::Serialize;

use super::record::Record;
use super::spill::EndedCases;
use crate::run::config::case_net;
use crate::supervisor::{NamedMarking, name_bag, name_marking};
use crate::trace::Provenance;
use crate::wording::{self, count};

/// What the check of a trace with cases needs from the run's configuration.
#[derive(Debug)]
pub struct CaseRules {
    net: CaseNet,
    /// How long after its end a case's key may name a new case.
    keep: Duration,
}

impl CaseRules {
    /// `None` if the configuration has no cases. An error says why it does not fit the net.
    pub fn of(actions: &Actions, net: &Net) -> Result<Option<Self>, String> {
        let Some(settings) = &actions.cases else { return Ok(None) };
        Ok(case_net(actions, net)?.map(|net| Self { net, keep: settings.keep }))
    }

    /// The net, read as one case.
    pub fn net(&self) -> &CaseNet {
        &self.net
    }
}

/// Of a trace that is a firing sequence of the net.
#[derive(Debug, Serialize)]
pub struct Verdict {
    legal: bool,
    firings: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    cases: Option<u64>,
    marking: NamedMarking,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", count(self.firings, "firing"))?;
        if let Some(cases) = self.cases {
            write!(f, " of {}", count(cases, "case"))?;
        }
        write!(f, ", all legal.\nFinal marking: {}", wording::marking(&self.marking, 40))
    }
}

pub(super) enum CheckError {
    Illegal(String),
    /// The line has a case, and the shared places are not known.
    NoCaseRules,
    Spill(io::Error),
}

impl From<io::Error> for CheckError {
    fn from(error: io::Error) -> Self {
        Self::Spill(error)
    }
}

/// A legal line that has taken its tokens, and has yet to give any.
pub(super) struct Begun<'a, T> {
    pub makers: Vec<T>,
    pub starts_case: bool,
    gives: Cow<'a, Bag>,
}

struct Cases<'a> {
    rules: &'a CaseRules,
    places: HashMap<&'a str, PlaceId>,
    seen: u64,
    /// Open cases whose end tokens are still to be removed.
    cancelled: HashSet<String>,
    ended: EndedCases,
}

/// `T` is what a token remembers of the line that made it.
pub(super) struct Check<'a, T> {
    net: &'a Net,
    transitions: HashMap<&'a str, TransitionId>,
    cases: Option<Cases<'a>>,
    tokens: Provenance<'a, T>,
    firings: u64,
}

/// A line without a time is taken to be as old as every other such line.
fn time_of(record: &Record) -> Timestamp {
    record.span().map_or(Timestamp::UNIX_EPOCH, |(_, ended)| ended)
}

impl<'a, T: Clone> Check<'a, T> {
    pub fn new(net: &'a Net, rules: Option<&'a CaseRules>) -> io::Result<Self> {
        let mut cases = None;
        if let Some(rules) = rules {
            let places = net.place_ids().map(|id| (net.place(id).id.as_str(), id)).collect();
            cases =
                Some(Cases { rules, places, seen: 0, cancelled: HashSet::new(), ended: EndedCases::new()? });
        }
        let transitions = net.transition_ids().map(|id| (net.transition(id).id.as_str(), id)).collect();
        let tokens = Provenance::new(&net.initial_marking(), rules.map(|rules| &rules.net));
        Ok(Self { net, transitions, cases, tokens, firings: 0 })
    }

    /// Takes the tokens of a firing or a cancellation. [`Self::finish`] must follow.
    pub fn begin(&mut self, record: &Record) -> Result<Begun<'a, T>, CheckError> {
        if self.cases.is_none() && record.has_cases() == Some(true) {
            return Err(CheckError::NoCaseRules);
        }
        self.firings += u64::from(!record.is_cancellation());
        let firings = self.firings;
        let illegal = |cause: String| {
            let what =
                if record.is_cancellation() { "a cancellation".into() } else { format!("firing {firings}") };
            CheckError::Illegal(format!("{what} is illegal: {cause}"))
        };
        let arcs = match &self.cases {
            Some(cases) if record.is_cancellation() => cases.cancellation(self.net, record),
            _ => self.firing(record),
        };
        let [takes, gives] = arcs.map_err(illegal)?;
        let case = record.case();
        let mut starts_case = false;
        if let (Some(cases), Some(key)) = (&mut self.cases, case)
            && !self.tokens.is_open(key)
        {
            if cases.is_taken(key, record)? {
                return Err(illegal(format!("the case {key:?} has ended")));
            }
            self.tokens.open(key, cases.rules.net.start());
            cases.seen += 1;
            starts_case = true;
        }
        if let Some(place) = self.tokens.lacking(case, &takes) {
            let who = if record.is_cancellation() { "it" } else { record.transition() };
            let whose = case.map(|key| format!(" for the case {key:?}")).unwrap_or_default();
            return Err(illegal(format!("{who} lacks tokens in {}{whose}", self.net.place(place).id)));
        }
        let fired = if record.is_cancellation() { None } else { self.transitions.get(record.transition()) };
        let fired = fired.map(|&id| self.net.transition(id));
        if let Some(place) = fired.and_then(|fired| self.tokens.inhibiting(&fired.inhibitors)) {
            return Err(illegal(format!("{} inhibits {}", self.net.place(place).id, record.transition())));
        }
        let mut makers = self.tokens.take(case, &takes);
        if let Some(fired) = fired {
            self.tokens.reset(&fired.resets, &mut makers);
        }
        Ok(Begun { makers, starts_case, gives })
    }

    /// What a firing takes and gives.
    fn firing(&self, record: &Record) -> Result<[Cow<'a, Bag>; 2], String> {
        if let Some(found) = record.seq
            && found != self.firings
        {
            return Err(format!("it is numbered {found}, so firings are missing or repeated"));
        }
        let name = record.transition();
        let id = *self.transitions.get(name).ok_or_else(|| format!("the net has no transition {name}"))?;
        if record.case().is_none() && self.cases.as_ref().is_some_and(|cases| cases.rules.net.is_per_case(id))
        {
            return Err(format!("{name} takes a case's tokens, and the line names no case"));
        }
        let transition = self.net.transition(id);
        Ok([Cow::Borrowed(&transition.pre), Cow::Borrowed(&transition.post)])
    }

    /// Gives the line's tokens, and forgets its case if that has ended.
    pub fn finish(&mut self, record: &Record, begun: Begun<'a, T>, origin: &T) -> io::Result<()> {
        self.tokens.post(record.case(), &begun.gives, origin);
        let (Some(cases), Some(key)) = (&mut self.cases, record.case()) else { return Ok(()) };
        if record.is_cancellation() {
            cases.cancelled.insert(key.to_owned());
        }
        let is_cancelled = cases.cancelled.contains(key);
        if self.tokens.marked_places(key).all(|place| cases.rules.net.is_end(place) && !is_cancelled) {
            self.tokens.close(key);
            cases.cancelled.remove(key);
            cases.ended.insert(key, time_of(record))?;
        }
        Ok(())
    }

    pub fn is_open(&self, case: &str) -> bool {
        self.tokens.is_open(case)
    }

    pub fn verdict(&self) -> Verdict {
        Verdict {
            legal: true,
            firings: self.firings,
            cases: self.cases.as_ref().map(|cases| cases.seen),
            marking: name_marking(self.net, &self.tokens.marking()),
        }
    }
}

impl<'a> Cases<'a> {
    /// Whether the key is that of an ended case which the run still remembered at this line.
    fn is_taken(&self, key: &str, record: &Record) -> io::Result<bool> {
        let Some(ended) = self.ended.get(key)? else { return Ok(false) };
        let since = Duration::try_from(time_of(record).duration_since(ended)).unwrap_or_default();
        Ok(since < self.rules.keep)
    }

    /// What a cancellation takes and gives.
    fn cancellation(&self, net: &Net, record: &Record) -> Result<[Cow<'a, Bag>; 2], String> {
        let mut removed = Vec::new();
        let mut refund = Vec::new();
        for (name, &tokens) in &record.removed {
            let place = match self.places.get(name.as_str()) {
                Some(&place) if !self.rules.net.is_shared(place) => place,
                _ => return Err(format!("the net has no per-case place {}", printable(name))),
            };
            removed.push((place, tokens));
            refund.extend(self.rules.net.refund_for(place, tokens));
        }
        let refund = lsga_net::bag(refund);
        let due = name_bag(net, &refund);
        if due != record.returned {
            let [found, due] = [&record.returned, &due].map(|tokens| wording::marking(tokens, 10));
            return Err(format!("it returns {found}, and the net's invariants say {due}"));
        }
        Ok([Cow::Owned(lsga_net::bag(removed)), Cow::Owned(refund)])
    }
}
