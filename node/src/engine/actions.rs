//! The life of an action that takes time: its start, its attempts, and its end.
//!
//! All that a restart must keep is in its [`HeldAction`]. The [`Schedule`] is derived from those.

use std::time::Duration;

use super::Engine;
use super::cases::CaseFiring;
use super::schedule::Schedule;
use crate::case::{CaseId, Data, MOST_DATA_BYTES};
use crate::events::Step;
use crate::program::LocalTransition;
use crate::spec::{LONGEST_BACKOFF, Work};
use crate::state::{HeldAction, KeySource, Phase};
use crate::{Failure, Job, JobCase, Retry, Serial, WallTime};

const KEPT_ERROR_CHARS: usize = 400;

pub(super) fn shorten(error: &str) -> String {
    error.chars().take(KEPT_ERROR_CHARS).collect()
}

impl Engine {
    /// The label of a held action whose work the configuration no longer has.
    pub fn dropped_work(&self) -> Option<&str> {
        self.state.labels_with_held_work(&self.spec.program).find(|label| {
            !self.spec.actions.has_work(label) && !self.skipped_labels.iter().any(|skipped| skipped == label)
        })
    }

    /// Takes up the actions that the journal holds. It waits until now, when the time is known to be right.
    pub(super) fn resume_actions(&mut self) {
        self.schedule = Schedule::default();
        let serials: Vec<Serial> = self.state.held.keys().copied().collect();
        for serial in serials {
            let Some(held) = self.state.held.get_mut(&serial) else { continue };
            let transition = self.spec.program.transition(held.transition);
            let label = transition.label();
            let is_skipped = self.skipped_labels.iter().any(|skipped| transition.has_label(skipped));
            self.inhibitors.hold(transition);
            if is_skipped || matches!(self.bindings.work(held.transition), None | Some(Work::Delay(_))) {
                held.phase = Phase::Working;
            }
            if self.controls.is_held_by(held) {
                self.controls.hold(held.transition);
            }
            if is_skipped {
                tracing::warn!(label, "a held action counts as fired without its work, as asked");
                self.schedule.end_at(serial, self.now);
            } else {
                self.schedule_action(serial, self.now);
            }
        }
    }

    fn schedule_action(&mut self, serial: Serial, now: WallTime) {
        let held = &self.state.held[&serial];
        // A start under a wrong clock must not put the end off for good.
        let since = held.since.min(now);
        match (self.bindings.work(held.transition), held.phase) {
            (None, _) => self.schedule.end_at(serial, now),
            (Some(&Work::Delay(delay)), Phase::Working) if !self.is_threatened(serial, now) => {
                self.schedule.end_at(serial, since + delay);
            }
            (Some(_), Phase::Working) => self.schedule.enqueue(held.transition, serial),
            (Some(_), Phase::BackingOff(wait)) => self.schedule.retry_at(serial, since + wait),
            (Some(_), Phase::GivenUp) if self.bindings.failure_branch(held.transition).is_some() => {
                self.schedule.end_at(serial, now);
            }
            (Some(_), Phase::GivenUp) => {}
        }
    }

    /// Starts the work of a transition whose tokens are taken.
    pub(super) fn start_action(&mut self, transition: LocalTransition, firing: Option<CaseFiring>) {
        let serial = self.state.next_serial;
        self.state.next_serial = serial.next();
        Step::Start(transition).write(&mut self.record.steps);
        self.controls.hold(transition);
        self.inhibitors.hold(self.spec.program.transition(transition));
        let label = self.spec.program.transition(transition).label();
        let held = HeldAction {
            transition,
            started: self.record.clock,
            key: KeySource::Life(self.epoch.nonce),
            has_own_work: label.is_some_and(|label| self.spec.actions.has_work(label)),
            phase: Phase::Working,
            since: self.now,
            failures: 0,
            failures_in_a_row: 0,
            error: None,
            case: firing.as_ref().map(|firing| (firing.id, firing.data.clone())),
        };
        self.state.held.insert(serial, held);
        self.changed_actions.push(serial);
        self.schedule_action(serial, self.now);
        if let Some(mut firing) = firing {
            firing.case.held.push(serial);
            self.check_in(firing);
        }
    }

    /// Ends up to `most` actions that are done or given up, and returns how many.
    pub(super) fn finish_actions(&mut self, most: usize) -> usize {
        let mut finished = 0;
        while finished < most
            && self.has_room_for_data()
            && let Some((serial, patch)) = self.schedule.pop_ended(self.now)
        {
            finished += 1;
            let Some(held) = self.release(serial) else { continue };
            let HeldAction { transition, started, .. } = held;
            let branch =
                if held.phase == Phase::GivenUp { self.bindings.failure_branch(transition) } else { None };
            let patch = match branch {
                Some(_) => Some(Data::with_text("error", held.error.as_deref().unwrap_or_default())),
                None => patch,
            };
            let firing =
                held.case.and_then(|(case, data)| self.resume_firing(case, serial, data, patch.as_ref()));
            if let Some(branch) = branch {
                // The branch has the same inputs, so the tokens stay taken.
                Step::Abort(transition).write(&mut self.record.steps);
                self.go_on(branch, firing);
            } else {
                self.post(transition, Step::Finish { transition, serial, started }, firing);
            }
        }
        finished
    }

    /// Forgets a held action, and frees its control places.
    fn release(&mut self, serial: Serial) -> Option<HeldAction> {
        let held = self.state.held.remove(&serial)?;
        self.inhibitors.release(self.spec.program.transition(held.transition));
        if self.controls.is_held_by(&held) {
            self.controls.release(held.transition, |waiting| self.game.unpark(waiting));
        }
        self.changed_actions.push(serial);
        Some(held)
    }

    /// Ends an action without a firing, and puts its plain tokens back.
    pub(super) fn abort_action(&mut self, serial: Serial) -> Option<HeldAction> {
        let held = self.release(serial)?;
        if self.schedule.remove(held.transition, serial) {
            self.controls.end_work(held.transition);
            self.outputs.jobs.abort.push(serial);
        }
        Step::Abort(held.transition).write(&mut self.record.steps);
        self.state.begun -= 1;
        for &(place, weight) in &self.spec.program.transition(held.transition).pre {
            self.game.receive(place, weight);
            self.timers.note_change(place);
        }
        Some(held)
    }

    /// Makes a job of each attempt that is due, as far as `concurrency` allows.
    pub(super) fn launch_attempts(&mut self) {
        self.end_hangs();
        while !self.state.gate.stopping
            && let Some(serial) = self.schedule.pop_retry(self.now)
        {
            let Some(held) = self.state.held.get_mut(&serial) else { continue };
            if !self.controls.is_held_by(held) {
                self.controls.hold(held.transition);
            }
            held.phase = Phase::Working;
            self.schedule.enqueue(held.transition, serial);
        }
        for serial in self.schedule.launch(|transition| self.controls.try_start_work(transition)) {
            self.begin_attempt(serial);
        }
    }

    pub(super) fn job(&self, serial: Serial) -> Job {
        let held = &self.state.held[&serial];
        let key = self.state.key_of(serial);
        let case = held.case.as_ref().and_then(|(id, data)| {
            Some(JobCase { key: self.state.cases.open.get(id)?.key.clone(), data: data.clone() })
        });
        Job { serial, transition: held.transition, key, attempt: held.failures.saturating_add(1), case }
    }

    pub fn handle_result(&mut self, serial: Serial, result: Result<Option<Data>, Failure>, now: WallTime) {
        if !self.schedule.end_attempt(serial) {
            return;
        }
        let held = &self.state.held[&serial];
        self.controls.end_work(held.transition);
        match result.and_then(|patch| check_size(held, patch)) {
            Ok(patch) => self.schedule.end_with(serial, patch),
            Err(failure) => self.fail_attempt(serial, &failure, now),
        }
    }

    fn fail_attempt(&mut self, serial: Serial, failure: &Failure, now: WallTime) {
        let Some(held) = self.state.held.get_mut(&serial) else { return };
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
        held.error = Some(shorten(&failure.error));
        if !self.controls.is_held_by(held) {
            self.controls.release(held.transition, |waiting| self.game.unpark(waiting));
        }
        self.note_new_phase(serial, now);
    }

    fn note_new_phase(&mut self, serial: Serial, now: WallTime) {
        self.changed_actions.push(serial);
        self.schedule_action(serial, now);
        if let Some(&(case, _)) = self.state.held[&serial].case.as_ref() {
            self.cases.to_review.push(case);
        }
    }

    /// Gives a fresh set of retries to the given-up actions with this label and case, and asks guards that
    /// had an error again. An absent label or case stands for all.
    pub fn handle_retry(&mut self, label: Option<&str>, case: Option<CaseId>, now: WallTime) {
        let mut revived = Vec::new();
        for (&serial, held) in &mut self.state.held {
            let is_meant = label
                .is_none_or(|label| self.spec.program.transition(held.transition).has_label(label))
                && (case.is_none() || case == held.case.as_ref().map(|&(id, _)| id));
            if is_meant
                && held.phase == Phase::GivenUp
                && self.bindings.failure_branch(held.transition).is_none()
            {
                held.phase = Phase::BackingOff(Duration::ZERO);
                held.failures_in_a_row = 0;
                revived.push(serial);
            }
        }
        for serial in revived {
            self.note_new_phase(serial, now);
        }
        self.retry_guards(label, case);
    }
}

/// A result that would make its case's data too large fails that case alone.
fn check_size(held: &HeldAction, patch: Option<Data>) -> Result<Option<Data>, Failure> {
    if let (Some((_, data)), Some(patch)) = (&held.case, &patch)
        && data.as_json().len() + patch.as_json().len() > MOST_DATA_BYTES
        && let Err(error) = data.overlay(patch, 0).check_size()
    {
        return Err(Failure { error: format!("with the result, {error}"), retry: Retry::Never });
    }
    Ok(patch)
}
