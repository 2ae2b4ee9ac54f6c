//! A first partition: each node in turn grows its share along the heaviest edges.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::graph::{Graph, Weight};

/// How far a share may stray from the even one, to end where the cut is light.
const SLACK: f64 = 0.25;

pub(super) fn grow(graph: &Graph, nodes: usize, order: &[usize]) -> Vec<usize> {
    let mut pinned = vec![Vec::new(); nodes];
    graph.vertices().for_each(|vertex| graph.pins[vertex].iter().for_each(|&node| pinned[node].push(vertex)));
    let mut turns: Vec<_> = (0..nodes).collect();
    turns.sort_by_key(|&node| pinned[node].is_empty());
    let mut empty_nodes = pinned.iter().filter(|vertices| vertices.is_empty()).count();
    let mut growth = Growth {
        graph,
        node_of: graph.pins.clone(),
        gains: graph
            .vertices()
            .map(|v| -graph.neighbours(v).iter().map(|edge| edge.1).sum::<Weight>())
            .collect(),
        seeds: order.iter().rev().copied().collect(),
        free: graph.pins.iter().filter(|pin| pin.is_none()).count(),
        load_left: graph.total_load(),
    };
    for (turn, &node) in turns[..nodes - 1].iter().enumerate() {
        empty_nodes -= usize::from(pinned[node].is_empty());
        let target = growth.load_left as f64 / (nodes - turn) as f64;
        growth.share(node, &pinned[node], target, empty_nodes);
    }
    growth.node_of.into_iter().map(|node| node.unwrap_or(turns[nodes - 1])).collect()
}

struct Growth<'a> {
    graph: &'a Graph,
    node_of: Vec<Option<usize>>,
    /// By how much each vertex would shrink the cut between the growing share and what is still to be shared.
    gains: Vec<Weight>,
    /// Where to go on when a share has no free neighbour. The top borders on the last share.
    seeds: Vec<usize>,
    free: usize,
    load_left: Weight,
}

impl Growth<'_> {
    /// Grows a share past its target, then cuts it back to where it looked best. `reserved` vertices stay free.
    fn share(&mut self, node: usize, pinned: &[usize], target: f64, reserved: usize) {
        let graph = self.graph;
        let mut frontier = BinaryHeap::new();
        let mut taken = Vec::new();
        let mut load = 0;
        let mut cut = 0;
        let mut best = ((f64::INFINITY, 0.0), 0);
        loop {
            let vertex = match pinned.get(taken.len()) {
                Some(&vertex) => vertex,
                None if load as f64 > target * (1.0 + SLACK) => break,
                None if self.free <= reserved && (self.free == 0 || !taken.is_empty()) => break,
                None => {
                    self.free -= 1;
                    let next =
                        || frontier.pop().map(|(_, Reverse(vertex))| vertex).or_else(|| self.seeds.pop());
                    let free =
                        std::iter::from_fn(next).find(|&vertex: &usize| self.node_of[vertex].is_none());
                    free.expect("every free vertex is among the seeds")
                }
            };
            self.node_of[vertex] = Some(node);
            taken.push(vertex);
            load += graph.loads[vertex];
            cut -= self.gains[vertex];
            for &(other, weight) in graph.neighbours(vertex) {
                self.gains[other] += 2 * weight;
                frontier.push((self.gains[other], Reverse(other)));
            }
            let deviation = (load as f64 / target - 1.0).abs();
            let score = (deviation.max(SLACK), (cut + 1) as f64 * (1.0 + 2.0 * deviation));
            if taken.len() >= pinned.len() && score < best.0 {
                best = (score, taken.len());
            }
        }
        for vertex in taken.drain(best.1..).rev() {
            self.node_of[vertex] = None;
            self.free += 1;
            self.seeds.push(vertex);
            graph.neighbours(vertex).iter().for_each(|&(other, weight)| self.gains[other] -= 2 * weight);
        }
        // An edge to a finished share is cut whatever happens next, so it counts no longer.
        for vertex in taken {
            self.load_left -= graph.loads[vertex];
            for &(other, weight) in graph.neighbours(vertex) {
                self.gains[other] -= weight;
                self.seeds.push(other);
            }
        }
    }
}
