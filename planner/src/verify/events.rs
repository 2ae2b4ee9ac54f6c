//! A net's moves as atomic events. Where actions take time, a start and an end are two events, with one more
//! place between them that counts the running copies.

use lsga_net::{Bag, FireError, FiringRule, Net, PlaceId, Tokens, Transition, TransitionId, bag};

use super::Limit;
use crate::cluster::tested_flags;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Silent,
    Whole,
    Start,
    End,
}

pub(super) struct Event {
    pub kind: Kind,
    pub transition: TransitionId,
    /// What enables it, leaving out places that always hold enough.
    pub needs: Bag,
    /// What a firing puts in the place of `needs`.
    leaves: Bag,
    /// Its net effect. A place that it only reads is in neither.
    pub takes: Bag,
    pub gives: Bag,
    inhibitors: Bag,
    resets: Vec<PlaceId>,
    /// The places with an inhibitor or a reset arc that it touches in any way.
    tested: Vec<PlaceId>,
}

impl Event {
    fn new(kind: Kind, transition: TransitionId, pre: &Bag, post: &Bag) -> Self {
        Self {
            kind,
            transition,
            needs: pre.clone(),
            leaves: post.clone(),
            takes: excess(pre, post),
            gives: excess(post, pre),
            inhibitors: Bag::new(),
            resets: Vec::new(),
            tested: Vec::new(),
        }
    }

    /// With the transition's inhibitor and reset arcs, which act when it takes its tokens.
    fn testing(self, transition: &Transition) -> Self {
        Self { inhibitors: transition.inhibitors.clone(), resets: transition.resets.clone(), ..self }
    }

    fn places(&self) -> impl Iterator<Item = PlaceId> {
        let arcs = self.needs.iter().chain(&self.leaves).chain(&self.inhibitors);
        arcs.map(|arc| arc.0).chain(self.resets.iter().copied())
    }

    pub fn rule(&self) -> FiringRule<'_> {
        FiringRule::new(&self.needs, &self.leaves).extended(&self.inhibitors, &self.resets)
    }

    pub fn is_enabled(&self, marking: &[Tokens]) -> bool {
        self.rule().is_enabled(marking)
    }

    /// The event must be enabled.
    pub fn fire(&self, marking: &mut [Tokens]) -> Result<(), Limit> {
        self.rule().fire(marking).map_err(|error| match error {
            FireError::Overflow(_) => Limit::Overflow,
            FireError::NotEnabled(_) | FireError::Inhibited(_) => {
                unreachable!("only enabled events are chosen")
            }
        })
    }
}

fn excess(of: &Bag, over: &Bag) -> Bag {
    let weight_over = |place| over.binary_search_by_key(&place, |arc| arc.0).map_or(0, |at| over[at].1);
    let arcs = of.iter().map(|&(place, weight)| (place, weight.saturating_sub(weight_over(place))));
    arcs.filter(|arc| arc.1 > 0).collect()
}

pub(super) struct Events {
    pub list: Vec<Event>,
    /// The net's places, then the counts of running copies.
    pub initial: Vec<Tokens>,
    /// For each place, the events that need it, that lower it and that raise it.
    pub dependants: Vec<Vec<usize>>,
    pub decreasers: Vec<Vec<usize>>,
    pub increasers: Vec<Vec<usize>>,
    /// For each place with an inhibitor or a reset arc, the events that touch it. Empty for any other.
    touchers: Vec<Vec<usize>>,
}

impl Events {
    pub fn of(net: &Net, actions_take_time: bool) -> Self {
        let mut initial = net.initial_marking();
        let mut list = Vec::new();
        for (id, t) in net.transition_ids().zip(&net.transitions) {
            if t.label.is_none() {
                list.push(Event::new(Kind::Silent, id, &t.pre, &t.post).testing(t));
            } else if actions_take_time {
                let running = vec![(PlaceId::new(initial.len()), 1)];
                initial.push(0);
                list.push(Event::new(Kind::Start, id, &t.pre, &running).testing(t));
                list.push(Event::new(Kind::End, id, &running, &t.post));
            } else {
                list.push(Event::new(Kind::Whole, id, &t.pre, &t.post).testing(t));
            }
        }
        let mut is_tested = tested_flags(net);
        is_tested.resize(initial.len(), false);
        let mut touchers = vec![Vec::new(); initial.len()];
        for (index, event) in list.iter_mut().enumerate() {
            event.tested = event.places().filter(|place| is_tested[place.index()]).collect();
            event.tested.iter().for_each(|place| touchers[place.index()].push(index));
        }
        let by_place = |list: &[Event], side: fn(&Event) -> &Bag| {
            let mut lists = vec![Vec::new(); initial.len()];
            for (index, event) in list.iter().enumerate() {
                side(event).iter().for_each(|arc| lists[arc.0.index()].push(index));
            }
            lists
        };
        let decreasers = by_place(&list, |event| &event.takes);
        let increasers = by_place(&list, |event| &event.gives);
        // This drops the control place of a component whose transitions are all atomic.
        for event in &mut list {
            event.needs.retain(|&(place, weight)| {
                let can_fall = is_tested[place.index()] || !decreasers[place.index()].is_empty();
                can_fall || initial[place.index()] < weight
            });
            event.leaves =
                bag(excess(&event.needs, &event.takes).into_iter().chain(event.gives.iter().copied()));
        }
        let dependants = by_place(&list, |event| &event.needs);
        Self { list, initial, dependants, decreasers, increasers, touchers }
    }

    /// Whether the place has an inhibitor or a reset arc.
    pub fn is_tested(&self, place: usize) -> bool {
        !self.touchers[place].is_empty()
    }

    /// The events that may disable this one, be disabled by it, or meet it at a tested place. It may be among
    /// them, and they may repeat.
    pub fn rivals(&self, event: usize) -> impl Iterator<Item = usize> {
        let event = &self.list[event];
        let disabling = event.needs.iter().flat_map(|arc| &self.decreasers[arc.0.index()]);
        let disabled = event.takes.iter().flat_map(|arc| &self.dependants[arc.0.index()]);
        let meeting = event.tested.iter().flat_map(|place| &self.touchers[place.index()]);
        disabling.chain(disabled).chain(meeting).copied()
    }

    /// A short stretch of a firing sequence that loses no token, and so can be repeated. Else the whole of it.
    pub fn shortest_loop<'a>(&self, fired: &'a [usize]) -> &'a [usize] {
        const LONGEST_SOUGHT: usize = 256;
        if fired.iter().any(|&event| !self.list[event].tested.is_empty()) {
            return fired;
        }
        let mut shortest = fired;
        for start in 0..fired.len().min(LONGEST_SOUGHT) {
            let mut effect = hashbrown::HashMap::<PlaceId, i128>::new();
            for (length, &event) in (1..shortest.len().min(LONGEST_SOUGHT)).zip(&fired[start..]) {
                let Event { takes, gives, .. } = &self.list[event];
                takes.iter().for_each(|&(place, n)| *effect.entry(place).or_default() -= i128::from(n));
                gives.iter().for_each(|&(place, n)| *effect.entry(place).or_default() += i128::from(n));
                if effect.values().all(|&change| change >= 0) {
                    shortest = &fired[start..start + length];
                    break;
                }
            }
        }
        shortest
    }
}
