//! Recovery: does again what a record says was done.

use super::{Arrival, Record, State};
use crate::codec::Malformed;
use crate::events::{Batch, Step, Steps};
use crate::program::{Bag, LocalTransition, Program, Tokens, Total, Transition};

impl State {
    pub fn replay(&mut self, record: Record, program: &Program) -> Result<(), Malformed> {
        if record.clock < self.clock {
            return Err(Malformed::new("the clock falls"));
        }
        self.clock = record.clock;
        self.gate = record.gate.unwrap_or(self.gate);
        for arrival in &record.arrivals {
            self.replay_arrival(arrival, program)
                .ok_or_else(|| Malformed::new("tokens arrive that cannot"))?;
        }
        let mut steps = Steps(&record.steps);
        for step in &mut steps {
            self.replay_step(step, program).ok_or_else(|| Malformed(format!("{step:?} is not possible")))?;
        }
        steps.finish()?;
        self.log_steps(&record, program)?;
        for (serial, action) in record.held {
            match action {
                Some(action) => self.held.insert(serial, action),
                None => self.held.remove(&serial),
            };
        }
        for (id, case) in record.fired_requests {
            self.fired_requests.insert(id, case);
        }
        for (transition, since) in record.enabled_since {
            match since {
                Some(since) => self.enabled_since.insert(transition, since),
                None => self.enabled_since.remove(&transition),
            };
        }
        self.cases.replay(record.cases);
        Ok(())
    }

    /// Keeps a record's steps for the coordinator.
    pub fn log_steps(&mut self, record: &Record, program: &Program) -> Result<(), Malformed> {
        let batch = Batch { clock: record.clock, steps: &record.steps };
        match record.folds {
            _ if record.steps.is_empty() => {}
            true => self.gap.add(batch, program.transitions.len())?,
            false => self.backlog.push(batch),
        }
        if record.closes_gap {
            self.gap.close(&mut self.backlog);
        }
        Ok(())
    }

    fn replay_arrival(&mut self, arrival: &Arrival, program: &Program) -> Option<()> {
        let inbox = self.inboxes.get_mut(arrival.channel.index())?;
        inbox.seen = Some(arrival.seen);
        for &(slot, total) in &arrival.totals {
            let known = std::mem::replace(inbox.totals.get_mut(slot.index())?, total);
            let place = program.channel(arrival.channel).inbound[slot.index()];
            let tokens = &mut self.marking[place.index()];
            *tokens = tokens.checked_add(total.checked_sub(known)?)?;
        }
        Some(())
    }

    /// Changes the plain tokens alone. The record has the cases as the batch left them.
    fn replay_step(&mut self, step: Step<'_>, program: &Program) -> Option<()> {
        let transition = |id: LocalTransition| program.transitions.get(id.index());
        match step {
            Step::Fire(id) => {
                self.take(transition(id)?)?;
                self.add(&transition(id)?.post, 1)
            }
            Step::Start(id) => {
                self.next_serial = self.next_serial.next();
                self.take(transition(id)?)
            }
            Step::Finish { transition: id, .. } => self.add(&transition(id)?.post, 1),
            Step::Abort(id) => {
                self.begun = self.begun.checked_sub(1)?;
                self.add(&transition(id)?.pre, 1)
            }
            Step::Reset { place, count } => {
                let tokens = self.marking.get_mut(place.index())?;
                *tokens = tokens.checked_sub(count.into())?;
                Some(())
            }
            Step::Case { .. } => Some(()),
            Step::Gap { .. } | Step::Count { .. } => None,
            Step::Remove { place, count } => self.add(&program.case_places.get(&place)?.refund, count),
        }
    }

    fn take(&mut self, transition: &Transition) -> Option<()> {
        for &(place, weight) in &transition.pre {
            self.marking[place.index()] = self.marking[place.index()].checked_sub(weight.into())?;
        }
        self.begun = self.begun.checked_add(u64::from(transition.is_users()))?;
        Some(())
    }

    fn add(&mut self, bag: &Bag, times: Tokens) -> Option<()> {
        for &(place, weight) in bag {
            let tokens = Total::from(weight) * Total::from(times);
            self.marking[place.index()] = self.marking[place.index()].checked_add(tokens)?;
        }
        Some(())
    }
}
