//! A seeded token game, which fires any enabled transition with equal chance.

use fastrand::Rng;
use lsga_net::{Net, PlaceId, Tokens};

use super::graph::Weight;

/// The game's length in arcs touched: at least, for each arc of the net, and at most.
const LEAST_WORK: usize = 200_000;
const WORK_PER_ARC: usize = 100;
const MOST_WORK: usize = 20_000_000;

pub(super) fn size(net: &Net) -> usize {
    net.arc_count() + net.places.len() + net.transitions.len()
}

/// How often each transition fired, in a game that starts again whenever it ends. All zero for a net so large
/// that a game would see only a corner of it.
pub(super) fn firings(net: &Net) -> Vec<Weight> {
    let mut firings = vec![0; net.transitions.len()];
    let size = size(net);
    if size > MOST_WORK / 20 {
        return firings;
    }
    let mut game = Game::new(net);
    let mut rng = Rng::with_seed(0);
    while game.work < (size * WORK_PER_ARC).clamp(LEAST_WORK, MOST_WORK) {
        if game.is_over() {
            game.work += 1;
            game.restart();
        } else if let Some(index) = game.try_one(&mut rng) {
            firings[index] += 1;
        }
    }
    firings
}

#[derive(Clone)]
pub(super) struct Game<'a> {
    net: &'a Net,
    /// For each place, its posttransitions with the tokens that they need.
    needs: Vec<Vec<(usize, Tokens)>>,
    /// For each place, the transitions that it inhibits, with the tokens from which it does.
    limits: Vec<Vec<(usize, Tokens)>>,
    marking: Vec<Tokens>,
    /// For each transition, the preplaces that hold too few tokens, and the places that inhibit it.
    lacking: Vec<usize>,
    /// Every enabled transition once, and some that were enabled.
    candidates: Vec<usize>,
    is_candidate: Vec<bool>,
    /// The arcs touched so far.
    pub work: usize,
}

impl<'a> Game<'a> {
    /// Starts from the initial marking.
    pub fn new(net: &'a Net) -> Self {
        let mut needs = vec![Vec::new(); net.places.len()];
        let mut limits = vec![Vec::new(); net.places.len()];
        for (index, transition) in net.transitions.iter().enumerate() {
            transition.inhibitors.iter().for_each(|&(place, n)| limits[place.index()].push((index, n)));
            transition.pre.iter().for_each(|&(place, n)| needs[place.index()].push((index, n)));
        }
        let lacking: Vec<_> = net.transitions.iter().map(|transition| transition.pre.len()).collect();
        let mut game = Self {
            net,
            needs,
            limits,
            marking: vec![0; net.places.len()],
            candidates: (0..lacking.len()).filter(|&index| lacking[index] == 0).collect(),
            is_candidate: lacking.iter().map(|&count| count == 0).collect(),
            lacking,
            work: 0,
        };
        game.restart();
        game
    }

    /// Keeps a transition from ever firing.
    pub fn forbid(&mut self, index: usize) {
        self.lacking[index] += 1;
    }

    pub fn is_over(&self) -> bool {
        self.candidates.is_empty()
    }

    /// Draws a candidate, and fires it if it is still enabled. The game must not be over.
    pub fn try_one(&mut self, rng: &mut Rng) -> Option<usize> {
        self.work += 1;
        let pick = rng.u32(..self.candidates.len() as u32) as usize;
        let index = self.candidates[pick];
        if self.lacking[index] > 0 {
            self.is_candidate[self.candidates.swap_remove(pick)] = false;
            return None;
        }
        let transition = &self.net.transitions[index];
        transition.pre.iter().for_each(|&(place, n)| self.change(place, |tokens| tokens - n));
        transition.resets.iter().for_each(|&place| self.change(place, |_| 0));
        transition.post.iter().for_each(|&(place, n)| self.change(place, |tokens| tokens.saturating_add(n)));
        Some(index)
    }

    fn restart(&mut self) {
        let net = self.net;
        net.place_ids().for_each(|place| self.change(place, |_| net.place(place).tokens));
    }

    fn change(&mut self, place: PlaceId, update: impl FnOnce(Tokens) -> Tokens) {
        let before = self.marking[place.index()];
        let after = update(before);
        self.marking[place.index()] = after;
        let needs = &self.needs[place.index()];
        let limits = &self.limits[place.index()];
        self.work += 1 + needs.len() + limits.len();
        let short = needs.iter().map(|&(index, needed)| (index, before < needed, after < needed));
        let inhibited = limits.iter().map(|&(index, limit)| (index, before >= limit, after >= limit));
        for (index, was_barred, is_barred) in short.chain(inhibited) {
            self.lacking[index] = self.lacking[index] + usize::from(is_barred) - usize::from(was_barred);
            if self.lacking[index] == 0 && !std::mem::replace(&mut self.is_candidate[index], true) {
                self.candidates.push(index);
            }
        }
    }
}
