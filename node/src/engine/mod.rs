//! The firing engine. It takes totals, results, orders and the time, and gathers what it did in one
//! [`Record`]. That record must be durable before any of the batch's [`Outputs`] leaves the node.
//!
//! A batch is [`Engine::open`], [`Engine::fire`] and [`Engine::seal`], in that order.

mod action_faults;
mod actions;
mod alarms;
mod bindings;
mod cases;
mod controls;
mod delay;
mod firing;
mod game;
mod immediates;
mod inhibitors;
mod passing;
mod requests;
mod schedule;
mod status;
mod timers;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use action_faults::ActionFaults;
use bindings::Bindings;
use cases::CaseIndex;
use controls::Controls;
use game::{Class, Game};
use immediates::Immediates;
use inhibitors::Inhibitors;
use passing::Passing;
use requests::Requests;
use schedule::Schedule;
use timers::Timers;

use crate::codec::Malformed;
use crate::events::{ReadyStep, Steps};
use crate::program::{ChannelId, Kind, LocalPlace, LocalTransition, Slot, Tokens, Total};
use crate::request::Answer;
use crate::spec::{NodeSpec, Reporting};
use crate::state::{Arrival, Record, State};
use crate::store::Proof;
use crate::wire::{Gate, Totals};
use crate::{Clock, Epoch, Jobs, Mark, NodeError, Serial, WallTime, earliest};

/// What the batches so far have made for the outside.
#[derive(Debug, Default)]
pub(crate) struct Outputs {
    /// Output places whose totals have risen.
    pub risen_totals: Vec<LocalPlace>,
    pub jobs: Jobs,
    pub answers: Vec<Answer>,
}

pub(crate) struct Engine {
    spec: Arc<NodeSpec>,
    epoch: Epoch,
    state: State,
    /// The latest clock that the next record must pass.
    heard: Clock,
    /// The time of the present batch, or of the last.
    now: WallTime,
    record: Record,
    changed_actions: Vec<Serial>,
    changed_clocks: BTreeSet<LocalTransition>,
    is_sealed: bool,
    last_steps: Vec<u8>,
    outputs: Outputs,

    game: Game,
    /// Where the hot loop writes its steps.
    scratch: Vec<u8>,
    rng: fastrand::Rng,
    /// Parked transitions that the gate's cap kept from firing.
    barred: BTreeSet<LocalTransition>,
    bindings: Bindings,
    controls: Controls,
    schedule: Schedule,
    action_faults: ActionFaults,
    requests: Requests,
    passing: Passing,
    timers: Timers,
    immediates: Immediates,
    inhibitors: Inhibitors,
    cases: CaseIndex,
    /// Held actions with these labels end without their work.
    pub skipped_labels: Vec<String>,
}

impl Engine {
    pub fn new(spec: Arc<NodeSpec>, state: State, epoch: Epoch) -> Result<Self, NodeError> {
        let bindings = Bindings::new(&spec)?;
        let controls = Controls::new(&spec, |transition| bindings.action(transition));
        let mut requests = Requests::default();
        for id in spec.program.transition_ids().filter(|&id| bindings.is_manual(id)) {
            let transition = spec.program.transition(id);
            for label in BTreeSet::from([transition.label().unwrap_or_default(), transition.name()]) {
                requests.transitions.entry(label.to_owned()).or_default().push(id);
            }
        }
        let timers = Timers::new(&spec.program, &bindings);
        let immediates = Immediates::new(&spec, &bindings);
        let is_controlled = |id| {
            let transition = spec.program.transition(id);
            transition.is_per_case()
                || bindings.is_manual(id)
                || bindings.is_failure_branch(id)
                || controls.is_controlled(id)
                || timers.is_concerned_with(transition)
                || immediates.are_in(transition.component)
        };
        let game = build_game(&spec, &state, is_controlled);
        let stream = (u64::from(spec.id.0) << 32 | epoch.number).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Ok(Self {
            epoch,
            heard: state.clock,
            record: Record::default(),
            changed_actions: Vec::new(),
            is_sealed: false,
            last_steps: Vec::new(),
            outputs: Outputs::default(),
            game,
            timers,
            immediates,
            inhibitors: Inhibitors::new(&spec.program),
            scratch: vec![0; spec.tuning.batch_steps * ReadyStep::ROOM],
            rng: fastrand::Rng::with_seed(spec.seed ^ stream).fork(),
            barred: BTreeSet::new(),
            now: WallTime::MIN,
            changed_clocks: BTreeSet::new(),
            cases: CaseIndex::new(&spec.program, &bindings),

            schedule: Schedule::default(),
            action_faults: ActionFaults::default(),
            passing: Passing::default(),
            skipped_labels: Vec::new(),
            bindings,
            controls,
            requests,
            state,
            spec,
        })
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    /// Begins this life. Called once, before the first batch.
    pub fn wake(&mut self, now: WallTime) {
        self.state.begin_life(self.epoch);
        // Makes the first batch one to journal, even if nothing fires.
        self.heard = self.heard.max(self.state.clock.next());
        self.now = now;
        self.resume_actions();
        self.resume_timers();
        self.resume_cases();
    }

    /// Adds the excess of each total over the highest one heard. A bad message changes nothing.
    pub fn handle_totals(
        &mut self,
        channel: ChannelId,
        epoch: Epoch,
        message: Totals,
    ) -> Result<(), Malformed> {
        let Totals { clock, mut totals, .. } = message;
        let places = &self.spec.program.channel(channel).inbound;
        let inbox = &mut self.state.inboxes[channel.index()];
        if clock > Clock::LAST {
            return Err(Malformed::new("its clock is out of range"));
        }
        if totals.iter().any(|&(slot, _)| slot.index() >= places.len()) {
            return Err(Malformed::new("it posts to a place that the plan does not let it feed"));
        }
        totals.retain(|&(slot, total)| {
            let known = &mut inbox.totals[slot.index()];
            let excess = total.saturating_sub(*known);
            #[cfg(feature = "sabotage")]
            let excess = crate::sabotage::recount(excess, total);
            *known = total.max(*known);
            match Tokens::try_from(excess) {
                Ok(0) => {}
                Ok(tokens) => {
                    self.game.receive(places[slot.index()], tokens);
                    self.timers.note_change(places[slot.index()]);
                }
                Err(_) => self.game.overflowed = Some(places[slot.index()]),
            }
            excess > 0
        });
        if !totals.is_empty() {
            self.record_arrival(channel, Mark { epoch, clock }, totals);
        }
        Ok(())
    }

    /// Notes that tokens came from this point of a peer's journal.
    pub fn record_arrival(&mut self, channel: ChannelId, mark: Mark, totals: Vec<(Slot, Total)>) {
        let inbox = &mut self.state.inboxes[channel.index()];
        let seen = Mark { clock: inbox.seen.map_or(mark.clock, |seen| seen.clock.max(mark.clock)), ..mark };
        inbox.seen = Some(seen);
        self.heard = self.heard.max(mark.clock);
        self.record.arrivals.push(Arrival { channel, seen, totals });
    }

    pub fn handle_gate(&mut self, gate: Gate) {
        if gate != self.state.gate {
            self.state.gate = gate;
            self.record.gate = Some(gate);
            for transition in std::mem::take(&mut self.barred) {
                self.game.unpark(transition);
            }
        }
    }

    pub fn handle_probe(&mut self, clock: Clock) {
        self.heard = self.heard.max(clock.min(Clock::LAST));
    }

    /// Forgets the events that the coordinator has made durable.
    pub fn handle_ack(&mut self, offset: u64) {
        self.state.backlog.release(offset);
    }

    /// Begins a batch.
    pub fn open(&mut self, now: WallTime) {
        self.record.clock = self.heard.tick(now);
        self.now = now;
        self.timers.lag = Duration::ZERO;
        self.last_steps.clear();
        if self.cases.has_inputs() {
            self.take_up_cases();
        }
    }

    /// Ends the batch. If it did anything, the state moves past its record, which must then be journalled.
    /// Counts are let out only when `is_report_due`.
    pub fn seal(&mut self, is_report_due: bool) -> Result<(), NodeError> {
        if let Some(place) = self.game.overflowed {
            return Err(NodeError::Overflow { place: self.spec.program.describe_place(place) });
        }
        self.changed_actions.sort_unstable();
        self.changed_actions.dedup();
        for serial in self.changed_actions.drain(..) {
            self.record.held.push((serial, self.state.held.get(&serial).cloned()));
        }
        while let Some(transition) = self.changed_clocks.pop_first() {
            self.record.enabled_since.push((transition, self.state.enabled_since.get(&transition).copied()));
        }
        if !self.spec.program.case_places.is_empty() {
            self.seal_cases();
        }
        self.choose_gap(is_report_due);
        self.is_sealed = !self.record.is_empty() || self.heard > self.state.clock;
        if !self.is_sealed {
            return Ok(());
        }
        assert!(self.record.clock > self.state.clock, "the clock only rises");
        self.state.clock = self.record.clock;
        self.heard = self.record.clock;
        self.state.log_steps(&self.record, &self.spec.program).expect("the engine writes sound steps");
        while let Some((place, tokens)) = self.game.pop_output() {
            let total = &mut self.state.marking[place.index()];
            *total = total.saturating_add(tokens.into());
            self.outputs.risen_totals.push(place);
        }
        Ok(())
    }

    fn choose_gap(&mut self, is_report_due: bool) {
        let held = self.state.backlog.held_bytes();
        let limit = self.spec.tuning.backlog_bytes;
        let was_open = self.state.gap.is_open();
        self.record.folds = match self.spec.reporting {
            Reporting::EveryStep => was_open,
            Reporting::StepsOrGaps => was_open || held >= limit,
            Reporting::Counts => true,
        };
        let is_open = was_open || self.record.folds && !self.record.steps.is_empty();
        let is_wanted = is_report_due || self.spec.reporting != Reporting::Counts;
        self.record.closes_gap = is_open && is_wanted && held < limit / 2;
    }

    /// Whether a record waits for the journal.
    pub fn is_sealed(&self) -> bool {
        self.is_sealed
    }

    pub fn record(&self) -> &Record {
        &self.record
    }

    /// For when the record, or a snapshot in its place, has been journalled.
    pub fn clear_record(&mut self) {
        std::mem::swap(&mut self.last_steps, &mut self.record.steps);
        self.record.clear();
        self.is_sealed = false;
    }

    pub fn snapshot(&mut self) -> &State {
        let is_output = self.spec.program.output_flags();
        for (index, tokens) in self.state.marking.iter_mut().enumerate() {
            if !is_output[index] {
                *tokens = self.game.tokens(LocalPlace(index as u32)).into();
            }
        }
        self.state.backlog.trim();
        &self.state
    }

    pub fn outputs(&mut self, _: Proof) -> &mut Outputs {
        &mut self.outputs
    }

    /// The steps of the last batch.
    pub fn last_steps(&self) -> Steps<'_> {
        Steps(&self.last_steps)
    }

    /// When [`Engine::fire`] next has something to do without any new input.
    pub fn next_due(&self) -> Option<WallTime> {
        earliest([self.next_firing_due(), self.requests.next_due, self.action_faults.next_due()])
    }

    fn next_firing_due(&self) -> Option<WallTime> {
        if self.game.has_candidates() || self.cases.has_inputs() || self.timers.has_changes() {
            return Some(WallTime::MIN);
        }
        if self.state.gate.stopping {
            return self.schedule.next_due(true);
        }
        earliest([self.schedule.next_due(false), self.passing.next_due(), self.timers.next_due()])
    }
}

fn build_game(spec: &NodeSpec, state: &State, is_controlled: impl Fn(LocalTransition) -> bool) -> Game {
    let mut game = Game::default();
    for (&tokens, is_output) in state.marking.iter().zip(spec.program.output_flags()) {
        let own_tokens = if is_output { Ok(0) } else { Tokens::try_from(tokens) };
        let place = game.add_place(own_tokens.unwrap_or_default());
        if is_output {
            game.add_output(place);
        } else if own_tokens.is_err() {
            game.overflowed = Some(place);
        }
    }
    // Even a node with no places needs one, for the arcs that its transitions lack.
    game.add_place(0);
    for (id, transition) in spec.program.transition_ids().zip(&spec.program.transitions) {
        let class = match transition.kind {
            Kind::Protocol if !is_controlled(id) => Class::Protocol,
            Kind::User { .. } if !is_controlled(id) => Class::Instant,
            _ => Class::Controlled,
        };
        game.add_transition(class, &transition.pre, &transition.post);
    }
    game
}
