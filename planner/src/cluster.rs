//! The canonical distribution: transitions linked by shared preplaces, with those places.
//!
//! A *tested* place is one with an inhibitor or a reset arc. Such an arc acts on all of the place's tokens, so
//! none may be in flight. A tested place therefore links its producers too.

use std::collections::VecDeque;

use hashbrown::HashMap;
use lsga_net::{Net, PlaceId, Transition, TransitionId, index_type};

index_type!(
    /// An index into [`Clusters::list`].
    ClusterId
);

/// A conflict cluster: transitions that are linked by shared preplaces or tested places, with those places.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Cluster {
    /// In ascending order, and never empty.
    pub transitions: Vec<TransitionId>,
    /// Their preplaces and tested places, in ascending order.
    pub places: Vec<PlaceId>,
    /// Those of `places` that have an inhibitor or a reset arc.
    pub tested: Vec<PlaceId>,
}

/// A net's clusters, ordered by their first transitions.
#[derive(Debug, Clone)]
pub struct Clusters {
    /// The clusters, which [`ClusterId`] indexes.
    pub list: Vec<Cluster>,
    /// For each transition of the net, its cluster.
    pub of_transition: Vec<ClusterId>,
    /// `None` for a place that nothing consumes or tests.
    pub of_place: Vec<Option<ClusterId>>,
}

impl Clusters {
    /// Finds a net's clusters from its structure.
    pub fn of(net: &Net) -> Self {
        let links = Links::of(net);
        let mut list = Vec::new();
        let mut of_transition = vec![None; net.transitions.len()];
        let mut of_place = vec![None; net.places.len()];
        for first in net.transition_ids() {
            if of_transition[first.index()].is_some() {
                continue;
            }
            let id = Some(ClusterId::new(list.len()));
            of_transition[first.index()] = id;
            let mut cluster = Cluster { transitions: vec![first], ..Cluster::default() };
            let mut visited = 0;
            while let Some(&transition) = cluster.transitions.get(visited) {
                visited += 1;
                for place in bound_places(net.transition(transition), &links.is_tested) {
                    if std::mem::replace(&mut of_place[place.index()], id).is_some() {
                        continue;
                    }
                    cluster.places.push(place);
                    for &rival in &links.bound[place.index()] {
                        if std::mem::replace(&mut of_transition[rival.index()], id).is_none() {
                            cluster.transitions.push(rival);
                        }
                    }
                }
            }
            cluster.transitions.sort_unstable();
            cluster.places.sort_unstable();
            cluster.tested.extend(cluster.places.iter().filter(|place| links.is_tested[place.index()]));
            list.push(cluster);
        }
        Self { list, of_transition: of_transition.into_iter().flatten().collect(), of_place }
    }
}

/// The places on a shortest chain of links between two transitions. Empty if they are in different clusters.
pub fn linking_places(net: &Net, from: TransitionId, to: TransitionId) -> Vec<PlaceId> {
    let mut links = Links::of(net);
    let mut onward = HashMap::new();
    onward.insert(to, None);
    let mut queue = VecDeque::from([to]);
    while let Some(transition) = queue.pop_front() {
        for place in bound_places(net.transition(transition), &links.is_tested) {
            for rival in std::mem::take(&mut links.bound[place.index()]) {
                if onward.try_insert(rival, Some((place, transition))).is_ok() {
                    queue.push_back(rival);
                }
            }
        }
    }
    let link_of = |transition: TransitionId| onward.get(&transition).copied().flatten();
    std::iter::successors(link_of(from), |&(_, next)| link_of(next)).map(|(place, _)| place).collect()
}

/// The places of a transition's inhibitor and reset arcs. One with both comes twice.
pub(crate) fn tested_by(transition: &Transition) -> impl Iterator<Item = PlaceId> {
    transition.inhibitors.iter().map(|arc| arc.0).chain(transition.resets.iter().copied())
}

/// For each place, whether it has an inhibitor or a reset arc.
pub(crate) fn tested_flags(net: &Net) -> Vec<bool> {
    let mut is_tested = vec![false; net.places.len()];
    for place in net.transitions.iter().flat_map(tested_by) {
        is_tested[place.index()] = true;
    }
    is_tested
}

/// The places that must be in the transition's component. They may repeat.
pub(crate) fn bound_places(transition: &Transition, is_tested: &[bool]) -> impl Iterator<Item = PlaceId> {
    let filled = transition.post.iter().map(|arc| arc.0).filter(|place| is_tested[place.index()]);
    transition.pre.iter().map(|arc| arc.0).chain(tested_by(transition)).chain(filled)
}

struct Links {
    is_tested: Vec<bool>,
    /// For each place, the transitions that must be in its component. They may repeat.
    bound: Vec<Vec<TransitionId>>,
}

impl Links {
    fn of(net: &Net) -> Self {
        let is_tested = tested_flags(net);
        let mut bound = vec![Vec::new(); net.places.len()];
        for (id, transition) in net.transition_ids().zip(&net.transitions) {
            for place in bound_places(transition, &is_tested) {
                bound[place.index()].push(id);
            }
        }
        Self { is_tested, bound }
    }
}
