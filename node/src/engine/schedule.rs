//! When each held action is next due. Nothing here is durable.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::case::Data;
use crate::program::LocalTransition;
use crate::{Serial, WallTime, earliest};

/// Serial numbers by time. Each is there at most once.
#[derive(Debug, Default)]
struct TimerQueue {
    by_time: BTreeSet<(WallTime, Serial)>,
    times: BTreeMap<Serial, WallTime>,
}

impl TimerQueue {
    fn insert(&mut self, serial: Serial, due: WallTime) {
        self.remove(serial);
        self.times.insert(serial, due);
        self.by_time.insert((due, serial));
    }

    fn remove(&mut self, serial: Serial) {
        if let Some(due) = self.times.remove(&serial) {
            self.by_time.remove(&(due, serial));
        }
    }

    fn next_due(&self) -> Option<WallTime> {
        self.by_time.first().map(|&(due, _)| due)
    }

    fn pop_due(&mut self, now: WallTime) -> Option<Serial> {
        let &(_, serial) = self.by_time.first().filter(|&&(due, _)| due <= now)?;
        self.remove(serial);
        Some(serial)
    }
}

#[derive(Debug, Default)]
pub(super) struct Schedule {
    /// Attempts that have succeeded, with the fields that they set.
    results: VecDeque<(Serial, Option<Data>)>,
    /// Actions that end at a known time, with no result.
    endings: TimerQueue,
    retries: TimerQueue,
    /// Attempts that are due, and wait for others to end.
    queued: BTreeMap<LocalTransition, VecDeque<Serial>>,
    under_way: BTreeSet<Serial>,
}

impl Schedule {
    pub fn end_with(&mut self, serial: Serial, patch: Option<Data>) {
        self.results.push_back((serial, patch));
    }

    pub fn end_at(&mut self, serial: Serial, due: WallTime) {
        self.endings.insert(serial, due);
    }

    pub fn retry_at(&mut self, serial: Serial, due: WallTime) {
        self.retries.insert(serial, due);
    }

    pub fn enqueue(&mut self, transition: LocalTransition, serial: Serial) {
        self.queued.entry(transition).or_default().push_back(serial);
    }

    pub fn pop_ended(&mut self, now: WallTime) -> Option<(Serial, Option<Data>)> {
        self.results.pop_front().or_else(|| Some((self.endings.pop_due(now)?, None)))
    }

    pub fn pop_retry(&mut self, now: WallTime) -> Option<Serial> {
        self.retries.pop_due(now)
    }

    /// Puts queued attempts under way for as long as `may_start` lets their transitions, and returns them.
    pub fn launch(&mut self, mut may_start: impl FnMut(LocalTransition) -> bool) -> Vec<Serial> {
        let mut launched = Vec::new();
        self.queued.retain(|&transition, serials| {
            while !serials.is_empty() && may_start(transition) {
                launched.extend(serials.pop_front());
            }
            !serials.is_empty()
        });
        self.under_way.extend(&launched);
        launched
    }

    /// Says whether the attempt was under way.
    pub fn end_attempt(&mut self, serial: Serial) -> bool {
        self.under_way.remove(&serial)
    }

    /// Forgets an action, and says whether an attempt at it was under way.
    pub fn remove(&mut self, transition: LocalTransition, serial: Serial) -> bool {
        self.endings.remove(serial);
        self.retries.remove(serial);
        if let Some(serials) = self.queued.get_mut(&transition) {
            serials.retain(|&other| other != serial);
        }
        self.end_attempt(serial)
    }

    /// A stop does not wait for retries.
    pub fn next_due(&self, stopping: bool) -> Option<WallTime> {
        if !self.results.is_empty() || self.under_way.is_empty() && !self.queued.is_empty() {
            return Some(WallTime::MIN);
        }
        earliest([self.endings.next_due(), if stopping { None } else { self.retries.next_due() }])
    }

    pub fn is_working(&self) -> bool {
        !self.under_way.is_empty()
    }
}
