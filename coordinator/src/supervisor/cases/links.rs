//! The coordinator's ends of the streams of cases.

use lsga_node::case::{CaseId, Content, Cursor, Item, Position, Stream};
use lsga_node::journal::JournalError;
use lsga_node::wire::{ChannelStatus, Network, Order};
use lsga_node::{Clock, NodeId, WallTime};
use serde::{Deserialize, Serialize};

use super::CaseDatabase;
use crate::supervisor::member::send_order;

/// A row of the outbox ends with the item that brings it to this size.
const ROW_BYTES: usize = 1 << 20;

/// The numbers of a stream, as the database has them.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct StoredStream {
    received: u64,
    acknowledged: u64,
}

#[derive(Debug, Default)]
pub(super) struct Link {
    pub stream: Stream,
    /// Present while the node takes orders.
    cursor: Option<Cursor>,
    durable: Position,
    /// The items before this are out of the database.
    released: u64,
}

impl Link {
    pub fn load(database: &CaseDatabase, node: NodeId, stored: StoredStream) -> Result<Self, JournalError> {
        let mut stream =
            Stream { received: stored.received, acknowledged: stored.acknowledged, ..Stream::default() };
        while let Some((until, items)) = database.items_after(node, stream.sent())? {
            let known = items.len().checked_sub((until - stream.sent()) as usize);
            let known =
                known.ok_or_else(|| JournalError::damaged(database.name(), 0, "its outbox has a gap"))?;
            stream.outbox.extend(items.into_iter().skip(known));
        }
        let durable = Position { sent: stream.sent(), received: stream.received, clock: Clock::default() };
        Ok(Self { stream, cursor: None, durable, released: 0 })
    }

    pub fn push(&mut self, case: CaseId, content: Content) {
        self.stream.outbox.push_back(Item { case, content });
    }

    pub fn has_unwritten_items(&self) -> bool {
        self.stream.sent() > self.durable.sent
    }

    /// Writes what is new, for a commit that must follow before anything is sent.
    pub fn write(&mut self, database: &CaseDatabase, node: NodeId) -> Result<StoredStream, JournalError> {
        let stream = &self.stream;
        let mut until = self.durable.sent.max(stream.acknowledged);
        let mut row = Vec::new();
        let mut bytes = 0;
        for item in stream.outbox.range((until - stream.acknowledged) as usize..) {
            row.push(item);
            bytes += item.size_bytes();
            until += 1;
            if bytes >= ROW_BYTES || until == stream.sent() {
                database.push_items(node, until, &std::mem::take(&mut row))?;
                bytes = 0;
            }
        }
        if std::mem::replace(&mut self.released, stream.acknowledged) != stream.acknowledged {
            database.release_items(node, stream.acknowledged)?;
        }
        self.durable.sent = stream.sent();
        self.durable.received = stream.received;
        Ok(StoredStream { received: stream.received, acknowledged: stream.acknowledged })
    }

    pub fn close(&mut self) {
        self.cursor = None;
    }

    /// For a node that takes orders.
    pub fn send(
        &mut self,
        node: NodeId,
        clock: Clock,
        now: WallTime,
        ack_delay: std::time::Duration,
        network: &mut impl Network,
    ) {
        let cursor = self.cursor.get_or_insert_default();
        while network.has_room(node)
            && let Some(segment) =
                cursor.next_segment(&self.stream, Position { clock, ..self.durable }, now, ack_delay)
        {
            send_order(network, node, &Order::Cases(segment));
        }
    }

    /// An acknowledgement that is overdue waits for room on the connection, not for the time.
    pub fn next_due(&self, now: WallTime) -> Option<WallTime> {
        self.cursor.as_ref()?.next_due().filter(|&due| due > now)
    }

    /// Whether every item has arrived, in both directions, by what the node reports of its end.
    pub fn is_drained(&self, theirs: ChannelStatus) -> bool {
        theirs.received == self.stream.sent().into() && theirs.sent == self.stream.received.into()
    }
}
