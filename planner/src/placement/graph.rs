//! An undirected graph with loads on its vertices and weights on its edges.

use std::cmp::Reverse;
use std::ops::Range;

pub(super) type Weight = i64;

pub(super) struct Graph {
    /// All positive.
    pub loads: Vec<Weight>,
    pub pins: Vec<Option<usize>>,
    starts: Vec<usize>,
    edges: Vec<(usize, Weight)>,
}

impl Graph {
    /// Adds up parallel links, whichever way they point, and drops loops.
    pub fn new(loads: Vec<Weight>, links: impl Iterator<Item = (usize, usize, Weight)>) -> Self {
        let mut links: Vec<_> =
            links.filter(|(a, b, _)| a != b).flat_map(|(a, b, w)| [(a, b, w), (b, a, w)]).collect();
        links.sort_unstable();
        let mut starts = vec![0; loads.len() + 1];
        let mut edges = Vec::new();
        for parallel in links.chunk_by(|x, y| (x.0, x.1) == (y.0, y.1)) {
            starts[parallel[0].0 + 1] += 1;
            edges.push((parallel[0].1, parallel.iter().map(|link| link.2).sum()));
        }
        (1..starts.len()).for_each(|vertex| starts[vertex] += starts[vertex - 1]);
        Self { pins: vec![None; loads.len()], loads, starts, edges }
    }

    pub fn vertices(&self) -> Range<usize> {
        0..self.loads.len()
    }

    pub fn neighbours(&self, vertex: usize) -> &[(usize, Weight)] {
        &self.edges[self.starts[vertex]..self.starts[vertex + 1]]
    }

    fn links(&self) -> impl Iterator<Item = (usize, usize, Weight)> {
        self.vertices()
            .flat_map(|a| self.neighbours(a).iter().filter(move |e| a < e.0).map(move |&(b, w)| (a, b, w)))
    }

    pub fn size(&self) -> usize {
        self.starts.len() + self.edges.len()
    }

    pub fn total_load(&self) -> Weight {
        self.loads.iter().sum()
    }

    pub fn node_loads(&self, node_of: &[usize], nodes: usize) -> Vec<Weight> {
        let mut loads = vec![0; nodes];
        node_of.iter().zip(&self.loads).for_each(|(&node, load)| loads[node] += load);
        loads
    }

    /// The weight of the cut, scaled up by how uneven the loads are.
    pub fn cost(&self, node_of: &[usize], nodes: usize) -> f64 {
        let cut: Weight = self.links().filter(|&(a, b, _)| node_of[a] != node_of[b]).map(|link| link.2).sum();
        let heaviest = self.node_loads(node_of, nodes).into_iter().max().unwrap_or(0);
        let unevenness = heaviest as f64 * nodes as f64 / self.total_load() as f64;
        (cut + 1) as f64 * unevenness * unevenness
    }

    /// Lets each unpinned vertex join its closest neighbour, and gives the graph of the groups with the group of
    /// each vertex. `None` if the graph is down to `wanted` vertices, would hardly shrink, or would be left with
    /// fewer than `least_free` unpinned ones.
    pub fn coarsen(&self, order: &[usize], wanted: usize, least_free: usize) -> Option<(Self, Vec<usize>)> {
        if order.len() <= wanted {
            return None;
        }
        let heaviest = 2 * self.total_load() / wanted as Weight;
        let mut group_of: Vec<Option<usize>> = vec![None; order.len()];
        let mut loads = Vec::new();
        let mut pins = Vec::new();
        for &vertex in order {
            if group_of[vertex].is_some() {
                continue;
            }
            let load_with =
                |other: usize| self.loads[vertex] + group_of[other].map_or(self.loads[other], |g| loads[g]);
            let may_join = |other: usize| {
                self.pins[vertex].or(self.pins[other]).is_none() && load_with(other) <= heaviest
            };
            let closest = (self.neighbours(vertex).iter().filter(|&&(other, _)| may_join(other)))
                .max_by_key(|&&(other, weight)| (weight, Reverse(load_with(other))))
                .map_or(vertex, |edge| edge.0);
            let group = *group_of[closest].get_or_insert_with(|| {
                loads.push(self.loads[closest]);
                pins.push(self.pins[closest]);
                loads.len() - 1
            });
            if closest != vertex {
                group_of[vertex] = Some(group);
                loads[group] += self.loads[vertex];
            }
        }
        if loads.len() * 10 > order.len() * 9 || pins.iter().filter(|pin| pin.is_none()).count() < least_free
        {
            return None;
        }
        let group_of: Vec<_> = group_of.into_iter().flatten().collect();
        let coarse = Self::new(loads, self.links().map(|(a, b, weight)| (group_of[a], group_of[b], weight)));
        Some((Self { pins, ..coarse }, group_of))
    }
}
