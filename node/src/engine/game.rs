//! The token game, at a cost per firing that does not depend on the size of the net.
//!
//! Each transition is in one of three spots: asleep on one preplace that lacks tokens, among the
//! candidates, or parked by the engine. Taking tokens wakes nothing, so a candidate may be disabled;
//! it is put to sleep when it is drawn. That leaves the draw uniform over the enabled transitions.

use crate::events::ReadyStep;
use crate::program::{LocalPlace, LocalTransition, Tokens};

/// Ends a list of sleepers.
const END_OF_LIST: u32 = u32::MAX;
/// Stands in an output place's list until the place gets a token, so that noticing it costs no extra test.
const OUTPUT_WATCH: u32 = u32::MAX - 1;

/// How a transition is to be fired.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Class {
    Protocol,
    /// A user's transition that takes no time.
    Instant,
    /// The engine has more to check or to do than the firing rule says.
    Controlled,
}

#[derive(Debug, Clone, Copy)]
struct Cell {
    tokens: Tokens,
    first_sleeper: u32,
}

/// The default has weight 0, and stands in for an arc that a transition lacks.
#[derive(Debug, Clone, Copy, Default)]
struct Arc {
    weight: Tokens,
    place: u32,
    /// A firing that takes no time leaves more here than it found.
    gains: bool,
}

/// One cache line holds all that most transitions need. Further arcs are in [`Game::arcs`].
#[derive(Debug, Clone, Copy)]
#[repr(align(64))]
struct Rule {
    first_pre: Arc,
    first_post: Arc,
    pre_start: u32,
    post_start: u32,
    end: u32,
    next_sleeper: u32,
    step: ReadyStep,
    class: Class,
}

/// Has room for every item from the start. A push that could allocate would keep the compiler from holding
/// the game's pointers in registers.
#[derive(Debug, Default)]
struct Stack {
    items: Vec<u32>,
    len: usize,
}

impl Stack {
    #[inline(always)]
    fn push(&mut self, item: u32) {
        self.items[self.len] = item;
        self.len += 1;
    }

    #[inline(always)]
    fn swap_remove(&mut self, position: usize) {
        self.len -= 1;
        self.items[position] = self.items[self.len];
    }
}

/// An enabled transition among the candidates. It must be fired or parked before the next draw.
#[derive(Debug)]
struct Drawn {
    transition: LocalTransition,
    class: Class,
    position: usize,
}

/// What [`Game::fire_many`] may still do.
#[derive(Debug, Clone, Copy)]
pub(super) struct Allowance {
    pub steps: usize,
    pub firings: u64,
}

#[derive(Debug, Default)]
pub(super) struct Game {
    cells: Vec<Cell>,
    arcs: Vec<Arc>,
    rules: Vec<Rule>,
    candidates: Stack,
    changed_outputs: Stack,
    is_parked: Vec<bool>,
    /// A place that was to get more tokens than it can count.
    pub overflowed: Option<LocalPlace>,
}

impl Game {
    pub fn add_place(&mut self, tokens: Tokens) -> LocalPlace {
        self.cells.push(Cell { tokens, first_sleeper: END_OF_LIST });
        LocalPlace(self.cells.len() as u32 - 1)
    }

    pub fn add_output(&mut self, place: LocalPlace) {
        self.changed_outputs.items.push(0);
        self.cells[place.index()].first_sleeper = OUTPUT_WATCH;
    }

    /// Both bags are in ascending order. The game must have a place by now.
    pub fn add_transition(
        &mut self,
        class: Class,
        pre: &[(LocalPlace, Tokens)],
        post: &[(LocalPlace, Tokens)],
    ) {
        let mut inputs = pre.iter().map(|&(place, weight)| Arc { weight, place: place.0, gains: false });
        let mut outputs = post.iter().map(|&(place, weight)| {
            let taken = pre.binary_search_by_key(&place, |arc| arc.0).map_or(0, |index| pre[index].1);
            Arc { weight, place: place.0, gains: weight > taken }
        });
        let first_pre = inputs.next().unwrap_or_default();
        let first_post = outputs.next().unwrap_or_default();
        let pre_start = self.arcs.len() as u32;
        self.arcs.extend(inputs);
        let post_start = self.arcs.len() as u32;
        self.arcs.extend(outputs);
        let end = self.arcs.len() as u32;
        let transition = LocalTransition(self.rules.len() as u32);
        let step = ReadyStep::fire(transition);
        self.rules.push(Rule {
            first_pre,
            first_post,
            pre_start,
            post_start,
            end,
            next_sleeper: END_OF_LIST,
            step,
            class,
        });
        self.candidates.items.push(0);
        self.candidates.push(transition.0);
        self.is_parked.push(false);
    }

    pub fn tokens(&self, place: LocalPlace) -> Tokens {
        self.cells[place.index()].tokens
    }

    pub fn has_candidates(&self) -> bool {
        self.candidates.len > 0
    }

    /// The hot loop. It fires protocol steps and instant transitions, and writes them to `out`, which needs
    /// [`ReadyStep::ROOM`] for each. It stops at an enabled transition that it may not fire, and parks it.
    /// Returns the bytes written, and that transition.
    #[inline(never)]
    pub fn fire_many(
        &mut self,
        rng: &mut fastrand::Rng,
        allowance: &mut Allowance,
        out: &mut [u8],
    ) -> (usize, Option<LocalTransition>) {
        let mut left = *allowance;
        let mut written = 0;
        let other = loop {
            if left.steps == 0 {
                break None;
            }
            let Some(drawn) = self.draw(rng) else { break None };
            left.steps -= 1;
            match drawn.class {
                Class::Protocol => {}
                Class::Instant if left.firings > 0 => left.firings -= 1,
                _ => break Some(drawn),
            }
            written += self.rules[drawn.transition.index()].step.write(&mut out[written..]);
            self.fire(drawn);
        };
        *allowance = left;
        (written, other.map(|drawn| self.park(drawn)))
    }

    #[inline(always)]
    fn draw(&mut self, rng: &mut fastrand::Rng) -> Option<Drawn> {
        loop {
            let position = match self.candidates.len {
                0 => return None,
                1 => 0,
                count => rng.u32(..count as u32) as usize,
            };
            let transition = LocalTransition(self.candidates.items[position]);
            if !self.sleep_if_disabled(transition) {
                return Some(Drawn { transition, class: self.rules[transition.index()].class, position });
            }
            self.candidates.swap_remove(position);
        }
    }

    #[inline(always)]
    fn fire(&mut self, drawn: Drawn) {
        self.take_preset(drawn.transition);
        self.post_tokens(drawn.transition, |arc| arc.gains);
        if self.sleep_if_disabled(drawn.transition) {
            self.candidates.swap_remove(drawn.position);
        }
    }

    pub fn is_enabled(&self, transition: LocalTransition) -> bool {
        let Rule { first_pre, pre_start, post_start, .. } = self.rules[transition.index()];
        let others = &self.arcs[pre_start as usize..post_start as usize];
        [first_pre].iter().chain(others).all(|arc| self.cells[arc.place as usize].tokens >= arc.weight)
    }

    /// The first half of a firing. The transition must be enabled, and may be in any spot.
    pub fn take(&mut self, transition: LocalTransition) {
        debug_assert!(self.is_enabled(transition));
        self.take_preset(transition);
    }

    /// The second half of a firing.
    pub fn post(&mut self, transition: LocalTransition) {
        self.post_tokens(transition, |arc| arc.weight > 0);
    }

    /// Empties a place, and returns how many tokens it had.
    pub fn reset(&mut self, place: LocalPlace) -> Tokens {
        std::mem::take(&mut self.cells[place.index()].tokens)
    }

    pub fn receive(&mut self, place: LocalPlace, tokens: Tokens) {
        self.add(place.0, tokens, true);
    }

    fn park(&mut self, drawn: Drawn) -> LocalTransition {
        self.candidates.swap_remove(drawn.position);
        self.is_parked[drawn.transition.index()] = true;
        drawn.transition
    }

    /// Makes a transition a candidate again, if it is parked.
    pub fn unpark(&mut self, transition: LocalTransition) {
        if std::mem::take(&mut self.is_parked[transition.index()]) {
            self.candidates.push(transition.0);
        }
    }

    /// Empties an output place that has got tokens, and returns it with their number.
    pub fn pop_output(&mut self) -> Option<(LocalPlace, Tokens)> {
        self.changed_outputs.len = self.changed_outputs.len.checked_sub(1)?;
        let place = LocalPlace(self.changed_outputs.items[self.changed_outputs.len]);
        let cell = &mut self.cells[place.index()];
        cell.first_sleeper = OUTPUT_WATCH;
        Some((place, std::mem::take(&mut cell.tokens)))
    }

    #[inline(always)]
    fn take_preset(&mut self, transition: LocalTransition) {
        let Rule { first_pre, pre_start, post_start, .. } = self.rules[transition.index()];
        self.cells[first_pre.place as usize].tokens -= first_pre.weight;
        for index in pre_start..post_start {
            let arc = self.arcs[index as usize];
            self.cells[arc.place as usize].tokens -= arc.weight;
        }
    }

    #[inline(always)]
    fn post_tokens(&mut self, transition: LocalTransition, wakes: impl Fn(Arc) -> bool) {
        let Rule { first_post, post_start, end, .. } = self.rules[transition.index()];
        self.add(first_post.place, first_post.weight, wakes(first_post));
        for index in post_start..end {
            let arc = self.arcs[index as usize];
            self.add(arc.place, arc.weight, wakes(arc));
        }
    }

    #[inline(always)]
    fn add(&mut self, place: u32, tokens: Tokens, wakes: bool) {
        let cell = &mut self.cells[place as usize];
        match cell.tokens.checked_add(tokens) {
            Some(sum) => cell.tokens = sum,
            None => self.overflowed = Some(LocalPlace(place)),
        }
        if !wakes {
            return;
        }
        let mut sleeper = std::mem::replace(&mut cell.first_sleeper, END_OF_LIST);
        while sleeper < OUTPUT_WATCH {
            self.candidates.push(sleeper);
            sleeper = self.rules[sleeper as usize].next_sleeper;
        }
        if sleeper == OUTPUT_WATCH {
            self.changed_outputs.push(place);
        }
    }

    #[inline(always)]
    fn sleep_if_disabled(&mut self, transition: LocalTransition) -> bool {
        let rule = &mut self.rules[transition.index()];
        let mut arc = rule.first_pre;
        let mut next = rule.pre_start;
        loop {
            let cell = &mut self.cells[arc.place as usize];
            if cell.tokens < arc.weight {
                rule.next_sleeper = std::mem::replace(&mut cell.first_sleeper, transition.0);
                return true;
            }
            if next == rule.post_start {
                return false;
            }
            arc = self.arcs[next as usize];
            next += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::program::Bag;

    fn random_bag(rng: &mut fastrand::Rng, places: u32) -> Bag {
        (0..places)
            .map(|place| (LocalPlace(place), rng.u64(1..7)))
            .filter(|&(_, weight)| weight < 3)
            .collect()
    }

    #[test]
    fn it_agrees_with_the_naive_firing_rule() {
        let mut dead_ends = 0;
        for seed in 0..500 {
            let rng = &mut fastrand::Rng::with_seed(seed);
            let mut marking: Vec<Tokens> = (0..6).map(|_| rng.u64(..4)).collect();
            let rules: Vec<(Bag, Bag)> = (0..5).map(|_| (random_bag(rng, 6), random_bag(rng, 6))).collect();
            let mut game = Game::default();
            marking.iter().for_each(|&tokens| _ = game.add_place(tokens));
            rules.iter().for_each(|(pre, post)| game.add_transition(Class::Instant, pre, post));
            for _ in 0..60 {
                let covers = |bag: &Bag| bag.iter().all(|&(place, weight)| marking[place.index()] >= weight);
                let enabled: Vec<u32> = (0..5).filter(|&index| covers(&rules[index as usize].0)).collect();
                assert!(
                    enabled.iter().all(|index| game.candidates.items[..game.candidates.len].contains(index)),
                    "seed {seed}"
                );
                let Some(drawn) = game.draw(rng) else {
                    assert!(enabled.is_empty(), "seed {seed}");
                    dead_ends += 1;
                    let place = rng.u32(..6);
                    game.receive(LocalPlace(place), 2);
                    marking[place as usize] += 2;
                    continue;
                };
                assert!(enabled.contains(&drawn.transition.0), "seed {seed}");
                let (pre, post) = &rules[drawn.transition.index()];
                pre.iter().for_each(|&(place, weight)| marking[place.index()] -= weight);
                post.iter().for_each(|&(place, weight)| marking[place.index()] += weight);
                game.fire(drawn);
                assert!(game.cells.iter().map(|cell| cell.tokens).eq(marking.iter().copied()), "seed {seed}");
            }
        }
        assert!(dead_ends > 100);
    }

    #[test]
    fn rivals_are_drawn_equally_often() {
        let mut game = Game::default();
        let shared = [(game.add_place(1), 1)];
        (0..4).for_each(|_| game.add_transition(Class::Instant, &shared, &shared));
        let (mut counts, mut rng) = ([0; 4], fastrand::Rng::with_seed(1));
        for _ in 0..8000 {
            let drawn = game.draw(&mut rng).unwrap();
            counts[drawn.transition.index()] += 1;
            game.fire(drawn);
        }
        assert!(counts.iter().all(|count| (1800..2200).contains(count)), "{counts:?}");
    }
}
