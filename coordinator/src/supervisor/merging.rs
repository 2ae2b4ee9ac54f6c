//! When the nodes' events are merged into the trace, and who gets to see them then.

use lsga_node::WallTime;
use lsga_node::journal::Disk;
use lsga_node::wire::Network;

use super::{Mode, Supervisor};
use crate::RunError;
use crate::trace::Chunk;

impl<D: Disk> Supervisor<D> {
    pub(super) fn merge_due(&self) -> Option<WallTime> {
        // Each commit's sync competes with the nodes' own, so under fsync there are fewer.
        let worth_a_commit = self.layout.tuning.report_bytes * if self.layout.setup.fsync { 4 } else { 1 };
        let is_urgent = self.ledger.unwritten_bytes >= worth_a_commit || self.mode == Mode::Stopped;
        let has_work =
            self.has_news || self.ledger.has_unwritten() || self.requests.barrier() > self.ledger.frontier();
        has_work.then_some(if is_urgent && self.has_news { WallTime::MIN } else { self.next_merge })
    }

    pub(super) fn merge(&mut self, now: WallTime, network: &mut impl Network) -> Result<Chunk, RunError> {
        self.ledger.close_gaps();
        self.ledger.commit()?;
        let earlier_firings = self.start.map_or(u64::MAX, |start| start.firings);
        let mut batches = self.position().batches;
        let chunk = self.ledger.merge(|node, batch, sequence, tally| {
            batches += 1;
            if batches <= self.observed_batches {
                return;
            }
            self.observed_batches = batches;
            if sequence > earlier_firings {
                let first = self.firing_span.map_or(batch.clock.wall_time(), |(first, _)| first);
                let last =
                    self.firing_span.map_or(first, |(_, last)| last).max(batch.last_clock().wall_time());
                self.firing_span = Some((first, last));
            }
            self.experiment.observer.observe(&self.layout, node, batch, tally);
            if let Some(evaluation) = &mut self.experiment.evaluation {
                evaluation.observe(&self.layout, node, batch, tally);
            }
            if let Some(averager) = &mut self.averager {
                averager.observe(&self.layout, node, batch);
            }
        })?;
        self.acknowledge_and_probe(network);
        self.has_news = self.ledger.can_merge();
        self.next_merge = if self.has_news { now } else { now + self.layout.tuning.report_delay };
        Ok(chunk)
    }

    /// For a reader: brings the tally up to the end of the journal. No step may follow.
    pub(crate) fn merge_journalled(&mut self) -> Result<(), RunError> {
        while self.ledger.can_merge() {
            self.ledger.close_gaps();
            self.ledger.merge(|_, _, _, _| {})?;
        }
        Ok(())
    }
}
