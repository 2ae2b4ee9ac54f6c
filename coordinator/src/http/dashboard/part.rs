//! The part of a net that lies round one place or transition.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use lsga_net::{Bag, Net, Place, PlaceId, Transition, TransitionId, bag};

const PART_TRANSITIONS: usize = 12;
/// Of a transition with more arcs of one kind, a part shows the first ones.
const PART_ARCS_PER_KIND: usize = 8;
/// So that one busy place does not fill the figure.
const TRANSITIONS_PER_PLACE: usize = 6;

/// A place or a transition.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Element {
    Place(PlaceId),
    Transition(TransitionId),
}

fn arcs_by_kind(transition: &Transition) -> [Bag; 4] {
    let resets = transition.resets.iter().map(|&place| (place, 1)).collect();
    [transition.pre.clone(), transition.post.clone(), transition.inhibitors.clone(), resets]
}

/// The places that a transition has an arc with, each once.
pub(super) fn places_at(transition: &Transition) -> BTreeSet<PlaceId> {
    arcs_by_kind(transition).into_iter().flatten().map(|(place, _)| place).collect()
}

/// For each place, the transitions that have an arc with it.
pub(super) fn transitions_by_place(net: &Net) -> Vec<Vec<TransitionId>> {
    let mut lists = vec![Vec::new(); net.places.len()];
    for id in net.transition_ids() {
        places_at(net.transition(id)).into_iter().for_each(|place| lists[place.index()].push(id));
    }
    lists
}

/// By id, by label or caption, or else by a piece of either. Transitions go first.
pub(super) fn find(net: &Net, text: &str) -> Option<Element> {
    let transitions = net.transition_ids().zip(&net.transitions);
    let transitions = transitions.map(|(id, found)| (Element::Transition(id), &found.id, &found.label));
    let places =
        || net.place_ids().zip(&net.places).map(|(id, found)| (Element::Place(id), &found.id, &found.name));
    let rank = |id: &str, name: Option<&str>| {
        let tests = [
            id == text,
            name == Some(text),
            id.contains(text) || name.is_some_and(|name| name.contains(text)),
        ];
        tests.into_iter().position(|passes| passes)
    };
    let ranked = transitions
        .chain(places())
        .filter_map(|(element, id, name)| Some((rank(id, name.as_deref())?, element)));
    ranked.min_by_key(|&(rank, _)| rank).map(|(_, element)| element)
}

/// Some transitions of a net with their places, as a net of its own.
pub(super) struct Part {
    pub net: Net,
    /// What each of its places and transitions is in the whole net.
    pub places: Vec<PlaceId>,
    pub transitions: Vec<TransitionId>,
}

impl Part {
    pub fn whole(net: &Net) -> Self {
        Self {
            net: net.clone(),
            places: net.place_ids().collect(),
            transitions: net.transition_ids().collect(),
        }
    }

    /// `touching` is [`transitions_by_place`].
    pub fn round(net: &Net, touching: &[Vec<TransitionId>], centre: Element) -> Self {
        let (centre_place, mut queue): (_, VecDeque<TransitionId>) = match centre {
            Element::Place(place) => {
                (Some(place), touching[place.index()].iter().take(PART_TRANSITIONS).copied().collect())
            }
            Element::Transition(transition) => (None, [transition].into()),
        };
        let shown_arcs = |id: TransitionId| {
            arcs_by_kind(net.transition(id)).map(|mut arcs| {
                arcs.sort_by_key(|&(place, _)| Some(place) != centre_place);
                arcs.truncate(PART_ARCS_PER_KIND);
                arcs
            })
        };
        let mut found: BTreeSet<TransitionId> = queue.iter().copied().collect();
        while let Some(id) = queue.pop_front() {
            for (place, _) in shown_arcs(id).into_iter().flatten() {
                for &next in touching[place.index()].iter().take(TRANSITIONS_PER_PLACE) {
                    if found.len() < PART_TRANSITIONS && found.insert(next) {
                        queue.push_back(next);
                    }
                }
            }
        }

        let arcs: Vec<[Bag; 4]> = found.iter().map(|&id| shown_arcs(id)).collect();
        let places: BTreeSet<PlaceId> =
            arcs.iter().flatten().flatten().map(|&(place, _)| place).chain(centre_place).collect();
        let indices: BTreeMap<PlaceId, PlaceId> = places.iter().copied().zip((0..).map(PlaceId)).collect();
        // The editor's positions would scatter a part over the whole net's canvas.
        let unplaced = |&id: &PlaceId| Place { position: None, tokens: 0, ..net.place(id).clone() };
        let mut part = Net { places: places.iter().map(unplaced).collect(), ..Net::default() };
        for (&id, arcs) in found.iter().zip(arcs) {
            let [pre, post, inhibitors, resets] =
                arcs.map(|arcs| bag(arcs.into_iter().map(|(place, weight)| (indices[&place], weight))));
            let Transition { id, label, .. } = net.transition(id);
            part.transitions.push(Transition {
                id: id.clone(),
                label: label.clone(),
                pre,
                post,
                inhibitors,
                resets: resets.into_iter().map(|(place, _)| place).collect(),
                ..Transition::default()
            });
        }
        Self { net: part, places: places.into_iter().collect(), transitions: found.into_iter().collect() }
    }
}
