//! Sends the streams of a node's cases, to its peers and to the coordinator.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::case::{Cursor, Position, Segment};
use crate::store::Committed;
use crate::wire::{Network, Notice, Totals};
use crate::{NodeId, WallTime, codec};

#[derive(Debug, Default)]
pub(crate) struct CaseLinks {
    /// By the members whose greeting has been accepted.
    cursors: BTreeMap<NodeId, Cursor>,
    pub messages_sent: u64,
}

impl CaseLinks {
    pub fn open(&mut self, peer: NodeId) {
        self.cursors.insert(peer, Cursor::default());
    }

    pub fn close(&mut self, peer: NodeId) {
        self.cursors.remove(&peer);
    }

    /// Sends each member as much as its connection has room for.
    pub fn send(
        &mut self,
        committed: &Committed<'_>,
        now: WallTime,
        ack_delay: Duration,
        network: &mut impl Network,
    ) {
        let state = committed.state();
        for (&peer, stream) in &state.cases.streams {
            let Some(cursor) = self.cursors.get_mut(&peer) else { continue };
            let durable = Position { sent: stream.sent(), received: stream.received, clock: state.clock };
            while network.has_room(peer)
                && let Some(segment) = cursor.next_segment(stream, durable, now, ack_delay)
            {
                self.messages_sent += u64::from(peer != NodeId::COORDINATOR && !segment.items.is_empty());
                network.send(peer, &encode_for(peer, segment));
            }
        }
    }

    #[cfg(feature = "sabotage")]
    pub fn acknowledge_alone(&self, committed: &Committed<'_>, network: &mut impl Network) {
        for (&peer, stream) in &committed.state().cases.streams {
            if self.cursors.contains_key(&peer) {
                network.send(peer, &encode_for(peer, Segment { ack: stream.received, ..Segment::default() }));
            }
        }
    }

    pub fn next_due(&self, network: &impl Network) -> Option<WallTime> {
        let due = self.cursors.iter().filter_map(|(&peer, cursor)| Some((peer, cursor.next_due()?)));
        due.filter(|&(peer, _)| network.has_room(peer)).map(|(_, due)| due).min()
    }
}

fn encode_for(peer: NodeId, segment: Segment) -> Vec<u8> {
    if peer == NodeId::COORDINATOR {
        return codec::encode(&Notice::Cases(segment));
    }
    codec::encode(&Totals { clock: segment.clock, totals: Vec::new(), cases: Some(Box::new(segment)) })
}
