//! A node's durable state, and the journal records that change it.
//!
//! These types are journal format 2. Once that is released, changing one needs a new version, and a frozen
//! copy like the one in [`format1`].

mod cases;
pub(crate) mod format1;
mod replay;
mod snapshot;

use std::collections::BTreeMap;
use std::time::Duration;

pub(crate) use cases::{Case, CaseChanges, Cases, StreamChange};
use serde::{Deserialize, Serialize};

use crate::backlog::Backlog;
use crate::case::{CaseId, CaseKey, Data};
use crate::history::{Epoch, History, Mark};
use crate::program::{ChannelId, LocalTransition, NodeId, Program, Slot, Total};
use crate::request::{RecentRequests, RequestId};
use crate::spec::RunIdentity;
use crate::wire::Gate;
use crate::{Clock, Gap, Serial, WallTime};

/// Serialised, it is the head of a snapshot. The fields that are skipped follow as records.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct State {
    pub identity: RunIdentity,
    pub node: NodeId,
    pub history: History,
    pub clock: Clock,
    /// The tokens of the node's own places, and the running totals of its output places. While the engine
    /// runs it keeps the former itself, and they are as old here as the last snapshot.
    pub marking: Vec<Total>,
    /// By channel.
    pub inboxes: Vec<Inbox>,
    /// Firings of user's transitions, held actions included.
    pub begun: u64,
    #[serde(skip)]
    pub held: BTreeMap<Serial, HeldAction>,
    pub next_serial: Serial,
    pub gate: Gate,
    /// Each with the case that it fired for.
    pub fired_requests: RecentRequests<Option<CaseKey>>,
    pub backlog: Backlog,
    /// Later steps than those of the backlog, as counts.
    pub gap: Gap,
    /// Since when the plain tokens have enabled each transition with a timer, plus the random part of its time.
    pub enabled_since: BTreeMap<LocalTransition, WallTime>,
    /// The label, guard and failure branch of each action by which the cases' enabled transitions were found.
    /// `None` until they have been found.
    pub case_rules: Option<Vec<[Option<String>; 3]>>,
    #[serde(skip)]
    pub cases: Cases,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Inbox {
    /// The highest total heard, by slot.
    pub totals: Vec<Total>,
    pub seen: Option<Mark>,
}

/// An action that has taken its tokens and not yet posted any.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct HeldAction {
    /// The transition that it fires.
    pub transition: LocalTransition,
    /// The clock of the batch in which it began.
    pub started: Clock,
    /// What its idempotency key is made of.
    pub key: KeySource,
    /// Whether the configuration gave it work. If not, it only takes the time of the pace.
    pub has_own_work: bool,
    /// How far it has got.
    pub phase: Phase,
    /// When it began, or last failed.
    pub since: WallTime,
    /// Failures since it began.
    pub failures: u32,
    /// Failures since it began, or since a person last had it retried.
    pub failures_in_a_row: u32,
    /// Of the last failure.
    pub error: Option<String>,
    /// The case that it fires for, with the merged data of the tokens that it took.
    pub case: Option<(CaseId, Data)>,
}

impl HeldAction {
    /// Roughly, once encoded.
    pub fn size_bytes(&self) -> usize {
        size_of::<Self>() + self.case.as_ref().map_or(0, |(_, data)| data.as_json().len())
    }
}

/// What an idempotency key is made of, beside the run, the node and the action's serial.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum KeySource {
    /// The nonce of the life in which the action began. It keeps a new journal, or a second copy of one, from
    /// repeating keys.
    Life(u64),
    /// Nothing, for an action that began in format 1.
    Format1,
    /// The whole key, for an action that began in another run.
    Inherited(Box<str>),
}

/// How far a held action has got.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Phase {
    /// Its work is under way, or is to start.
    Working,
    /// The next attempt comes this long after the last failure.
    BackingOff(Duration),
    /// Its retries have run out.
    GivenUp,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Arrival {
    pub channel: ChannelId,
    pub seen: Mark,
    pub totals: Vec<(Slot, Total)>,
}

/// One batch of changes, applied in the order of these fields.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Record {
    pub clock: Clock,
    pub gate: Option<Gate>,
    pub arrivals: Vec<Arrival>,
    #[serde(with = "serde_bytes")]
    pub steps: Vec<u8>,
    /// The steps go into the gap, and not into the backlog.
    pub folds: bool,
    /// The gap then goes into the backlog.
    pub closes_gap: bool,
    /// Each action that changed, as the batch left it. `None` if it has ended.
    pub held: Vec<(Serial, Option<HeldAction>)>,
    pub fired_requests: Vec<(RequestId, Option<CaseKey>)>,
    /// Each timer's clock that started or stopped.
    pub enabled_since: Vec<(LocalTransition, Option<WallTime>)>,
    pub cases: CaseChanges,
    /// Shows that no part of the snapshot before it was taken for a torn tail.
    pub ends_snapshot: bool,
}

impl Record {
    pub fn is_empty(&self) -> bool {
        !self.closes_gap
            && self.gate.is_none()
            && self.arrivals.is_empty()
            && self.steps.is_empty()
            && self.held.is_empty()
            && self.enabled_since.is_empty()
            && self.cases.is_empty()
    }

    /// Keeps the buffers.
    pub fn clear(&mut self) {
        self.gate = None;
        self.arrivals.clear();
        self.steps.clear();
        self.held.clear();
        self.fired_requests.clear();
        self.enabled_since.clear();
        self.cases = CaseChanges::default();
    }
}

impl State {
    pub fn initial(identity: RunIdentity, node: NodeId, program: &Program) -> Self {
        let inbox = |slots: usize| Inbox { totals: vec![0; slots], seen: None };
        Self {
            identity,
            node,
            history: History::default(),
            clock: Clock::default(),
            marking: program.marking.iter().map(|&tokens| tokens.into()).collect(),
            inboxes: program.channels.iter().map(|channel| inbox(channel.inbound.len())).collect(),
            begun: 0,
            held: BTreeMap::new(),
            next_serial: Serial::default(),
            gate: Gate::default(),
            fired_requests: RecentRequests::default(),
            backlog: Backlog::default(),
            gap: Gap::default(),
            enabled_since: BTreeMap::new(),
            case_rules: None,
            cases: Cases::default(),
        }
    }

    /// Whether every index in the state is one of the program's.
    pub fn fits(&self, program: &Program) -> bool {
        let is_known = |transition: &LocalTransition| transition.index() < program.transitions.len();
        let case_fits = |case: &Case| {
            case.enabled.iter().all(|(transition, _)| is_known(transition))
                && case.errors.iter().all(|(transition, _)| is_known(transition))
                && case.tokens.iter().all(|group| program.case_places.contains_key(&group.place))
        };
        let slots = self.inboxes.iter().map(|inbox| inbox.totals.len());
        self.marking.len() == program.marking.len()
            && slots.eq(program.channels.iter().map(|channel| channel.inbound.len()))
            && self.held.values().all(|action| is_known(&action.transition))
            && self.enabled_since.keys().all(is_known)
            && self.cases.open.values().all(|case| case_fits(case))
    }

    pub fn labels_with_held_work<'a>(&self, program: &'a Program) -> impl Iterator<Item = &'a str> {
        let with_work = self.held.values().filter(|action| action.has_own_work);
        with_work.filter_map(|action| program.transition(action.transition).label())
    }

    /// The idempotency key of a held action.
    pub fn key_of(&self, serial: Serial) -> String {
        let run = &self.identity.run;
        match &self.held[&serial].key {
            KeySource::Life(nonce) => format!("{run}-{}-{nonce:016x}-{}", self.node.0, serial.0),
            KeySource::Format1 => format!("{run}-{}-{}", self.node.0, serial.0),
            KeySource::Inherited(key) => key.to_string(),
        }
    }

    /// Begins a new life, which the next snapshot makes durable.
    pub fn begin_life(&mut self, epoch: Epoch) {
        self.history.begin(epoch, self.clock);
    }
}
