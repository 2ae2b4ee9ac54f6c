//! What the coordinator knows of one node.

use lsga_node::wire::{Gate, LinkFault, Network, Order, ShellOrder, Status};
use lsga_node::{Clock, Epoch, NodeId, codec};

use super::handover::Fetch;

/// Lasts as long as one connection.
#[derive(Debug)]
pub(super) struct Session {
    pub epoch: Epoch,
    /// Absent until the node has checked its journal against the coordinator's greeting.
    pub status: Option<Status>,
    pub gate: Option<Gate>,
    pub gate_version: u64,
    pub acknowledged: u64,
    pub probed: Clock,
    pub has_link_faults: bool,
    pub export: Fetch,
}

impl Session {
    pub fn new(epoch: Epoch) -> Self {
        Self {
            epoch,
            status: None,
            gate: None,
            gate_version: 0,
            acknowledged: 0,
            probed: Clock::default(),
            has_link_faults: false,
            export: Fetch::NotAsked,
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Member {
    pub session: Option<Session>,
    pub last_epoch: Option<Epoch>,
    /// As last reported. These outlast a connection.
    pub begun: u64,
    pub messages: u64,
    pub messages_of_earlier_lives: u64,
    pub restarts: u64,
    /// The cap while the run is paused, which `step` raises.
    pub paused_cap: u64,
    /// The node has journalled a gate of the present mode, which it keeps to even out of reach.
    pub knows_mode: bool,
    /// Its given-up actions are still to be retried, since the run is being resumed.
    pub is_resuming: bool,
}

pub(super) fn send_order(network: &mut impl Network, node: NodeId, order: &Order) {
    network.send(node, &codec::encode(order));
}

impl Member {
    pub fn status(&self) -> Option<&Status> {
        self.session.as_ref()?.status.as_ref()
    }

    /// The status, if the node gave it under the gate that it has now.
    pub fn current_status(&self) -> Option<&Status> {
        let session = self.session.as_ref()?;
        session
            .status
            .as_ref()
            .filter(|status| session.gate.is_some() && status.gate_version == session.gate_version)
    }

    /// Whether the node has been let go on this connection, and so takes requests.
    pub fn has_gate(&self) -> bool {
        self.session.as_ref().is_some_and(|session| session.gate.is_some())
    }

    /// Makes the node's last status out of date. A fresh gate marks the next one.
    pub fn expect_new_status(&mut self) {
        if let Some(session) = &mut self.session {
            session.gate = None;
        }
    }

    pub fn forget_export(&mut self) {
        if let Some(session) = &mut self.session {
            session.export = Fetch::NotAsked;
        }
    }

    pub fn cap(&self) -> Option<u64> {
        self.session.as_ref()?.gate?.cap
    }

    pub fn set_gate(&mut self, node: NodeId, gate: Gate, network: &mut impl Network) {
        let Some(session) = self.session.as_mut().filter(|session| session.status.is_some()) else { return };
        if session.gate != Some(gate) && network.has_room(node) {
            if self.is_resuming && session.gate.is_none() {
                send_order(network, node, &Order::Retry { label: None, case: None });
            }
            session.gate = Some(gate);
            session.gate_version += 1;
            send_order(network, node, &Order::Gate { version: session.gate_version, gate });
        }
    }

    pub fn set_link_faults(
        &mut self,
        node: NodeId,
        faults: Vec<LinkFault>,
        is_first: bool,
        network: &mut impl Network,
    ) {
        let Some(session) = &mut self.session else { return };
        if std::mem::replace(&mut session.has_link_faults, !faults.is_empty())
            || session.has_link_faults
            || is_first
        {
            send_order(network, node, &Order::Shell(ShellOrder::Faults(faults)));
        }
    }
}
