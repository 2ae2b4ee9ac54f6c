//! The sums after all events that have come, merged or not.
//!
//! The merge stands still while any node is out of reach. This is what keeps the marking and the counts that
//! are shown live for the others.

use lsga_node::events::Batch;
use lsga_node::journal::Disk;

use super::Ledger;
use crate::trace::{Position, Tally};

/// Kept from one look to the next, so that each spooled event is counted once while the merge stands still.
#[derive(Debug)]
pub(super) struct Preview {
    merged: Position,
    /// By node, how far its spool is counted.
    offsets: Vec<u64>,
    tally: Tally,
}

impl<D: Disk> Ledger<D> {
    /// It has no case's own tokens. Events that make no sense are left for the merge to report.
    pub fn preview(&self) -> Tally {
        let state = &self.state;
        let mut kept = self.preview.borrow_mut();
        kept.take_if(|preview| preview.merged != state.position);
        let preview = kept.get_or_insert_with(|| Preview {
            merged: state.position,
            offsets: state.streams.iter().map(|stream| stream.spool.start()).collect(),
            tally: state.tally.sums(),
        });
        for (node, stream) in self.layout.nodes().zip(&state.streams) {
            let mut events =
                stream.spool.from(std::mem::replace(&mut preview.offsets[node.index()], stream.spool.end()));
            while let Some(batch) = Batch::read(&mut events) {
                _ = preview.tally.add_unordered(&self.layout, node, batch);
            }
        }
        let mut tally = preview.tally.sums();
        for (node, stream) in self.layout.nodes().zip(&state.streams) {
            if let Some((clock, steps)) = stream.gap.to_batch() {
                _ = tally.add_unordered(&self.layout, node, Batch { clock, steps: &steps });
            }
        }
        tally
    }
}
