//! The paper's figures and a few standard nets, and small tools for playing them.

use std::path::PathBuf;

use lsga_net::{Net, Tokens, Transition, TransitionId, format};
use lsga_planner::plan::{Plan, Strategy};

/// Reads Tina's notation, with `;` for a line break.
pub fn net(text: &str) -> Net {
    let lines: Vec<_> = text.split([';', '\n']).map(str::trim).collect();
    format::read_bytes(lines.join("\n").as_bytes(), "test.net", None).unwrap().net
}

pub fn plan(net: &Net, strategy: Strategy) -> Plan {
    Plan::build(net.clone(), strategy).unwrap()
}

/// Figure 5.
pub fn pure_m() -> Net {
    net("tr a west ->; tr b west east ->; tr c east ->; pl west (1); pl east (1)")
}

/// Figure 11, with two choices in front that make each part of the chain reachable.
pub fn long_m() -> Net {
    chain_of_five(["", "", "", "", ""])
}

/// The same, with every token given back.
pub fn long_m_cyclic() -> Net {
    chain_of_five(["ab odd", "ab bc even", "bc cde odd", "cde even", "cde odd"])
}

fn chain_of_five([a, b, c, d, e]: [&str; 5]) -> Net {
    net(&format!(
        "tr a for_a ab -> {a}; tr b for_b ab bc -> {b}; tr c for_c bc cde -> {c}
         tr d for_d cde -> {d}; tr e for_e cde -> {e}
         tr pick_a odd -> for_a; tr pick_b even -> for_b; tr pick_c odd -> for_c
         tr pick_d even -> for_d; tr pick_e odd -> for_e
         pl odd (1); pl even (1); pl ab (1); pl bc (1); pl cde (1)"
    ))
}

/// Figure 14, left: each two of three actions compete for a token.
pub fn triangle() -> Net {
    net("tr a ab ac ->; tr b ab bc ->; tr c ac bc ->; pl ab (1); pl ac (1); pl bc (1)")
}

/// Separate rings, each with one token. Ring `r` has the transitions from `r * length`.
pub fn rings(count: usize, length: usize) -> Net {
    let mut net = Net::default();
    for ring in 0..count {
        let places: Vec<_> =
            (0..length).map(|at| net.add_place(format!("p{ring}_{at}"), (at == 0).into())).collect();
        for at in 0..length {
            let id = format!("t{ring}_{at}");
            net.add_transition(id.clone(), Some(id), [(places[at], 1)], [(places[(at + 1) % length], 1)]);
        }
    }
    net
}

/// Written apart from the firing rule under test.
fn is_enabled(transition: &Transition, marking: &[Tokens]) -> bool {
    transition.pre.iter().all(|&(place, weight)| marking[place.index()] >= weight)
}

pub fn enabled(net: &Net, marking: &[Tokens]) -> Vec<TransitionId> {
    net.transition_ids().filter(|&t| is_enabled(net.transition(t), marking)).collect()
}

pub fn fire(net: &Net, marking: &mut [Tokens], id: TransitionId) {
    let transition = net.transition(id);
    assert!(is_enabled(transition, marking), "{} is not enabled", transition.id);
    transition.pre.iter().for_each(|&(place, weight)| marking[place.index()] -= weight);
    transition.post.iter().for_each(|&(place, weight)| marking[place.index()] += weight);
}

pub fn shared(path: &str) -> PathBuf {
    let beside_repository = || PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../shared");
    std::env::var_os("LSGA_SHARED").map_or_else(beside_repository, PathBuf::from).join(path)
}
