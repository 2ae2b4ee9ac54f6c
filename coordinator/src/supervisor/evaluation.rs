//! Hands what happens in a run to the judge of its expectations, and to its meter.

use std::sync::Arc;

use lsga_node::events::Batch;
use lsga_node::journal::Disk;
use lsga_node::{NodeId, WallTime};

use super::cases::CaseEvent;
use super::{Mode, Outcome, Start, Summary, Supervisor};
use crate::RunError;
use crate::expect::{Ending, FaultSpan, Judge};
use crate::measure::Meter;
use crate::run::{Check, Fault, Layout};
use crate::trace::{Change, Tally, changes_of, firings_in};

/// Exists only in a run that has expectations or is measured, since it looks at every firing.
#[derive(Debug)]
pub(super) struct Evaluation {
    judge: Judge,
    meter: Option<Meter>,
    start: WallTime,
    stopped_at: Option<WallTime>,
    /// The expectations whose breach the shell has been told of.
    told: Vec<usize>,
}

impl Evaluation {
    /// `tally` already counts the batch.
    pub fn observe(&mut self, layout: &Layout, node: NodeId, batch: Batch<'_>, tally: &Tally) {
        let net = &layout.plan.source;
        let time = batch.clock.wall_time();
        for change in changes_of(layout, node, batch) {
            match change {
                Change::Event(event) => {
                    let Some(fired) = event.fired else { continue };
                    self.judge.fire(net, fired, time);
                    if let Some(meter) = &mut self.meter {
                        meter.fire(layout, fired, event.case, time);
                    }
                }
                Change::Removal(removal) => {
                    let returned = removal.refund(layout);
                    self.judge.cancel(net, &vec![(removal.place, removal.count)], &returned, time);
                    if let Some(meter) = &mut self.meter {
                        meter.cancel(removal.case, &returned, time);
                    }
                }
                Change::Gap(_) => {
                    let counts: Vec<_> = firings_in(layout, node, batch).collect();
                    let until = batch.last_clock().wall_time();
                    self.judge.gap(net, &counts, time, until);
                    if let Some(meter) = &mut self.meter {
                        meter.gap(layout, &counts, time, until);
                    }
                }
            }
        }
        self.judge.recover_marking(&tally.marking);
        if let Some(meter) = &mut self.meter
            && !tally.is_unordered
        {
            meter.note_order(layout, &tally.marking);
        }
    }

    pub fn note_fault(&mut self, layout: &Layout, fault: &Fault, now: WallTime) {
        let at = now.since(self.start).as_secs_f64();
        self.judge.note_fault(FaultSpan {
            fault: fault.describe(layout),
            at,
            lasts: fault.lasts.as_secs_f64(),
        });
    }

    pub fn note_mode(&mut self, mode: Mode, now: WallTime) {
        self.stopped_at = (mode == Mode::Stopped).then_some(now);
        match mode {
            Mode::Running => self.judge.resume(now),
            Mode::Paused | Mode::Stopped => self.judge.pause(now),
        }
    }

    fn note_case(&mut self, event: CaseEvent) {
        let Some(ended) = event.ended else {
            return self.judge.begin_case(event.key.as_str(), event.submitted);
        };
        self.judge.end_case(event.key.as_str(), ended);
        if let Some(meter) = &mut self.meter {
            meter.end_case(ended.since(event.submitted));
        }
    }
}

impl<D: Disk> Supervisor<D> {
    pub(super) fn start_evaluation(&mut self, now: WallTime) -> Result<(), RunError> {
        if self.rules.expectations.is_none() && !self.rules.measures {
            return Ok(());
        }
        let net = &self.layout.plan.source;
        let tally = self.tally();
        let expectations = self.rules.expectations.clone().unwrap_or_default();
        let judge = Judge::new(expectations, net, tally.marking.clone(), self.position().firings, now);
        let mut evaluation = Evaluation {
            judge: judge.with_faults().with_trace(self.layout.setup.check == Check::Order),
            meter: self.rules.measures.then(|| Meter::new(&self.layout, &tally.marking, now)),
            start: now,
            stopped_at: None,
            told: Vec::new(),
        };
        if tally.is_unordered {
            // A resumed run begins inside a gap, whose end it does not know.
            evaluation.judge.gap(net, &[], now, now);
        } else {
            evaluation.judge.check_resting_marking(net, "at the start");
        }
        evaluation.note_mode(self.mode, now);
        self.experiment.evaluation = Some(evaluation);
        self.cases.iter_mut().try_for_each(|cases| cases.registry.log_events())?;
        Ok(())
    }

    pub(super) fn evaluate_cases(&mut self) {
        if let (Some(evaluation), Some(cases)) = (&mut self.experiment.evaluation, &mut self.cases) {
            cases.registry.take_events().into_iter().for_each(|event| evaluation.note_case(event));
        }
    }

    /// The expectations that have broken since the last call, in words.
    pub fn take_breaches(&mut self) -> Vec<String> {
        let Some(Evaluation { judge, told, .. }) = &mut self.experiment.evaluation else { return Vec::new() };
        let fresh: Vec<_> = judge.broken().filter(|(index, _)| !told.contains(index)).collect();
        told.extend(fresh.iter().map(|&(index, _)| index));
        fresh.into_iter().map(|(_, text)| text.to_owned()).collect()
    }

    /// Adds the verdicts and the measures to the summary of a run that has drained.
    pub(super) fn finish_evaluation(&mut self, summary: &mut Summary) {
        let (Some(evaluation), Some(Start { time: start, .. })) =
            (&mut self.experiment.evaluation, self.start)
        else {
            return;
        };
        let net = &self.layout.plan.source;
        let deadline = self.rules.duration.map(|duration| start + duration);
        let is_out_of_time =
            deadline.zip(evaluation.stopped_at).is_some_and(|(deadline, stop)| stop >= deadline);
        // Any other end follows from the last firing, and the time that it takes to notice does not count.
        let is_cut_off = is_out_of_time || self.stop_reason == Outcome::Interrupted;
        let cut_off_at = if is_cut_off { evaluation.stopped_at } else { None };
        // A net that is dead before its time is up has not kept firing, unless its cases are all over.
        let is_dead = self.stop_reason == Outcome::Blocked
            || self.stop_reason == Outcome::Quiescent && self.cases.is_none();
        let ending = Ending {
            time: if is_dead { deadline } else { cut_off_at },
            is_dead,
            is_blocked: self.stop_reason == Outcome::Blocked,
        };
        evaluation.judge.check_resting_marking(net, "at the end");
        summary.expectations = evaluation.judge.finish(net, ending);
        let faults = evaluation.judge.faults();
        summary.measures =
            evaluation.meter.as_mut().map(|meter| Arc::new(meter.finish(&self.layout, cut_off_at, faults)));
    }
}
