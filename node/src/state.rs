//! A node's durable state, the journal records that change it, and recovery from them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Clock;
use crate::backlog::Backlog;
use crate::codec::Malformed;
use crate::events::{Batch, Step, Steps};
use crate::history::{Epoch, History, Mark};
use crate::program::{Bag, LocalTransition, NodeId, Program, Tokens};
use crate::spec::RunIdentity;
use crate::wire::Gate;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct State {
    pub identity: RunIdentity,
    pub node: NodeId,
    pub history: History,
    pub clock: Clock,
    /// While the engine runs, it has the marking, and this one is as old as the last snapshot.
    pub marking: Vec<Tokens>,
    /// By channel.
    pub inboxes: Vec<Inbox>,
    /// Firings of user's transitions, running actions included.
    pub begun: u64,
    /// Each running action's transition and start, by serial number.
    pub running: BTreeMap<u64, (LocalTransition, Clock)>,
    pub next_serial: u64,
    pub gate: Gate,
    /// The last manual attempt that fired.
    pub fired_attempt: u64,
    pub backlog: Backlog,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Inbox {
    /// The highest total heard, by slot.
    pub totals: Vec<Tokens>,
    pub seen: Option<Mark>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Arrival {
    pub channel: u32,
    pub seen: Mark,
    pub totals: Vec<(u32, Tokens)>,
}

/// One batch of changes, applied in the order of these fields.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Record {
    pub epoch: Option<Epoch>,
    pub clock: Clock,
    pub gate: Option<Gate>,
    pub fired_attempt: Option<u64>,
    pub arrivals: Vec<Arrival>,
    #[serde(with = "serde_bytes")]
    pub steps: Vec<u8>,
}

impl Record {
    pub fn is_empty(&self) -> bool {
        self.epoch.is_none() && self.gate.is_none() && self.arrivals.is_empty() && self.steps.is_empty()
    }

    /// Keeps the buffers.
    pub fn clear(&mut self) {
        (self.epoch, self.gate, self.fired_attempt) = (None, None, None);
        self.arrivals.clear();
        self.steps.clear();
    }
}

impl State {
    pub fn initial(identity: RunIdentity, node: NodeId, program: &Program) -> Self {
        let inbox = |slots: usize| Inbox { totals: vec![0; slots], seen: None };
        Self {
            identity,
            node,
            history: History::default(),
            clock: 0,
            marking: program.marking.clone(),
            inboxes: program.channels.iter().map(|channel| inbox(channel.inbound.len())).collect(),
            begun: 0,
            running: BTreeMap::new(),
            next_serial: 0,
            gate: Gate::default(),
            fired_attempt: 0,
            backlog: Backlog::default(),
        }
    }

    pub fn fits(&self, program: &Program) -> bool {
        let slots = self.inboxes.iter().map(|inbox| inbox.totals.len());
        self.marking.len() == program.marking.len()
            && slots.eq(program.channels.iter().map(|channel| channel.inbound.len()))
            && self.running.values().all(|(transition, _)| transition.index() < program.transitions.len())
    }

    /// Does again what a record says was done.
    pub fn replay(&mut self, record: &Record, program: &Program) -> Result<(), Malformed> {
        if let Some(epoch) = record.epoch {
            self.history.begin(epoch, self.clock);
        }
        self.clock = record.clock;
        self.gate = record.gate.unwrap_or(self.gate);
        self.fired_attempt = record.fired_attempt.unwrap_or(self.fired_attempt);
        for arrival in &record.arrivals {
            self.replay_arrival(arrival, program)
                .ok_or_else(|| Malformed::new("tokens arrive that cannot"))?;
        }
        let mut steps = Steps(&record.steps);
        for step in &mut steps {
            self.replay_step(step, program).ok_or_else(|| Malformed(format!("{step:?} is not possible")))?;
        }
        steps.finish()?;
        if !record.steps.is_empty() {
            self.backlog.push(Batch { clock: record.clock, steps: &record.steps });
        }
        Ok(())
    }

    fn replay_arrival(&mut self, arrival: &Arrival, program: &Program) -> Option<()> {
        let inbox = self.inboxes.get_mut(arrival.channel as usize)?;
        inbox.seen = Some(arrival.seen);
        for &(slot, total) in &arrival.totals {
            let known = std::mem::replace(inbox.totals.get_mut(slot as usize)?, total);
            let place = program.channels[arrival.channel as usize].inbound[slot as usize];
            self.marking[place.index()] =
                self.marking[place.index()].checked_add(total.checked_sub(known)?)?;
        }
        Some(())
    }

    fn replay_step(&mut self, step: Step, program: &Program) -> Option<()> {
        let (Step::Fire(id) | Step::Start(id) | Step::Finish { transition: id, .. }) = step;
        let transition = program.transitions.get(id.index())?;
        if let Step::Finish { serial, .. } = step {
            self.running.remove(&serial).filter(|&(running, _)| running == id)?;
        } else {
            self.change(&transition.pre, Tokens::checked_sub)?;
            self.begun = self.begun.checked_add(u64::from(transition.is_users()))?;
        }
        if let Step::Start(_) = step {
            self.running.insert(self.next_serial, (id, self.clock));
            self.next_serial = self.next_serial.checked_add(1)?;
            return Some(());
        }
        self.change(&transition.post, Tokens::checked_add)
    }

    fn change(&mut self, bag: &Bag, by: impl Fn(Tokens, Tokens) -> Option<Tokens>) -> Option<()> {
        for &(place, weight) in bag {
            self.marking[place.index()] = by(self.marking[place.index()], weight)?;
        }
        Some(())
    }
}
