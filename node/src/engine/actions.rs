//! The life of an action that takes time: its start, its attempts, and its end.
//!
//! All that a restart must keep is in its [`HeldAction`]. The [`Schedule`] is derived from those.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use super::Engine;
use crate::case::Data;
use crate::events::Step;
use crate::program::LocalTransition;
use crate::spec::{LONGEST_BACKOFF, Work};
use crate::state::{HeldAction, Phase};
use crate::{Failure, Job, Retry, Serial, WallTime, earliest};

const KEPT_ERROR_CHARS: usize = 400;

#[derive(Debug, Default)]
pub(super) struct Schedule {
    /// Actions that are done at a known time.
    endings: BTreeSet<(WallTime, Serial)>,
    retries: BTreeSet<(WallTime, Serial)>,
    /// Attempts that are due, and wait for others of their component to end.
    queued: BTreeMap<LocalTransition, VecDeque<Serial>>,
    under_way: BTreeSet<Serial>,
}

fn pop_due(timers: &mut BTreeSet<(WallTime, Serial)>, now: WallTime) -> Option<Serial> {
    if timers.first()?.0 > now {
        return None;
    }
    timers.pop_first().map(|(_, serial)| serial)
}

impl Schedule {
    /// A stop does not wait for retries.
    pub fn next_due(&self, stopping: bool) -> Option<WallTime> {
        if self.under_way.is_empty() && !self.queued.is_empty() {
            return Some(WallTime::MIN);
        }
        let retry = if stopping { None } else { self.retries.first() };
        earliest([self.endings.first(), retry].map(|timer| timer.map(|&(due, _)| due)))
    }

    pub fn is_working(&self) -> bool {
        !self.under_way.is_empty()
    }
}

impl Engine {
    /// The label of a held action whose work the configuration no longer has.
    pub fn dropped_work(&self) -> Option<&str> {
        self.state.labels_with_held_work(&self.spec.program).find(|label| {
            !self.spec.actions.has_work(label) && !self.skipped_labels.iter().any(|skipped| skipped == label)
        })
    }

    /// Takes up the actions that the journal holds. It waits until now, when the time is known to be right.
    pub(super) fn resume_actions(&mut self, now: WallTime) {
        self.schedule = Schedule::default();
        let held: Vec<_> = self.state.held.iter().map(|(&serial, held)| (serial, held.transition)).collect();
        for (serial, transition) in held {
            self.controls.hold(transition);
            let label = self.spec.program.transition(transition).label();
            if self.skipped_labels.iter().any(|skipped| Some(skipped.as_str()) == label) {
                tracing::warn!(label, "a held action counts as fired without its work, as asked");
                self.schedule.endings.insert((now, serial));
            } else {
                self.schedule_action(serial, now);
            }
        }
    }

    fn schedule_action(&mut self, serial: Serial, now: WallTime) {
        let held = &self.state.held[&serial];
        // A start under a wrong clock must not put the end off for good.
        let since = held.since.min(now);
        match (self.bindings.work(held.transition), held.phase) {
            (None, _) => _ = self.schedule.endings.insert((now, serial)),
            (Some(&Work::Delay(delay)), _) => _ = self.schedule.endings.insert((since + delay, serial)),
            (Some(_), Phase::Working) => {
                self.schedule.queued.entry(held.transition).or_default().push_back(serial);
            }
            (Some(_), Phase::BackingOff(wait)) => _ = self.schedule.retries.insert((since + wait, serial)),
            (Some(_), Phase::GivenUp) => {}
        }
    }

    /// Takes the transition's tokens, and starts its work.
    pub(super) fn start_action(&mut self, transition: LocalTransition, now: WallTime) {
        let serial = self.state.next_serial;
        self.state.next_serial = serial.next();
        Step::Start(transition).write(&mut self.record.steps);
        self.game.take(transition);
        self.controls.hold(transition);
        let label = self.spec.program.transition(transition).label();
        let held = HeldAction {
            transition,
            started: self.record.clock,
            life: Some(self.epoch.nonce),
            has_own_work: label.is_some_and(|label| self.spec.actions.has_work(label)),
            phase: Phase::Working,
            since: now,
            failures: 0,
            failures_in_a_row: 0,
            error: None,
        };
        self.state.held.insert(serial, held);
        self.changed_actions.push(serial);
        self.schedule_action(serial, now);
    }

    /// Ends up to `most` actions that are done, and returns how many.
    pub(super) fn finish_actions(&mut self, most: usize, now: WallTime) -> usize {
        let mut finished = 0;
        while finished < most
            && let Some(serial) = pop_due(&mut self.schedule.endings, now)
        {
            let Some(HeldAction { transition, started, .. }) = self.state.held.remove(&serial) else {
                continue;
            };
            Step::Finish { transition, serial, started }.write(&mut self.record.steps);
            self.game.post(transition);
            self.controls.release(transition, |waiting| self.game.unpark(waiting));
            self.changed_actions.push(serial);
            finished += 1;
        }
        finished
    }

    /// Makes a job of each attempt that is due, as far as `concurrency` allows.
    pub(super) fn launch_attempts(&mut self, now: WallTime) {
        while !self.state.gate.stopping
            && let Some(serial) = pop_due(&mut self.schedule.retries, now)
        {
            if let Some(held) = self.state.held.get(&serial) {
                self.schedule.queued.entry(held.transition).or_default().push_back(serial);
            }
        }
        if self.schedule.queued.is_empty() {
            return;
        }
        let mut queued = std::mem::take(&mut self.schedule.queued);
        for (&transition, serials) in &mut queued {
            while let Some(&serial) = serials.front()
                && self.controls.try_start_work(transition)
            {
                serials.pop_front();
                self.schedule.under_way.insert(serial);
                self.outputs.jobs.start.push(self.job(serial));
            }
        }
        queued.retain(|_, serials| !serials.is_empty());
        self.schedule.queued = queued;
    }

    fn job(&self, serial: Serial) -> Job {
        let held = &self.state.held[&serial];
        let run = &self.state.identity.run;
        let key = match held.life {
            Some(life) => format!("{run}-{}-{life:016x}-{}", self.spec.id.0, serial.0),
            None => format!("{run}-{}-{}", self.spec.id.0, serial.0),
        };
        Job { serial, transition: held.transition, key, attempt: held.failures.saturating_add(1), case: None }
    }

    pub fn handle_result(&mut self, serial: Serial, result: Result<Option<Data>, Failure>, now: WallTime) {
        if !self.schedule.under_way.remove(&serial) {
            return;
        }
        let Some(held) = self.state.held.get_mut(&serial) else { return };
        self.controls.end_work(held.transition);
        let Err(failure) = result else {
            self.schedule.endings.insert((WallTime::MIN, serial));
            return;
        };
        let Some(action) = self.bindings.action(held.transition) else { return };
        let doubled = action.backoff.saturating_mul(2_u32.saturating_pow(held.failures_in_a_row));
        let backoff = doubled.min(LONGEST_BACKOFF.max(action.backoff));
        held.phase = match failure.retry {
            _ if held.failures_in_a_row >= action.retries => Phase::GivenUp,
            Retry::Never => Phase::GivenUp,
            Retry::AfterBackoff => Phase::BackingOff(backoff),
            Retry::NotBefore(wait) => Phase::BackingOff(wait.max(backoff)),
        };
        held.since = now;
        held.failures = held.failures.saturating_add(1);
        held.failures_in_a_row = held.failures_in_a_row.saturating_add(1);
        held.error = Some(failure.error.chars().take(KEPT_ERROR_CHARS).collect());
        self.changed_actions.push(serial);
        self.schedule_action(serial, now);
    }

    /// Gives a fresh set of retries to the given-up actions with this label, or to all.
    pub fn handle_retry(&mut self, label: Option<&str>, now: WallTime) {
        let mut revived = Vec::new();
        for (&serial, held) in &mut self.state.held {
            let is_meant = label.is_none() || label == self.spec.program.transition(held.transition).label();
            if is_meant && held.phase == Phase::GivenUp {
                held.phase = Phase::BackingOff(Duration::ZERO);
                held.failures_in_a_row = 0;
                revived.push(serial);
            }
        }
        for serial in revived {
            self.changed_actions.push(serial);
            self.schedule_action(serial, now);
        }
    }
}
