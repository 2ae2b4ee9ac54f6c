//! Seeded random nets.

use fastrand::Rng;
use lsga_net::{Net, PlaceId};

/// A small net that never gains tokens. With `labels`, some transitions are silent and some share a label.
pub fn any_net(rng: &mut Rng, labels: bool) -> Net {
    let mut net = Net::default();
    let places: Vec<_> =
        (0..rng.usize(2..6)).map(|p| net.add_place(format!("p{p}"), rng.u64(0..5) / 2)).collect();
    for t in 0..rng.usize(2..6) {
        let taken = rng.usize(1..3);
        let given = if rng.usize(..4) == 0 { taken - 1 } else { taken };
        let [pre, post] = [taken, given]
            .map(|n| (0..n).map(|_| (places[rng.usize(..places.len())], 1)).collect::<Vec<_>>());
        let label = label(rng, labels, format!("t{t}"));
        net.add_transition(format!("t{t}"), label, pre, post);
    }
    net
}

fn label(rng: &mut Rng, labels: bool, id: String) -> Option<String> {
    match if labels { rng.usize(..6) } else { 5 } {
        0 | 1 => None,
        2 | 3 => Some("x".to_owned()),
        _ => Some(id),
    }
}

/// A chain of rivals that two choices enable, so that two of them may overlap but three are never enabled.
/// Few unsteered nets are like this, and only such nets make `auto` replicate.
pub fn chain_net(rng: &mut Rng, labels: bool) -> Net {
    let mut net = Net::default();
    let length = rng.usize(3..5);
    let choices = [0, 1].map(|side| net.add_place(format!("choice{side}"), 1));
    let weights: Vec<_> = (1..length).map(|_| rng.u64(1..5) / 4 + 1).collect();
    let links: Vec<_> =
        weights.iter().zip(0..).map(|(&n, at)| (net.add_place(format!("link{at}"), n), n)).collect();
    let mut order: Vec<_> = (0..length).collect();
    rng.shuffle(&mut order);
    for at in order {
        let side = if at == 0 { 0 } else { usize::from(at == length - 1 || rng.bool()) };
        let ticket = net.add_place(format!("ticket{at}"), 0);
        let held: Vec<(PlaceId, u64)> = links[at.saturating_sub(1)..links.len().min(at + 1)].to_vec();
        let mut post: Vec<_> = held.iter().copied().filter(|_| rng.usize(..4) > 0).collect();
        post.extend((rng.usize(..3) == 0).then_some((choices[side], 1)));
        let name = label(rng, labels && at > 0, format!("t{at}"));
        net.add_transition(format!("t{at}"), name, held.into_iter().chain([(ticket, 1)]), post);
        let name = label(rng, labels, format!("pick{at}"));
        net.add_transition(format!("pick{at}"), name, [(choices[side], 1)], [(ticket, 1)]);
    }
    net
}

/// A chain for every third seed, and labels for every other.
pub fn steered_net(seed: u64) -> Net {
    let rng = &mut Rng::with_seed(seed);
    let labels = seed % 2 == 1;
    if seed.is_multiple_of(3) { chain_net(rng, labels) } else { any_net(rng, labels) }
}

/// The net with one or two more arcs, each an inhibitor or a reset arc.
pub fn with_tested_places(rng: &mut Rng, net: &Net) -> Net {
    let mut net = net.clone();
    // Half of the time the arcs are on a new place, which joins two clusters at most.
    let flag = rng.bool().then(|| net.add_place("flag", 1));
    for _ in 0..rng.usize(1..3) {
        let place = flag.unwrap_or_else(|| PlaceId::new(rng.usize(..net.places.len())));
        let transition = rng.choice(&mut net.transitions).unwrap();
        if rng.bool() {
            transition.resets = vec![place];
        } else {
            transition.inhibitors = vec![(place, rng.u64(1..3))];
        }
    }
    net
}

/// The net with one arc dropped, or with one transition hidden or named anew. It never gains tokens.
pub fn mutant(rng: &mut Rng, net: &Net) -> Net {
    let mut net = net.clone();
    let pick = rng.usize(..net.transitions.len());
    let transition = &mut net.transitions[pick];
    match rng.usize(..3) {
        0 if !transition.post.is_empty() => _ = transition.post.remove(rng.usize(..transition.post.len())),
        1 => transition.label = None,
        _ => transition.label = Some("x".to_owned()),
    }
    net
}
