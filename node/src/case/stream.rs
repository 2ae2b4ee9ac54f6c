//! Numbered streams, which carry what belongs to a case between two members exactly once.
//!
//! They are the running totals of tokens that have an identity. The receiver drops the numbers that it has,
//! and acknowledges what it has journalled. The sender keeps the rest, and sends it again on each connection.
//! A receiver always accepts, since backpressure inside a cyclic net could deadlock.

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{CaseId, CaseKey, Credit, Data};
use crate::program::{CaseBag, CasePlace, Tokens};
use crate::{Clock, WallTime};

/// A segment ends with the item that brings it to this size.
const SEGMENT_BYTES: usize = 256 << 10;
/// About what an item takes beside its data.
const ITEM_BYTES: usize = 64;

/// Tokens of one case that are alike.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct TokenGroup {
    /// Where they lie.
    pub place: CasePlace,
    /// How many they are.
    pub count: Tokens,
    /// What each carries.
    pub data: Data,
}

/// One message of a stream.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Item {
    /// The case that it is about.
    pub case: CaseId,
    /// What it says.
    pub content: Content,
}

/// What an [`Item`] says.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Content {
    /// To the node that has the place, or for an end place to the coordinator.
    Tokens {
        /// The case's key.
        key: CaseKey,
        /// Never zero.
        credit: Credit,
        /// The tokens.
        tokens: TokenGroup,
    },
    /// To the coordinator: a firing took the case's last tokens at this node, and made none.
    Consumed {
        /// What the node had.
        credit: Credit,
        /// The data of that firing.
        data: Data,
    },
    /// To the coordinator: a cancellation removed tokens.
    Removed {
        /// What they had.
        credit: Credit,
        /// Their data, merged.
        data: Data,
    },
    /// To the coordinator: why the case cannot go on at this node, or `None` if it can again.
    Failure(Option<CaseFailure>),
    /// To a node: remove the case's tokens, and those that are still to come.
    Cancel,
    /// To a node: no more tokens of a case that it was told to cancel will come.
    Forget {
        /// The case's key.
        key: CaseKey,
        /// Those of the case's end tokens whose removal this node is to record.
        end_tokens: CaseBag,
    },
}

/// A given-up action, or a guard's error.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct CaseFailure {
    /// The cause, for a person. It may quote the data.
    pub error: String,
    /// What the case carried there.
    pub data: Data,
}

impl Item {
    /// Roughly, once encoded.
    pub fn size_bytes(&self) -> usize {
        let data = match &self.content {
            Content::Tokens { tokens: TokenGroup { data, .. }, .. }
            | Content::Consumed { data, .. }
            | Content::Removed { data, .. }
            | Content::Failure(Some(CaseFailure { data, .. })) => data.as_json(),
            Content::Failure(None) | Content::Cancel | Content::Forget { .. } => "",
        };
        ITEM_BYTES + data.len()
    }
}

/// A stretch of one direction of a stream, with the acknowledgement for the other.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Segment {
    /// No firing that made an item is later than this.
    pub clock: Clock,
    /// How many of the receiver's items are durable at the sender.
    pub ack: u64,
    /// The number of the first item, from 0.
    pub first: u64,
    /// The items.
    pub items: Vec<Item>,
}

/// A segment shows that its receiver has lost something that was durable.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RolledBack;

/// The durable part of one member's end of a stream.
#[derive(Debug, Clone, Default)]
pub struct Stream {
    /// How many items have come.
    pub received: u64,
    /// How many of those sent are acknowledged.
    pub acknowledged: u64,
    /// The rest of those sent.
    pub outbox: VecDeque<Item>,
}

impl Stream {
    /// How many items were ever put in the outbox.
    pub fn sent(&self) -> u64 {
        self.acknowledged + self.outbox.len() as u64
    }

    /// Forgets the items before `ack`.
    pub fn release(&mut self, ack: u64) {
        let count = ack.saturating_sub(self.acknowledged).min(self.outbox.len() as u64);
        self.outbox.drain(..count as usize);
        self.acknowledged = self.acknowledged.max(ack);
        // A long outage must not leave its buffer behind for good.
        if self.outbox.capacity() > (self.outbox.len() * 8).max(1 << 16) {
            self.outbox.shrink_to(self.outbox.len() * 2);
        }
    }

    /// Takes a segment in, and returns its items that are new.
    pub fn accept(&mut self, mut segment: Segment) -> Result<Vec<Item>, RolledBack> {
        if segment.ack > self.sent() || segment.first > self.received {
            return Err(RolledBack);
        }
        self.release(segment.ack);
        let known = (self.received - segment.first).min(segment.items.len() as u64);
        segment.items.drain(..known as usize);
        self.received += segment.items.len() as u64;
        Ok(segment.items)
    }
}

/// How far a [`Stream`] has been sent on one connection.
#[derive(Debug, Clone, Default)]
pub struct Cursor {
    next: u64,
    /// The last acknowledgement that was sent.
    ack: u64,
    ack_due: Option<WallTime>,
}

impl Cursor {
    /// The next segment to send, if one is due. Nothing past `durable` is sent or acknowledged.
    /// An acknowledgement alone waits for `ack_delay`, in case items can take it along.
    pub fn next_segment(
        &mut self,
        stream: &Stream,
        durable: Position,
        now: WallTime,
        ack_delay: Duration,
    ) -> Option<Segment> {
        let first = self.next.max(stream.acknowledged);
        if first >= durable.sent
            && (durable.received == self.ack || *self.ack_due.get_or_insert(now + ack_delay) > now)
        {
            return None;
        }
        let mut items = Vec::new();
        let mut bytes = 0;
        let unsent = stream.outbox.range((first - stream.acknowledged) as usize..);
        for item in unsent.take(durable.sent.saturating_sub(first) as usize) {
            bytes += item.size_bytes();
            items.push(item.clone());
            if bytes >= SEGMENT_BYTES {
                break;
            }
        }
        self.next = first + items.len() as u64;
        self.ack = durable.received;
        self.ack_due = None;
        Some(Segment { clock: durable.clock, ack: self.ack, first, items })
    }

    /// When an acknowledgement is to go by itself.
    pub fn next_due(&self) -> Option<WallTime> {
        self.ack_due
    }
}

/// How much of a [`Stream`] is durable.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    /// Items put in the outbox.
    pub sent: u64,
    /// Items taken in.
    pub received: u64,
    /// The member's clock by then.
    pub clock: Clock,
}
