//! Virtual time, and connections that behave as QUIC's do under faulty datagrams.
//!
//! A lost datagram is sent again after a growing wait, and a connection that stays silent ends. Between
//! nodes this network is harsher than QUIC: duplication and reordering reach the messages themselves,
//! unless the run has cases.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::time::Duration;

use lsga_node::transport::{SILENCE_LIMIT, fate};
use lsga_node::wire::{Effect, LinkFault, Network};
use lsga_node::{NodeId, Serial, WallTime};

/// 2000-01-01T00:00:00Z.
pub(super) const START_TIME: WallTime = WallTime::from_nanos(946_684_800_000_000_000);
const FIRST_RESEND: Duration = Duration::from_millis(25);
/// A real member dials anew every 400 ms, and QUIC repeats each dial after 60 and 180 ms. This is the longest
/// time between two of those tries.
const LONGEST_RETRY: Duration = Duration::from_millis(220);
/// Frames that may wait for a resend before the sender is told that there is no room.
const ROOM_FRAMES: usize = 2;

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum SimEvent {
    Step(NodeId),
    Die(NodeId),
    Start(NodeId),
    Dial(NodeId, NodeId),
    Operate,
    Cancel(String),
    WorkEnds { node: NodeId, life: u64, serial: Serial, timed_out: bool },
    Resend { from: NodeId, to: NodeId, connection: u64 },
    Deliver { from: NodeId, to: NodeId, connection: u64, frames: Vec<Vec<u8>> },
    Hangup { from: NodeId, to: NodeId, connection: u64 },
}

/// One side of a connection.
#[derive(Debug, Default)]
struct End {
    connection: u64,
    waiting: Vec<Vec<u8>>,
    stalled_since: Option<WallTime>,
    /// Nothing may overtake the greeting.
    first_arrival: Option<WallTime>,
    last_arrival: WallTime,
}

#[derive(Debug)]
pub(super) struct World {
    pub now: WallTime,
    pub rng: fastrand::Rng,
    /// Why a member closed a connection. No honest member gives another cause to.
    pub complaint: Option<String>,
    /// Streams of cases count on the order that QUIC keeps.
    pub keeps_order: bool,
    latency: Duration,
    queue: BinaryHeap<Reverse<(WallTime, u64, SimEvent)>>,
    serial: u64,
    /// By owner and peer.
    ends: BTreeMap<(NodeId, NodeId), End>,
    faults: BTreeMap<NodeId, (WallTime, Vec<LinkFault>)>,
}

impl World {
    pub fn new(rng: fastrand::Rng, latency: Duration) -> Self {
        Self {
            now: START_TIME,
            rng,
            latency,
            complaint: None,
            keeps_order: false,
            queue: BinaryHeap::new(),
            serial: 0,
            ends: BTreeMap::new(),
            faults: BTreeMap::new(),
        }
    }

    pub fn socket(&mut self, owner: NodeId) -> Socket<'_> {
        Socket { world: self, owner }
    }

    pub fn schedule(&mut self, time: WallTime, event: SimEvent) {
        self.serial += 1;
        self.queue.push(Reverse((time.max(self.now), self.serial, event)));
    }

    pub fn schedule_in(&mut self, wait: Duration, event: SimEvent) {
        self.schedule(self.now + wait, event);
    }

    pub fn next(&mut self) -> Option<SimEvent> {
        let Reverse((time, _, event)) = self.queue.pop()?;
        self.now = time;
        Some(event)
    }

    pub fn set_faults(&mut self, member: NodeId, faults: Vec<LinkFault>) {
        self.faults.insert(member, (self.now, faults));
    }

    fn effects(&self, member: NodeId, peer: NodeId) -> impl Iterator<Item = Effect> {
        self.faults.get(&member).into_iter().flat_map(move |(since, faults)| {
            let applies =
                move |fault: &&LinkFault| self.now < *since + fault.remaining && fault.peers.contains(&peer);
            faults.iter().filter(applies).map(|fault| fault.effect)
        })
    }

    /// How many copies of a datagram arrive, and how long they take.
    fn carry(&mut self, from: NodeId, to: NodeId) -> (usize, Duration) {
        let effects: Vec<Effect> = self.effects(from, to).collect();
        let (copies, lateness) = fate(effects.into_iter(), &mut self.rng);
        let is_unheard = self.effects(to, from).any(|effect| effect == Effect::DropIncoming);
        let jitter = self.latency * self.rng.u32(..=20) / 100;
        (if is_unheard { 0 } else { copies }, self.latency + jitter + lateness)
    }

    pub fn is_current(&self, owner: NodeId, peer: NodeId, connection: u64) -> bool {
        self.ends.get(&(owner, peer)).is_some_and(|end| end.connection == connection)
    }

    pub fn is_connected(&self, a: NodeId, b: NodeId) -> bool {
        self.ends.get(&(a, b)).is_some_and(|end| self.is_current(b, a, end.connection))
    }

    /// A handshake takes a round trip and a half.
    pub fn dial(&mut self, a: NodeId, b: NodeId) {
        self.schedule_in(self.latency * 3, SimEvent::Dial(a, b));
    }

    /// Connects the two if both are there and datagrams pass both ways. Otherwise they try again later.
    pub fn connect(&mut self, a: NodeId, b: NodeId, both_answer: bool) -> bool {
        if !both_answer || self.carry(a, b).0 == 0 || self.carry(b, a).0 == 0 {
            let wait = LONGEST_RETRY * self.rng.u32(10..=100) / 100;
            self.schedule_in(wait, SimEvent::Dial(a, b));
            return false;
        }
        self.serial += 1;
        self.ends
            .extend([(a, b), (b, a)].map(|key| (key, End { connection: self.serial, ..End::default() })));
        true
    }

    pub fn forget(&mut self, owner: NodeId, peer: NodeId) {
        self.ends.remove(&(owner, peer));
    }

    /// Sends all that waits as one datagram.
    pub fn transmit(&mut self, from: NodeId, to: NodeId) {
        let (copies, travel) = self.carry(from, to);
        let now = self.now;
        let Some(end) = self.ends.get_mut(&(from, to)) else { return };
        let connection = end.connection;
        if copies == 0 {
            let stalled = now.since(*end.stalled_since.get_or_insert(now));
            if stalled > SILENCE_LIMIT {
                return self.hang_up(from, to, connection);
            }
            return self.schedule_in(
                stalled.clamp(FIRST_RESEND, LONGEST_RETRY),
                SimEvent::Resend { from, to, connection },
            );
        }
        let is_ordered = self.keeps_order
            || from == NodeId::COORDINATOR
            || to == NodeId::COORDINATOR
            || end.first_arrival.is_none();
        let floor = if is_ordered { end.last_arrival } else { end.first_arrival.unwrap_or_default() };
        let arrival = (now + travel).max(floor);
        end.first_arrival.get_or_insert(arrival);
        end.last_arrival = arrival;
        end.stalled_since = None;
        let frames = std::mem::take(&mut end.waiting);
        for _ in 1..if is_ordered { 1 } else { copies } {
            self.schedule(
                arrival + travel,
                SimEvent::Deliver { from, to, connection, frames: frames.clone() },
            );
        }
        self.schedule(arrival, SimEvent::Deliver { from, to, connection, frames });
    }

    fn hang_up(&mut self, a: NodeId, b: NodeId, connection: u64) {
        self.schedule(self.now, SimEvent::Hangup { from: a, to: b, connection });
        self.schedule(self.now, SimEvent::Hangup { from: b, to: a, connection });
    }
}

/// The world as one process sees it.
pub(super) struct Socket<'a> {
    world: &'a mut World,
    owner: NodeId,
}

impl Network for Socket<'_> {
    fn send(&mut self, to: NodeId, frame: &[u8]) {
        let Some(end) = self.world.ends.get_mut(&(self.owner, to)) else { return };
        end.waiting.push(frame.to_vec());
        if end.stalled_since.is_none() {
            self.world.transmit(self.owner, to);
        }
    }

    fn has_room(&self, to: NodeId) -> bool {
        self.world.ends.get(&(self.owner, to)).is_some_and(|end| end.waiting.len() < ROOM_FRAMES)
    }

    fn close(&mut self, peer: NodeId, reason: &str) {
        self.world.complaint = Some(format!("{} refused a message from {peer}: {reason}", self.owner));
    }
}
