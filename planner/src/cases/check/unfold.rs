//! Several cases as one ordinary net.

use lsga_net::{Bag, Net, PlaceId, Tokens, Transition, bag};

use super::Firing;
use crate::cases::CaseNet;

/// Has each per-case place and transition once for each case, and the shared ones once.
pub(super) struct Unfolded {
    /// Without ids or labels.
    pub net: Net,
    /// For each transition of `net`.
    pub firings: Vec<Firing>,
    /// For each place of `net`, its case, if it is not shared, and the user's place.
    origins: Vec<(Option<usize>, PlaceId)>,
    /// For each case, and each of the user's places.
    copies: Vec<Vec<PlaceId>>,
    parts: Vec<Part>,
}

/// What belongs to one case.
#[derive(Default)]
struct Part {
    /// Its places, but for the end places.
    inner_places: Vec<PlaceId>,
    /// For each of its transitions, the inputs that are not shared.
    own_inputs: Vec<Bag>,
}

impl Unfolded {
    pub fn new(source: &Net, cases: &CaseNet, count: usize) -> Self {
        let started = cases.started(source);
        let mut net = Net::default();
        let mut origins = Vec::new();
        let mut firings = Vec::new();
        let mut copies: Vec<Vec<PlaceId>> = Vec::new();
        let mut parts = Vec::new();
        for case in 0..count {
            let mut part = Part::default();
            let mut own = Vec::new();
            for place in source.place_ids() {
                let is_shared = cases.is_shared(place);
                if is_shared && case > 0 {
                    own.push(copies[0][place.index()]);
                    continue;
                }
                let copy = net.add_place("", started.place(place).tokens);
                own.push(copy);
                origins.push(((!is_shared).then_some(case), place));
                if !is_shared && !cases.is_end(place) {
                    part.inner_places.push(copy);
                }
            }
            let copied = |&(place, weight): &(PlaceId, Tokens)| (own[place.index()], weight);
            for (transition, arcs) in source.transition_ids().zip(&source.transitions) {
                let is_per_case = cases.is_per_case(transition);
                if is_per_case {
                    part.own_inputs.push(bag(arcs
                        .pre
                        .iter()
                        .filter(|arc| !cases.is_shared(arc.0))
                        .map(copied)));
                }
                if is_per_case || case == 0 {
                    net.transitions.push(Transition {
                        pre: bag(arcs.pre.iter().map(copied)),
                        post: bag(arcs.post.iter().map(copied)),
                        inhibitors: bag(arcs.inhibitors.iter().map(copied)),
                        resets: arcs.resets.iter().map(|place| own[place.index()]).collect(),
                        ..Transition::default()
                    });
                    firings.push(Firing { case: is_per_case.then_some(case), transition });
                }
            }
            copies.push(own);
            parts.push(part);
        }
        Self { net, firings, origins, copies, parts }
    }

    pub fn cases(&self) -> usize {
        self.parts.len()
    }

    pub fn copy_of(&self, place: PlaceId, case: usize) -> PlaceId {
        self.copies[case][place.index()]
    }

    pub fn original(&self, copy: PlaceId) -> PlaceId {
        self.origins[copy.index()].1
    }

    /// The tokens of one case, or else the shared ones, on the user's places.
    pub fn tokens_of(&self, case: Option<usize>, marking: &[Tokens]) -> Bag {
        let own = self.origins.iter().zip(marking).filter(|(origin, _)| origin.0 == case);
        bag(own.map(|(origin, &tokens)| (origin.1, tokens)))
    }

    /// Whether no case has a token outside the end places.
    pub fn is_finished(&self, marking: &[Tokens]) -> bool {
        self.parts.iter().all(|part| part.is_finished(marking))
    }

    /// Whether an unfinished case could not fire even if it had all the shared tokens that it wanted.
    pub fn has_stranded_case(&self, marking: &[Tokens]) -> bool {
        let is_covered =
            |inputs: &Bag| inputs.iter().all(|&(place, weight)| marking[place.index()] >= weight);
        self.parts.iter().any(|part| !part.is_finished(marking) && !part.own_inputs.iter().any(is_covered))
    }
}

impl Part {
    fn is_finished(&self, marking: &[Tokens]) -> bool {
        self.inner_places.iter().all(|place| marking[place.index()] == 0)
    }
}
