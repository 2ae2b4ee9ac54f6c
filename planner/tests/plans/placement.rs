//! Components on nodes.

use fastrand::Rng;
use lsga_net::{Net, PlaceId};
use lsga_planner::placement::place;
use lsga_planner::plan::{ComponentId, Plan, Role, Strategy};

use crate::generate::steered_net;
use crate::nets::*;

fn crossing_arcs(plan: &Plan, node_of: &[usize]) -> usize {
    let steps = plan.net.transitions.iter().zip(&plan.component_of_transition);
    let arcs = steps.flat_map(|(step, from)| {
        step.post.iter().map(move |arc| (from, plan.component_of_place[arc.0.index()]))
    });
    arcs.filter(|(from, to)| node_of[from.index()] != node_of[to.index()]).count()
}

fn shares(node_of: &[usize], nodes: usize) -> Vec<usize> {
    (0..nodes).map(|node| node_of.iter().filter(|&&other| other == node).count()).collect()
}

fn assert_even(node_of: &[usize], nodes: usize) {
    let shares = shares(node_of, nodes);
    let even = node_of.len() / nodes;
    assert!(shares.iter().all(|&share| share.abs_diff(even) <= even / 4), "{shares:?}");
}

fn shuffled(mut net: Net) -> Net {
    Rng::with_seed(1).shuffle(&mut net.transitions);
    net
}

#[test]
fn with_enough_nodes_each_component_has_its_own() {
    let plan = plan(&rings(1, 4), Strategy::Auto);
    assert_eq!([place(&plan, 4, &[]), place(&plan, 9, &[])], [[0, 1, 2, 3]; 2]);
    assert_eq!(place(&plan, 1, &[]), [0; 4]);
}

#[test]
fn a_ring_splits_into_arcs() {
    for (length, nodes) in [(4, 2), (12, 3), (100, 4), (1000, 7), (20_000, 16)] {
        let plan = plan(&shuffled(rings(1, length)), Strategy::Serialise);
        let node_of = place(&plan, nodes, &[]);
        assert_eq!(crossing_arcs(&plan, &node_of), nodes, "{length} on {nodes}");
        assert_even(&node_of, nodes);
    }
}

#[test]
fn independent_rings_go_to_separate_nodes() {
    for (count, length, nodes) in [(2, 10, 2), (2, 1000, 2), (12, 7, 4), (3, 500, 3), (500, 5, 8)] {
        let plan = plan(&shuffled(rings(count, length)), Strategy::Serialise);
        let node_of = place(&plan, nodes, &[]);
        assert_eq!(crossing_arcs(&plan, &node_of), 0, "{count} of {length} on {nodes}");
        assert_even(&node_of, nodes);
    }
}

#[test]
fn a_torus_is_cut_no_worse_than_into_bands() {
    let side = 40;
    let mut net = Net::default();
    (0..2 * side * side).for_each(|place| _ = net.add_place(format!("p{place}"), 1));
    let inlet =
        |x: usize, y: usize, which: usize| (PlaceId::new(2 * (x % side * side + y % side) + which), 1);
    for (x, y) in (0..side * side).map(|cell| (cell / side, cell % side)) {
        let pre = [inlet(x, y, 0), inlet(x, y, 1)];
        let post = [inlet(x + 1, y, 0), inlet(x, y + 1, 1)];
        net.add_transition(format!("t{x}_{y}"), None, pre, post);
    }
    let plan = plan(&shuffled(net), Strategy::Serialise);
    let node_of = place(&plan, 8, &[]);
    assert!(crossing_arcs(&plan, &node_of) <= 8 * side, "{}", crossing_arcs(&plan, &node_of));
    assert_even(&node_of, 8);
}

#[test]
fn pins_are_kept_and_draw_their_neighbours() {
    let plan = plan(&rings(2, 50), Strategy::Auto);
    let node_of = place(&plan, 2, &[(ComponentId(7), 1), (ComponentId(70), 0)]);
    assert_eq!(node_of, [[1; 50], [0; 50]].concat());
}

#[test]
fn any_pins_are_kept_and_no_node_is_needlessly_empty() {
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let plan = plan(&steered_net(seed), Strategy::ALL[seed as usize % 5]);
        let components = plan.components.len();
        let nodes = rng.usize(2..9);
        let pinned = rng.choose_multiple((0..components).map(ComponentId::new), seed as usize % 4);
        let pins: Vec<_> = pinned.into_iter().map(|component| (component, rng.usize(..nodes))).collect();
        let node_of = place(&plan, nodes, &pins);
        assert_eq!(node_of, place(&plan, nodes, &pins), "seed {seed}");
        assert!(pins.iter().all(|&(component, node)| node_of[component.index()] == node), "seed {seed}");
        let used = |node_of: &[usize]| shares(node_of, nodes).into_iter().filter(|&share| share > 0).count();
        let usable = used(&pins.iter().map(|pin| pin.1).collect::<Vec<_>>()) + components - pins.len();
        assert_eq!(used(&node_of), usable.min(nodes), "seed {seed}");
    }
}

/// One message for each firing and each other node that it posts to.
fn messages_per_action(plan: &Plan, node_of: &[usize]) -> f64 {
    let mut rng = Rng::with_seed(7);
    let mut marking = plan.net.initial_marking();
    let mut messages = 0;
    let mut actions = 0;
    while actions < 400 {
        let step = rng.choice(enabled(&plan.net, &marking)).unwrap();
        fire(&plan.net, &mut marking, step);
        let targets = plan
            .net
            .transition(step)
            .post
            .iter()
            .map(|arc| node_of[plan.component_of_place[arc.0.index()].index()]);
        let mut targets: std::collections::HashSet<_> = targets.collect();
        targets.remove(&node_of[plan.component_of_transition[step.index()].index()]);
        messages += targets.len();
        actions += usize::from(matches!(plan.roles[step.index()], Role::Fires(_)));
    }
    messages as f64 / actions as f64
}

#[test]
fn the_protocol_stays_with_those_it_talks_to() {
    for strategy in [Strategy::Auto, Strategy::Replicate] {
        let plan = plan(&long_m_cyclic(), strategy);
        let in_turn: Vec<_> = (0..plan.components.len()).map(|component| component % 4).collect();
        let [placed, dealt] =
            [place(&plan, 4, &[]), in_turn].map(|node_of| messages_per_action(&plan, &node_of));
        assert!(placed < dealt / 3.0, "{strategy}: {placed} messages for an action, against {dealt}");
    }
}
