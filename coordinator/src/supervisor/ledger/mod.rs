//! The coordinator's durable state: each node's spooled events, and their merge.
//!
//! Spooling is apart from merging, so a node that is cut off holds up the trace but not the other nodes.
//! The order comes from the clocks alone, which is why the replay is a check that can fail.

mod format1;
mod preview;
mod stream;

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use lsga_node::codec::{self, Malformed};
use lsga_node::events::Batch;
use lsga_node::journal::{Disk, Journal, Kind};
use lsga_node::request::{RecentRequests, RequestId};
use lsga_node::spec::{Reporting, RunIdentity};
use lsga_node::{Clock, Mark, NodeId};
use preview::Preview;
use serde::{Deserialize, Serialize};
use stream::Stream;

use super::Mode;
use crate::RunError;
use crate::run::Layout;
use crate::trace::{Chunk, Position, Replay, Tally};

const JOURNAL: Kind = Kind { magic: *b"LSGACOOR", version: 2, name: "coordinator journal" };
/// All nodes' spools together may hold this many of one node's backlogs.
const SPOOLED_BACKLOGS: u64 = 8;
const CHUNK_BYTES: usize = 256 << 10;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct LedgerState {
    identity: RunIdentity,
    pub mode: Mode,
    pub position: Position,
    pub tally: Tally,
    pub streams: Vec<Stream>,
    pub asked: RecentRequests<Asked>,
}

/// The last node that was given a manual request.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Asked {
    pub node: NodeId,
    /// A digest of what was asked for.
    pub subject: [u8; 16],
}

#[derive(Debug, Serialize, Deserialize)]
enum Entry {
    Events {
        node: NodeId,
        seen: Mark,
        #[serde(with = "serde_bytes")]
        events: Vec<u8>,
    },
    Mode(Mode),
    Asked(RequestId, Asked),
    /// Like `Events`, for `bytes` of them that had no room and are folded into one batch.
    Folded {
        node: NodeId,
        seen: Mark,
        bytes: u64,
        #[serde(with = "serde_bytes")]
        batch: Vec<u8>,
    },
    /// The node's gap goes into its spool.
    CloseGap(NodeId),
}

impl LedgerState {
    /// A bad entry changes nothing.
    fn enter(&mut self, entry: &Entry, layout: &Layout) -> Result<(), Malformed> {
        match entry {
            Entry::Mode(mode) => self.mode = *mode,
            Entry::Asked(_, asked) if asked.node.index() >= self.streams.len() => {
                return Err(Malformed::new("no such node"));
            }
            Entry::Asked(id, asked) => self.asked.insert(*id, *asked),
            Entry::Events { node, seen, events } => {
                let stream = self.stream(*node)?;
                stream.admit(*seen, events)?;
                stream.spool.extend(events);
                stream.received += events.len() as u64;
            }
            Entry::Folded { node, seen, bytes, batch } => {
                let stream = self.stream(*node)?;
                stream.admit(*seen, batch)?;
                if let Some(batch) = Batch::read(&mut batch.as_slice()) {
                    stream.gap.add(batch, layout.shares[node.index()].transitions.len())?;
                }
                stream.received = stream.received.saturating_add(*bytes);
            }
            Entry::CloseGap(node) => {
                let stream = self.stream(*node)?;
                stream.gap.close(&mut stream.spool);
            }
        }
        Ok(())
    }

    fn stream(&mut self, node: NodeId) -> Result<&mut Stream, Malformed> {
        self.streams.get_mut(node.index()).ok_or_else(|| Malformed::new("no such node"))
    }
}

pub(crate) struct Ledger<D> {
    layout: Arc<Layout>,
    pub state: LedgerState,
    journal: Journal<D>,
    replay: Replay,
    unwritten: Vec<Entry>,
    pub unwritten_bytes: u64,
    /// A snapshot forgets what was merged, so none may be written while this holds.
    has_unstored_chunk: bool,
    /// By node, how many spooled bytes are acknowledged though they are not merged.
    slack: Vec<u64>,
    preview: RefCell<Option<Preview>>,
}

impl<D: Disk> Ledger<D> {
    pub fn open(layout: Arc<Layout>, identity: &RunIdentity, disk: D) -> Result<Self, RunError> {
        let (journal, contents) = Journal::open(disk, JOURNAL, layout.tuning.compact_bytes)?;
        let net = &layout.plan.source;
        let mut records = contents.records();
        let mut state = match records.next() {
            Some((offset, bytes)) => {
                let decoded = match contents.version() {
                    1 => format1::decode_snapshot(bytes),
                    _ => codec::decode(bytes),
                };
                decoded.map_err(|cause| journal.damaged(offset, cause))?
            }
            None => LedgerState {
                identity: identity.clone(),
                mode: Mode::Running,
                position: Position::default(),
                tally: Tally::initial(&layout),
                streams: vec![Stream::default(); layout.shares.len()],
                asked: RecentRequests::default(),
            },
        };
        let sizes = (state.tally.marking.len(), state.tally.counts.len(), state.streams.len());
        if state.identity != *identity
            || sizes != (net.places.len(), net.transitions.len(), layout.shares.len())
        {
            let what = if state.identity.run == identity.run || state.identity.plan != identity.plan {
                "plan"
            } else {
                "run"
            };
            return Err(RunError::Failed(format!(
                "{} belongs to another {what}; use a new directory",
                journal.name()
            )));
        }
        for (offset, bytes) in records {
            let entries = match contents.version() {
                1 => format1::decode_entries(bytes),
                _ => codec::decode(bytes),
            };
            let entered = entries.and_then(|all| all.iter().try_for_each(|one| state.enter(one, &layout)));
            entered.map_err(|cause| journal.damaged(offset, cause))?;
        }
        Ok(Self {
            replay: Replay::new(&layout),
            slack: state.streams.iter().map(|stream| stream.spool.held_bytes()).collect(),
            preview: RefCell::default(),
            layout,
            state,
            journal,
            unwritten: Vec::new(),
            unwritten_bytes: 0,
            has_unstored_chunk: false,
        })
    }

    pub fn journal_name(&self) -> String {
        self.journal.name()
    }

    pub fn spool(&mut self, node: NodeId, seen: Mark, events: Vec<u8>) -> Result<(), Malformed> {
        if events.is_empty() && self.state.streams[node.index()].seen == Some(seen) {
            return Ok(());
        }
        let stream = &self.state.streams[node.index()];
        let is_full =
            stream.spool.held_bytes() >= self.room() && self.layout.reporting() == Reporting::StepsOrGaps;
        let bytes = events.len() as u64;
        let entry = if is_full || stream.gap.is_open() {
            let batch = stream::fold(&events, self.layout.shares[node.index()].transitions.len())?;
            Entry::Folded { node, seen, bytes, batch }
        } else {
            Entry::Events { node, seen, events }
        };
        self.state.enter(&entry, &self.layout)?;
        self.unwritten.push(entry);
        self.unwritten_bytes += bytes;
        Ok(())
    }

    /// How many bytes of one node's events may wait for another node.
    fn room(&self) -> u64 {
        self.layout.tuning.backlog_bytes * SPOOLED_BACKLOGS / self.state.streams.len() as u64
    }

    fn may_close_gap(&self, stream: &Stream) -> bool {
        stream.gap.is_open() && stream.spool.held_bytes() <= self.room() / 2
    }

    /// Moves gaps into the spools that have room again. A commit must follow before the next merge.
    pub fn close_gaps(&mut self) {
        for node in self.layout.nodes() {
            if self.may_close_gap(&self.state.streams[node.index()]) {
                let stream = &mut self.state.streams[node.index()];
                stream.gap.close(&mut stream.spool);
                self.unwritten.push(Entry::CloseGap(node));
            }
        }
    }

    pub fn set_mode(&mut self, mode: Mode) -> Result<(), RunError> {
        self.state.mode = mode;
        self.unwritten.push(Entry::Mode(mode));
        self.commit()
    }

    /// The node must not be asked before [`Ledger::commit_asked`].
    pub fn note_asked(&mut self, id: RequestId, asked: Asked) {
        if self.state.asked.get(id) != Some(&asked) {
            self.state.asked.insert(id, asked);
            self.unwritten.push(Entry::Asked(id, asked));
        }
    }

    pub fn commit_asked(&mut self) -> Result<(), RunError> {
        if self.journal.is_inherited() || self.unwritten.iter().any(|entry| matches!(entry, Entry::Asked(..)))
        {
            self.commit()?;
        }
        Ok(())
    }

    pub fn has_unwritten(&self) -> bool {
        !self.unwritten.is_empty() || self.journal.is_inherited()
    }

    /// The shell has stored every chunk that [`Ledger::merge`] returned.
    pub fn note_chunks_stored(&mut self) {
        self.has_unstored_chunk = false;
    }

    /// Makes all that is spooled durable.
    pub fn commit(&mut self) -> Result<(), RunError> {
        if !self.has_unwritten() {
            return Ok(());
        }
        if self.journal.wants_snapshot() && !self.has_unstored_chunk {
            self.write_snapshot(self.layout.setup.fsync)?;
        } else {
            self.journal.append(&self.unwritten, self.layout.setup.fsync)?;
        }
        self.unwritten.clear();
        self.unwritten_bytes = 0;
        Ok(())
    }

    /// Whether there is no journal yet.
    pub fn is_new(&self) -> bool {
        self.journal.size_bytes() == 0
    }

    pub fn write_snapshot(&mut self, sync: bool) -> Result<(), RunError> {
        self.state.streams.iter_mut().for_each(|stream| stream.spool.trim());
        Ok(self.journal.replace(&self.state, sync)?)
    }

    /// How far each node's committed events may be acknowledged. Holding this back slows a node down.
    ///
    /// Events that wait for another node are acknowledged. Those that only wait for the merge are not, apart
    /// from the slack that a wait has left, which shrinks at half the speed of the merge.
    pub fn acknowledgeable(&mut self) -> Vec<u64> {
        let frontier = self.frontier();
        let most = if self.layout.reporting() == Reporting::EveryStep { self.room() } else { u64::MAX };
        let streams = self.state.streams.iter().zip(&mut self.slack);
        let offset = |(stream, slack): (&Stream, &mut u64)| {
            let held = stream.spool.held_bytes();
            let is_waiting = stream.head().is_some_and(|batch| batch.clock > frontier);
            *slack = held.min(if is_waiting { most } else { *slack });
            stream.received.saturating_sub(held - *slack)
        };
        streams.map(offset).collect()
    }

    /// No event at or before this clock is still to come into a spool. Counts need no order, and wait for none.
    pub fn frontier(&self) -> Clock {
        if self.layout.reporting() == Reporting::Counts {
            return Clock::LAST;
        }
        self.state.streams.iter().map(|stream| stream.gap.limit(stream.watermark())).min().unwrap_or_default()
    }

    pub fn latest_watermark(&self) -> Clock {
        self.state.streams.iter().map(Stream::watermark).max().unwrap_or_default()
    }

    /// The clock that every watermark must reach for all spooled events to be merged.
    pub fn latest_event(&self) -> Clock {
        self.state.streams.iter().map(|stream| stream.latest).max().unwrap_or_default()
    }

    pub fn can_merge(&self) -> bool {
        let frontier = self.frontier();
        self.state.streams.iter().filter_map(Stream::head).any(|batch| batch.clock <= frontier)
            || self.state.streams.iter().any(|stream| self.may_close_gap(stream))
    }

    /// Merges and checks a bounded stretch. `observe` gets each batch with the sequence number of its last
    /// firing, or 0 if it has none.
    pub fn merge(
        &mut self,
        mut observe: impl FnMut(NodeId, Batch<'_>, u64, &Tally),
    ) -> Result<Chunk, RunError> {
        let frontier = self.frontier();
        let LedgerState { position, tally, streams, .. } = &mut self.state;
        let ready = |node: NodeId, stream: &Stream| {
            stream.head().filter(|batch| batch.clock <= frontier).map(|batch| Reverse((batch.clock, node)))
        };
        let mut heads: BinaryHeap<_> =
            self.layout.nodes().filter_map(|node| ready(node, &streams[node.index()])).collect();
        let mut chunk = Chunk::starting_at(*position);
        while chunk.size_bytes() < CHUNK_BYTES
            && let Some(Reverse((_, node))) = heads.pop()
        {
            let stream = &mut streams[node.index()];
            let Some(batch) = stream.head() else { continue };
            let firings = self.replay.play(&self.layout, node, batch, tally).map_err(|cause| {
                let name = self.layout.name(node);
                let count = position.firings;
                RunError::Unsound(format!(
                    "the trace is illegal after {count} or more firings: {name} reports {cause}"
                ))
            })?;
            *position =
                Position { batches: position.batches + 1, firings: position.firings.saturating_add(firings) };
            observe(node, batch, if firings > 0 { position.firings } else { 0 }, tally);
            chunk.push(node, batch);
            let bytes = batch.encoded_len() as u64;
            self.slack[node.index()] = self.slack[node.index()].saturating_sub(bytes / 2);
            let next = stream.spool.start() + bytes;
            stream.spool.release(next);
            stream.firings = stream.firings.saturating_add(firings);
            heads.extend(ready(node, stream));
        }
        chunk.end = *position;
        self.has_unstored_chunk |= !chunk.is_empty();
        Ok(chunk)
    }
}
