//! One node's events at the coordinator, from their arrival until they are merged.

use lsga_node::codec::Malformed;
use lsga_node::events::Batch;
use lsga_node::{Backlog, Clock, Gap, Mark};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Stream {
    /// How many bytes of the node's events have come.
    pub received: u64,
    /// Events that are not merged yet.
    pub spool: Backlog,
    /// Later ones, for which the spool had no room.
    pub gap: Gap,
    /// Its clock is the node's watermark: every event up to it is here.
    pub seen: Option<Mark>,
    /// The clock of the last event.
    pub latest: Clock,
    pub firings: u64,
}

impl Stream {
    pub fn watermark(&self) -> Clock {
        self.seen.map_or(Clock::default(), |mark| mark.clock)
    }

    pub fn is_merged(&self) -> bool {
        self.spool.held_bytes() == 0 && !self.gap.is_open()
    }

    pub fn head(&self) -> Option<Batch<'_>> {
        Batch::read(&mut self.spool.from(self.spool.start()))
    }

    /// Notes the clocks of events that have come, if they keep the node's promises. If not, nothing changes.
    pub fn admit(&mut self, seen: Mark, mut events: &[u8]) -> Result<(), Malformed> {
        let mut floor = self.watermark();
        let mut latest = self.latest;
        while let Some(batch) = Batch::read(&mut events) {
            if batch.clock <= floor {
                return Err(Malformed::new("an event comes before a clock that was promised"));
            }
            floor = batch.last_clock();
            latest = floor;
        }
        if !events.is_empty() || seen.clock.max(floor) > Clock::LAST {
            return Err(Malformed::new("its events are cut short, or its clock is out of range"));
        }
        self.seen = Some(Mark { clock: seen.clock.max(floor), ..seen });
        self.latest = latest;
        Ok(())
    }
}

/// The batches in `events`, folded into one.
pub(super) fn fold(mut events: &[u8], transitions: usize) -> Result<Vec<u8>, Malformed> {
    let mut gap = Gap::default();
    while let Some(batch) = Batch::read(&mut events) {
        gap.add(batch, transitions)?;
    }
    if !events.is_empty() {
        return Err(Malformed::new("its events are cut short"));
    }
    let mut folded = Vec::new();
    if let Some((clock, steps)) = gap.to_batch() {
        Batch { clock, steps: &steps }.write(&mut folded);
    }
    Ok(folded)
}
