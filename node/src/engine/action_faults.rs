//! The attempts that a fault experiment makes fail or hang. None of this is durable.

use super::Engine;
use crate::spec::Work;
use crate::wire::{ActionEffect, ActionFault};
use crate::{Serial, WallTime, earliest};

#[derive(Debug)]
struct HungAttempt {
    serial: Serial,
    /// When the action's `timeout` fails it.
    deadline: Option<WallTime>,
    /// The last of the faults that hang it ends then.
    until: WallTime,
}

#[derive(Debug, Default)]
pub(super) struct ActionFaults {
    /// Each with its end.
    faults: Vec<(ActionFault, WallTime)>,
    hung: Vec<HungAttempt>,
}

impl ActionFaults {
    fn on<'a>(&'a self, label: &'a str, now: WallTime) -> impl Iterator<Item = &'a (ActionFault, WallTime)> {
        self.faults
            .iter()
            .filter(move |(fault, end)| now < *end && fault.labels.iter().any(|one| one == label))
    }

    pub fn next_due(&self) -> Option<WallTime> {
        earliest(self.hung.iter().flat_map(|attempt| [attempt.deadline, Some(attempt.until)]))
    }
}

impl Engine {
    /// Replaces the faults. Attempts that no fault hangs any longer go on.
    pub fn handle_action_faults(&mut self, faults: Vec<ActionFault>, now: WallTime) {
        let with_end = |fault: ActionFault| {
            let end = now + fault.remaining;
            (fault, end)
        };
        self.action_faults.faults = faults.into_iter().map(with_end).collect();
        for mut attempt in std::mem::take(&mut self.action_faults.hung) {
            let faults = self.action_faults.on(self.label_of_held(attempt.serial), now);
            let ends = faults.filter(|(fault, _)| fault.effect == ActionEffect::Hang).map(|&(_, end)| end);
            attempt.until = attempt.until.min(ends.max().unwrap_or(now));
            self.action_faults.hung.push(attempt);
        }
    }

    fn label_of_held(&self, serial: Serial) -> &str {
        let transition =
            self.state.held.get(&serial).map(|held| self.spec.program.transition(held.transition));
        transition.map(|transition| transition.name()).unwrap_or_default()
    }

    /// Whether a fault may strike an attempt at this action now.
    pub(super) fn is_threatened(&self, serial: Serial, now: WallTime) -> bool {
        !self.action_faults.faults.is_empty()
            && self.action_faults.on(self.label_of_held(serial), now).next().is_some()
    }

    /// For an attempt that has been put under way. Its work begins, unless a fault strikes it.
    pub(super) fn begin_attempt(&mut self, serial: Serial) {
        if !self.is_threatened(serial, self.now) {
            return self.begin_work(serial);
        }
        let label = self.label_of_held(serial).to_owned();
        let strike = self.action_faults.on(&label, self.now).find(|(fault, _)| self.rng.f64() < fault.rate);
        match strike.map(|(fault, end)| (fault.effect, *end)) {
            None => self.begin_work(serial),
            Some((ActionEffect::Fail, _)) => self.fail_by_fault(serial, "an injected fault made it fail"),
            Some((ActionEffect::Hang, until)) => {
                let action = self.bindings.action(self.state.held[&serial].transition);
                let deadline = action.and_then(|action| action.timeout).map(|timeout| self.now + timeout);
                self.action_faults.hung.push(HungAttempt { serial, deadline, until });
            }
        }
    }

    /// Ends the hangs that are over, by the action's timeout or by the fault's end.
    pub(super) fn end_hangs(&mut self) {
        if self.action_faults.hung.is_empty() {
            return;
        }
        for attempt in std::mem::take(&mut self.action_faults.hung) {
            if !self.state.held.contains_key(&attempt.serial) {
                // Its case was cancelled.
                continue;
            }
            if attempt.deadline.is_some_and(|deadline| deadline <= self.now.min(attempt.until)) {
                self.fail_by_fault(attempt.serial, "an injected fault made it hang until its timeout");
            } else if attempt.until <= self.now {
                self.begin_work(attempt.serial);
            } else {
                self.action_faults.hung.push(attempt);
            }
        }
    }

    fn fail_by_fault(&mut self, serial: Serial, error: &str) {
        self.handle_result(serial, Err(error.to_owned().into()), self.now);
    }

    /// The engine times a delay itself, and the shell does all other work.
    fn begin_work(&mut self, serial: Serial) {
        let transition = self.state.held[&serial].transition;
        if let Some(&Work::Delay(delay)) = self.bindings.work(transition) {
            self.schedule.end_attempt(serial);
            self.controls.end_work(transition);
            self.schedule.end_at(serial, self.now + delay);
        } else {
            self.outputs.jobs.start.push(self.job(serial));
        }
    }
}
