//! Cuts a chunk at its batches, which are the smallest steps of a reader's cursor.

use super::{Chunk, Position, firings_in};
use crate::run::Layout;

impl Chunk {
    /// A chunk for each batch, in order.
    pub(crate) fn split<'a>(&'a self, layout: &'a Layout) -> impl Iterator<Item = Chunk> + 'a {
        let mut start = self.start;
        self.batches().map(move |(node, batch)| {
            let firings = firings_in(layout, node, batch).map(|(_, count)| count).sum::<u64>();
            let end = Position { batches: start.batches + 1, firings: start.firings + firings };
            let mut piece = Chunk { start, end, bytes: Vec::new() };
            piece.push(node, batch);
            start = end;
            piece
        })
    }
}
