//! Improves a partition by moving single vertices, in the manner of Fiduccia and Mattheyses.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::graph::{Graph, Weight};
use super::traffic::RELAY_LOAD;

/// How far a move may take a node's load from the even share.
const SLACK: f64 = 0.1;
const PASSES: usize = 6;
/// A pass gives up after this many moves without a better cut.
const MAX_MOVES_WITHOUT_GAIN: usize = 60;
/// A vertex with more neighbours is weighed once in a pass, and not each time that one of them moves.
const HUB_DEGREE: usize = 200;

pub(super) fn refine(graph: &Graph, nodes: usize, node_of: &mut [usize]) {
    let even = graph.total_load() as f64 / nodes as f64;
    let mut refinement = Refinement {
        graph,
        loads: graph.node_loads(node_of, nodes),
        node_of,
        lightest: (even * (1.0 - SLACK)) as Weight,
        heaviest: (even * (1.0 + SLACK)) as Weight,
        pull: vec![0; nodes],
    };
    for _ in 0..PASSES {
        if !refinement.pass() {
            break;
        }
    }
}

struct Refinement<'a> {
    graph: &'a Graph,
    node_of: &'a mut [usize],
    loads: Vec<Weight>,
    lightest: Weight,
    heaviest: Weight,
    /// Scratch space for one vertex's edge weight to each node. Zero between uses.
    pull: Vec<Weight>,
}

impl Refinement<'_> {
    fn may_move(&self, vertex: usize, to: usize) -> bool {
        let load = self.graph.loads[vertex];
        let left = self.loads[self.node_of[vertex]] - load;
        let reached = self.loads[to] + load;
        let stays_even = left >= self.lightest && reached <= self.heaviest;
        left > 0 && (stays_even || reached <= left + load || load == RELAY_LOAD)
    }

    /// The neighbouring node that shrinks the cut most, and by how much.
    fn best_move(&mut self, vertex: usize) -> Option<(Weight, usize)> {
        let neighbours = self.graph.neighbours(vertex);
        let home = self.node_of[vertex];
        if self.graph.pins[vertex].is_some() {
            return None;
        }
        neighbours.iter().for_each(|&(other, weight)| self.pull[self.node_of[other]] += weight);
        let best = (neighbours.iter().map(|&(other, _)| self.node_of[other]))
            .filter(|&to| to != home && self.may_move(vertex, to))
            .max_by_key(|&to| (self.pull[to], Reverse(self.loads[to])))
            .map(|to| (self.pull[to] - self.pull[home], to));
        neighbours.iter().for_each(|&(other, _)| self.pull[self.node_of[other]] = 0);
        best
    }

    fn shift(&mut self, vertex: usize, to: usize) {
        let from = std::mem::replace(&mut self.node_of[vertex], to);
        self.loads[from] -= self.graph.loads[vertex];
        self.loads[to] += self.graph.loads[vertex];
    }

    /// Moves each vertex at most once, uphill too, then returns to the best state seen. True if that is new.
    fn pass(&mut self) -> bool {
        let graph = self.graph;
        let mut queue: BinaryHeap<_> =
            graph.vertices().filter_map(|v| Some((self.best_move(v)?.0, v))).collect();
        let mut moved = vec![false; graph.vertices().len()];
        let mut history = Vec::new();
        // The fall in the cut, and then in the sum of the squared loads.
        let mut progress = (0, 0);
        let mut best = progress;
        let mut kept = 0;
        while history.len() < kept + MAX_MOVES_WITHOUT_GAIN
            && let Some((promised, vertex)) = queue.pop()
        {
            let still_due =
                if moved[vertex] { None } else { self.best_move(vertex).filter(|due| due.0 >= promised) };
            let Some((gain, to)) = still_due else { continue };
            let from = self.node_of[vertex];
            let load = graph.loads[vertex];
            progress.0 += gain;
            progress.1 += i128::from(load) * i128::from(self.loads[from] - self.loads[to] - load);
            moved[vertex] = true;
            history.push((vertex, from));
            self.shift(vertex, to);
            if progress > best {
                best = progress;
                kept = history.len();
            }
            for &(other, _) in graph.neighbours(vertex) {
                if !moved[other] && graph.neighbours(other).len() <= HUB_DEGREE {
                    queue.extend(self.best_move(other).map(|(gain, _)| (gain, other)));
                }
            }
        }
        history.drain(kept..).rev().for_each(|(vertex, from)| self.shift(vertex, from));
        kept > 0
    }
}
