//! The firing engine. It takes totals, results, orders and the time, and gathers what it did in one
//! [`Record`]. That record must be durable before any token, event or job of the batch leaves the node.

mod attempts;
mod game;
mod passing;
mod setup;

use std::sync::Arc;

use attempts::Attempts;
use game::{Allowance, Class, Drawn, Game};
use passing::Passing;
use setup::action_of;

use crate::codec::Malformed;
use crate::events::{Batch, ReadyStep, Step};
use crate::program::{LocalPlace, LocalTransition, Tokens};
use crate::spec::NodeSpec;
use crate::state::{Arrival, Record, State};
use crate::wire::{Gate, LAST_CLOCK, Status, Totals};
use crate::{Clock, Epoch, Failure, Job, Mark};

pub(crate) struct Engine {
    spec: Arc<NodeSpec>,
    pub state: State,
    pub record: Record,
    game: Game,
    /// Where the hot loop writes its steps.
    scratch: Vec<u8>,
    rng: fastrand::Rng,
    /// Transitions that were enabled when the cap, or the lack of a request, kept them from firing.
    barred: Vec<LocalTransition>,
    offered: Vec<LocalTransition>,
    attempts: Attempts,
    passing: Passing,
    /// The latest clock that the next record must pass.
    heard: Clock,
}

impl Engine {
    pub fn new(spec: Arc<NodeSpec>, state: State, epoch: Epoch, now: Clock) -> Self {
        let game = setup::build(&spec, &state);
        let mut attempts = Attempts::default();
        for (&serial, &(transition, _)) in &state.running {
            let action = action_of(&spec, &spec.program.transitions[transition.index()]).unwrap_or_default();
            attempts.begin(serial, transition, &action, now);
        }
        let stream = (u64::from(spec.id.0) << 32 | epoch.number).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Self {
            rng: fastrand::Rng::with_seed(spec.seed ^ stream).fork(),
            record: Record { epoch: Some(epoch), ..Record::default() },
            heard: state.clock,
            scratch: vec![0; spec.tuning.batch_steps * ReadyStep::ROOM],
            barred: Vec::new(),
            offered: Vec::new(),
            passing: Passing::default(),
            spec,
            state,
            game,
            attempts,
        }
    }

    /// Adds the excess of each total over the highest one heard. A bad message changes nothing.
    pub fn handle_totals(&mut self, channel: usize, epoch: Epoch, message: Totals) -> Result<(), Malformed> {
        let Totals { clock, mut totals } = message;
        let (places, inbox) =
            (&self.spec.program.channels[channel].inbound, &mut self.state.inboxes[channel]);
        if clock > LAST_CLOCK {
            return Err(Malformed::new("its clock is out of range"));
        }
        if totals.iter().any(|&(slot, _)| slot as usize >= places.len()) {
            return Err(Malformed::new("it posts to a place that the plan does not let it feed"));
        }
        totals.retain(|&(slot, total)| {
            let known = &mut inbox.totals[slot as usize];
            let excess = total.saturating_sub(*known);
            #[cfg(feature = "sabotage")]
            let excess = crate::sabotage::recount(excess, total);
            *known = total.max(*known);
            if excess > 0 {
                self.game.receive(places[slot as usize], excess);
            }
            excess > 0
        });
        if !totals.is_empty() {
            self.heard = self.heard.max(clock);
            let seen = Mark { epoch, clock: inbox.seen.map_or(clock, |seen| seen.clock.max(clock)) };
            inbox.seen = Some(seen);
            self.record.arrivals.push(Arrival { channel: channel as u32, seen, totals });
        }
        Ok(())
    }

    pub fn handle_gate(&mut self, gate: Gate) {
        if gate != self.state.gate {
            (self.state.gate, self.record.gate) = (gate, Some(gate));
            self.barred.drain(..).for_each(|transition| self.game.put_back(transition));
        }
    }

    pub fn handle_probe(&mut self, clock: Clock) {
        self.heard = self.heard.max(clock.min(LAST_CLOCK));
    }

    pub fn handle_result(&mut self, serial: u64, result: Result<(), Failure>, now: Clock) {
        self.attempts.handle_result(serial, result, now);
    }

    pub fn handle_retry(&mut self, label: Option<&str>, now: Clock) {
        self.attempts.revive(now, |id| {
            let transition = &self.spec.program.transitions[id.index()];
            action_of(&self.spec, transition).filter(|_| label.is_none() || label == transition.label())
        });
    }

    /// Begins a batch.
    pub fn open(&mut self, now: Clock) {
        self.record.clock = now.max(self.heard + 1);
    }

    /// Ends the actions that are done, and fires until nothing can or the batch is full.
    pub fn fire(&mut self, now: Clock) {
        let stopping = self.state.gate.stopping;
        let mut room = self.spec.tuning.batch_steps;
        while room > 0
            && let Some(serial) = self.attempts.pop_ended(now)
        {
            self.finish(serial);
            room -= 1;
        }
        if !stopping {
            self.attempts.queue_due_retries(now);
            self.pass_lingering_tokens(now);
        }
        let cap = self.state.gate.cap.unwrap_or(u64::MAX);
        loop {
            let firings = cap.saturating_sub(self.state.begun);
            let mut allowance = Allowance { steps: room, firings };
            let (written, other) = self.game.fire_many(&mut self.rng, &mut allowance, &mut self.scratch);
            self.record.steps.extend_from_slice(&self.scratch[..written]);
            (room, self.state.begun) = (allowance.steps, self.state.begun + (firings - allowance.firings));
            let Some(drawn) = other else { break };
            self.fire_slowly(drawn, now);
        }
    }

    fn fire_at_once(&mut self, drawn: Drawn) {
        Step::Fire(drawn.transition).write(&mut self.record.steps);
        self.game.fire(drawn);
    }

    /// The cases that are kept out of the hot loop.
    fn fire_slowly(&mut self, drawn: Drawn, now: Clock) {
        match drawn.class {
            Class::Manual => self.offered.push(self.game.set_aside(drawn)),
            Class::Pass if self.state.gate.stopping => self.passing.park(self.game.set_aside(drawn), now),
            Class::Pass => {
                let step = &self.spec.program.transitions[drawn.transition.index()];
                if let Some(drawn) = self.passing.consider(drawn, step, &mut self.game, &mut self.rng, now) {
                    self.fire_at_once(drawn);
                }
            }
            _ if self.is_capped() => self.barred.push(self.game.set_aside(drawn)),
            _ => self.begin(drawn, now),
        }
    }

    fn pass_lingering_tokens(&mut self, now: Clock) {
        while let Some(step) = self.passing.pop_due(now) {
            if let Some(drawn) = self.game.redraw(step) {
                self.fire_at_once(drawn);
            }
        }
    }

    fn is_capped(&self) -> bool {
        self.state.gate.cap.is_some_and(|cap| self.state.begun >= cap)
    }

    /// Fires a user's transition, or starts its work.
    fn begin(&mut self, drawn: Drawn, now: Clock) {
        self.state.begun += 1;
        let transition = drawn.transition;
        let action = action_of(&self.spec, &self.spec.program.transitions[transition.index()]);
        let Some(action) = action.filter(|action| action.work.is_some()) else {
            return self.fire_at_once(drawn);
        };
        let serial = self.state.next_serial;
        self.state.next_serial += 1;
        self.state.running.insert(serial, (transition, self.record.clock));
        Step::Start(transition).write(&mut self.record.steps);
        self.game.take(drawn);
        self.attempts.begin(serial, transition, &action, now);
    }

    fn finish(&mut self, serial: u64) {
        if let Some((transition, started)) = self.state.running.remove(&serial) {
            Step::Finish { transition, serial, started }.write(&mut self.record.steps);
            self.game.post(transition);
        }
    }

    /// Fires one manual transition with this label, if one is on offer. Says whether this attempt has
    /// fired, now or earlier.
    pub fn fire_manual(&mut self, attempt: u64, label: &str, now: Clock) -> bool {
        if attempt <= self.state.fired_attempt || self.is_capped() {
            return attempt == self.state.fired_attempt;
        }
        self.game.take_back_disabled(&mut self.offered);
        let transitions = &self.spec.program.transitions;
        let has_label = |&index: &usize| transitions[self.offered[index].index()].label() == Some(label);
        let matching: Vec<usize> = (0..self.offered.len()).filter(has_label).collect();
        let chosen = self.rng.choice(matching).map(|index| self.offered.swap_remove(index));
        let Some(drawn) = chosen.and_then(|transition| self.game.redraw(transition)) else { return false };
        (self.state.fired_attempt, self.record.fired_attempt) = (attempt, Some(attempt));
        self.begin(drawn, now);
        true
    }

    /// Whether there is anything for the journal.
    pub fn has_record(&self) -> bool {
        !self.record.is_empty() || self.heard > self.state.clock
    }

    /// Moves the state past the record, which the caller then journals and clears.
    pub fn seal(&mut self) {
        if let Some(epoch) = self.record.epoch {
            self.state.history.begin(epoch, self.state.clock);
        }
        (self.state.clock, self.heard) = (self.record.clock, self.record.clock);
        if !self.record.steps.is_empty() {
            self.state.backlog.push(Batch { clock: self.record.clock, steps: &self.record.steps });
        }
    }

    pub fn snapshot(&mut self) -> &State {
        for (place, tokens) in (0..).zip(&mut self.state.marking) {
            *tokens = self.game.tokens(LocalPlace(place));
        }
        self.state.backlog.trim();
        &self.state
    }

    pub fn has_overflowed(&self) -> bool {
        self.game.overflowed
    }

    pub fn tokens(&self, place: LocalPlace) -> Tokens {
        self.game.tokens(place)
    }

    pub fn pop_changed_output(&mut self) -> Option<LocalPlace> {
        self.game.pop_changed_output()
    }

    pub fn take_jobs(&mut self) -> Vec<Job> {
        let key = |job: &Job| format!("{}-{}-{}", self.state.identity.run, self.spec.id.0, job.serial);
        self.attempts.jobs.drain(..).map(|job| Job { key: key(&job), ..job }).collect()
    }

    /// When [`Engine::fire`] next has something to do without any new input.
    pub fn next_due(&self) -> Option<Clock> {
        if self.game.has_candidates() {
            return Some(0);
        }
        let stopping = self.state.gate.stopping;
        let timers = [self.attempts.next_due(stopping), self.passing.next_due().filter(|_| !stopping)];
        timers.into_iter().flatten().min()
    }

    /// The engine's part of a status.
    pub fn status(&mut self) -> Status {
        self.game.take_back_disabled(&mut self.barred);
        self.game.take_back_disabled(&mut self.offered);
        let settled = self.next_due().is_none() && !self.attempts.is_working();
        Status {
            settled,
            barred: !self.barred.is_empty(),
            awaiting: !self.offered.is_empty(),
            begun: self.state.begun,
            last_attempt: self.state.fired_attempt,
            events_end: self.state.backlog.end(),
            running: self.state.running.values().map(|&(transition, _)| transition).collect(),
            troubles: self.attempts.troubles(),
            marking: (settled && self.state.gate.stopping).then(|| self.own_tokens()),
            ..Status::default()
        }
    }

    fn own_tokens(&self) -> Vec<(LocalPlace, Tokens)> {
        let program = &self.spec.program;
        let mut marking: Vec<_> =
            (0..program.marking.len() as u32).map(|p| self.tokens(LocalPlace(p))).collect();
        for place in program.channels.iter().flat_map(|channel| &channel.outbound) {
            marking[place.index()] = 0;
        }
        for (transition, _) in self.state.running.values() {
            for &(place, weight) in &program.transitions[transition.index()].pre {
                marking[place.index()] = marking[place.index()].saturating_add(weight);
            }
        }
        (0..).map(LocalPlace).zip(marking).filter(|&(_, tokens)| tokens > 0).collect()
    }
}
