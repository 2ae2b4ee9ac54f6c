//! A net without its plainly dead transitions, cut into parts that cannot affect each other.

use lsga_net::{Net, PlaceId, TransitionId, index_type};

use crate::cluster::{Cluster, ClusterId, Clusters, tested_by};
use crate::explore::arcs::{Arcs, BagRef, Lists, tokens_in};
use crate::explore::tested::TestedArcs;

index_type!(
    /// A cluster, as its part numbers it.
    LocalCluster
);

/// One part, with its own numbering of places, transitions and clusters.
#[derive(Debug)]
pub(super) struct Part {
    /// Without inhibitor and reset arcs. What these cannot cover, the net cannot either.
    pub arcs: Arcs,
    /// With them, if there are any.
    extended: Option<Arcs>,
    /// The net's ids for the part's.
    pub transitions: Vec<TransitionId>,
    pub places: Vec<PlaceId>,
    pub clusters: Vec<ClusterId>,
    pub is_visible: Vec<bool>,
    /// For each place, a lower bound on the firings that it takes to add a token.
    pub depths: Vec<u32>,
    pub cluster_of_transition: Vec<LocalCluster>,
    /// That of the transitions that consume or test it, or else of a producer.
    pub cluster_of_place: Vec<LocalCluster>,
    members: Lists<TransitionId>,
    cluster_places: Lists<PlaceId>,
}

impl Part {
    /// The arcs by which the part really fires.
    pub fn real_arcs(&self) -> &Arcs {
        self.extended.as_ref().unwrap_or(&self.arcs)
    }

    /// Whether it has no inhibitor or reset arc.
    pub fn is_place_transition(&self) -> bool {
        self.extended.is_none()
    }

    pub fn local_clusters(&self) -> impl Iterator<Item = LocalCluster> + use<> {
        (0..self.clusters.len()).map(LocalCluster::new)
    }

    pub fn members(&self, local_cluster: LocalCluster) -> &[TransitionId] {
        &self.members[local_cluster.index()]
    }

    pub fn places_of(&self, local_cluster: LocalCluster) -> &[PlaceId] {
        &self.cluster_places[local_cluster.index()]
    }

    pub fn share_preplace(&self, t: TransitionId, u: TransitionId) -> bool {
        let other = self.arcs.pre(u);
        self.arcs.pre(t).iter().any(|arc| other.binary_search_by_key(&arc.0, |arc| arc.0).is_ok())
    }
}

/// Which elements belong to which part. Parts are built one at a time, when they are needed.
pub(super) struct Partition<'a> {
    net: &'a Net,
    clusters: &'a Clusters,
    may_fire: Vec<bool>,
    depths: Vec<u32>,
    /// `None` for a place that no live transition touches.
    cluster_of: Vec<Option<ClusterId>>,
    part_clusters: Lists<ClusterId>,
    part_places: Lists<PlaceId>,
    /// Each place's index in its part.
    local_places: Vec<PlaceId>,
}

impl<'a> Partition<'a> {
    pub fn new(net: &'a Net, clusters: &'a Clusters) -> Self {
        let (may_fire, depths) = reach_without_consuming(&Arcs::relaxed(net));
        let live = || net.transition_ids().filter(|t| may_fire[t.index()]);
        let mut cluster_of = vec![None; net.places.len()];
        for t in live() {
            let transition = net.transition(t);
            for place in transition.pre.iter().map(|arc| arc.0).chain(tested_by(transition)) {
                cluster_of[place.index()] = Some(clusters.of_transition[t.index()]);
            }
        }
        let mut parents: Vec<usize> = (0..clusters.list.len()).collect();
        for t in live() {
            let cluster = clusters.of_transition[t.index()];
            for &(place, _) in &net.transition(t).post {
                let owner = *cluster_of[place.index()].get_or_insert(cluster);
                let a = find_root(&mut parents, cluster.index());
                let b = find_root(&mut parents, owner.index());
                parents[a.max(b)] = a.min(b);
            }
        }
        // A root is the least cluster of its part, so it is numbered before the others.
        let mut part_of = Vec::with_capacity(parents.len());
        let mut parts = 0;
        for cluster in 0..parents.len() {
            let first = find_root(&mut parents, cluster);
            part_of.push(if first == cluster { parts } else { part_of[first] });
            parts += usize::from(first == cluster);
        }
        let part_clusters =
            Lists::grouped(parts, part_of.iter().enumerate().map(|(c, &part)| (part, ClusterId::new(c))));
        let places_by_part = cluster_of
            .iter()
            .enumerate()
            .filter_map(|(p, owner)| Some((part_of[(*owner)?.index()], PlaceId::new(p))));
        let part_places = Lists::grouped(parts, places_by_part);
        let mut local_places = vec![PlaceId(0); net.places.len()];
        for part in 0..parts {
            for (local, place) in part_places[part].iter().enumerate() {
                local_places[place.index()] = PlaceId::new(local);
            }
        }
        Self { net, clusters, may_fire, depths, cluster_of, part_clusters, part_places, local_places }
    }

    pub fn may_fire(&self, t: TransitionId) -> bool {
        self.may_fire[t.index()]
    }

    /// The clusters with a place that nothing adds to, that all their transitions need, and that has too few
    /// tokens for two of them. The control place of a sequential component is one.
    pub fn controlled_clusters(&self) -> impl Iterator<Item = ClusterId> {
        let has_control_place = |cluster: &Cluster| {
            let mut live = cluster
                .transitions
                .iter()
                .filter(|&&t| self.may_fire(t))
                .map(|&t| &self.net.transition(t).pre);
            let is_scarce = |place: PlaceId, weight| self.net.place(place).tokens / 2 < weight;
            let mut controls = live.clone().next().cloned().unwrap_or_default();
            controls.retain(|arc| self.depths[arc.0.index()] == u32::MAX);
            live.all(|pre| {
                controls.retain(|&(place, _)| is_scarce(place, tokens_in(pre, place)));
                !controls.is_empty()
            })
        };
        let clusters = self.clusters.list.iter().enumerate();
        clusters
            .filter(move |(_, cluster)| has_control_place(cluster))
            .map(|(index, _)| ClusterId::new(index))
    }

    pub fn parts(&self) -> usize {
        self.part_clusters.len()
    }

    pub fn clusters(&self, part: usize) -> &[ClusterId] {
        &self.part_clusters[part]
    }

    pub fn build(&self, part: usize) -> Part {
        let clusters = self.clusters(part);
        let places = &self.part_places[part];
        let mut transitions = Vec::new();
        let mut cluster_of_transition = Vec::new();
        for (local_cluster, cluster) in clusters.iter().enumerate() {
            transitions.extend(
                self.clusters.list[cluster.index()].transitions.iter().filter(|&&t| self.may_fire(t)),
            );
            cluster_of_transition.resize(transitions.len(), LocalCluster::new(local_cluster));
        }
        let localised =
            |bag: &'a BagRef| bag.iter().map(|&(place, weight)| (self.local_places[place.index()], weight));
        let mut pre = Lists::new();
        let mut post = Lists::new();
        for &t in &transitions {
            pre.push(localised(&self.net.transition(t).pre));
            post.push(localised(&self.net.transition(t).post));
        }
        let local_cluster_of = |place: &PlaceId| {
            LocalCluster::new(clusters.partition_point(|&c| Some(c) < self.cluster_of[place.index()]))
        };
        let cluster_of_place: Vec<_> = places.iter().map(local_cluster_of).collect();
        let arcs = Arcs::new(places.iter().map(|&place| self.net.place(place).tokens).collect(), pre, post);
        let members = transitions.iter().map(|&t| self.net.transition(t));
        let tested = TestedArcs::of(members, places.len(), |place| self.local_places[place.index()]);
        Part {
            extended: tested.map(|tested| arcs.with_tested(tested)),
            arcs,
            is_visible: transitions.iter().map(|&t| self.net.transition(t).label.is_some()).collect(),
            depths: places.iter().map(|place| self.depths[place.index()]).collect(),
            members: by_cluster(clusters.len(), &cluster_of_transition, TransitionId::new),
            cluster_places: by_cluster(clusters.len(), &cluster_of_place, PlaceId::new),
            places: places.to_vec(),
            clusters: clusters.to_vec(),
            transitions,
            cluster_of_transition,
            cluster_of_place,
        }
    }
}

fn by_cluster<T: Copy>(
    local_clusters: usize,
    local_cluster_of: &[LocalCluster],
    id: fn(usize) -> T,
) -> Lists<T> {
    Lists::grouped(
        local_clusters,
        local_cluster_of.iter().enumerate().map(|(index, local_cluster)| (local_cluster.index(), id(index))),
    )
}

fn find_root(parents: &mut [usize], mut member: usize) -> usize {
    while parents[member] != member {
        parents[member] = parents[parents[member]];
        member = parents[member];
    }
    member
}

/// The transitions that could fire if tokens were never used up, and the round in which each place first gains.
pub(super) fn reach_without_consuming(arcs: &Arcs) -> (Vec<bool>, Vec<u32>) {
    let lacks = |t| arcs.rule(t).shortfalls(&arcs.initial).count();
    let mut lacking: Vec<_> = arcs.transition_ids().map(lacks).collect();
    let mut queue: Vec<_> =
        arcs.transition_ids().filter(|t| lacking[t.index()] == 0).map(|t| (t, 1)).collect();
    let mut depths = vec![u32::MAX; arcs.places()];
    let mut visited = 0;
    while let Some(&(t, depth)) = queue.get(visited) {
        visited += 1;
        for place in arcs.changes(t).iter().filter(|change| change.is_gain).map(|change| change.place) {
            if depths[place.index()] != u32::MAX {
                continue;
            }
            depths[place.index()] = depth;
            for &(consumer, _) in
                arcs.consumers(place).iter().filter(|arc| arc.1 > arcs.initial[place.index()])
            {
                lacking[consumer.index()] -= 1;
                if lacking[consumer.index()] == 0 {
                    queue.push((consumer, depth + 1));
                }
            }
        }
    }
    (lacking.into_iter().map(|count| count == 0).collect(), depths)
}
