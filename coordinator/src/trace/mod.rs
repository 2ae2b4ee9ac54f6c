//! The trace: the nodes' events merged by clock, checked on the user's net, kept, and written as lines.

mod averages;
mod case_replay;
mod events;
mod lines;
mod provenance;
mod replay;
mod split;
mod store;
mod unordered;

pub(crate) use averages::Averager;
pub use averages::Averages;
pub use case_replay::CaseTally;
pub(crate) use events::{Change, Event, GapLine, Removal, changes_of, firings_in};
pub use lines::TraceFile;
pub(crate) use lines::{LINE_VERSION, LineWriter, format_time};
use lsga_node::NodeId;
use lsga_node::events::Batch;
pub(crate) use provenance::Provenance;
pub(crate) use replay::Replay;
pub use replay::Tally;
use serde::{Deserialize, Serialize};
pub use store::{Page, Start, TraceStore};
pub(crate) use unordered::add_wrapping;

/// How much of the trace lies before some point. Merging the same events again gives the same positions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    /// The batches before it.
    pub batches: u64,
    /// The user's firings before it.
    pub firings: u64,
}

/// A stretch of the merged trace.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Chunk {
    /// Before its first batch.
    pub start: Position,
    /// After its last.
    pub end: Position,
    /// Each batch, after its node's number in 4 bytes.
    #[serde(with = "serde_bytes")]
    bytes: Vec<u8>,
}

fn read_batch<'a>(bytes: &mut &'a [u8]) -> Option<(NodeId, Batch<'a>)> {
    let (node, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some((NodeId(u32::from_le_bytes(*node)), Batch::read(bytes)?))
}

impl Chunk {
    pub(crate) fn starting_at(start: Position) -> Self {
        Self { start, end: start, bytes: Vec::new() }
    }

    pub(crate) fn push(&mut self, node: NodeId, batch: Batch<'_>) {
        self.bytes.extend_from_slice(&node.0.to_le_bytes());
        batch.write(&mut self.bytes);
    }

    /// Whether it has no batch.
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// In its compact form.
    pub fn size_bytes(&self) -> usize {
        self.bytes.len()
    }

    /// In the order of the trace, each with its node.
    pub fn batches(&self) -> impl Iterator<Item = (NodeId, Batch<'_>)> {
        let mut rest = self.bytes.as_slice();
        std::iter::from_fn(move || read_batch(&mut rest))
    }

    /// Drops what lies before `position`: a coordinator that restarts merges some batches a second time.
    pub fn skip_to(&mut self, position: Position) {
        let mut rest = self.bytes.as_slice();
        for _ in self.start.batches..position.batches.min(self.end.batches) {
            read_batch(&mut rest);
        }
        self.bytes.drain(..self.bytes.len() - rest.len());
        if position.batches > self.start.batches {
            self.start = if position.batches < self.end.batches { position } else { self.end };
        }
    }
}
