//! Inhibitor and reset arcs. The hot loop knows neither, and fires nothing of a component that has one.
//!
//! An inhibited transition stays parked until a firing takes from the place, or empties it. An action counts as
//! fired when it ends. So until then the tokens that it holds still inhibit, and it empties no place.

use std::collections::BTreeMap;

use super::Engine;
use crate::events::Step;
use crate::program::{LocalPlace, LocalTransition, Program, Tokens, Transition};

/// A place with an inhibitor arc.
#[derive(Debug, Default)]
struct TestedPlace {
    testers: Vec<LocalTransition>,
    /// Its tokens that actions hold.
    held: Tokens,
}

#[derive(Debug, Default)]
pub(super) struct Inhibitors(BTreeMap<LocalPlace, TestedPlace>);

impl Inhibitors {
    pub fn new(program: &Program) -> Self {
        let mut places = BTreeMap::<LocalPlace, TestedPlace>::new();
        for id in program.transition_ids() {
            for &(place, _) in &program.transition(id).inhibitors {
                places.entry(place).or_default().testers.push(id);
            }
        }
        Self(places)
    }

    /// An action of this transition has taken its tokens.
    pub fn hold(&mut self, transition: &Transition) {
        self.change_held(transition, Tokens::saturating_add);
    }

    /// An action of this transition has ended, with or without a firing.
    pub fn release(&mut self, transition: &Transition) {
        self.change_held(transition, Tokens::saturating_sub);
    }

    fn change_held(&mut self, transition: &Transition, change: fn(Tokens, Tokens) -> Tokens) {
        for (place, weight) in &transition.pre {
            if let Some(tested) = self.0.get_mut(place) {
                tested.held = change(tested.held, *weight);
            }
        }
    }
}

impl Engine {
    /// Whether the plain tokens let the transition fire.
    pub(super) fn is_enabled(&self, transition: LocalTransition) -> bool {
        self.game.is_enabled(transition) && !self.is_inhibited(transition)
    }

    pub(super) fn is_inhibited(&self, transition: LocalTransition) -> bool {
        let mut arcs = self.spec.program.transition(transition).inhibitors.iter();
        arcs.any(|&(place, weight)| {
            self.game.tokens(place).saturating_add(self.inhibitors.0[&place].held) >= weight
        })
    }

    /// For the moment before `fired` posts its tokens.
    pub(super) fn reset_places(&mut self, fired: LocalTransition) {
        for place in self.spec.program.transition(fired).resets.clone() {
            let count = self.game.reset(place);
            if count > 0 {
                Step::Reset { place, count }.write(&mut self.record.steps);
                self.break_clocks_on(place);
            }
        }
    }

    /// Has the transitions drawn again that `fired` may have stopped inhibiting.
    pub(super) fn wake_inhibited(&mut self, fired: LocalTransition) {
        let fired = self.spec.program.transition(fired);
        let drained = fired.pre.iter().map(|(place, _)| place).chain(&fired.resets);
        for tested in drained.filter_map(|place| self.inhibitors.0.get(place)) {
            for &tester in &tested.testers {
                self.game.unpark(tester);
            }
        }
    }
}
