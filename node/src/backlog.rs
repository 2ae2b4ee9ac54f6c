//! A window on one node's endless stream of event batches, addressed by byte offset.

use serde::{Deserialize, Serialize};

use crate::events::Batch;

/// The events that their reader has not yet released.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Backlog {
    /// The offset of `bytes[0]`.
    base: u64,
    /// Bytes that are released, but not yet worth moving the rest for.
    released: usize,
    #[serde(with = "serde_bytes")]
    bytes: Vec<u8>,
}

impl Backlog {
    /// An empty window, whose first byte will have this offset.
    pub fn starting_at(offset: u64) -> Self {
        Self { base: offset, ..Self::default() }
    }

    /// The offset of the first byte that is not released.
    pub fn start(&self) -> u64 {
        self.base.saturating_add(self.released as u64)
    }

    /// The offset of the next byte to come.
    pub fn end(&self) -> u64 {
        self.base.saturating_add(self.bytes.len() as u64)
    }

    /// The size of the window.
    pub fn held_bytes(&self) -> u64 {
        self.end().saturating_sub(self.start())
    }

    /// Appends one batch.
    pub fn push(&mut self, batch: Batch<'_>) {
        self.trim_if_cheap();
        batch.write(&mut self.bytes);
    }

    /// Appends whole batches that are encoded already.
    pub fn extend(&mut self, batches: &[u8]) {
        self.trim_if_cheap();
        self.bytes.extend_from_slice(batches);
    }

    /// The bytes from `offset` on, or none if it is outside the window.
    pub fn from(&self, offset: u64) -> &[u8] {
        let index = offset.checked_sub(self.base).and_then(|index| usize::try_from(index).ok());
        index.and_then(|index| self.bytes.get(index..)).unwrap_or_default()
    }

    /// Forgets all before `offset`.
    pub fn release(&mut self, offset: u64) {
        let index = offset.min(self.end()).saturating_sub(self.base) as usize;
        self.released = self.released.max(index);
    }

    fn trim_if_cheap(&mut self) {
        if self.released > self.bytes.len() / 4 * 3 {
            self.trim();
        }
    }

    /// Frees what is released. A snapshot is smaller after this.
    pub fn trim(&mut self) {
        let released = std::mem::take(&mut self.released).min(self.bytes.len());
        self.bytes.drain(..released);
        self.base = self.base.saturating_add(released as u64);
        // A long outage must not leave its buffer behind for good.
        let enough = (self.bytes.len() * 4).max(2 << 20);
        if self.bytes.capacity() > enough * 2 {
            self.bytes.shrink_to(enough);
        }
    }
}
