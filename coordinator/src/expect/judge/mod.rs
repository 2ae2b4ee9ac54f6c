//! Follows a trace, and finds the first moment at which each expectation breaks.

mod cases;
mod silence;
mod verdicts;

use std::collections::VecDeque;
use std::sync::Arc;

use cases::OpenCases;
use lsga_net::text::printable;
use lsga_net::{Bag, Condition, Net, Tokens, TransitionId};
use lsga_node::WallTime;
use silence::Silence;

use super::fault_log::FaultLog;
use super::file::Kind;
use super::{Breach, Expectations, FaultSpan, Verdict};
use crate::trace::add_wrapping;

const HIDDEN_BY_GAP: &str = "a gap in the trace hides the order of some firings";
const NO_TRACE: &str = "the run checks only counts, so it has no trace";

/// How the judged span of a run ends.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Ending {
    /// Up to when things were expected to happen. Without it, that is the last line of the trace.
    pub time: Option<WallTime>,
    /// The run ended since nothing more could fire, so its stop excuses no silence.
    pub is_dead: bool,
    /// Cases that have not ended never will.
    pub is_blocked: bool,
}

/// What is known of one expectation so far.
#[derive(Debug, Default)]
struct Progress {
    /// With how it broke.
    breach: Option<(Breach, String)>,
    /// Why it cannot be said to have held.
    doubt: Option<String>,
    /// For `fires`.
    silence: Silence,
}

/// A span in which the run was told not to fire.
#[derive(Debug)]
struct Pause {
    from: WallTime,
    until: WallTime,
}

/// Takes the lines of a trace in their order. Pauses, faults and cases are told as they happen, which may be
/// before the trace has got that far.
#[derive(Debug)]
pub(crate) struct Judge {
    expectations: Arc<Expectations>,
    progress: Vec<Progress>,
    start: WallTime,
    /// Of the latest line.
    time: WallTime,
    firings: u64,
    /// The places in which cases start wrap below zero.
    marking: Vec<Tokens>,
    /// Up to this time the marking may be none that the net had.
    unordered_until: Option<WallTime>,
    /// A gap has changed the marking by more than its counts say.
    is_marking_lost: bool,
    /// Lines come in the order of their times, which reports of counts alone do not.
    has_trace: bool,
    pauses: VecDeque<Pause>,
    cases: OpenCases,
    faults: Option<FaultLog>,
}

impl Judge {
    /// For a run that is in `marking` at `start`, after so many firings.
    pub fn new(
        expectations: Arc<Expectations>,
        net: &Net,
        marking: Vec<Tokens>,
        firings: u64,
        start: WallTime,
    ) -> Self {
        let progress = |kind: &Kind| Progress {
            doubt: match kind {
                Kind::Always(condition) => start_place_in(condition, &expectations, net),
                _ => None,
            },
            silence: Silence::since(start),
            breach: None,
        };
        Self {
            progress: expectations.list.iter().map(|expectation| progress(&expectation.kind)).collect(),
            cases: OpenCases::new(&expectations),
            time: start,
            unordered_until: None,
            is_marking_lost: false,
            has_trace: true,
            pauses: VecDeque::new(),
            faults: None,
            expectations,
            start,
            firings,
            marking,
        }
    }

    /// For a run whose faults are all told to [`Self::note_fault`].
    pub fn with_faults(self) -> Self {
        Self { faults: Some(FaultLog::default()), ..self }
    }

    /// `has_trace` is false for a run that checks only counts.
    pub fn with_trace(self, has_trace: bool) -> Self {
        Self { has_trace, ..self }
    }

    pub fn note_fault(&mut self, span: FaultSpan) {
        if let Some(faults) = &mut self.faults {
            faults.push(span);
        }
    }

    /// The latest faults.
    pub fn faults(&self) -> Vec<FaultSpan> {
        self.faults.as_ref().map(|faults| faults.between(0.0, f64::INFINITY)).unwrap_or_default()
    }

    /// Nothing is expected to fire from now until [`Self::resume`].
    pub fn pause(&mut self, now: WallTime) {
        if self.pauses.back().is_none_or(|pause| pause.until != WallTime::MAX) {
            self.pauses.push_back(Pause { from: now, until: WallTime::MAX });
        }
    }

    pub fn resume(&mut self, now: WallTime) {
        if let Some(pause) = self.pauses.back_mut() {
            pause.until = pause.until.min(now);
        }
    }

    pub fn begin_case(&mut self, key: &str, time: WallTime) {
        self.cases.begin(key, time);
    }

    pub fn end_case(&mut self, key: &str, time: WallTime) {
        self.cases.end(key, time);
    }

    /// For a saved trace, in which a gap hides when cases begin and end.
    pub fn lose_cases(&mut self) {
        self.cases.forget_open();
        self.doubt(HIDDEN_BY_GAP, |kind| matches!(kind, Kind::CasesEndWithin(_)));
    }

    pub fn fire(&mut self, net: &Net, id: TransitionId, time: WallTime) {
        self.advance(net, time);
        self.count_firings(net, id, 1);
        for (expectation, progress) in self.expectations.list.iter().zip(&mut self.progress) {
            if matches!(&expectation.kind, Kind::Fires { matches, .. } if matches[id.index()]) {
                progress.silence.end(time, self.pauses.front().is_some_and(|pause| pause.from <= time));
            }
        }
        self.check_marking(net, || {
            let transition = net.transition(id);
            format!("after a firing of {}", printable(transition.label.as_ref().unwrap_or(&transition.id)))
        });
    }

    pub fn cancel(&mut self, net: &Net, removed: &Bag, returned: &Bag, time: WallTime) {
        self.advance(net, time);
        add_wrapping(&mut self.marking, removed, 1_u64.wrapping_neg());
        add_wrapping(&mut self.marking, returned, 1);
        self.check_marking(net, || "after a cancellation".to_owned());
    }

    /// These firings came in some order from `from` to `until`.
    pub fn gap(&mut self, net: &Net, counts: &[(TransitionId, u64)], from: WallTime, until: WallTime) {
        self.advance(net, from);
        self.unordered_until = self.unordered_until.max(Some(until));
        // It may have cancellations too.
        self.is_marking_lost |= self.expectations.has_cases;
        for &(id, times) in counts {
            self.count_firings(net, id, times);
        }
        let doubt = if self.has_trace { HIDDEN_BY_GAP } else { NO_TRACE };
        for (expectation, progress) in self.expectations.list.iter().zip(&mut self.progress) {
            let is_hidden = match &expectation.kind {
                Kind::Always(_) => true,
                Kind::Fires { matches, .. } => {
                    !self.has_trace || counts.iter().any(|&(id, times)| times > 0 && matches[id.index()])
                }
                Kind::CasesEndWithin(_) => false,
            };
            if is_hidden {
                progress.silence.restart(until);
                progress.doubt.get_or_insert_with(|| doubt.to_owned());
            }
        }
    }

    /// Takes the marking from one who has followed every step, if a gap has lost it.
    pub fn recover_marking(&mut self, marking: &[Tokens]) {
        if std::mem::take(&mut self.is_marking_lost) {
            self.marking.copy_from_slice(marking);
        }
    }

    /// Judges the marking at the start, or at rest.
    pub fn check_resting_marking(&mut self, net: &Net, when: &str) {
        self.unordered_until = None;
        self.check_marking(net, || when.to_owned());
    }

    /// Each expectation that is broken so far, by its index.
    pub fn broken(&self) -> impl Iterator<Item = (usize, &str)> {
        let all = self.expectations.list.iter().zip(&self.progress).enumerate();
        all.filter(|(_, (_, progress))| progress.breach.is_some())
            .map(|(index, (expectation, _))| (index, expectation.text.as_str()))
    }

    pub fn finish(&mut self, net: &Net, ending: Ending) -> Vec<Verdict> {
        let end = ending.time.unwrap_or(self.time);
        if ending.is_dead {
            self.pauses.retain(|pause| pause.until != WallTime::MAX);
        }
        self.advance(net, end);
        if self.pauses.front().is_none_or(|pause| pause.from > end) {
            self.note_silences(end);
        }
        self.check_cases(net, if ending.is_blocked { WallTime::MAX } else { end }, true);
        (0..self.progress.len()).map(|index| self.verdict(index)).collect()
    }

    fn doubt(&mut self, reason: &str, is_meant: impl Fn(&Kind) -> bool) {
        for (expectation, progress) in self.expectations.list.iter().zip(&mut self.progress) {
            if is_meant(&expectation.kind) {
                progress.doubt.get_or_insert_with(|| reason.to_owned());
            }
        }
    }

    fn count_firings(&mut self, net: &Net, id: TransitionId, times: u64) {
        let transition = net.transition(id);
        self.firings = self.firings.saturating_add(times);
        add_wrapping(&mut self.marking, &transition.pre, times.wrapping_neg());
        for place in &transition.resets {
            self.marking[place.index()] = 0;
            self.is_marking_lost |= self.is_unordered();
        }
        add_wrapping(&mut self.marking, &transition.post, times);
    }

    fn is_unordered(&self) -> bool {
        self.unordered_until.is_some_and(|until| self.time <= until || !self.has_trace)
    }

    fn is_marking_known(&self) -> bool {
        !self.is_marking_lost && !self.is_unordered()
    }

    /// Judges the time up to a line, while the marking is still that before it.
    fn advance(&mut self, net: &Net, time: WallTime) {
        self.check_cases(net, time, false);
        let mut is_paused = false;
        while let Some(&Pause { from, until }) = self.pauses.front().filter(|pause| pause.from <= time) {
            self.check_silences(net, from);
            self.note_silences(from);
            is_paused = until > time;
            if is_paused {
                break;
            }
            self.progress.iter_mut().for_each(|progress| progress.silence.restart(until));
            self.pauses.pop_front();
        }
        if !is_paused {
            self.check_silences(net, time);
        }
        self.time = self.time.max(time);
    }

    fn note_silences(&mut self, until: WallTime) {
        self.progress.iter_mut().for_each(|progress| progress.silence.note(until));
    }

    fn check_silences(&mut self, net: &Net, time: WallTime) {
        for index in 0..self.progress.len() {
            let since = self.progress[index].silence.since;
            if let Kind::Fires { every, .. } = self.expectations.list[index].kind
                && since + every < time
                && self.has_trace
            {
                self.progress[index].silence.note(time);
                self.break_expectation(net, index, since, since + every, String::new);
            }
        }
    }

    /// `is_last` also judges the cases that ended late after `time`, as a stop lets them.
    fn check_cases(&mut self, net: &Net, time: WallTime, is_last: bool) {
        for index in 0..self.progress.len() {
            if let Kind::CasesEndWithin(limit) = self.expectations.list[index].kind
                && self.progress[index].breach.is_none()
                && let Some(late) = self.cases.first_late(limit, time, is_last)
            {
                let due = late.began + limit;
                let is_stuck = time == WallTime::MAX && due > self.time;
                let how = || late.describe(is_stuck);
                self.break_expectation(net, index, late.began, if is_stuck { self.time } else { due }, how);
            }
        }
    }

    fn check_marking(&mut self, net: &Net, when: impl Fn() -> String) {
        if !self.is_marking_known() {
            return;
        }
        for index in 0..self.progress.len() {
            if let Kind::Always(condition) = &self.expectations.list[index].kind
                && !condition.holds(&self.marking)
                && start_place_in(condition, &self.expectations, net).is_none()
            {
                self.break_expectation(net, index, self.time, self.time, || format!("false {}", when()));
            }
        }
    }
}

/// Why the condition cannot be judged, if it names a place in which cases start.
fn start_place_in(condition: &Condition, expectations: &Expectations, net: &Net) -> Option<String> {
    let &(place, _) = condition.terms.iter().find(|(place, _)| expectations.start_places.contains(place))?;
    Some(format!("cases start in {}, and a trace does not show when", printable(&net.place(place).id)))
}
