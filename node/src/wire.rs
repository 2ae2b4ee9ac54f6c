//! The messages of wire format 2. Each is one frame; the first on a connection is a [`Hello`].

use std::net::SocketAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::case::{CaseId, CaseView, Segment};
use crate::program::{CaseBag, LocalPlace, LocalTransition, NodeId, Slot, Tokens, Total};
use crate::request::{Answer, Request};
use crate::spec::RunIdentity;
use crate::{Clock, Epoch, Mark, WallTime};

/// Reliable, ordered connections, at most one to each peer.
pub trait Network {
    /// Does nothing if there is no connection.
    fn send(&mut self, to: NodeId, frame: &[u8]);
    /// False while earlier frames wait, so that senders coalesce their news instead of queueing it.
    fn has_room(&self, to: NodeId) -> bool;
    /// The caller hears of the disconnection as of any other.
    fn close(&mut self, peer: NodeId, reason: &str);
}

/// Each side's first message.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hello {
    /// The run that the sender belongs to.
    pub identity: RunIdentity,
    /// The sender's present life. The coordinator has none.
    pub epoch: Option<Epoch>,
    /// The latest point that the sender has seen of the receiver's journal.
    pub seen: Option<Mark>,
    /// What the sender's system clock says.
    pub time: WallTime,
}

impl Hello {
    /// Why the sender is no part of the run `own`, if so.
    pub fn refusal(&self, own: &RunIdentity) -> Option<&'static str> {
        if self.identity.run != own.run {
            Some("the two sides belong to different runs")
        } else if self.identity.plan != own.plan {
            Some("the two sides have different plans")
        } else {
            None
        }
    }
}

/// "I have now sent you this many tokens for these places, in all."
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Totals {
    /// No firing that made these tokens is later.
    pub clock: Clock,
    /// By slot in the channel.
    pub totals: Vec<(Slot, Total)>,
    /// Tokens of cases, which have an identity and so cannot be summed.
    pub cases: Option<Box<Segment>>,
}

/// How far a node may go. It is journalled, so that a paused node stays paused when it restarts alone.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Gate {
    /// The most firings of user's transitions that the node may have begun since the run began.
    pub cap: Option<u64>,
    /// Parks busy-wait steps and retries, and asks for the marking.
    pub stopping: bool,
}

/// From the coordinator to a node.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Order {
    /// Report events from this offset on.
    Welcome {
        /// In the node's stream of events.
        offset: u64,
    },
    /// Statuses repeat the `version`, which counts from 1 on each connection.
    Gate {
        /// Tells this gate from earlier ones.
        version: u64,
        /// How far the node may go.
        gate: Gate,
    },
    /// The events before this offset are durable at the coordinator.
    Ack {
        /// In the node's stream of events.
        offset: u64,
    },
    /// Promise that no more events will come at or before this clock.
    Probe {
        /// What the watermark is to reach.
        clock: Clock,
    },
    /// Fire a manual action.
    Fire(Request),
    /// Run given-up actions again, and ask guards that had an error again.
    Retry {
        /// Only those with this label.
        label: Option<String>,
        /// Only those of this case.
        case: Option<CaseId>,
    },
    /// New cases and cancellations.
    Cases(Segment),
    /// Say where a case is.
    Inspect {
        /// Comes back with the answer.
        inquiry: u64,
        /// The case.
        case: CaseId,
    },
    /// Send a part of your [`NodeExport`](crate::handover::NodeExport).
    Export {
        /// Where the part begins. At 0, the export is made anew.
        offset: u64,
    },
    /// For the node's shell.
    Shell(ShellOrder),
    /// Replaces the injected faults on actions.
    ActionFaults(Vec<ActionFault>),
}

/// An injected fault on the attempts that begin while it lasts.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ActionFault {
    /// The labels of their actions.
    pub labels: Vec<String>,
    /// What happens to them.
    pub effect: ActionEffect,
    /// The share of them that it strikes, from 0 to 1.
    pub rate: f64,
    /// A fault ends by itself, in case the coordinator is gone by then.
    pub remaining: Duration,
}

/// What an [`ActionFault`] does to an attempt.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum ActionEffect {
    /// It fails at once, and its work does not run.
    Fail,
    /// Its work waits for the fault's end, unless the action's timeout fails it first.
    Hang,
}

/// Orders about the process and its sockets, which the engine knows nothing of.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum ShellOrder {
    /// Where peers listen. If they have just started they will dial, so `dial_now` is false.
    Addresses {
        /// Each with its address.
        peers: Vec<(NodeId, SocketAddr)>,
        /// Whether to dial them at once.
        dial_now: bool,
    },
    /// Replaces the faults on outgoing datagrams.
    Faults(Vec<LinkFault>),
    /// Ends the process as SIGKILL would.
    Die,
    /// Does nothing at all for this long.
    Freeze(Duration),
}

/// An injected fault on some of a member's links.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LinkFault {
    /// The other ends.
    pub peers: Vec<NodeId>,
    /// What happens to the datagrams.
    pub effect: Effect,
    /// A fault ends by itself, in case the coordinator is gone by then.
    pub remaining: Duration,
}

/// What a [`LinkFault`] does to datagrams.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Effect {
    /// None gets through.
    Block,
    /// The one fault on incoming datagrams. The coordinator cuts itself off with it, so that it can
    /// also lift the cut.
    DropIncoming,
    /// Some are dropped.
    Lose {
        /// The share of them, from 0 to 1.
        rate: f64,
    },
    /// All come late.
    Delay {
        /// By this much.
        delay: Duration,
        /// And by up to this much more.
        jitter: Duration,
    },
    /// Some come twice.
    Duplicate {
        /// The share of them, from 0 to 1.
        rate: f64,
    },
    /// Holds some datagrams back, so that others overtake them.
    Reorder {
        /// The share of them, from 0 to 1.
        rate: f64,
        /// How long they are held.
        delay: Duration,
    },
}

/// From a node to the coordinator.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Notice {
    /// Its steps and its state.
    Report(Box<Report>),
    /// The answer to [`Order::Fire`], sent once the firing is durable.
    Answer(Answer),
    /// End tokens, returned credit and failures.
    Cases(Segment),
    /// The answer to [`Order::Inspect`].
    Inspection {
        /// As in the order.
        inquiry: u64,
        /// `None` if nothing of the case is at this node.
        view: Option<CaseView>,
    },
    /// The answer to [`Order::Export`].
    ExportPart {
        /// As in the order.
        offset: u64,
        /// Of the encoded export.
        #[serde(with = "serde_bytes")]
        bytes: Vec<u8>,
        /// Whether they reach its end.
        is_last: bool,
    },
}

/// A stretch of a node's events, with its state after them.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    /// Where `events` lie in the node's stream.
    pub offset: u64,
    /// Whole batches, in their compact form.
    #[serde(with = "serde_bytes")]
    pub events: Vec<u8>,
    /// Every event up to this clock is now sent, whatever crashes follow. Absent before the node has
    /// written anything in this life.
    pub watermark: Option<Clock>,
    /// The node as it is now.
    pub status: Status,
}

/// A node's state, as far as the coordinator needs it.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    /// That of the last gate that the node has journalled, or 0.
    pub gate_version: u64,
    /// Nothing happens here until a token or an order arrives.
    pub settled: bool,
    /// No case can move here until an item or an order arrives, whatever plain tokens do.
    pub cases_idle: bool,
    /// A user's transition is enabled, but the cap bars it.
    pub barred: bool,
    /// A manual action is on offer.
    pub awaiting: bool,
    /// Firing is paused until events are acknowledged.
    pub backlog_full: bool,
    /// Firings of user's transitions, running actions included.
    pub begun: u64,
    /// Where its stream of events ends.
    pub events_end: u64,
    /// Token messages sent in this life.
    pub messages: u64,
    /// In the order of the program's channels.
    pub channels: Vec<ChannelStatus>,
    /// The stream with the coordinator.
    pub intake: ChannelStatus,
    /// The transitions that have held actions.
    pub actions: Vec<ActionCount>,
    /// The first of the running actions whose last attempt failed.
    pub failed: Vec<FailedAttempt>,
    /// Transitions that cannot fire until someone retries a given-up action of their component.
    pub blocked: Vec<LocalTransition>,
    /// Sent when the node is settled and stopping.
    pub holdings: Option<Holdings>,
}

impl Status {
    /// How many actions have begun and not ended.
    pub fn held(&self) -> u64 {
        self.actions.iter().fold(0, |sum, count| sum.saturating_add(count.held))
    }

    /// How many of those have run out of retries.
    pub fn given_up(&self) -> u64 {
        self.actions.iter().fold(0, |sum, count| sum.saturating_add(count.given_up))
    }
}

/// The actions of one transition that have begun and not ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct ActionCount {
    /// The transition.
    pub transition: LocalTransition,
    /// How many they are.
    pub held: u64,
    /// How many of them have run out of retries.
    pub given_up: u64,
}

/// A node's own tokens, with those of held actions put back.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holdings {
    /// Those that belong to no case.
    pub plain: Vec<(LocalPlace, Tokens)>,
    /// Those of all its cases together.
    pub per_case: CaseBag,
}

/// One end of a channel. When both ends' counts agree, nothing is in flight.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ChannelStatus {
    /// Whether it has a connection.
    pub connected: bool,
    /// The peer has not acknowledged what was last sent on it.
    pub silent: bool,
    /// Plain tokens, and items of the stream of cases.
    pub sent: Total,
    /// The same, in the other direction.
    pub received: Total,
}

/// The last attempt of a held action, which failed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct FailedAttempt {
    /// The action's transition.
    pub transition: LocalTransition,
    /// How many have failed.
    pub attempts: u32,
    /// Its retries have run out.
    pub given_up: bool,
    /// For a person.
    pub error: String,
}
