//! When to tell the coordinator what. Reports are gathered for a moment, to keep them off the token path.

use std::time::Duration;

use crate::backlog::Backlog;
use crate::events::Batch;
use crate::spec::Tuning;
use crate::wire::{Report, Status};
use crate::{Clock, WallTime};

/// How many full reports may go unacknowledged. By withholding acknowledgements, the coordinator
/// bounds its own spool.
const WINDOW_REPORTS: u64 = 8;
/// A coordinator is slow rather than away while its next acknowledgement is within the node's patience, which
/// follows the latest intervals between these bounds.
const LEAST_PATIENCE: Duration = Duration::from_millis(100);
const MOST_PATIENCE: Duration = Duration::from_secs(1);

/// The state of one connection to the coordinator.
#[derive(Debug, Default)]
pub(crate) struct Reporter {
    pub greeted: bool,
    pub gate_version: u64,
    /// The offset of the next event to send, once the coordinator has said.
    next: Option<u64>,
    due: Option<WallTime>,
    last_ack: Option<WallTime>,
    /// The longest of the latest intervals between acknowledgements, leaving out outages and idle times.
    slow_interval: Duration,
    /// How much of the backlog is left from an outage, and so is no reason to hold firing.
    arrears: u64,
}

impl Reporter {
    /// If the coordinator asks for less than is kept, it learns of the gap from the report's offset.
    pub fn welcome(&mut self, offset: u64, backlog: &Backlog) {
        self.next = Some(offset.clamp(backlog.start().min(backlog.end()), backlog.end()));
        self.hurry();
    }

    pub fn hurry(&mut self) {
        self.due = Some(WallTime::MIN);
    }

    pub fn note_change(&mut self, now: WallTime, tuning: &Tuning) {
        self.due.get_or_insert_with(|| now + tuning.report_delay);
    }

    /// `backlog` is absent while no events may be sent.
    pub fn next_due(&self, backlog: Option<&Backlog>, tuning: &Tuning) -> Option<WallTime> {
        let next = self.next?;
        let is_urgent = |backlog: &Backlog| {
            backlog.end().saturating_sub(next) >= tuning.report_bytes && window_is_open(next, backlog, tuning)
        };
        if backlog.is_some_and(is_urgent) { Some(WallTime::MIN) } else { self.due }
    }

    /// `durable` is the journal's clock, if this life has written to it.
    pub fn report(
        &mut self,
        backlog: &Backlog,
        durable: Option<Clock>,
        status: Status,
        tuning: &Tuning,
    ) -> Report {
        let offset = self.next.unwrap_or_default().max(backlog.start());
        let unsent = backlog.from(offset);
        let mut rest = unsent;
        let mut last_clock = None;
        if durable.is_some() && window_is_open(offset, backlog, tuning) {
            while ((unsent.len() - rest.len()) as u64) < tuning.report_bytes * 2
                && let Some(batch) = Batch::read(&mut rest)
            {
                last_clock = Some(batch.last_clock());
            }
        }
        let events = unsent[..unsent.len() - rest.len()].to_vec();
        self.next = Some(offset + events.len() as u64);
        // With the window shut, it is the next acknowledgement that makes a report due.
        self.due = (!rest.is_empty() && !events.is_empty()).then_some(WallTime::MIN);
        Report { offset, events, watermark: if rest.is_empty() { durable } else { last_clock }, status }
    }

    /// `backlog` has just released `bytes`.
    pub fn note_ack(&mut self, bytes: u64, backlog: &Backlog, now: WallTime) {
        let interval = self.last_ack.replace(now).map_or(Duration::MAX, |last| now.since(last));
        let was_away = interval > self.patience();
        if interval < MOST_PATIENCE {
            self.slow_interval = interval.max(self.slow_interval * 7 / 8);
        }
        // Half of what the coordinator takes goes to the arrears, so firing slows down and does not stop.
        let arrears = if was_away { u64::MAX } else { self.arrears.saturating_sub(bytes / 2) };
        self.arrears = arrears.min(backlog.held_bytes());
    }

    fn patience(&self) -> Duration {
        (self.slow_interval * 3).clamp(LEAST_PATIENCE, MOST_PATIENCE)
    }

    /// Until when firing waits for the next acknowledgement. Running far ahead of a coordinator that is
    /// merely slower would gain nothing, and cost memory and a long drain.
    pub fn holds_firing_until(&self, backlog: &Backlog, tuning: &Tuning) -> WallTime {
        let is_ahead = backlog.held_bytes() > self.arrears + tuning.report_bytes * WINDOW_REPORTS;
        match self.last_ack {
            Some(time) if is_ahead => time + self.patience(),
            _ => WallTime::MIN,
        }
    }

    pub fn has_unsent(&self, backlog: &Backlog) -> bool {
        self.next.is_some_and(|next| next < backlog.end())
    }
}

fn window_is_open(next: u64, backlog: &Backlog, tuning: &Tuning) -> bool {
    next.saturating_sub(backlog.start()) < tuning.report_bytes * WINDOW_REPORTS
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How long firing waits after acknowledgements at these times, while the backlog doubles between them.
    fn wait_after(acks_ms: &[u64]) -> Duration {
        let tuning = Tuning { report_bytes: 1, ..Tuning::default() };
        let mut reporter = Reporter::default();
        let mut backlog = Backlog::starting_at(0);
        let mut now = WallTime::MIN;
        for &time in acks_ms {
            now = WallTime::MIN + Duration::from_millis(time);
            backlog.extend(&vec![0; 100 + backlog.held_bytes() as usize]);
            reporter.note_ack(0, &backlog, now);
        }
        reporter.holds_firing_until(&backlog, &tuning).since(now)
    }

    #[test]
    fn a_steadily_slow_coordinator_is_waited_for_and_one_that_was_away_is_not() {
        assert_eq!(wait_after(&[0, 10, 20]), LEAST_PATIENCE);
        assert_eq!(wait_after(&[0, 200, 400]), Duration::from_millis(600));
        assert_eq!(wait_after(&[0, 10, 60_000]), Duration::ZERO);
        assert_eq!(wait_after(&[0, 10, 60_000, 60_010]), LEAST_PATIENCE);
    }
}
