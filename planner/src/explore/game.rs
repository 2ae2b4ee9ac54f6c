//! The token game: one marking, with its enabled transitions kept up to date.

use lsga_net::{PlaceId, Tokens, TransitionId};

use super::arcs::Arcs;
use super::tested::TestedArcs;

#[derive(Debug, Clone)]
pub(crate) struct Game {
    marking: Vec<Tokens>,
    /// For each transition, its preplaces that hold too few tokens, and the places that inhibit it.
    lacking: Vec<u32>,
    enabled: Vec<TransitionId>,
    /// Where each enabled transition stands in `enabled`.
    slots: Vec<u32>,
    /// The places that gained tokens since this was last cleared, with the counts that they had.
    /// A tested place counts when it loses tokens too, since that can enable a transition.
    pub risen: Vec<(PlaceId, Tokens)>,
    total_tokens: u128,
    work: usize,
}

impl Game {
    /// At the initial marking, all of whose marked or tested places count as risen.
    pub fn new(arcs: &Arcs) -> Self {
        let mut game = Self {
            marking: vec![0; arcs.places()],
            lacking: arcs.transition_ids().map(|t| arcs.pre(t).len() as u32).collect(),
            enabled: Vec::new(),
            slots: vec![0; arcs.transitions()],
            risen: Vec::new(),
            total_tokens: 0,
            work: arcs.size(),
        };
        arcs.transition_ids().filter(|&t| arcs.pre(t).is_empty()).for_each(|t| game.enable(t));
        arcs.place_ids().for_each(|place| game.set(arcs, place, arcs.initial[place.index()]));
        game
    }

    pub fn marking(&self) -> &[Tokens] {
        &self.marking
    }

    pub fn total_tokens(&self) -> u128 {
        self.total_tokens
    }

    pub fn enabled(&self) -> &[TransitionId] {
        &self.enabled
    }

    pub fn is_enabled(&self, t: TransitionId) -> bool {
        self.lacking[t.index()] == 0
    }

    /// The work done since the last call.
    pub fn take_work(&mut self) -> usize {
        std::mem::take(&mut self.work)
    }

    pub fn fire(&mut self, arcs: &Arcs, t: TransitionId) {
        for change in arcs.changes(t) {
            self.set(arcs, change.place, change.applied_to(self.marking[change.place.index()]));
        }
        if arcs.tested.is_some() {
            arcs.after_resets(t).for_each(|(place, tokens)| self.set(arcs, place, tokens));
        }
    }

    pub fn set(&mut self, arcs: &Arcs, place: PlaceId, tokens: Tokens) {
        let old = std::mem::replace(&mut self.marking[place.index()], tokens);
        self.total_tokens = self.total_tokens + u128::from(tokens) - u128::from(old);
        self.work += 3;
        if let Some(tested) = &arcs.tested
            && tested.is_tested(place)
        {
            self.risen.push((place, old));
            self.update_inhibited(tested, place, old);
        } else if tokens > old {
            self.risen.push((place, old));
        }
        if old.min(tokens) >= arcs.heaviest_demand(place) {
            return;
        }
        self.work += arcs.consumers(place).len();
        for &(t, weight) in arcs.consumers(place) {
            let lacking = &mut self.lacking[t.index()];
            if old < weight && weight <= tokens {
                *lacking -= 1;
                if *lacking == 0 {
                    self.enable(t);
                }
            } else if tokens < weight && weight <= old {
                *lacking += 1;
                if *lacking == 1 {
                    self.disable(t);
                }
            }
        }
    }

    fn update_inhibited(&mut self, tested: &TestedArcs, place: PlaceId, old: Tokens) {
        let tokens = self.marking[place.index()];
        self.work += tested.inhibited(place).len();
        for &(t, weight) in tested.inhibited(place) {
            let lacking = &mut self.lacking[t.index()];
            if tokens < weight && weight <= old {
                *lacking -= 1;
                if *lacking == 0 {
                    self.enable(t);
                }
            } else if old < weight && weight <= tokens {
                *lacking += 1;
                if *lacking == 1 {
                    self.disable(t);
                }
            }
        }
    }

    fn enable(&mut self, t: TransitionId) {
        self.slots[t.index()] = self.enabled.len() as u32;
        self.enabled.push(t);
    }

    fn disable(&mut self, t: TransitionId) {
        let slot = self.slots[t.index()];
        self.enabled.swap_remove(slot as usize);
        if let Some(moved) = self.enabled.get(slot as usize) {
            self.slots[moved.index()] = slot;
        }
    }
}
