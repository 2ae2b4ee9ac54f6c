//! When each running action is due, and how its attempts have gone. None of this is durable: after a
//! restart, every running action simply runs again.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::time::Duration;

use crate::program::LocalTransition;
use crate::spec::{Action, Work};
use crate::wire::Trouble;
use crate::{Clock, Failure, Job, Retry, after};

const LONGEST_BACKOFF: Duration = Duration::from_secs(300);
const REPORTED_TROUBLES: usize = 256;
const REPORTED_ERROR_CHARS: usize = 400;

#[derive(Debug)]
struct Record {
    transition: LocalTransition,
    attempts: u32,
    retries_left: u32,
    backoff: Duration,
    error: Option<String>,
    given_up: bool,
}

type Timers = BinaryHeap<Reverse<(Clock, u64)>>;

#[derive(Debug, Default)]
pub(super) struct Attempts {
    records: BTreeMap<u64, Record>,
    /// Actions that will be done at a known time.
    endings: Timers,
    retries: Timers,
    /// Jobs that are queued or under way.
    working: usize,
    pub jobs: Vec<Job>,
}

fn pop_due(timers: &mut Timers, now: Clock) -> Option<u64> {
    timers.peek().filter(|Reverse((due, _))| *due <= now)?;
    timers.pop().map(|Reverse((_, serial))| serial)
}

impl Attempts {
    pub fn begin(&mut self, serial: u64, transition: LocalTransition, action: &Action, now: Clock) {
        match &action.work {
            Some(Work::Delay(delay)) => self.endings.push(Reverse((after(now, *delay), serial))),
            None => self.endings.push(Reverse((now, serial))),
            Some(_) => {
                let (retries_left, backoff) = (action.retries, action.backoff);
                let record =
                    Record { transition, attempts: 0, retries_left, backoff, error: None, given_up: false };
                self.records.insert(serial, record);
                self.queue(serial);
            }
        }
    }

    fn queue(&mut self, serial: u64) {
        if let Some(record) = self.records.get_mut(&serial) {
            record.attempts = record.attempts.saturating_add(1);
            self.jobs.push(Job {
                serial,
                transition: record.transition,
                key: String::new(),
                attempt: record.attempts,
            });
            self.working += 1;
        }
    }

    pub fn handle_result(&mut self, serial: u64, result: Result<(), Failure>, now: Clock) {
        let Some(record) = self.records.get_mut(&serial) else { return };
        self.working -= 1;
        let Err(Failure { error, retry }) = result else {
            self.records.remove(&serial);
            return self.endings.push(Reverse((now, serial)));
        };
        record.error = Some(error.chars().take(REPORTED_ERROR_CHARS).collect());
        record.given_up = record.retries_left == 0 || retry == Retry::Never;
        if !record.given_up {
            record.retries_left -= 1;
            let wait =
                if let Retry::NotBefore(wait) = retry { wait.max(record.backoff) } else { record.backoff };
            self.retries.push(Reverse((after(now, wait), serial)));
            record.backoff = record.backoff.saturating_mul(2).min(LONGEST_BACKOFF.max(record.backoff));
        }
    }

    /// Gives a fresh set of retries to each given-up action for which `action_of` returns its action.
    pub fn revive(&mut self, now: Clock, action_of: impl Fn(LocalTransition) -> Option<Action>) {
        for (&serial, record) in self.records.iter_mut().filter(|(_, record)| record.given_up) {
            if let Some(action) = action_of(record.transition) {
                (record.retries_left, record.backoff, record.given_up) =
                    (action.retries, action.backoff, false);
                self.retries.push(Reverse((now, serial)));
            }
        }
    }

    pub fn queue_due_retries(&mut self, now: Clock) {
        while let Some(serial) = pop_due(&mut self.retries, now) {
            self.queue(serial);
        }
    }

    pub fn pop_ended(&mut self, now: Clock) -> Option<u64> {
        pop_due(&mut self.endings, now)
    }

    /// A stop does not wait for retries.
    pub fn next_due(&self, stopping: bool) -> Option<Clock> {
        let timers = [self.endings.peek(), self.retries.peek().filter(|_| !stopping)];
        timers.into_iter().flatten().map(|Reverse((due, _))| *due).min()
    }

    pub fn is_working(&self) -> bool {
        self.working > 0
    }

    pub fn troubles(&self) -> Vec<Trouble> {
        let trouble = |record: &Record| {
            let Record { transition, attempts, given_up, .. } = *record;
            Some(Trouble { transition, attempts, given_up, error: record.error.clone()? })
        };
        self.records.values().filter_map(trouble).take(REPORTED_TROUBLES).collect()
    }
}
