//! Judges expectations on the lines of a saved trace.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::Timestamp;
use lsga_net::text::printable;
use lsga_net::{Bag, Net, PlaceId, TransitionId};
use lsga_node::WallTime;

use super::record::{Record, parse_time};
use crate::expect::{Ending, Expectations, FaultSpan, Judge, Verdict};
use crate::health::Incident;
use crate::supervisor::NamedMarking;

/// What the check of a line has found out about its case.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct CaseChange {
    pub begins: bool,
    pub ends: bool,
}

/// Judges one trace, from its first line to its last. A case begins with its first line.
pub struct TraceJudge<'a> {
    net: &'a Net,
    expectations: Arc<Expectations>,
    transitions: HashMap<&'a str, TransitionId>,
    places: HashMap<&'a str, PlaceId>,
    /// Absent if the trace comes without its run.
    incidents: Option<Vec<Incident>>,
    /// Made at the first line, which gives the time of the start.
    judge: Option<Judge>,
}

fn wall_time(time: Timestamp) -> WallTime {
    WallTime::from_nanos(u64::try_from(time.as_nanosecond().max(0)).unwrap_or(u64::MAX))
}

/// One that began before `start` is cut short, and one with no end is known only to have begun.
fn span_of(incident: &Incident, start: WallTime) -> Option<FaultSpan> {
    let offset = |time: &str| Some(wall_time(parse_time(time).ok()?).since(start).as_secs_f64());
    let at = offset(&incident.began)?;
    let until = offset(incident.ended.as_ref().unwrap_or(&incident.began))?;
    Some(FaultSpan { fault: printable(&incident.text).into_owned(), at, lasts: until - at })
}

impl<'a> TraceJudge<'a> {
    /// For a trace that starts in the net's initial marking.
    pub fn new(net: &'a Net, expectations: Expectations, incidents: Option<Vec<Incident>>) -> Self {
        Self {
            transitions: net.transition_ids().map(|id| (net.transition(id).id.as_str(), id)).collect(),
            places: net.place_ids().map(|id| (net.place(id).id.as_str(), id)).collect(),
            expectations: Arc::new(expectations),
            judge: None,
            incidents,
            net,
        }
    }

    fn judge(&mut self, start: WallTime) -> &mut Judge {
        self.judge.get_or_insert_with(|| {
            let mut judge =
                Judge::new(self.expectations.clone(), self.net, self.net.initial_marking(), 0, start);
            if let Some(incidents) = &self.incidents {
                judge = judge.with_faults();
                incidents
                    .iter()
                    .filter_map(|incident| span_of(incident, start))
                    .for_each(|span| judge.note_fault(span));
            }
            judge.check_resting_marking(self.net, "at the start");
            judge
        })
    }

    fn transition(&self, id: &str) -> Result<TransitionId, String> {
        self.transitions
            .get(id)
            .copied()
            .ok_or_else(|| format!("the net has no transition {}", printable(id)))
    }

    fn bag(&self, tokens: &NamedMarking) -> Result<Bag, String> {
        let find =
            |id: &str| self.places.get(id).ok_or_else(|| format!("the net has no place {}", printable(id)));
        tokens.iter().map(|(id, &count)| Ok((*find(id)?, count))).collect()
    }

    /// An error says what is wrong with the line.
    pub(super) fn take(&mut self, record: &Record, case: CaseChange) -> Result<(), String> {
        let net = self.net;
        let (began, time) = match record.span() {
            Ok((began, ended)) => (wall_time(began), wall_time(ended)),
            Err(_) if record.time.is_empty() && !self.expectations.needs_times() => {
                (WallTime::MIN, WallTime::MIN)
            }
            Err(cause) => return Err(cause),
        };
        if let Some(gap) = &record.gap {
            let counts = gap.iter().map(|(id, &count)| Ok((self.transition(id)?, count)));
            let counts = counts.collect::<Result<Vec<_>, String>>()?;
            let until = record.until.as_deref().map(parse_time).transpose()?.map_or(WallTime::MAX, wall_time);
            let judge = self.judge(began);
            judge.gap(net, &counts, time, until);
            judge.lose_cases();
            return Ok(());
        }
        if let Some(key) = record.case()
            && case.begins
        {
            self.judge(began).begin_case(key, began);
        }
        if let Some(key) = record.case()
            && case.ends
        {
            self.judge(began).end_case(key, time);
        }
        if record.is_cancellation() {
            let removed = self.bag(&record.removed)?;
            let returned = self.bag(&record.returned)?;
            self.judge(began).cancel(net, &removed, &returned, time);
        } else {
            let fired = self.transition(record.transition())?;
            self.judge(began).fire(net, fired, time);
        }
        Ok(())
    }

    /// In the order of the file of expectations.
    pub fn finish(mut self) -> Vec<Verdict> {
        let net = self.net;
        self.judge(WallTime::MIN).finish(net, Ending::default())
    }
}
