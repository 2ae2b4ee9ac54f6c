//! Journal format 1, frozen, and its upgrade to the present types.
//!
//! bincode does not describe itself, so these must keep their fields and order for good. They use no live
//! type, which lets the live ones change.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::{HeldAction, Phase};
use crate::codec::{self, Malformed};
use crate::events::{Step, Steps};
use crate::program::{ChannelId, LocalTransition, NodeId, Slot};
use crate::spec::NodeSpec;
use crate::{Clock, Serial, state, wire};

#[derive(Deserialize)]
struct State {
    identity: RunIdentity,
    node: u32,
    history: Vec<(Epoch, u64)>,
    clock: u64,
    marking: Vec<u64>,
    inboxes: Vec<Inbox>,
    begun: u64,
    /// Each action's transition and start, by serial number.
    running: BTreeMap<u64, (u32, u64)>,
    next_serial: u64,
    gate: Gate,
    _fired_attempt: u64,
    backlog: Backlog,
}

#[derive(Deserialize)]
struct Record {
    epoch: Option<Epoch>,
    clock: u64,
    gate: Option<Gate>,
    _fired_attempt: Option<u64>,
    arrivals: Vec<Arrival>,
    #[serde(with = "serde_bytes")]
    steps: Vec<u8>,
}

#[derive(Deserialize)]
struct Inbox {
    totals: Vec<u64>,
    seen: Option<Mark>,
}

#[derive(Deserialize)]
struct Arrival {
    channel: u32,
    seen: Mark,
    totals: Vec<(u32, u64)>,
}

#[derive(Deserialize)]
struct Gate {
    cap: Option<u64>,
    stopping: bool,
}

#[derive(Deserialize)]
struct Epoch {
    journal: u64,
    number: u64,
    nonce: u64,
}

/// Format 1 of [`crate::spec::RunIdentity`].
#[derive(Deserialize)]
pub struct RunIdentity {
    run: String,
    plan: String,
}

/// Format 1 of [`crate::Mark`].
#[derive(Deserialize)]
pub struct Mark {
    epoch: Epoch,
    clock: u64,
}

/// Format 1 of [`crate::Backlog`].
#[derive(Deserialize)]
pub struct Backlog {
    base: u64,
    released: usize,
    #[serde(with = "serde_bytes")]
    bytes: Vec<u8>,
}

impl From<Gate> for wire::Gate {
    fn from(Gate { cap, stopping }: Gate) -> Self {
        Self { cap, stopping }
    }
}

impl From<Epoch> for crate::Epoch {
    fn from(Epoch { journal, number, nonce }: Epoch) -> Self {
        Self { journal, number, nonce }
    }
}

impl From<RunIdentity> for crate::spec::RunIdentity {
    fn from(RunIdentity { run, plan }: RunIdentity) -> Self {
        Self { run, plan }
    }
}

impl From<Mark> for crate::Mark {
    fn from(Mark { epoch, clock }: Mark) -> Self {
        Self { epoch: epoch.into(), clock: Clock(clock) }
    }
}

impl From<Backlog> for crate::Backlog {
    fn from(Backlog { base, released, bytes }: Backlog) -> Self {
        let mut backlog = Self::starting_at(base);
        backlog.extend(&bytes);
        backlog.release(base.saturating_add(released as u64));
        backlog
    }
}

/// Format 1 kept nothing of an action's attempts, nor of what its work was.
fn held_action(transition: LocalTransition, started: Clock, spec: &NodeSpec) -> HeldAction {
    let label = spec.program.transitions.get(transition.index()).and_then(|transition| transition.label());
    HeldAction {
        transition,
        started,
        key: super::KeySource::Format1,
        // It had work of some kind, so without a pace that was its own.
        has_own_work: spec.actions.pace.is_none() || label.is_some_and(|label| spec.actions.has_work(label)),
        // It may have failed, so it must not run in a stopped deployment. A retry that is due does not.
        phase: Phase::BackingOff(std::time::Duration::ZERO),
        since: started.wall_time(),
        failures: 0,
        failures_in_a_row: 0,
        error: None,
        case: None,
    }
}

pub(crate) fn decode_snapshot(bytes: &[u8], spec: &NodeSpec) -> Result<state::State, Malformed> {
    let old: State = codec::decode(bytes)?;
    let mut history = crate::history::History::default();
    for (epoch, clock) in old.history {
        history.begin(epoch.into(), Clock(clock));
    }
    let inbox = |inbox: Inbox| state::Inbox {
        totals: inbox.totals.into_iter().map(Into::into).collect(),
        seen: inbox.seen.map(Into::into),
    };
    let held = |(serial, (transition, started))| {
        (Serial(serial), held_action(LocalTransition(transition), Clock(started), spec))
    };
    Ok(state::State {
        node: NodeId(old.node),
        history,
        clock: Clock(old.clock),
        marking: old.marking.into_iter().map(Into::into).collect(),
        inboxes: old.inboxes.into_iter().map(inbox).collect(),
        begun: old.begun,
        held: old.running.into_iter().map(held).collect(),
        next_serial: Serial(old.next_serial),
        gate: old.gate.into(),
        backlog: old.backlog.into(),
        ..state::State::initial(old.identity.into(), spec.id, &spec.program)
    })
}

pub(crate) fn replay(state: &mut state::State, bytes: &[u8], spec: &NodeSpec) -> Result<(), Malformed> {
    let old: Record = codec::decode(bytes)?;
    if let Some(epoch) = old.epoch {
        state.begin_life(epoch.into());
    }
    let mut held = Vec::new();
    let mut next_serial = state.next_serial;
    for step in Steps(&old.steps) {
        match step {
            Step::Start(transition) => {
                held.push((next_serial, Some(held_action(transition, Clock(old.clock), spec))));
                next_serial = next_serial.next();
            }
            Step::Finish { serial, .. } => held.push((serial, None)),
            _ => {}
        }
    }
    let arrival = |arrival: Arrival| state::Arrival {
        channel: ChannelId(arrival.channel),
        seen: arrival.seen.into(),
        totals: arrival.totals.into_iter().map(|(slot, total)| (Slot(slot), total.into())).collect(),
    };
    let record = state::Record {
        clock: Clock(old.clock),
        gate: old.gate.map(Into::into),
        arrivals: old.arrivals.into_iter().map(arrival).collect(),
        steps: old.steps,
        held,
        ..state::Record::default()
    };
    state.replay(record, &spec.program)
}
