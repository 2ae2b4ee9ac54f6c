//! The coordinator's durable state: each node's spooled events, and their merge.
//!
//! Spooling is apart from merging, so a node that is cut off holds up the trace but not the other nodes.
//! The order comes from the clocks alone, which is why the replay is a check that can fail.

mod format1;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use lsga_node::codec::{self, Malformed};
use lsga_node::events::Batch;
use lsga_node::journal::{Disk, Journal, Kind};
use lsga_node::request::{RecentRequests, RequestId};
use lsga_node::spec::RunIdentity;
use lsga_node::{Backlog, Clock, Mark, NodeId};
use serde::{Deserialize, Serialize};

use super::Mode;
use crate::RunError;
use crate::run::Layout;
use crate::trace::{Chunk, Position, Replay, Tally};

const JOURNAL: Kind = Kind { magic: *b"LSGACOOR", version: 2, name: "coordinator journal" };
/// All nodes' spools together may hold this many of one node's backlogs.
const SPOOLED_BACKLOGS: u64 = 8;
const CHUNK_BYTES: usize = 256 << 10;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Stream {
    /// Events that are not merged yet.
    spool: Backlog,
    /// Its clock is the node's watermark: every event up to it is here.
    pub seen: Option<Mark>,
    /// The clock of the last event.
    latest: Clock,
    pub firings: u64,
}

impl Stream {
    pub fn end(&self) -> u64 {
        self.spool.end()
    }

    pub fn watermark(&self) -> Clock {
        self.seen.map_or(Clock::default(), |mark| mark.clock)
    }

    pub fn is_merged(&self) -> bool {
        self.spool.held_bytes() == 0
    }

    fn head(&self) -> Option<Batch<'_>> {
        Batch::read(&mut self.spool.from(self.spool.start()))
    }
}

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
}

impl LedgerState {
    /// A bad entry changes nothing.
    fn enter(&mut self, entry: &Entry) -> Result<(), Malformed> {
        match entry {
            Entry::Mode(mode) => self.mode = *mode,
            Entry::Asked(_, asked) if asked.node.index() >= self.streams.len() => {
                return Err(Malformed::new("no such node"));
            }
            Entry::Asked(id, asked) => self.asked.insert(*id, *asked),
            Entry::Events { node, seen, events } => {
                let stream =
                    self.streams.get_mut(node.index()).ok_or_else(|| Malformed::new("no such node"))?;
                let mut rest = events.as_slice();
                let mut floor = stream.watermark();
                let mut latest = stream.latest;
                while let Some(batch) = Batch::read(&mut rest) {
                    if batch.clock <= floor {
                        return Err(Malformed::new("an event comes before a clock that was promised"));
                    }
                    floor = batch.clock;
                    latest = batch.clock;
                }
                if !rest.is_empty() || seen.clock.max(floor) > Clock::LAST {
                    return Err(Malformed::new("its events are cut short, or its clock is out of range"));
                }
                stream.spool.extend(events);
                stream.seen = Some(Mark { clock: seen.clock.max(floor), ..*seen });
                stream.latest = latest;
            }
        }
        Ok(())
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
            let entered = entries.and_then(|all| all.iter().try_for_each(|one| state.enter(one)));
            entered.map_err(|cause| journal.damaged(offset, cause))?;
        }
        Ok(Self {
            replay: Replay::new(&layout),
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
        self.unwritten_bytes += events.len() as u64;
        let entry = Entry::Events { node, seen, events };
        self.state.enter(&entry).map(|()| self.unwritten.push(entry))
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
            self.state.streams.iter_mut().for_each(|stream| stream.spool.trim());
            self.journal.replace(&self.state, self.layout.setup.fsync)?;
        } else {
            self.journal.append(&self.unwritten, self.layout.setup.fsync)?;
        }
        self.unwritten.clear();
        self.unwritten_bytes = 0;
        Ok(())
    }

    /// How far each node's committed events may be acknowledged. Holding this back pauses a node in the end.
    /// The spool is for events that wait for another node, so those that only wait for the merge get no room.
    pub fn acknowledgeable(&self) -> impl Iterator<Item = u64> {
        let frontier = self.frontier();
        let streams = &self.state.streams;
        let room = self.layout.tuning.backlog_bytes * SPOOLED_BACKLOGS / streams.len() as u64;
        streams.iter().map(move |stream| {
            let is_waiting = stream.head().is_some_and(|batch| batch.clock > frontier);
            stream.end().min(stream.spool.start() + if is_waiting { room } else { 0 })
        })
    }

    /// No event at or before this clock is still to come.
    pub fn frontier(&self) -> Clock {
        self.state.streams.iter().map(Stream::watermark).min().unwrap_or_default()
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
            *position = Position { batches: position.batches + 1, firings: position.firings + firings };
            observe(node, batch, if firings > 0 { position.firings } else { 0 }, tally);
            chunk.push(node, batch);
            let next = stream.spool.start() + batch.encoded_len() as u64;
            stream.spool.release(next);
            stream.firings += firings;
            heads.extend(ready(node, stream));
        }
        chunk.end = *position;
        self.has_unstored_chunk |= !chunk.is_empty();
        Ok(chunk)
    }
}
