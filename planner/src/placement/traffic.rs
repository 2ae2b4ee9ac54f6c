//! How busy each component and channel is, estimated by a short seeded token game.

use fastrand::Rng;
use lsga_net::{Net, PlaceId, Tokens};

use super::graph::{Graph, Weight};
use crate::plan::{Plan, Role};

/// The load of a component that only makes protocol steps. These cost far less than a message, so such a
/// component goes wherever it sends fewest.
pub(super) const RELAY_LOAD: Weight = 1;
/// The load of one that fires the user's transitions, before the game adds to it.
const BASE_LOAD: Weight = 256;
/// What the game saw weighs this much more than the structure alone.
const OBSERVED_WEIGHT: Weight = 8;
/// The game's length in arcs touched: at least, for each arc of the net, and at most.
const LEAST_WORK: usize = 200_000;
const WORK_PER_ARC: usize = 100;
const MOST_WORK: usize = 20_000_000;

pub(super) fn graph(plan: &Plan) -> Graph {
    let firings = Game::play(&plan.net);
    let mut loads = vec![RELAY_LOAD; plan.components.len()];
    let of_user = || {
        let steps = plan.roles.iter().zip(&plan.component_of_transition).zip(&firings);
        steps
            .filter(|((role, _), _)| matches!(role, Role::Fires(_)))
            .map(|((_, at), &count)| (at.index(), count))
    };
    of_user().for_each(|(at, _)| loads[at] = BASE_LOAD);
    let to_share = i128::from(OBSERVED_WEIGHT * loads.iter().sum::<Weight>());
    let seen = i128::from(of_user().map(|(_, count)| count).sum::<Weight>().max(1));
    of_user().for_each(|(at, count)| loads[at] += (to_share * i128::from(count) / seen) as Weight);

    let steps = plan.net.transitions.iter().zip(&plan.component_of_transition).zip(&firings);
    let links = steps.flat_map(|((step, from), &count)| {
        // Tokens for one component leave in one message.
        let mut targets: Vec<_> =
            step.post.iter().map(|(place, _)| plan.component_of_place[place.index()]).collect();
        targets.sort_unstable();
        targets.dedup();
        targets.into_iter().map(move |to| (from.index(), to.index(), 1 + OBSERVED_WEIGHT * count))
    });
    Graph::new(loads, links)
}

struct Game {
    /// For each place, its posttransitions with the tokens that they need.
    needs: Vec<Vec<(usize, Tokens)>>,
    marking: Vec<Tokens>,
    /// For each transition, the preplaces that hold too few tokens.
    lacking: Vec<usize>,
    /// Every enabled transition once, and some that were enabled.
    candidates: Vec<usize>,
    is_candidate: Vec<bool>,
    work: usize,
}

impl Game {
    /// How often each transition fired. All zero for a net so large that a game would see only a corner of it.
    fn play(net: &Net) -> Vec<Weight> {
        let mut firings = vec![0; net.transitions.len()];
        let size = net.arc_count() + net.places.len() + firings.len();
        if size > MOST_WORK / 20 {
            return firings;
        }
        let mut game = Self::new(net);
        let mut rng = Rng::with_seed(0);
        while game.work < (size * WORK_PER_ARC).clamp(LEAST_WORK, MOST_WORK) {
            game.work += 1;
            if game.candidates.is_empty() {
                net.place_ids().for_each(|place| game.change(place, |_| net.place(place).tokens));
                continue;
            }
            let pick = rng.u32(..game.candidates.len() as u32) as usize;
            let index = game.candidates[pick];
            if game.lacking[index] > 0 {
                game.is_candidate[game.candidates.swap_remove(pick)] = false;
                continue;
            }
            firings[index] += 1;
            let transition = &net.transitions[index];
            transition.pre.iter().for_each(|&(place, n)| game.change(place, |tokens| tokens - n));
            transition
                .post
                .iter()
                .for_each(|&(place, n)| game.change(place, |tokens| tokens.saturating_add(n)));
        }
        firings
    }

    /// Starts from the empty marking.
    fn new(net: &Net) -> Self {
        let mut needs = vec![Vec::new(); net.places.len()];
        for (index, transition) in net.transitions.iter().enumerate() {
            transition.pre.iter().for_each(|&(place, n)| needs[place.index()].push((index, n)));
        }
        let lacking: Vec<_> = net.transitions.iter().map(|transition| transition.pre.len()).collect();
        let mut game = Self {
            needs,
            marking: vec![0; net.places.len()],
            candidates: (0..lacking.len()).filter(|&index| lacking[index] == 0).collect(),
            is_candidate: lacking.iter().map(|&count| count == 0).collect(),
            lacking,
            work: 0,
        };
        net.place_ids().for_each(|place| game.change(place, |_| net.place(place).tokens));
        game
    }

    fn change(&mut self, place: PlaceId, update: impl FnOnce(Tokens) -> Tokens) {
        let before = self.marking[place.index()];
        let after = update(before);
        self.marking[place.index()] = after;
        self.work += 1 + self.needs[place.index()].len();
        for &(index, needed) in &self.needs[place.index()] {
            self.lacking[index] =
                self.lacking[index] + usize::from(after < needed) - usize::from(before < needed);
            if self.lacking[index] == 0 && !std::mem::replace(&mut self.is_candidate[index], true) {
                self.candidates.push(index);
            }
        }
    }
}
