//! A report on cases, for people and as JSON.

use std::fmt;

use lsga_net::{Bag, Net, PlaceId};
use serde_json::{Value, json};

use super::{CaseReport, Coverage, DeadEnd, Firing, MOST_CASES, Search};
use crate::analysis::wording::{Names, abridged, count};

impl CaseReport {
    /// The `cases` object of `lsga check --json`. Cases are numbered from 1.
    pub fn to_json(&self, net: &Net) -> Value {
        let names = Names(net);
        let firings = |firings: &[Firing]| -> Value {
            let step = |&Firing { case, transition }: &Firing| json!({ "case": case.map(|case| case + 1), "transition": net.transition(transition).id });
            firings.iter().map(step).collect()
        };
        let marking = |bag: &Bag| {
            Value::Object(
                bag.iter().map(|&(place, tokens)| (net.place(place).id.clone(), json!(tokens))).collect(),
            )
        };
        let dead_end = |DeadEnd { trace, then, tokens, shared }: &DeadEnd| {
            json!({
                "cases": tokens.len(),
                "trace": firings(trace),
                "then": then.as_deref().map(firings),
                "markings": tokens.iter().map(marking).collect::<Value>(),
                "shared": marking(shared),
            })
        };
        let search = |search: &Search| {
            let unbounded = match search.coverage {
                Coverage::Unbounded(place) => Some(&net.place(place).id),
                Coverage::Complete | Coverage::Exhausted(_) => None,
            };
            json!({
                "cases": search.cases,
                "states": search.states,
                "complete": search.coverage == Coverage::Complete,
                "unbounded": unbounded,
            })
        };
        json!({
            "can_finish": self.can_finish,
            "dead_end": self.dead_end().map(dead_end),
            "never_fire": self.never_fire.as_ref().map(|transitions| names.ids(transitions)),
            "drained": self.drained.as_ref().map(|places| names.place_ids(places)),
            "unrefunded": names.place_ids(&self.unrefunded),
            "compete": self.cases_compete,
            "covered": self.searches.iter().map(search).collect::<Value>(),
            "not_considered": ["guards", "timers", "data"],
        })
    }

    /// The report for people, ready for a terminal.
    pub fn describe(&self, net: &Net) -> impl fmt::Display {
        let names = Names(net);
        fmt::from_fn(move |f| {
            writeln!(f, "Can a case always finish? {}", self.answer())?;
            if let Some(dead_end) = self.dead_end() {
                describe_dead_end(dead_end, names, f)?;
            }
            writeln!(f)?;
            self.describe_findings(names, f)?;
            for (index, search) in self.searches.iter().enumerate() {
                let extent = match search.coverage {
                    Coverage::Complete => "complete".to_owned(),
                    Coverage::Unbounded(place) => {
                        format!("incomplete: {} outgrows every bound", names.place(place))
                    }
                    Coverage::Exhausted(limit) => format!("incomplete: {limit}"),
                };
                let heading = if index == 0 { "covered" } else { "" };
                let cases = count(search.cases as u64, "case");
                writeln!(f, "{heading:<12}{cases}: {}, {extent}", count(search.states as u64, "state"))?;
            }
            writeln!(
                f,
                "Guards, timers and data are not considered, and a failure branch counts as a choice."
            )
        })
    }

    /// The most cases whose markings were all seen.
    fn cases_covered(&self) -> usize {
        self.searches.iter().filter(|search| search.coverage == Coverage::Complete).count()
    }

    fn answer(&self) -> String {
        match (self.dead_end().map(|dead_end| dead_end.tokens.len()), self.can_finish) {
            (Some(1), _) => "No.".to_owned(),
            (Some(cases), _) => format!("No: alone it can, but not among {cases} cases."),
            (None, Some(_)) if self.cases_compete => {
                format!("Yes, with up to {MOST_CASES} cases. More were not tried.")
            }
            (None, Some(_)) => "Yes, with any number of cases, since none needs a shared token.".to_owned(),
            (None, None) => match self.cases_covered() {
                0 => "Undecided. No dead end was found.".to_owned(),
                covered => format!("Undecided for {} cases. With fewer it can.", covered + 1),
            },
        }
    }

    fn describe_findings(&self, names: Names, f: &mut fmt::Formatter) -> fmt::Result {
        match self.never_fire.as_deref() {
            None => writeln!(f, "never fire  undecided")?,
            Some([]) => writeln!(f, "never fire  none")?,
            Some(transitions) => {
                write!(f, "never fire  {}", abridged(transitions, ", ", |&t| names.transition(t)))?;
                if self.searches.len() > 1 {
                    write!(f, ", with up to {}", count(self.cases_covered() as u64, "case"))?;
                }
                writeln!(f)?;
            }
        }
        match self.drained.as_deref() {
            None => writeln!(f, "drained     undecided")?,
            Some([]) => {}
            Some(pools) => writeln!(
                f,
                "drained     {}: a finished case can keep shared tokens, so enough cases use them up",
                names.places(pools)
            )?,
        }
        if self.unrefunded.is_empty() {
            return Ok(());
        }
        let cause = match names.0.is_place_transition() {
            true => "no place invariant was found to say what it holds",
            false => "an inhibitor or reset arc forbids it, or no place invariant says what it holds",
        };
        writeln!(
            f,
            "no refund   {}: a cancelled case gives nothing back, as {cause}",
            names.places(&self.unrefunded)
        )
    }
}

fn describe_dead_end(dead_end: &DeadEnd, names: Names, f: &mut fmt::Formatter) -> fmt::Result {
    let DeadEnd { trace, then, tokens, shared } = dead_end;
    let is_alone = tokens.len() == 1;
    let firing = |&Firing { case, transition }: &Firing| match case {
        Some(case) if !is_alone => format!("{} for case {}", names.transition(transition), case + 1),
        _ => names.transition(transition),
    };
    let sequence = |firings: &[Firing]| abridged(firings, ", ", firing);
    let who = if is_alone { "the case" } else { "some case" };
    match &trace[..] {
        [] => writeln!(f, "  From the very start, {who} cannot finish.")?,
        _ => writeln!(f, "  After firing {}, {who} can no longer finish.", sequence(trace))?,
    }
    match then.as_deref() {
        Some([]) => writeln!(f, "  It is stuck there:")?,
        Some(firings) => writeln!(f, "  It is stuck after going on with {}:", sequence(firings))?,
        None => writeln!(f, "  Transitions can go on firing from there, but to no end:")?,
    }
    let held = |&(place, tokens): &(PlaceId, u64)| match tokens {
        1 => names.place(place),
        _ => format!("{} ×{tokens}", names.place(place)),
    };
    let marking = |bag: &Bag| if bag.is_empty() { "no token".to_owned() } else { abridged(bag, ", ", held) };
    for (case, bag) in tokens.iter().enumerate() {
        let holder = if is_alone { "the case".to_owned() } else { format!("case {}", case + 1) };
        writeln!(f, "    {holder} has {}", marking(bag))?;
    }
    if shared.is_empty() { Ok(()) } else { writeln!(f, "    the shared places have {}", marking(shared)) }
}
