//! What stops while a node is down.

use fastrand::Rng;
use lsga_net::{Bag, Net, PlaceId, Tokens, TransitionId};

use super::game::{self, Game};
use crate::cases::CaseNet;
use crate::plan::{Plan, Role};

/// How many games are played with each node down, and with none.
const GAMES: usize = 8;
/// A game's length in arcs touched: at least, and for each arc of the net.
const LEAST_WORK: usize = 20_000;
const WORK_PER_ARC: usize = 100;
/// Nothing is estimated if all games together could take more.
const MOST_WORK: usize = 400_000_000;

/// The user's transitions that stop while one node is down. The lists ascend, and have nothing in common.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Outage {
    /// No other node fires these.
    pub stops: Vec<TransitionId>,
    /// These are proved to fire only finitely often: each uses up a place that only the node, or another such
    /// transition, fills.
    pub starves: Vec<TransitionId>,
    /// These stopped in token games without the node, and not in those with it. `None` if there are too many
    /// games to play.
    pub likely_starves: Option<Vec<TransitionId>>,
}

/// For each node. With cases, new ones keep arriving.
pub fn outages(
    plan: &Plan,
    cases: Option<&CaseNet>,
    node_of_component: &[usize],
    nodes: usize,
) -> Vec<Outage> {
    let net = with_arrivals(&plan.net, cases);
    let source = with_arrivals(&plan.source, cases);
    let plan_supply = Supply::of(&net);
    let source_supply = Supply::of(&source);
    let games = Games::new(plan, &net, nodes);
    let mut steps_of_node = vec![Vec::new(); nodes];
    for (step, component) in plan.component_of_transition.iter().enumerate() {
        steps_of_node[node_of_component[component.index()]].push(step);
    }
    let outage = |steps: &Vec<usize>| {
        let mut is_down = vec![false; net.transitions.len()];
        steps.iter().for_each(|&step| is_down[step] = true);
        let is_stopped = without_steps(plan, &is_down);
        // A protocol's own cycles hide from the first pass what the user's net shows.
        let mut is_starved = without_steps(plan, &plan_supply.starve(is_down));
        is_starved.resize(source.transitions.len(), false);
        let is_starved = source_supply.starve(is_starved);
        let unproved = |mut starved: Vec<TransitionId>| {
            starved.retain(|t| !is_starved[t.index()]);
            starved
        };
        let all = || plan.source.transition_ids();
        Outage {
            stops: all().filter(|t| is_stopped[t.index()]).collect(),
            starves: all().filter(|t| is_starved[t.index()] && !is_stopped[t.index()]).collect(),
            likely_starves: games.as_ref().map(|games| unproved(games.starved(steps))),
        }
    };
    steps_of_node.iter().map(outage).collect()
}

/// The net, and with cases one more transition that starts them.
fn with_arrivals(net: &Net, cases: Option<&CaseNet>) -> Net {
    let mut net = net.clone();
    if let Some(cases) = cases {
        net.add_transition(String::new(), None, [], cases.start().iter().copied());
    }
    net
}

/// For each of the user's transitions, whether every step that fires it is gone.
fn without_steps(plan: &Plan, is_gone: &[bool]) -> Vec<bool> {
    let mut is_without = vec![true; plan.source.transitions.len()];
    for (role, &is_gone) in plan.roles.iter().zip(is_gone) {
        if let Role::Fires(transition) = role {
            is_without[transition.index()] &= is_gone;
        }
    }
    is_without
}

/// Who raises and who lowers the tokens of each place. A transition that gives back what it takes does neither.
struct Supply {
    /// For each transition.
    raised: Vec<Vec<PlaceId>>,
    /// For each place.
    raisers: Vec<usize>,
    /// For each place.
    lowerers: Vec<Vec<usize>>,
}

/// The places of which `bag` has more than `other`.
fn excess<'a>(bag: &'a Bag, other: &'a Bag) -> impl Iterator<Item = PlaceId> + 'a {
    let weight =
        |place| -> Tokens { other.binary_search_by_key(&place, |arc| arc.0).map_or(0, |at| other[at].1) };
    bag.iter().filter(move |&&(place, tokens)| tokens > weight(place)).map(|arc| arc.0)
}

impl Supply {
    fn of(net: &Net) -> Self {
        let mut raised = Vec::new();
        let mut raisers = vec![0; net.places.len()];
        let mut lowerers = vec![Vec::new(); net.places.len()];
        for (index, transition) in net.transitions.iter().enumerate() {
            let places: Vec<_> = excess(&transition.post, &transition.pre).collect();
            places.iter().for_each(|place| raisers[place.index()] += 1);
            raised.push(places);
            excess(&transition.pre, &transition.post).for_each(|place| lowerers[place.index()].push(index));
        }
        Self { raised, raisers, lowerers }
    }

    /// Adds to the transitions that fire only finitely often those that then must too.
    fn starve(&self, mut is_finite: Vec<bool>) -> Vec<bool> {
        let mut raisers = self.raisers.clone();
        let mut pending: Vec<_> = (0..is_finite.len()).filter(|&index| is_finite[index]).collect();
        while let Some(index) = pending.pop() {
            for place in &self.raised[index] {
                raisers[place.index()] -= 1;
                if raisers[place.index()] > 0 {
                    continue;
                }
                for &lowerer in &self.lowerers[place.index()] {
                    if !std::mem::replace(&mut is_finite[lowerer], true) {
                        pending.push(lowerer);
                    }
                }
            }
        }
        is_finite
    }
}

/// How often one of the user's transitions fired in some games.
#[derive(Debug, Clone, Copy, Default)]
struct Count {
    all: usize,
    /// In their second halves.
    late: usize,
}

struct Games<'a> {
    plan: &'a Plan,
    start: Game<'a>,
    length: usize,
    /// With every node up.
    usual: Vec<Count>,
}

impl<'a> Games<'a> {
    fn new(plan: &'a Plan, net: &'a Net, nodes: usize) -> Option<Self> {
        let length = (game::size(net) * WORK_PER_ARC).max(LEAST_WORK);
        if length.saturating_mul(GAMES * (nodes + 1)) > MOST_WORK {
            return None;
        }
        let mut games = Self { plan, start: Game::new(net), length, usual: Vec::new() };
        games.usual = games.play(&[]);
        Some(games)
    }

    fn play(&self, forbidden: &[usize]) -> Vec<Count> {
        let mut counts = vec![Count::default(); self.plan.source.transitions.len()];
        let mut rng = Rng::with_seed(0);
        for _ in 0..GAMES {
            let mut game = self.start.clone();
            forbidden.iter().for_each(|&step| game.forbid(step));
            while game.work < self.length && !game.is_over() {
                let role = game.try_one(&mut rng).and_then(|step| self.plan.roles.get(step));
                if let Some(Role::Fires(transition)) = role {
                    counts[transition.index()].all += 1;
                    counts[transition.index()].late += usize::from(game.work > self.length / 2);
                }
            }
        }
        counts
    }

    /// A transition that usually fires less than once a game could be missed by chance, so it is not judged.
    fn starved(&self, forbidden: &[usize]) -> Vec<TransitionId> {
        let counts = self.play(forbidden);
        let is_starved = |transition: &TransitionId| {
            let usual = self.usual[transition.index()];
            let count = counts[transition.index()];
            (usual.late >= GAMES && count.late == 0) || (usual.all >= GAMES && count.all == 0)
        };
        self.plan.source.transition_ids().filter(is_starved).collect()
    }
}
