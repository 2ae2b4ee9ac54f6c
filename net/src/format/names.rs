//! Ids for a format that cannot hold every id.

use std::borrow::Cow;

use hashbrown::{HashMap, HashSet};

use super::error::{Quoted, some_of};
use crate::net::Net;

/// The ids that a net's nodes get in a file. An id that the format can hold never changes.
pub(super) struct Names<'a> {
    pub places: Vec<Cow<'a, str>>,
    pub transitions: Vec<Cow<'a, str>>,
}

impl<'a> Names<'a> {
    /// For a format in which a place and a transition may share an id.
    pub fn per_kind(net: &'a Net, spell: impl Fn(&'a str) -> Cow<'a, str>) -> Self {
        let places = unique(net.places.iter().map(|place| place.id.as_str()).collect(), &spell);
        Self { places, transitions: unique(net.transitions.iter().map(|t| t.id.as_str()).collect(), &spell) }
    }

    /// For a format in which they may not. The transition keeps the id, since traces name it.
    pub fn across_kinds(net: &'a Net, spell: impl Fn(&'a str) -> Cow<'a, str>) -> Self {
        let ids = net.transitions.iter().map(|t| &t.id).chain(net.places.iter().map(|place| &place.id));
        let mut transitions = unique(ids.map(String::as_str).collect(), &spell);
        Self { places: transitions.split_off(net.transitions.len()), transitions }
    }

    pub fn notice(&self, net: &Net) -> Option<String> {
        let places = net.places.iter().map(|place| &place.id).zip(&self.places);
        let transitions = net.transitions.iter().map(|t| &t.id).zip(&self.transitions);
        let mut changed = places.chain(transitions).filter(|(old, new)| old != new);
        let (old, new) = changed.next()?;
        let others = match changed.count() {
            0 => String::new(),
            count => format!(", and {count} more likewise"),
        };
        Some(format!("this format cannot hold every id: {} became {}{others}", Quoted(old), Quoted(new)))
    }
}

/// A notice of the labels that `spell` changes.
pub(super) fn changed_labels(net: &Net, spell: fn(&str) -> Cow<'_, str>) -> Option<String> {
    let labels = net.transitions.iter().filter_map(|transition| transition.label.as_deref());
    let changed: Vec<_> = labels.filter(|&label| spell(label) != label).collect();
    let shown = some_of(changed.iter().copied(), 3);
    (!changed.is_empty())
        .then(|| format!("this format cannot hold the spaces or control characters in the labels {shown}"))
}

fn unique<'a>(ids: Vec<&'a str>, spell: impl Fn(&'a str) -> Cow<'a, str>) -> Vec<Cow<'a, str>> {
    let mut names: Vec<_> = ids.iter().map(|id| if id.is_empty() { "_".into() } else { spell(id) }).collect();
    let mut taken = HashSet::with_capacity(ids.len());
    let unsettled: Vec<_> =
        (0..ids.len()).filter(|&i| names[i] != ids[i] || !taken.insert(Cow::from(ids[i]))).collect();
    let mut last_numbers = HashMap::new();
    for index in unsettled {
        let wanted = names[index].clone();
        let number = last_numbers.entry(wanted.clone()).or_insert(1_u64);
        while !taken.insert(names[index].clone()) {
            *number += 1;
            names[index] = format!("{wanted}_{number}").into();
        }
    }
    names
}
