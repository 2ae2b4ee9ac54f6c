//! The real time.

use std::future::Future;
use std::pin::{Pin, pin};
use std::task::Context;
use std::time::{Duration, SystemTime};

use tokio::time::{Instant, Sleep};

use super::alarm::PreciseAlarm;
use crate::WallTime;

/// What the system clock says. Unlike a [`RealClock`], it needs no runtime.
pub fn system_time() -> WallTime {
    WallTime::MIN + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// The wall clock as it was at the start, advanced by the monotonic one, so that timers never jump.
pub struct RealClock {
    started: Instant,
    started_at: WallTime,
    alarm: Pin<Box<Sleep>>,
    alarm_set_for: Option<WallTime>,
    /// Takes the place of `alarm`, which rounds up to a millisecond.
    precise_alarm: Option<PreciseAlarm>,
}

impl RealClock {
    /// Reads the system clock, for the only time.
    pub fn start() -> Self {
        let started_at = system_time();
        let alarm = Box::pin(tokio::time::sleep(Duration::ZERO));
        Self { started: Instant::now(), started_at, alarm, alarm_set_for: None, precise_alarm: None }
    }

    /// Like [`Self::start`], for a clock that wakes its task within a small part of a millisecond.
    pub(super) fn start_precise() -> std::io::Result<Self> {
        Ok(Self { precise_alarm: Some(PreciseAlarm::start()?), ..Self::start() })
    }

    /// The time now.
    pub fn now(&self) -> WallTime {
        self.started_at + self.started.elapsed()
    }

    /// Whether `due` has come. If not, the task is woken when it does. Only one task may ask.
    pub fn poll_due(&mut self, due: Option<WallTime>, cx: &mut Context<'_>) -> bool {
        let Some(due) = due else { return false };
        if let Some(alarm) = &self.precise_alarm {
            return alarm.poll_due(self.started.into_std() + due.since(self.started_at), cx);
        }
        if self.alarm_set_for.replace(due) == Some(due) {
            return self.alarm.is_elapsed();
        }
        self.alarm.as_mut().reset(self.started + due.since(self.started_at));
        // Outside tokio's budget, since a poll that is turned away would leave no waker behind.
        pin!(tokio::task::unconstrained(self.alarm.as_mut())).poll(cx).is_ready()
    }
}
