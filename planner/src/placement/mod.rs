//! Which node runs each component, and what follows from that for traffic and outages.
//!
//! A multilevel partition of the traffic between components: merge close neighbours, grow one node's share
//! after another, then undo the merges and improve the boundary at each level.

mod flows;
mod game;
mod graph;
mod grow;
mod outage;
mod refine;
mod traffic;

use fastrand::Rng;

use crate::plan::{ComponentId, Plan};
pub use flows::{Flow, flows};
use graph::Graph;
pub use outage::{Outage, outages};

/// Merging stops at this many vertices for each node.
const COARSE_VERTICES: usize = 24;
/// A small graph is partitioned several times, until about this many vertices and edges have been handled.
const EFFORT: usize = 60_000;
const MOST_ATTEMPTS: usize = 32;

/// The node of each component, with few tokens crossing between nodes and the user's firings spread evenly.
///
/// Deterministic. With no pins and a node for each component, component `i` is on node `i`. Otherwise pins are
/// kept, and no node stays empty while there is an unpinned component to give it.
///
/// # Panics
///
/// If a pin names a component that the plan lacks, or a node from `nodes` upwards.
pub fn place(plan: &Plan, nodes: usize, pinned: &[(ComponentId, usize)]) -> Vec<usize> {
    let components = plan.components.len();
    assert!(pinned.iter().all(|&(_, node)| node < nodes), "a pin names a node that does not exist");
    if nodes <= 1 {
        return vec![0; components];
    }
    if pinned.is_empty() && nodes >= components {
        return (0..components).collect();
    }
    let mut graph = traffic::graph(plan);
    for &(component, node) in pinned {
        graph.pins[component.index()] = Some(node);
    }
    let attempts = (EFFORT / graph.size()).clamp(1, MOST_ATTEMPTS);
    let attempt = |number| {
        // The file's order tends to follow the net's shape, so the first attempt keeps it.
        let node_of = partition(&graph, nodes, &mut (number > 0).then(|| Rng::with_seed(number as u64)));
        (graph.cost(&node_of, nodes), node_of)
    };
    (0..attempts).map(attempt).min_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1).unwrap_or_default()
}

fn partition(graph: &Graph, nodes: usize, shuffle: &mut Option<Rng>) -> Vec<usize> {
    let mut order: Vec<_> = graph.vertices().collect();
    if let Some(rng) = shuffle {
        // Drawn as `u32`, so that the result does not depend on the machine's word size.
        (1..order.len()).for_each(|last| order.swap(last, rng.u32(..=last as u32) as usize));
    }
    let mut node_of = match graph.coarsen(&order, nodes * COARSE_VERTICES, nodes) {
        Some((coarse, group_of)) => {
            let node_of_group = partition(&coarse, nodes, shuffle);
            group_of.into_iter().map(|group| node_of_group[group]).collect()
        }
        None => grow::grow(graph, nodes, &order),
    };
    refine::refine(graph, nodes, &mut node_of);
    node_of
}
