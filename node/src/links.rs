//! What a node owes each peer: one number per place, however long the peer is out of reach.

use crate::program::{ChannelId, Program, Slot, Total};
use crate::state::State;
use crate::store::Committed;
use crate::wire::{ChannelStatus, Network, Totals};
use crate::{Epoch, NodeId, codec};

#[derive(Debug, Default)]
struct Link {
    /// The peer's life, once its greeting is accepted.
    epoch: Option<Epoch>,
    /// Only reported.
    is_silent: bool,
    /// Slots whose present total the peer has not been sent on this connection.
    owed: Vec<Slot>,
    is_owed: Vec<bool>,
    /// By slot, the last total that was sent in this life.
    sent: Vec<Total>,
}

#[derive(Debug)]
pub(crate) struct Links {
    /// By channel.
    links: Vec<Link>,
    /// By place, where an output place's tokens go.
    routes: Vec<Option<(ChannelId, Slot)>>,
    /// The channels that owe something.
    owing: Vec<ChannelId>,
    message: Totals,
    frame: Vec<u8>,
    pub messages_sent: u64,
}

impl Links {
    pub fn new(program: &Program) -> Self {
        let mut routes = vec![None; program.marking.len()];
        let mut links = Vec::new();
        for (id, channel) in (0..).map(ChannelId).zip(&program.channels) {
            for (slot, place) in (0..).map(Slot).zip(&channel.outbound) {
                routes[place.index()] = Some((id, slot));
            }
            let slots = channel.outbound.len();
            links.push(Link { is_owed: vec![false; slots], sent: vec![0; slots], ..Link::default() });
        }
        Self {
            links,
            routes,
            owing: Vec::new(),
            message: Totals::default(),
            frame: Vec::new(),
            messages_sent: 0,
        }
    }

    pub fn peer_epoch(&self, channel: ChannelId) -> Option<Epoch> {
        self.links[channel.index()].epoch
    }

    pub fn are_all_open(&self) -> bool {
        self.links.iter().all(|link| link.epoch.is_some())
    }

    /// Nothing is known of what earlier connections delivered, so every total is owed again.
    pub fn open(&mut self, channel: ChannelId, epoch: Epoch) {
        let link = &mut self.links[channel.index()];
        link.epoch = Some(epoch);
        for slot in 0..link.is_owed.len() as u32 {
            self.owe(channel, Slot(slot));
        }
    }

    pub fn close(&mut self, channel: ChannelId) {
        self.links[channel.index()].epoch = None;
        self.set_silent(channel, false);
    }

    pub fn set_silent(&mut self, channel: ChannelId, is_silent: bool) {
        self.links[channel.index()].is_silent = is_silent;
    }

    fn owe(&mut self, channel: ChannelId, slot: Slot) {
        let link = &mut self.links[channel.index()];
        if !std::mem::replace(&mut link.is_owed[slot.index()], true) {
            if link.owed.is_empty() {
                self.owing.push(channel);
            }
            link.owed.push(slot);
        }
    }

    /// Sends each peer that has room one message, with all the totals that it is owed.
    pub fn send(&mut self, committed: &mut Committed<'_>, program: &Program, network: &mut impl Network) {
        for place in committed.outputs().risen_totals.drain(..) {
            if let Some((channel, slot)) = self.routes[place.index()] {
                self.owe(channel, slot);
            }
        }
        let state = committed.state();
        self.message.clock = state.clock;
        self.owing.retain(|&id| {
            let link = &mut self.links[id.index()];
            let channel = program.channel(id);
            if link.epoch.is_none() || !network.has_room(channel.peer) {
                return true;
            }
            self.message.totals.clear();
            for slot in link.owed.drain(..) {
                link.is_owed[slot.index()] = false;
                let total = state.marking[channel.outbound[slot.index()].index()];
                let earlier = std::mem::replace(&mut link.sent[slot.index()], total);
                assert!(total >= earlier, "a total only rises");
                if total > 0 {
                    self.message.totals.push((slot, total));
                }
            }
            if !self.message.totals.is_empty() {
                self.frame.clear();
                codec::encode_into(&self.message, &mut self.frame);
                network.send(channel.peer, &self.frame);
                self.messages_sent += 1;
            }
            false
        });
    }

    pub fn status(&self, state: &State, program: &Program) -> Vec<ChannelStatus> {
        let channels = program.channels.iter().zip(&self.links).zip(&state.inboxes);
        channels
            .map(|((channel, link), inbox)| {
                let cases = stream_status(state, channel.peer);
                ChannelStatus {
                    connected: link.epoch.is_some(),
                    silent: link.is_silent,
                    sent: sum(channel
                        .outbound
                        .iter()
                        .map(|place| state.marking[place.index()])
                        .chain([cases.sent])),
                    received: sum(inbox.totals.iter().copied().chain([cases.received])),
                }
            })
            .collect()
    }
}

pub(crate) fn stream_status(state: &State, peer: NodeId) -> ChannelStatus {
    let stream = state.cases.streams.get(&peer);
    ChannelStatus {
        connected: true,
        silent: false,
        sent: stream.map_or(0, |stream| stream.sent().into()),
        received: stream.map_or(0, |stream| stream.received.into()),
    }
}

fn sum(totals: impl Iterator<Item = Total>) -> Total {
    totals.fold(0, Total::saturating_add)
}
