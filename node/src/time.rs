//! The two kinds of time. Timers run on [`WallTime`], and the order of events comes from [`Clock`].

use std::ops::{Add, Sub};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A hybrid logical clock, in nanoseconds since 1970. It never falls, and it passes every clock heard of.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Clock(pub u64);

impl Clock {
    /// The year 2262. A later clock from a peer is refused, so that a clock always has room to rise.
    pub const LAST: Self = Self(i64::MAX as u64);

    /// The clock of an event at the time `now`, which must come after this one.
    pub fn tick(self, now: WallTime) -> Self {
        self.next().max(Self(now.0))
    }

    /// The least later clock.
    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    /// The latest wall time that the event's node had heard of.
    pub fn wall_time(self) -> WallTime {
        WallTime(self.0)
    }
}

/// A reading of a member's own clock, in nanoseconds since 1970. Arithmetic on it saturates.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct WallTime(u64);

impl WallTime {
    /// Earlier than any reading, so whatever is due then is due at once.
    pub const MIN: Self = Self(0);
    /// Later than any reading.
    pub const MAX: Self = Self(u64::MAX);

    /// The time that many nanoseconds after 1970 began.
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// Nanoseconds since 1970.
    pub fn as_nanos(self) -> u64 {
        self.0
    }

    /// How long after `earlier` this is, or zero if it is before.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

fn nanos(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)
}

impl Add<Duration> for WallTime {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(nanos(duration)))
    }
}

impl Sub<Duration> for WallTime {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(nanos(duration)))
    }
}

/// The first of the times that are present.
pub fn earliest(times: impl IntoIterator<Item = Option<WallTime>>) -> Option<WallTime> {
    times.into_iter().flatten().min()
}
