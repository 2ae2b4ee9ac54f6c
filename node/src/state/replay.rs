//! Recovery: does again what a record says was done.

use super::{Arrival, Record, State};
use crate::codec::Malformed;
use crate::events::{Batch, Step, Steps};
use crate::program::{Bag, Program, Total};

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
        if !record.steps.is_empty() {
            self.backlog.push(Batch { clock: record.clock, steps: &record.steps });
        }
        for (serial, action) in record.held {
            match action {
                Some(action) => self.held.insert(serial, action),
                None => self.held.remove(&serial),
            };
        }
        for id in record.fired_requests {
            self.fired_requests.insert(id, ());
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

    fn replay_step(&mut self, step: Step, program: &Program) -> Option<()> {
        let (Step::Fire(id) | Step::Start(id) | Step::Finish { transition: id, .. }) = step;
        let transition = program.transitions.get(id.index())?;
        if matches!(step, Step::Fire(_) | Step::Start(_)) {
            self.change(&transition.pre, Total::checked_sub)?;
            self.begun = self.begun.checked_add(u64::from(transition.is_users()))?;
        }
        if matches!(step, Step::Start(_)) {
            self.next_serial = self.next_serial.next();
            return Some(());
        }
        self.change(&transition.post, Total::checked_add)
    }

    fn change(&mut self, bag: &Bag, by: impl Fn(Total, Total) -> Option<Total>) -> Option<()> {
        for &(place, weight) in bag {
            self.marking[place.index()] = by(self.marking[place.index()], weight.into())?;
        }
        Some(())
    }
}
