//! Format 1 of the coordinator's journal, frozen, and its upgrade to the present types.
//!
//! bincode does not describe itself, so these must keep their fields and order for good.

use lsga_node::codec::{self, Malformed};
use lsga_node::format1::{Backlog, Mark, RunIdentity};
use lsga_node::{Clock, NodeId};
use serde::Deserialize;

use crate::supervisor;
use crate::trace::{Position, Tally};

#[derive(Deserialize)]
struct Snapshot {
    identity: RunIdentity,
    mode: Mode,
    batches: u64,
    firings: u64,
    marking: Vec<u64>,
    counts: Vec<u64>,
    protocol_steps: u64,
    streams: Vec<Stream>,
}

#[derive(Deserialize)]
struct Stream {
    spool: Backlog,
    seen: Option<Mark>,
    latest: u64,
    firings: u64,
}

#[derive(Deserialize)]
enum Mode {
    Running,
    Paused,
    Stopped,
}

#[derive(Deserialize)]
enum Entry {
    Events {
        node: u32,
        seen: Mark,
        #[serde(with = "serde_bytes")]
        events: Vec<u8>,
    },
    Mode(Mode),
}

impl From<Mode> for supervisor::Mode {
    fn from(mode: Mode) -> Self {
        match mode {
            Mode::Running => Self::Running,
            Mode::Paused => Self::Paused,
            Mode::Stopped => Self::Stopped,
        }
    }
}

pub(super) fn decode_snapshot(bytes: &[u8]) -> Result<super::LedgerState, Malformed> {
    let old: Snapshot = codec::decode(bytes)?;
    let stream = |old: Stream| {
        let spool: lsga_node::Backlog = old.spool.into();
        super::Stream {
            received: spool.end(),
            spool,
            gap: Default::default(),
            seen: old.seen.map(Into::into),
            latest: Clock(old.latest),
            firings: old.firings,
        }
    };
    Ok(super::LedgerState {
        identity: old.identity.into(),
        mode: old.mode.into(),
        position: Position { batches: old.batches, firings: old.firings },
        tally: Tally::of_sums(old.marking, old.counts, old.protocol_steps),
        streams: old.streams.into_iter().map(stream).collect(),
        asked: Default::default(),
    })
}

pub(super) fn decode_entries(bytes: &[u8]) -> Result<Vec<super::Entry>, Malformed> {
    let upgrade = |old| match old {
        Entry::Events { node, seen, events } => {
            super::Entry::Events { node: NodeId(node), seen: seen.into(), events }
        }
        Entry::Mode(mode) => super::Entry::Mode(mode.into()),
    };
    Ok(codec::decode::<Vec<Entry>>(bytes)?.into_iter().map(upgrade).collect())
}
