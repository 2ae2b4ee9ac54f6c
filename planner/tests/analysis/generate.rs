//! Random nets. Naive ones are nearly all dead or hopeless, so most of these are given a shape.

use fastrand::Rng;
use lsga_net::{Net, PlaceId, bag};

pub fn random_net(seed: u64) -> Net {
    let mut rng = Rng::with_seed(seed);
    let mut net = match seed % 4 {
        0 => synchronised_machines(&mut rng),
        1 => guarded_chain(&mut rng),
        2 => weighted(&mut rng, true),
        _ => weighted(&mut rng, false),
    };
    net.name = format!("seed {seed}");
    let silence = rng.choice([0.0, 0.0, 0.3, 0.8]).unwrap();
    for transition in &mut net.transitions {
        transition.label = (rng.f64() >= silence).then(|| transition.id.clone());
    }
    net
}

/// A random net with one to three inhibitor or reset arcs.
pub fn tested_net(seed: u64) -> Net {
    let mut net = random_net(seed);
    let mut rng = Rng::with_seed(!seed);
    for _ in 0..rng.usize(1..4) {
        let place = PlaceId::new(rng.usize(..net.places.len()));
        let transition = rng.choice(&mut net.transitions).unwrap();
        if rng.u8(..3) == 0 {
            transition.resets = vec![place];
        } else {
            let weight = rng.choice([1, 1, 2, 3]).unwrap();
            transition.inhibitors = bag(transition.inhibitors.iter().copied().chain([(place, weight)]));
        }
    }
    net
}

fn place(net: &mut Net, tokens: u64) -> PlaceId {
    net.add_place(format!("p{}", net.places.len()), tokens)
}

fn transition(net: &mut Net, pre: Vec<(PlaceId, u64)>, post: Vec<(PlaceId, u64)>) {
    net.add_transition(format!("t{}", net.transitions.len()), None, pre, post);
}

/// One-safe, with pure Ms where a joint move competes with local ones.
fn synchronised_machines(rng: &mut Rng) -> Net {
    let mut net = Net::default();
    let count = rng.usize(2..5);
    let machine = |_| (0..rng.usize(2..5)).map(|state| place(&mut net, u64::from(state == 0))).collect();
    let machines: Vec<Vec<_>> = (0..count).map(machine).collect();
    for _ in 0..rng.usize(5..13) {
        let count = rng.usize(1..3);
        let movers = rng.choose_multiple(&machines, count);
        let mut states = || movers.iter().map(|states| (*rng.choice(*states).unwrap(), 1)).collect();
        transition(&mut net, states(), states());
    }
    net
}

/// Neighbours share a place, and a few travelling tokens decide which of them are ready: long Ms.
fn guarded_chain(rng: &mut Rng) -> Net {
    let mut net = Net::default();
    let length = rng.usize(3..7);
    let links: Vec<_> = (1..length).map(|_| place(&mut net, 1)).collect();
    let pools: Vec<_> = (0..rng.usize(2..4)).map(|_| place(&mut net, 1)).collect();
    for position in 0..length {
        let guard = place(&mut net, 0);
        let pool = *rng.choice(&pools).unwrap();
        transition(&mut net, vec![(pool, 1)], vec![(guard, 1)]);
        let shared: Vec<_> = links[position.saturating_sub(1)..(position + 1).min(length - 1)]
            .iter()
            .map(|&p| (p, 1))
            .collect();
        let home = if rng.u8(..8) == 0 { *rng.choice(&pools).unwrap() } else { pool };
        let post = if rng.u8(..5) == 0 { Vec::new() } else { [&shared[..], &[(home, 1)]].concat() };
        transition(&mut net, [&shared[..], &[(guard, 1)]].concat(), post);
    }
    net
}

/// With `conserves` no transition makes more tokens than it takes. Otherwise many are unbounded.
fn weighted(rng: &mut Rng, conserves: bool) -> Net {
    let mut net = Net::default();
    let places: Vec<_> =
        (0..rng.usize(3..8)).map(|_| place(&mut net, rng.choice([0, 0, 0, 1, 1, 2]).unwrap())).collect();
    net.places[0].tokens = rng.u64(1..4);
    for _ in 0..rng.usize(2..9) {
        let taken = if !conserves && rng.u8(..40) == 0 { 0 } else { rng.usize(1..4) };
        let given = if conserves { taken - usize::from(rng.u8(..6) == 0) } else { rng.usize(..5) };
        let mut arcs = |count| (0..count).map(|_| (*rng.choice(&places).unwrap(), 1)).collect();
        transition(&mut net, arcs(taken), arcs(given));
    }
    net
}

/// The same behaviour, with each token of some places replaced by up to 2^60 tokens.
pub fn inflated(net: &Net, seed: u64) -> Net {
    let mut rng = Rng::with_seed(seed);
    let factors: Vec<u64> =
        net.places.iter().map(|_| rng.choice([1, 3, 1 << 40, (1 << 60) - 1, 1 << 60]).unwrap()).collect();
    let mut net = net.clone();
    net.places.iter_mut().zip(&factors).for_each(|(place, factor)| place.tokens *= factor);
    for transition in &mut net.transitions {
        let arcs = transition.pre.iter_mut().chain(&mut transition.post).chain(&mut transition.inhibitors);
        arcs.for_each(|arc| arc.1 *= factors[arc.0.index()]);
    }
    net
}
