//! Builds the token game of a program, with the control places that keep its components sequential.
//!
//! A firing that takes no time overlaps nothing, so only components whose actions take time get one.
//! It holds one token, or as many as the highest `concurrency` of the component's actions. Each such
//! label then has a place of its own too, with its own `concurrency`.

use std::collections::BTreeMap;

use super::game::{Class, Game};
use crate::program::{Kind, LocalPlace, Tokens, Transition};
use crate::spec::{Action, NodeSpec};
use crate::state::State;

/// A component's control place, or with a label, that label's.
type Control<'a> = (u32, Option<&'a str>);

pub(super) fn action_of(spec: &NodeSpec, transition: &Transition) -> Option<Action> {
    spec.actions.of(transition.label()?)
}

pub(super) fn build(spec: &NodeSpec, state: &State) -> Game {
    let transitions = &spec.program.transitions;
    let mut capacities: BTreeMap<Control<'_>, Tokens> = BTreeMap::new();
    let mut classes = Vec::with_capacity(transitions.len());
    for transition in transitions {
        let action = action_of(spec, transition).unwrap_or_default();
        if action.work.is_some() {
            for control in controls(transition) {
                let capacity = capacities.entry(control).or_insert(1);
                *capacity = (*capacity).max(action.concurrency.into());
            }
        }
        classes.push(match transition.kind {
            Kind::Protocol => Class::Protocol,
            Kind::Pass { .. } => Class::Pass,
            Kind::User { .. } if action.manual => Class::Manual,
            Kind::User { .. } if action.work.is_some() => Class::Timed,
            Kind::User { .. } => Class::Instant,
        });
    }
    for (running, _) in state.running.values() {
        for control in controls(&transitions[running.index()]) {
            capacities.entry(control).and_modify(|free| *free = free.saturating_sub(1));
        }
    }

    let mut game = Game::default();
    state.marking.iter().for_each(|&tokens| _ = game.add_place(tokens));
    let outputs = spec.program.channels.iter().flat_map(|channel| &channel.outbound);
    outputs.for_each(|&place| game.add_output(place));
    // Even a node with no places needs one, for the arcs that its transitions lack.
    game.add_place(0);
    let places: BTreeMap<Control<'_>, LocalPlace> =
        capacities.into_iter().map(|(control, free)| (control, game.add_place(free))).collect();
    for (transition, class) in transitions.iter().zip(classes) {
        let loops: Vec<_> =
            controls(transition).filter_map(|control| Some((*places.get(&control)?, 1))).collect();
        game.add_transition(
            class,
            &[&transition.pre[..], &loops].concat(),
            &[&transition.post[..], &loops].concat(),
        );
    }
    game
}

fn controls(transition: &Transition) -> impl Iterator<Item = Control<'_>> {
    let own = transition.label().map(|label| (transition.component, Some(label)));
    [(transition.component, None)].into_iter().chain(own)
}
