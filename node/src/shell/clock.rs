//! The real time.

use std::future::Future;
use std::pin::{Pin, pin};
use std::task::Context;
use std::time::{Duration, SystemTime};

use tokio::time::{Instant, Sleep};

use crate::{Clock, after};

/// The wall clock as it was at the start, advanced by the monotonic one, so that timers never jump.
pub struct RealClock {
    origin: (Instant, Clock),
    alarm: Pin<Box<Sleep>>,
    alarm_set_for: Option<Clock>,
}

impl RealClock {
    pub fn start() -> Self {
        let wall = after(0, SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
        let alarm = Box::pin(tokio::time::sleep(Duration::ZERO));
        Self { origin: (Instant::now(), wall), alarm, alarm_set_for: None }
    }

    pub fn now(&self) -> Clock {
        after(self.origin.1, self.origin.0.elapsed())
    }

    /// Whether `due` has come. If not, the task is woken when it does. Only one task may ask.
    pub fn poll_due(&mut self, due: Option<Clock>, cx: &mut Context<'_>) -> bool {
        let Some(due) = due else { return false };
        if self.alarm_set_for.replace(due) == Some(due) {
            return self.alarm.is_elapsed();
        }
        self.alarm.as_mut().reset(self.origin.0 + Duration::from_nanos(due.saturating_sub(self.origin.1)));
        // Outside tokio's budget, since a poll that is turned away would leave no waker behind.
        pin!(tokio::task::unconstrained(self.alarm.as_mut())).poll(cx).is_ready()
    }
}
