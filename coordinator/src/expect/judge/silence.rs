//! How long some transitions have not fired.

use std::time::Duration;

use lsga_node::WallTime;

#[derive(Debug, Default)]
pub(super) struct Silence {
    /// The last firing, or else the latest time before which none was due.
    pub since: WallTime,
    pub longest: Duration,
    pub has_fired: bool,
}

impl Silence {
    pub fn since(start: WallTime) -> Self {
        Self { since: start, ..Self::default() }
    }

    /// It has lasted until `time` at least.
    pub fn note(&mut self, time: WallTime) {
        self.longest = self.longest.max(time.since(self.since));
    }

    /// By a firing. One that comes in a pause was not waited for.
    pub fn end(&mut self, time: WallTime, is_paused: bool) {
        if !is_paused {
            self.note(time);
        }
        self.has_fired = true;
        self.restart(time);
    }

    pub fn restart(&mut self, time: WallTime) {
        self.since = self.since.max(time);
    }
}
