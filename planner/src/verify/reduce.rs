//! Partial-order reduction of silent steps.
//!
//! A set of enabled silent events is *persistent* in a marking if no rival of a member can fire until some
//! member has. An event that is persistent alone is *inert*: it commutes with all that can happen before it,
//! so the markings before and after it are branching bisimilar, with explicit divergence.

use lsga_net::{Shortfall, Tokens};

use super::Limit;
use super::events::{Events, Kind};

/// One run of inert steps fires each event at most this often. That ends it, even on a silent cycle.
const MAX_REPEATS: u8 = 4;
/// A proof that needs a longer chain of causes is given up, which spares the stack.
const MAX_DEPTH: usize = 400;

/// A set of events that is emptied in time proportional to its size.
struct EventSet {
    contains: Vec<bool>,
    members: Vec<usize>,
}

impl EventSet {
    fn new(events: usize) -> Self {
        Self { contains: vec![false; events], members: Vec::new() }
    }

    fn insert(&mut self, event: usize) {
        if !std::mem::replace(&mut self.contains[event], true) {
            self.members.push(event);
        }
    }

    fn truncate(&mut self, length: usize) {
        self.members.drain(length..).for_each(|event| self.contains[event] = false);
    }
}

pub(super) struct Reducer {
    silent: Vec<usize>,
    /// Silent, and without any rival: inert whenever it is enabled.
    is_free: Vec<bool>,
    /// Scratch space for [`StubbornSetSearch`].
    stubborn: EventSet,
    refuted: EventSet,
    repeats: Vec<u8>,
    /// The events that the last call of [`Self::settle`] fired.
    pub fired: Vec<usize>,
    /// Done since the caller last took it.
    pub work: usize,
}

impl Reducer {
    pub fn new(events: &Events) -> Self {
        let count = events.list.len();
        let is_silent = |event: usize| events.list[event].kind == Kind::Silent;
        Self {
            silent: (0..count).filter(|&event| is_silent(event)).collect(),
            is_free: (0..count).map(|e| is_silent(e) && events.rivals(e).all(|rival| rival == e)).collect(),
            stubborn: EventSet::new(count),
            refuted: EventSet::new(count),
            repeats: vec![0; count],
            fired: Vec::new(),
            work: 0,
        }
    }

    /// Fires inert events while there are any, within the limit on repeats and until `work` reaches `most_work`.
    pub fn settle(&mut self, events: &Events, marking: &mut [Tokens], most_work: usize) -> Result<(), Limit> {
        self.fired.drain(..).for_each(|event| self.repeats[event] = 0);
        self.work += self.silent.len();
        let mut fresh: Vec<_> =
            self.silent.iter().copied().filter(|&e| events.list[e].is_enabled(marking)).collect();
        // Events with rivals wait until the free ones are done, and are tried again after anything has fired.
        let mut contested = std::collections::VecDeque::new();
        let mut failures = 0;
        while self.work < most_work {
            let (event, is_fresh) = match fresh.pop() {
                Some(event) => (event, true),
                None if failures < contested.len() => (contested.pop_front().unwrap_or_default(), false),
                None => break,
            };
            self.work += 1;
            if self.repeats[event] == MAX_REPEATS || !events.list[event].is_enabled(marking) {
                continue;
            }
            if is_fresh && !self.is_free[event] {
                self.work += contested.len();
                if !contested.contains(&event) {
                    contested.push_front(event);
                }
            } else if self.is_free[event] || self.persistent(events, marking, event, &[event]).is_some() {
                events.list[event].fire(marking)?;
                self.repeats[event] += 1;
                self.fired.push(event);
                let affected =
                    events.list[event].gives.iter().flat_map(|arc| &events.dependants[arc.0.index()]);
                fresh.extend(
                    affected.filter(|&&other| events.list[other].kind == Kind::Silent).chain([&event]),
                );
                failures = 0;
            } else {
                contested.push_back(event);
                failures += 1;
            }
        }
        Ok(())
    }

    /// A small persistent set, if one is found before `work` reaches `most_work`.
    pub fn small_persistent_set(
        &mut self,
        events: &Events,
        marking: &[Tokens],
        most_work: usize,
    ) -> Option<Vec<usize>> {
        let enabled: Vec<_> =
            self.silent.iter().copied().filter(|&e| events.list[e].is_enabled(marking)).collect();
        let mut best: Option<Vec<usize>> = None;
        for &seed in &enabled {
            if self.work >= most_work || best.as_ref().is_some_and(|set| set.len() <= 2) {
                break;
            }
            let Some(mut set) = self.persistent(events, marking, seed, &enabled) else { continue };
            for removed in set.clone() {
                if removed != seed && set.contains(&removed) && self.work < most_work {
                    let rest: Vec<_> = set.iter().copied().filter(|&event| event != removed).collect();
                    set = self.persistent(events, marking, seed, &rest).unwrap_or(set);
                }
            }
            best = best.filter(|best| best.len() <= set.len()).or(Some(set));
        }
        best
    }

    /// A persistent set with `seed` in it, drawn from `allowed`, which is in ascending order like the result.
    fn persistent(
        &mut self,
        events: &Events,
        marking: &[Tokens],
        seed: usize,
        allowed: &[usize],
    ) -> Option<Vec<usize>> {
        self.stubborn.truncate(0);
        self.refuted.truncate(0);
        self.work += allowed.len();
        let holds = StubbornSetSearch { reducer: self, events, marking, allowed }.admit(seed, 0);
        holds.then(|| allowed.iter().copied().filter(|&event| self.stubborn.contains[event]).collect())
    }
}

/// Builds a stubborn set: with each enabled member come its rivals, and with each disabled member come all
/// the events that could fill one place that it lacks. Only the `allowed` may be enabled members.
struct StubbornSetSearch<'a> {
    reducer: &'a mut Reducer,
    events: &'a Events,
    marking: &'a [Tokens],
    allowed: &'a [usize],
}

impl StubbornSetSearch<'_> {
    fn admit(&mut self, event: usize, depth: usize) -> bool {
        self.reducer.work += 2;
        if self.reducer.stubborn.contains[event] {
            return true;
        }
        if self.reducer.refuted.contains[event] || depth == MAX_DEPTH {
            return false;
        }
        let events = self.events;
        let marking = self.marking;
        self.reducer.stubborn.insert(event);
        let holds = if events.list[event].is_enabled(marking) {
            self.allowed.binary_search(&event).is_ok()
                && events.rivals(event).all(|rival| self.admit(rival, depth + 1))
        } else {
            events.list[event].rule().shortfalls(marking).any(|Shortfall { place, .. }| {
                let before = self.reducer.stubborn.members.len();
                let stays_short = events.increasers[place.index()]
                    .iter()
                    .all(|&increaser| self.admit(increaser, depth + 1));
                if !stays_short {
                    self.reducer.stubborn.truncate(before);
                }
                stays_short
            })
        };
        if !holds {
            self.reducer.refuted.insert(event);
        }
        holds
    }
}
