//! Puts what the judge has found into words.

use lsga_net::Net;
use lsga_node::WallTime;

use super::{Judge, Progress};
use crate::expect::file::Kind;
use crate::expect::{Breach, Verdict};
use crate::trace::format_time;
use crate::wording::{count, seconds};

impl Judge {
    pub(super) fn verdict(&self, index: usize) -> Verdict {
        let expectation = &self.expectations.list[index];
        let Progress { breach, doubt, silence } = &self.progress[index];
        let longest_silence = seconds(silence.longest.as_secs_f64());
        let verdict =
            |held, detail: String| Verdict { expect: expectation.text.clone(), held, detail, breach: None };
        if let Some((breach, how)) = breach {
            let detail = match expectation.kind {
                Kind::Fires { .. } => format!("it did not fire for {longest_silence}"),
                _ => how.clone(),
            };
            return Verdict { breach: Some(breach.clone()), ..verdict(Some(false), detail) };
        }
        if let Some(doubt) = doubt {
            return verdict(None, doubt.clone());
        }
        match expectation.kind {
            Kind::Always(_) => verdict(Some(true), "true in every marking of the trace".to_owned()),
            Kind::Fires { .. } if !silence.has_fired => {
                verdict(None, "it never fired, but the run was shorter than that".to_owned())
            }
            Kind::Fires { .. } => verdict(Some(true), format!("the longest wait was {longest_silence}")),
            Kind::CasesEndWithin(_) => match (self.cases.open_count(), self.cases.longest) {
                (0, None) => verdict(None, "there was no case".to_owned()),
                (0, Some(longest)) => {
                    verdict(Some(true), format!("the slowest took {}", seconds(longest.as_secs_f64())))
                }
                (open, _) => {
                    verdict(None, format!("none was late, but {} had not ended", count(open, "case")))
                }
            },
        }
    }

    /// Only the first breach is kept. The wait that led to it began at `since`.
    pub(super) fn break_expectation(
        &mut self,
        net: &Net,
        index: usize,
        since: WallTime,
        time: WallTime,
        how: impl FnOnce() -> String,
    ) {
        if self.progress[index].breach.is_some() {
            return;
        }
        let offset = |time: WallTime| time.since(self.start).as_secs_f64();
        let is_shown = |place: &_| !self.expectations.start_places.contains(place);
        let tokens = net.place_ids().filter(is_shown).map(|id| (id, self.marking[id.index()]));
        let marking =
            tokens.filter(|&(_, tokens)| tokens > 0).map(|(id, tokens)| (net.place(id).id.clone(), tokens));
        let places = net.places.iter().zip(&self.marking);
        let captioned = places.filter(|&(place, &tokens)| tokens > 0 && place.name.is_some());
        let breach = Breach {
            at: offset(time),
            time: format_time(time),
            after_firings: self.firings,
            captions: captioned.map(|(place, _)| (place.id.clone(), place.shown())).collect(),
            left_out: self.expectations.start_places.iter().map(|&id| net.place(id).shown()).collect(),
            marking: self.is_marking_known().then(|| marking.collect()),
            faults: self.faults.as_ref().map(|faults| faults.between(offset(since), offset(time))),
        };
        self.progress[index].breach = Some((breach, how()));
    }
}
