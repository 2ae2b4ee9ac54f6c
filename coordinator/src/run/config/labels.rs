//! Which transitions a label names. A colour such as `eat(3)` has its own label, and `eat` with all the others.

use std::collections::BTreeSet;

use lsga_net::{Net, Transition, TransitionId};
use lsga_node::spec::{Action, Actions};

/// Its own label, and then the one that it shares with its other colours. A silent transition has none.
pub fn labels_of(transition: &Transition) -> impl Iterator<Item = &str> {
    let shared =
        transition.label.as_ref().and(transition.colour.as_ref()).map(|colour| colour.label.as_str());
    transition.label.as_deref().into_iter().chain(shared)
}

pub(super) fn labels(net: &Net) -> BTreeSet<&str> {
    net.transitions.iter().flat_map(labels_of).collect()
}

/// Whether `label` is the transition's own, or the one that it shares with its other colours.
pub fn has_label(transition: &Transition, label: &str) -> bool {
    labels_of(transition).any(|own| own == label)
}

/// The label of a visible transition's action. An entry for one colour replaces the entry for all of them.
pub fn action_label<'a>(actions: &Actions, transition: &'a Transition) -> Option<&'a str> {
    labels_of(transition).find(|&label| actions.by_label.contains_key(label)).or(transition.label.as_deref())
}

/// What the configuration says of a transition, apart from the pace.
pub fn action_of<'a>(actions: &'a Actions, transition: &Transition) -> Option<&'a Action> {
    labels_of(transition).find_map(|label| actions.by_label.get(label))
}

/// Whether `label` is the transition's own, or that of its action.
pub fn is_named(actions: &Actions, transition: &Transition, label: &str) -> bool {
    transition.label.as_deref() == Some(label) || action_label(actions, transition) == Some(label)
}

/// The transitions whose action has this label.
pub(super) fn bound_to(actions: &Actions, net: &Net, label: &str) -> impl Iterator<Item = TransitionId> {
    net.transition_ids().filter(move |&id| action_label(actions, net.transition(id)) == Some(label))
}
