//! The canonical distribution: transitions linked by shared preplaces, with those places.

use lsga_net::{Net, PlaceId, TransitionId, index_type};

index_type!(
    /// An index into [`Clusters::list`].
    ClusterId
);

/// A conflict cluster: transitions that are linked by shared preplaces, with those places.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Cluster {
    /// In ascending order, and never empty.
    pub transitions: Vec<TransitionId>,
    /// Their preplaces, in ascending order.
    pub places: Vec<PlaceId>,
}

/// A net's clusters, ordered by their first transitions.
#[derive(Debug, Clone)]
pub struct Clusters {
    /// The clusters, which [`ClusterId`] indexes.
    pub list: Vec<Cluster>,
    /// For each transition of the net, its cluster.
    pub of_transition: Vec<ClusterId>,
    /// `None` for a place that nothing consumes.
    pub of_place: Vec<Option<ClusterId>>,
}

impl Clusters {
    /// Finds a net's clusters from its structure.
    pub fn of(net: &Net) -> Self {
        let consumers = net.consumers();
        let mut list = Vec::new();
        let mut of_transition = vec![None; net.transitions.len()];
        let mut of_place = vec![None; net.places.len()];
        for first in net.transition_ids() {
            if of_transition[first.index()].is_some() {
                continue;
            }
            let id = Some(ClusterId::new(list.len()));
            of_transition[first.index()] = id;
            let mut cluster = Cluster { transitions: vec![first], places: Vec::new() };
            let mut visited = 0;
            while let Some(&transition) = cluster.transitions.get(visited) {
                visited += 1;
                for &(place, _) in &net.transition(transition).pre {
                    if std::mem::replace(&mut of_place[place.index()], id).is_some() {
                        continue;
                    }
                    cluster.places.push(place);
                    for &rival in &consumers[place.index()] {
                        if std::mem::replace(&mut of_transition[rival.index()], id).is_none() {
                            cluster.transitions.push(rival);
                        }
                    }
                }
            }
            cluster.transitions.sort_unstable();
            cluster.places.sort_unstable();
            list.push(cluster);
        }
        Self { list, of_transition: of_transition.into_iter().flatten().collect(), of_place }
    }
}
