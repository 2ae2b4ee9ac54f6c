//! Starts and ends the faults of running scripts.

use std::time::Duration;

use lsga_node::wire::{ActionFault, Effect, LinkFault};
use lsga_node::{NodeId, WallTime};

use super::evaluation::Evaluation;
use super::fault_report::Observer;
use crate::run::{Fault, FaultKind, Layout, Script, Trigger};

/// What the driver must do to a process.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Injection {
    /// It stays down until it is revived, where that is in the driver's hands.
    Kill {
        node: NodeId,
        power_loss: bool,
    },
    Revive(NodeId),
    Pause(NodeId, Duration),
    Unpause(NodeId),
}

#[derive(Debug, Clone, Copy)]
enum Due {
    At(WallTime),
    AtFirings(u64),
}

#[derive(Debug)]
struct Pending {
    fault: Fault,
    due: Due,
    repeat: Option<Duration>,
}

#[derive(Debug)]
struct Active {
    fault: Fault,
    ends: WallTime,
    number: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Experiment {
    pending: Vec<Pending>,
    active: Vec<Active>,
    pub injections: Vec<Injection>,
    pub begun: Vec<Fault>,
    /// Every member must be told its link faults again.
    pub links_changed: bool,
    /// Every node must be told its action faults again.
    pub actions_changed: bool,
    has_struck_actions: bool,
    pub observer: Observer,
    pub(super) evaluation: Option<Evaluation>,
}

impl Experiment {
    pub fn add(&mut self, script: Script, now: WallTime, firings: u64) {
        self.observer.begin(now);
        for fault in script.faults {
            let (due, repeat) = match fault.trigger {
                Trigger::Time(time) => (Due::At(now + time), script.repeat),
                Trigger::Firings(more) => (Due::AtFirings(firings.saturating_add(more)), None),
            };
            self.pending.push(Pending { fault, due, repeat });
        }
    }

    pub fn advance(&mut self, layout: &Layout, now: WallTime, firings: u64) {
        let mut starting = Vec::new();
        self.pending.retain_mut(|pending| match pending.due {
            Due::At(time) if time > now => true,
            Due::AtFirings(count) if count > firings => true,
            Due::At(time) if let Some(repeat) = pending.repeat => {
                starting.push(pending.fault.clone());
                pending.due = Due::At((time + repeat).max(now));
                true
            }
            _ => {
                starting.push(pending.fault.clone());
                false
            }
        });
        self.begun.extend(starting.iter().cloned());
        for fault in starting {
            match fault.kind {
                FaultKind::Network { .. } => self.links_changed = true,
                FaultKind::Action { .. } => {
                    self.actions_changed = true;
                    self.has_struck_actions = true;
                }
                FaultKind::Pause => self
                    .injections
                    .extend(fault.nodes.iter().map(|&node| Injection::Pause(node, fault.lasts))),
                FaultKind::Kill { power_loss } => {
                    self.injections
                        .extend(fault.nodes.iter().map(|&node| Injection::Kill { node, power_loss }));
                }
            }
            if let Some(evaluation) = &mut self.evaluation {
                evaluation.note_fault(layout, &fault, now);
            }
            let number = self.observer.fault_started(layout, &fault, now, firings);
            self.active.push(Active { ends: now + fault.lasts, fault, number });
        }
        self.end_faults(now, now);
    }

    /// Ends every fault, and starts no more.
    pub fn lift(&mut self, now: WallTime) {
        self.pending.clear();
        self.end_faults(WallTime::MAX, now);
    }

    fn end_faults(&mut self, ending_by: WallTime, now: WallTime) {
        let ended: Vec<Active> = self.active.extract_if(.., |active| active.ends <= ending_by).collect();
        for Active { fault, number, .. } in ended {
            self.observer.fault_ended(number, now);
            let undo = match fault.kind {
                FaultKind::Kill { .. } => Injection::Revive,
                FaultKind::Pause => Injection::Unpause,
                FaultKind::Network { .. } => {
                    self.links_changed = true;
                    continue;
                }
                FaultKind::Action { .. } => {
                    self.actions_changed = true;
                    continue;
                }
            };
            let is_held = |node: &NodeId| {
                let is_alike = |other: &Fault| {
                    std::mem::discriminant(&other.kind) == std::mem::discriminant(&fault.kind)
                };
                self.active.iter().any(|other| is_alike(&other.fault) && other.fault.nodes.contains(node))
            };
            self.injections.extend(fault.nodes.iter().filter(|node| !is_held(node)).copied().map(undo));
        }
    }

    /// The faults that `member` applies to its own socket. A cut from the coordinator is applied there
    /// alone, since a node that was cut off could not hear that it is lifted.
    pub fn link_faults(&self, member: NodeId, now: WallTime) -> Vec<LinkFault> {
        let mut faults = Vec::new();
        for Active { fault, ends, .. } in &self.active {
            let FaultKind::Network { effect, peers, one_way } = &fault.kind else { continue };
            let remaining = ends.since(now);
            let directions = [(&fault.nodes, peers), (peers, &fault.nodes)];
            let mut outgoing = Vec::new();
            let mut unheard = Vec::new();
            for (senders, receivers) in directions.into_iter().take(if *one_way { 1 } else { 2 }) {
                let is_cut_from_coordinator =
                    |node: NodeId| *effect == Effect::Block && node == NodeId::COORDINATOR;
                if senders.contains(&member) {
                    outgoing.extend(receivers.iter().filter(|&&node| !is_cut_from_coordinator(node)));
                }
                if is_cut_from_coordinator(member) && receivers.contains(&member) {
                    unheard.extend(senders);
                }
            }
            let rules = [(outgoing, *effect), (unheard, Effect::DropIncoming)];
            let rules = rules.into_iter().filter(|(peers, _)| !peers.is_empty());
            faults.extend(rules.map(|(peers, effect)| LinkFault { peers, effect, remaining }));
        }
        faults
    }

    /// The faults on a node's actions, or `None` if there have never been any that it could still know of.
    pub fn action_faults(&self, node: NodeId, now: WallTime) -> Option<Vec<ActionFault>> {
        let on_node = self.active.iter().filter(|active| active.fault.nodes.contains(&node));
        let faults = on_node.filter_map(|Active { fault, ends, .. }| {
            let FaultKind::Action { effect, labels, rate } = &fault.kind else { return None };
            Some(ActionFault {
                labels: labels.clone(),
                effect: *effect,
                rate: *rate,
                remaining: ends.since(now),
            })
        });
        self.has_struck_actions.then(|| faults.collect())
    }

    pub fn has_active_fault(&self) -> bool {
        !self.active.is_empty()
    }

    pub fn active_faults(&self) -> impl Iterator<Item = &Fault> {
        self.active.iter().map(|active| &active.fault)
    }

    pub fn next_firings(&self) -> Option<u64> {
        self.pending
            .iter()
            .filter_map(|pending| if let Due::AtFirings(count) = pending.due { Some(count) } else { None })
            .min()
    }

    pub fn next_due(&self) -> Option<WallTime> {
        let starts = self
            .pending
            .iter()
            .filter_map(|pending| if let Due::At(time) = pending.due { Some(time) } else { None });
        starts.chain(self.active.iter().map(|active| active.ends)).min()
    }
}
