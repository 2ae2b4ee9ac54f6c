//! What a node owes each peer: one number per place, however long the peer is out of reach.

use crate::engine::Engine;
use crate::program::Program;
use crate::wire::{ChannelStatus, Network, Totals};
use crate::{Epoch, codec};

#[derive(Debug, Default)]
struct Link {
    /// The peer's life, once its greeting is accepted.
    epoch: Option<Epoch>,
    /// Slots whose present total the peer has not been sent on this connection.
    owed: Vec<u32>,
    is_owed: Vec<bool>,
}

#[derive(Debug)]
pub(crate) struct Links {
    /// By channel.
    links: Vec<Link>,
    /// The channel and slot of each output place.
    routes: Vec<(u32, u32)>,
    /// The channels that owe something.
    owing: Vec<usize>,
    message: Totals,
    frame: Vec<u8>,
    pub messages_sent: u64,
}

impl Links {
    pub fn new(program: &Program) -> Self {
        let mut routes = vec![(0, 0); program.marking.len()];
        let mut links = Vec::new();
        for (index, channel) in (0..).zip(&program.channels) {
            for (slot, place) in (0..).zip(&channel.outbound) {
                routes[place.index()] = (index, slot);
            }
            links.push(Link { is_owed: vec![false; channel.outbound.len()], ..Link::default() });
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

    pub fn peer_epoch(&self, channel: usize) -> Option<Epoch> {
        self.links[channel].epoch
    }

    pub fn are_all_open(&self) -> bool {
        self.links.iter().all(|link| link.epoch.is_some())
    }

    /// Nothing is known of what earlier connections delivered, so every total is owed again.
    pub fn open(&mut self, channel: usize, epoch: Epoch) {
        self.links[channel].epoch = Some(epoch);
        (0..self.links[channel].is_owed.len()).for_each(|slot| self.owe(channel, slot as u32));
    }

    pub fn close(&mut self, channel: usize) {
        self.links[channel].epoch = None;
    }

    fn owe(&mut self, channel: usize, slot: u32) {
        let link = &mut self.links[channel];
        if !std::mem::replace(&mut link.is_owed[slot as usize], true) {
            if link.owed.is_empty() {
                self.owing.push(channel);
            }
            link.owed.push(slot);
        }
    }

    /// Sends each peer that has room one message, with all the totals that it is owed.
    pub fn send(&mut self, engine: &mut Engine, program: &Program, network: &mut impl Network) {
        while let Some(place) = engine.pop_changed_output() {
            let (channel, slot) = self.routes[place.index()];
            self.owe(channel as usize, slot);
        }
        self.message.clock = engine.state.clock;
        self.owing.retain(|&index| {
            let (link, channel) = (&mut self.links[index], &program.channels[index]);
            if link.epoch.is_none() || !network.has_room(channel.peer) {
                return true;
            }
            self.message.totals.clear();
            for slot in link.owed.drain(..) {
                link.is_owed[slot as usize] = false;
                let total = engine.tokens(channel.outbound[slot as usize]);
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

    pub fn status(&self, engine: &Engine, program: &Program) -> Vec<ChannelStatus> {
        let channels = program.channels.iter().zip(&self.links).zip(&engine.state.inboxes);
        channels
            .map(|((channel, link), inbox)| ChannelStatus {
                connected: link.epoch.is_some(),
                sent: channel.outbound.iter().map(|&place| u128::from(engine.tokens(place))).sum(),
                received: inbox.totals.iter().map(|&total| u128::from(total)).sum(),
            })
            .collect()
    }
}
