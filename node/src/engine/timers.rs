//! Timers: a transition with `after`, or with a time from the net's file, fires only once it has been enabled
//! that long without a break.
//!
//! The clock of its plain tokens is here. For a case's own tokens, the case has the time since when they
//! enable it, and the later of the two counts. The random part of a time is added to that start, so the journal
//! keeps a draw with no record of its own.
//!
//! Times from the file race: of those that have run out, the first to do so fires first, however late the node
//! has woken.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::Engine;
use super::alarms::Alarms;
use super::bindings::Bindings;
use super::delay::{Delay, rescale};
use crate::program::{LocalPlace, LocalTransition, Program, Tokens, Transition};
use crate::{WallTime, earliest};

/// A node that wakes this much too late makes up for it. Any more is an outage, which the model is to feel.
const MOST_LAG: Duration = Duration::from_millis(10);
/// How far a batch's logical clock may be ahead, and still put off a time from the file. That keeps the time in
/// the trace too, while a clock that is far off holds up nothing.
const MOST_SKEW: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub(super) struct Timers {
    /// The components with a timer. Only a firing of its own component can break a clock.
    components: BTreeSet<u32>,
    /// By place, the transitions with a timer that take from it or test it.
    watchers: BTreeMap<LocalPlace, Vec<LocalTransition>>,
    /// The preplaces of transitions with a time from the file, which must see each token come.
    race_inputs: BTreeSet<LocalPlace>,
    /// Transitions whose clocks may have to start, stop or change speed.
    to_review: BTreeSet<LocalTransition>,
    /// For each running clock that has several servers, how many are busy.
    busy_servers: BTreeMap<LocalTransition, Tokens>,
    /// Those of `after`.
    alarms: Alarms,
    /// Those of times from the file.
    race: Alarms,
    /// How late the last winner of the race fired in this batch. The clocks that it starts begin that much
    /// earlier, so that lateness does not add up.
    pub lag: Duration,
}

impl Timers {
    pub fn new(program: &Program, bindings: &Bindings) -> Self {
        let mut timers = Self::default();
        for id in program.transition_ids() {
            let Some(delay) = bindings.delay(id) else { continue };
            let transition = program.transition(id);
            timers.components.insert(transition.component);
            for &(place, _) in transition.pre.iter().chain(&transition.inhibitors) {
                timers.watchers.entry(place).or_default().push(id);
            }
            if delay.is_from_file() {
                timers.race_inputs.extend(transition.pre.iter().map(|&(place, _)| place));
            }
        }
        timers
    }

    /// Whether the clocks must hear of each firing of this transition.
    pub fn is_concerned_with(&self, transition: &Transition) -> bool {
        self.components.contains(&transition.component)
            || transition.post.iter().any(|(place, _)| self.race_inputs.contains(place))
    }

    /// The tokens of a place have changed.
    pub fn note_change(&mut self, place: LocalPlace) {
        if let Some(watchers) = self.watchers.get(&place) {
            self.to_review.extend(watchers);
        }
    }

    /// A firing has ended.
    pub fn note_firing(&mut self, fired: &Transition) {
        let arcs = fired.pre.iter().chain(&fired.post).map(|(place, _)| place);
        for &place in arcs.chain(&fired.resets) {
            self.note_change(place);
        }
    }

    pub fn has_changes(&self) -> bool {
        !self.to_review.is_empty()
    }

    pub fn clear_alarm(&mut self, transition: LocalTransition) {
        self.alarms.clear(transition);
        self.race.clear(transition);
    }

    pub fn pop_race_winner(&mut self, now: WallTime) -> Option<LocalTransition> {
        let (winner, due) = self.race.pop_due(now)?;
        self.lag = now.since(due).min(MOST_LAG);
        Some(winner)
    }

    pub fn next_due(&self) -> Option<WallTime> {
        earliest([self.alarms.next_due(), self.race.next_due()])
    }
}

impl Engine {
    /// Keeps the journal's clocks that still have a timer.
    pub(super) fn resume_timers(&mut self) {
        for (transition, since) in std::mem::take(&mut self.state.enabled_since) {
            if self.bindings.delay(transition).is_some() && self.is_enabled(transition) {
                self.state.enabled_since.insert(transition, since.min(self.latest_clock_start(transition)));
                self.count_busy_servers(transition);
            }
        }
    }

    /// A stored start is cut back to this, since one under a wrong clock must not put a deadline off for good.
    pub(super) fn latest_clock_start(&self, transition: LocalTransition) -> WallTime {
        match self.bindings.delay(transition) {
            Some(delay) if delay.is_from_file() => self.now + MOST_SKEW + delay.longest_random_part(),
            _ => self.now,
        }
    }

    pub(super) fn is_racing(&self, transition: LocalTransition) -> bool {
        self.bindings.delay(transition).is_some_and(Delay::is_from_file)
    }

    pub(super) fn has_servers(&self, transition: LocalTransition) -> bool {
        self.bindings.delay(transition).is_some_and(Delay::has_servers)
    }

    pub(super) fn set_alarm(&mut self, transition: LocalTransition, due: WallTime) {
        if self.is_racing(transition) {
            self.timers.race.set(transition, due, self.rng.u32(..));
        } else {
            self.timers.alarms.set(transition, due, 0);
        }
    }

    pub(super) fn ring_alarms(&mut self) {
        while let Some((transition, _)) = self.timers.alarms.pop_due(self.now) {
            self.game.unpark(transition);
        }
    }

    /// The start of a clock that begins now, for a transition that is enabled `degree` times over.
    pub(super) fn clock_start(&mut self, transition: LocalTransition, degree: Option<Tokens>) -> WallTime {
        let delay = match self.bindings.delay(transition) {
            Some(delay) if delay.is_from_file() => delay,
            _ => return self.now,
        };
        let start = self.now - self.timers.lag + delay.draw_random_part(degree, &mut self.rng);
        if delay.fixed_part().is_zero() {
            return start;
        }
        // No lag is made up for out of the shortest wait.
        start.max(self.record.clock.wall_time().clamp(self.now, self.now + MOST_SKEW))
    }

    /// How many times over the plain tokens enable a transition. One with no inputs has no such number.
    fn degree(&self, transition: LocalTransition) -> Option<Tokens> {
        let inputs = self.spec.program.transition(transition).pre.iter();
        inputs.filter_map(|&(place, weight)| self.game.tokens(place).checked_div(weight)).min()
    }

    /// Returns how many were busy before and how many are now, if that has changed.
    fn count_busy_servers(&mut self, transition: LocalTransition) -> Option<(Tokens, Tokens)> {
        let delay = self.bindings.delay(transition).filter(|delay| delay.has_servers())?;
        let busy = delay.busy_servers(self.degree(transition));
        let before = self.timers.busy_servers.insert(transition, busy)?;
        (before != busy).then_some((before, busy))
    }

    pub(super) fn review_clocks(&mut self) {
        while let Some(transition) = self.timers.to_review.pop_first() {
            self.review_clock(transition);
        }
    }

    /// Starts or stops a transition's clock, or changes its speed, as its plain tokens now say.
    pub(super) fn review_clock(&mut self, transition: LocalTransition) {
        if self.bindings.delay(transition).is_none() || self.has_only_case_clocks(transition) {
            return;
        }
        if !self.is_enabled(transition) {
            return self.set_clock(transition, None);
        }
        let change = self.count_busy_servers(transition);
        let model_time = self.now - self.timers.lag;
        match (self.state.enabled_since.get(&transition), change) {
            (None, _) => {
                let start = self.clock_start(transition, self.degree(transition));
                self.set_clock(transition, Some(start));
            }
            (Some(&due), Some((before, busy))) if due > model_time => {
                self.set_clock(transition, Some(model_time + rescale(due.since(model_time), before, busy)));
            }
            (Some(_), _) => {}
        }
    }

    /// The transition is drawn again, which sets its alarm anew.
    fn set_clock(&mut self, transition: LocalTransition, start: Option<WallTime>) {
        let before = match start {
            Some(start) => self.state.enabled_since.insert(transition, start),
            None => self.state.enabled_since.remove(&transition),
        };
        if before != start {
            self.changed_clocks.insert(transition);
            self.timers.clear_alarm(transition);
            self.game.unpark(transition);
        }
    }

    fn has_only_case_clocks(&self, transition: LocalTransition) -> bool {
        let transition = self.spec.program.transition(transition);
        transition.is_per_case() && transition.pre.is_empty() && transition.inhibitors.is_empty()
    }

    /// When a transition may fire that has had the tokens of its case since `case_since`.
    pub(super) fn deadline(&self, transition: LocalTransition, case_since: WallTime) -> WallTime {
        let Some(delay) = self.bindings.delay(transition) else { return WallTime::MIN };
        let plain_since = match self.state.enabled_since.get(&transition) {
            _ if self.has_only_case_clocks(transition) => WallTime::MIN,
            Some(&since) => since,
            // Its clock starts when it is next drawn.
            None => self.now + delay.longest_random_part(),
        };
        plain_since.max(case_since) + delay.fixed_part()
    }

    /// For the moment after `fired` has taken its tokens, and before it posts any.
    pub(super) fn break_clocks(&mut self, fired: LocalTransition) {
        if self.timers.components.is_empty() {
            return;
        }
        let spec = self.spec.clone();
        let transition = spec.program.transition(fired);
        // A firing for one case restarts that case's clock alone.
        if !transition.is_per_case() {
            self.set_clock(fired, None);
            self.timers.to_review.insert(fired);
        }
        for &(place, _) in &transition.pre {
            self.break_clocks_on(place);
        }
    }

    /// Stops the clocks of the transitions for which a place has too few tokens left, even if some come back.
    pub(super) fn break_clocks_on(&mut self, place: LocalPlace) {
        for watcher in self.timers.watchers.get(&place).cloned().unwrap_or_default() {
            if !self.game.is_enabled(watcher) {
                self.set_clock(watcher, None);
            }
            self.timers.to_review.insert(watcher);
        }
    }
}
