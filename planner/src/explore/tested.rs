//! A net's inhibitor and reset arcs, laid out for searches.

use lsga_net::{PlaceId, Tokens, Transition, TransitionId};

use super::arcs::{BagRef, Lists};

#[derive(Debug, Clone)]
pub(crate) struct TestedArcs {
    inhibitors: Lists<(PlaceId, Tokens)>,
    resets: Lists<PlaceId>,
    inhibited: Lists<(TransitionId, Tokens)>,
    is_tested: Vec<bool>,
}

impl TestedArcs {
    /// `None` if the transitions have no such arc. `local` numbers their places from 0 to `places`, in order.
    pub fn of<'a>(
        transitions: impl Iterator<Item = &'a Transition> + Clone,
        places: usize,
        local: impl Fn(PlaceId) -> PlaceId,
    ) -> Option<Self> {
        if transitions.clone().all(|t| t.inhibitors.is_empty() && t.resets.is_empty()) {
            return None;
        }
        let mut inhibitors = Lists::new();
        let mut resets = Lists::new();
        for transition in transitions {
            inhibitors.push(transition.inhibitors.iter().map(|&(place, weight)| (local(place), weight)));
            resets.push(transition.resets.iter().map(|&place| local(place)));
        }
        let mut is_tested = vec![false; places];
        for place in inhibitors.entries().map(|(_, arc)| arc.0).chain(resets.entries().map(|entry| entry.1)) {
            is_tested[place.index()] = true;
        }
        let by_place =
            inhibitors.entries().map(|(t, (place, weight))| (place.index(), (TransitionId::new(t), weight)));
        let inhibited = Lists::grouped(places, by_place);
        Some(Self { inhibitors, resets, inhibited, is_tested })
    }

    pub fn inhibitors(&self, t: TransitionId) -> &BagRef {
        &self.inhibitors[t.index()]
    }

    pub fn resets(&self, t: TransitionId) -> &[PlaceId] {
        &self.resets[t.index()]
    }

    /// The places of both kinds of arc.
    pub fn places_of(&self, t: TransitionId) -> impl Iterator<Item = PlaceId> {
        self.inhibitors(t).iter().map(|arc| arc.0).chain(self.resets(t).iter().copied())
    }

    /// The transitions with an inhibitor arc from the place, and the weights of those arcs.
    pub fn inhibited(&self, place: PlaceId) -> &[(TransitionId, Tokens)] {
        &self.inhibited[place.index()]
    }

    pub fn is_tested(&self, place: PlaceId) -> bool {
        self.is_tested[place.index()]
    }
}
