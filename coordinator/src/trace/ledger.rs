//! The coordinator's durable state: each node's spooled events, and their merge.
//!
//! Spooling is apart from merging, so a node that is cut off holds up the trace but not the other nodes.
//! The order comes from the clocks alone, which is why the replay is a check that can fail.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use lsga_node::codec::{self, Malformed};
use lsga_node::events::Batch;
use lsga_node::journal::{Disk, Journal, Kind};
use lsga_node::spec::RunIdentity;
use lsga_node::wire::LAST_CLOCK;
use lsga_node::{Backlog, Clock, Mark, NodeId};
use serde::{Deserialize, Serialize};

use super::replay::{Replay, Tally};
use super::{Chunk, Position};
use crate::RunError;
use crate::layout::Layout;
use crate::supervisor::Mode;

const JOURNAL: Kind = Kind { magic: *b"LSGACOOR", version: 1, name: "coordinator journal" };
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
        self.seen.map_or(0, |mark| mark.clock)
    }

    pub fn is_merged(&self) -> bool {
        self.spool.held_bytes() == 0
    }

    fn head(&self) -> Option<Batch<'_>> {
        Batch::read(&mut self.spool.from(self.spool.start()))
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Book {
    identity: RunIdentity,
    pub mode: Mode,
    pub position: Position,
    pub tally: Tally,
    pub streams: Vec<Stream>,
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
}

impl Book {
    /// A bad entry changes nothing.
    fn enter(&mut self, entry: &Entry) -> Result<(), Malformed> {
        match entry {
            Entry::Mode(mode) => self.mode = *mode,
            Entry::Events { node, seen, events } => {
                let stream =
                    self.streams.get_mut(node.index()).ok_or_else(|| Malformed::new("no such node"))?;
                let (mut rest, mut floor, mut latest) =
                    (events.as_slice(), stream.watermark(), stream.latest);
                while let Some(batch) = Batch::read(&mut rest) {
                    if batch.clock <= floor {
                        return Err(Malformed::new("an event comes before a clock that was promised"));
                    }
                    (floor, latest) = (batch.clock, batch.clock);
                }
                if !rest.is_empty() || seen.clock.max(floor) > LAST_CLOCK {
                    return Err(Malformed::new("its events are cut short, or its clock is out of range"));
                }
                stream.spool.extend(events);
                (stream.seen, stream.latest) = (Some(Mark { clock: seen.clock.max(floor), ..*seen }), latest);
            }
        }
        Ok(())
    }
}

pub(crate) struct Ledger<D> {
    layout: Arc<Layout>,
    pub book: Book,
    journal: Journal<D>,
    replay: Replay,
    unwritten: Vec<Entry>,
    pub unwritten_bytes: u64,
}

impl<D: Disk> Ledger<D> {
    pub fn open(layout: Arc<Layout>, identity: &RunIdentity, disk: D) -> Result<Self, RunError> {
        let (journal, contents) = Journal::open(disk, JOURNAL, layout.tuning.compact_bytes)?;
        let (net, mut records) = (&layout.plan.source, contents.records());
        let mut book = match records.next() {
            Some((offset, bytes)) => codec::decode(bytes).map_err(|cause| journal.damaged(offset, cause))?,
            None => Book {
                identity: identity.clone(),
                mode: Mode::Running,
                position: Position::default(),
                tally: Tally {
                    marking: net.initial_marking(),
                    counts: vec![0; net.transitions.len()],
                    protocol_steps: 0,
                },
                streams: vec![Stream::default(); layout.shares.len()],
            },
        };
        let sizes = (book.tally.marking.len(), book.tally.counts.len(), book.streams.len());
        if book.identity != *identity
            || sizes != (net.places.len(), net.transitions.len(), layout.shares.len())
        {
            let what = if book.identity.run == identity.run || book.identity.plan != identity.plan {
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
            let entered = codec::decode::<Vec<Entry>>(bytes)
                .and_then(|all| all.iter().try_for_each(|one| book.enter(one)));
            entered.map_err(|cause| journal.damaged(offset, cause))?;
        }
        Ok(Self {
            replay: Replay::new(&layout),
            layout,
            book,
            journal,
            unwritten: Vec::new(),
            unwritten_bytes: 0,
        })
    }

    pub fn journal_name(&self) -> String {
        self.journal.name()
    }

    pub fn spool(&mut self, node: NodeId, seen: Mark, events: Vec<u8>) -> Result<(), Malformed> {
        if events.is_empty() && self.book.streams[node.index()].seen == Some(seen) {
            return Ok(());
        }
        self.unwritten_bytes += events.len() as u64;
        let entry = Entry::Events { node, seen, events };
        self.book.enter(&entry).map(|()| self.unwritten.push(entry))
    }

    pub fn set_mode(&mut self, mode: Mode) -> Result<(), RunError> {
        self.book.mode = mode;
        self.unwritten.push(Entry::Mode(mode));
        self.commit()
    }

    pub fn has_unwritten(&self) -> bool {
        !self.unwritten.is_empty()
    }

    /// Makes all that is spooled durable. A snapshot forgets what was merged, so every chunk must have been
    /// stored by now.
    pub fn commit(&mut self) -> Result<(), RunError> {
        if self.unwritten.is_empty() {
            return Ok(());
        }
        if self.journal.wants_snapshot() {
            self.book.streams.iter_mut().for_each(|stream| stream.spool.trim());
            self.journal.replace(&self.book, self.layout.setup.fsync)?;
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
        let (frontier, streams) = (self.frontier(), &self.book.streams);
        let room = self.layout.tuning.backlog_bytes * SPOOLED_BACKLOGS / streams.len() as u64;
        streams.iter().map(move |stream| {
            let is_waiting = stream.head().is_some_and(|batch| batch.clock > frontier);
            stream.end().min(stream.spool.start() + if is_waiting { room } else { 0 })
        })
    }

    /// No event at or before this clock is still to come.
    pub fn frontier(&self) -> Clock {
        self.book.streams.iter().map(Stream::watermark).min().unwrap_or_default()
    }

    /// The clock that every watermark must reach for all spooled events to be merged.
    pub fn latest_event(&self) -> Clock {
        self.book.streams.iter().map(|stream| stream.latest).max().unwrap_or_default()
    }

    pub fn can_merge(&self) -> bool {
        let frontier = self.frontier();
        self.book.streams.iter().filter_map(Stream::head).any(|batch| batch.clock <= frontier)
    }

    /// Merges and checks a bounded stretch. `observe` gets each batch with the sequence number of its last
    /// firing, or 0 if it has none.
    pub fn merge(
        &mut self,
        mut observe: impl FnMut(NodeId, Batch<'_>, u64, &Tally),
    ) -> Result<Chunk, RunError> {
        let frontier = self.frontier();
        let Book { position, tally, streams, .. } = &mut self.book;
        let ready = |node: NodeId, stream: &Stream| {
            stream.head().filter(|batch| batch.clock <= frontier).map(|batch| Reverse((batch.clock, node)))
        };
        let mut heads: BinaryHeap<_> =
            self.layout.nodes().filter_map(|node| ready(node, &streams[node.index()])).collect();
        let mut chunk = Chunk { start: *position, ..Chunk::default() };
        while chunk.size_bytes() < CHUNK_BYTES
            && let Some(Reverse((_, node))) = heads.pop()
        {
            let stream = &mut streams[node.index()];
            let Some(batch) = stream.head() else { continue };
            let firings = self.replay.play(&self.layout, node, batch, tally).map_err(|fault| {
                let (name, count) = (self.layout.name(node), position.firings);
                RunError::Unsound(format!(
                    "the trace is illegal after {count} or more firings: {name} reports {fault}"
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
        Ok(chunk)
    }
}
