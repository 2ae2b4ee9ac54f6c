//! The token game, at a cost per firing that does not depend on the size of the net.
//!
//! Each transition is in one of three spots: asleep on one preplace that lacks tokens, among the
//! candidates, or set aside by the caller. Taking tokens wakes nothing, so a candidate may be disabled;
//! it is put to sleep when it is drawn. That leaves the draw uniform over the enabled transitions.

use crate::events::ReadyStep;
use crate::program::{LocalPlace, LocalTransition, Tokens};

const NOBODY: u32 = u32::MAX;
/// Sleeps on an output place until its total changes.
const POSTMAN: u32 = u32::MAX - 1;

/// How a transition is to be fired.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Class {
    Protocol,
    /// A user's transition that takes no time.
    Instant,
    Timed,
    Manual,
    Pass,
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

/// An enabled transition among the candidates. It must be fired, taken or set aside before the next draw.
#[derive(Debug)]
pub(super) struct Drawn {
    pub transition: LocalTransition,
    pub class: Class,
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
    pub overflowed: bool,
}

impl Game {
    pub fn add_place(&mut self, tokens: Tokens) -> LocalPlace {
        self.cells.push(Cell { tokens, first_sleeper: NOBODY });
        LocalPlace(self.cells.len() as u32 - 1)
    }

    pub fn add_output(&mut self, place: LocalPlace) {
        self.changed_outputs.items.push(0);
        self.cells[place.index()].first_sleeper = POSTMAN;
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
        let (first_pre, first_post) = (inputs.next().unwrap_or_default(), outputs.next().unwrap_or_default());
        let pre_start = self.arcs.len() as u32;
        self.arcs.extend(inputs);
        let post_start = self.arcs.len() as u32;
        self.arcs.extend(outputs);
        let (transition, end) = (LocalTransition(self.rules.len() as u32), self.arcs.len() as u32);
        let step = ReadyStep::fire(transition);
        self.rules.push(Rule {
            first_pre,
            first_post,
            pre_start,
            post_start,
            end,
            next_sleeper: NOBODY,
            step,
            class,
        });
        self.candidates.items.push(0);
        self.put_back(transition);
    }

    pub fn tokens(&self, place: LocalPlace) -> Tokens {
        self.cells[place.index()].tokens
    }

    pub fn has_candidates(&self) -> bool {
        self.candidates.len > 0
    }

    /// The hot loop. It fires protocol steps and instant transitions, and writes them to `out`, which needs
    /// [`ReadyStep::ROOM`] for each. Returns the bytes written, and the transition that made it stop, if any.
    #[inline(never)]
    pub fn fire_many(
        &mut self,
        rng: &mut fastrand::Rng,
        allowance: &mut Allowance,
        out: &mut [u8],
    ) -> (usize, Option<Drawn>) {
        let (mut left, mut written) = (*allowance, 0);
        let other = loop {
            let Some(drawn) = (left.steps > 0).then(|| self.draw(rng)).flatten() else { break None };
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
        (written, other)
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
    pub fn fire(&mut self, drawn: Drawn) {
        self.take_preset(drawn.transition);
        self.post_tokens(drawn.transition, |arc| arc.gains);
        if self.sleep_if_disabled(drawn.transition) {
            self.candidates.swap_remove(drawn.position);
        }
    }

    /// The first half of a firing.
    pub fn take(&mut self, drawn: Drawn) {
        self.take_preset(drawn.transition);
    }

    /// The second half of a firing.
    pub fn post(&mut self, transition: LocalTransition) {
        self.post_tokens(transition, |arc| arc.weight > 0);
    }

    pub fn receive(&mut self, place: LocalPlace, tokens: Tokens) {
        self.add(place.0, tokens, true);
    }

    pub fn set_aside(&mut self, drawn: Drawn) -> LocalTransition {
        self.candidates.swap_remove(drawn.position);
        drawn.transition
    }

    /// Returns a transition that was set aside.
    pub fn put_back(&mut self, transition: LocalTransition) {
        self.candidates.push(transition.0);
    }

    /// Returns a transition that was set aside, and draws it if it is still enabled.
    pub fn redraw(&mut self, transition: LocalTransition) -> Option<Drawn> {
        if self.sleep_if_disabled(transition) {
            return None;
        }
        self.put_back(transition);
        Some(Drawn {
            transition,
            class: self.rules[transition.index()].class,
            position: self.candidates.len - 1,
        })
    }

    /// Takes back those of the transitions set aside that are no longer enabled.
    pub fn take_back_disabled(&mut self, aside: &mut Vec<LocalTransition>) {
        aside.retain(|&transition| !self.sleep_if_disabled(transition));
    }

    /// An output place whose total has changed since it was last returned.
    pub fn pop_changed_output(&mut self) -> Option<LocalPlace> {
        self.changed_outputs.len = self.changed_outputs.len.checked_sub(1)?;
        let place = LocalPlace(self.changed_outputs.items[self.changed_outputs.len]);
        self.cells[place.index()].first_sleeper = POSTMAN;
        Some(place)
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
            None => self.overflowed = true,
        }
        if !wakes {
            return;
        }
        let mut sleeper = std::mem::replace(&mut cell.first_sleeper, NOBODY);
        while sleeper < POSTMAN {
            self.candidates.push(sleeper);
            sleeper = self.rules[sleeper as usize].next_sleeper;
        }
        if sleeper == POSTMAN {
            self.changed_outputs.push(place);
        }
    }

    #[inline(always)]
    fn sleep_if_disabled(&mut self, transition: LocalTransition) -> bool {
        let rule = &mut self.rules[transition.index()];
        let (mut arc, mut next) = (rule.first_pre, rule.pre_start);
        loop {
            let cell = &mut self.cells[arc.place as usize];
            if cell.tokens < arc.weight {
                rule.next_sleeper = std::mem::replace(&mut cell.first_sleeper, transition.0);
                return true;
            }
            if next == rule.post_start {
                return false;
            }
            (arc, next) = (self.arcs[next as usize], next + 1);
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
