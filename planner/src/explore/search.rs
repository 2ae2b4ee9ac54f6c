//! Breadth-first search that can pause, and that notices firing sequences which pump places up.

use hashbrown::HashSet;
use lsga_net::{PlaceId, Tokens, TransitionId};

use super::arcs::{Arcs, OMEGA};
use super::game::Game;
use super::tested::TestedArcs;
use super::tree::Tree;
use super::{Budget, Exhausted, MarkingId};

/// The last `length` firings decrease no place, and increase `places`, which none of them tests or resets. So
/// they can repeat for ever.
#[derive(Debug, Clone)]
pub(crate) struct Pump {
    pub length: usize,
    pub places: Vec<PlaceId>,
}

/// Each marking is visited with `advance`, and then expanded or accelerated.
#[derive(Debug)]
pub(crate) struct Search {
    pub tree: Tree,
    /// At the current marking.
    pub game: Game,
    /// The most tokens seen in each place, short of ω.
    pub records: Vec<Tokens>,
    /// Whether the current marking, or an earlier one, holds ω.
    pub met_omega: bool,
    current: MarkingId,
    /// How many of the current marking's successors are stored.
    expanded: usize,
    /// Looking for pumps may take a fixed share of the work.
    pump_budget: isize,
    gains: Vec<i128>,
    touched: Vec<PlaceId>,
}

impl Search {
    /// At the initial marking.
    pub fn new(arcs: &Arcs) -> Self {
        Self {
            tree: Tree::new(&arcs.initial),
            game: Game::new(arcs),
            records: arcs.initial.clone(),
            met_omega: arcs.initial.contains(&OMEGA),
            current: Tree::ROOT,
            expanded: 0,
            pump_budget: 1 << 14,
            gains: vec![0; arcs.places()],
            touched: Vec::new(),
        }
    }

    pub fn trace(&self) -> Vec<TransitionId> {
        self.tree.trace(self.current)
    }

    /// Moves on to the next marking, if there is one.
    pub fn advance(&mut self, arcs: &Arcs) -> bool {
        let next = MarkingId::new(self.current.index() + 1);
        if next.index() == self.tree.markings.len() {
            return false;
        }
        self.game.risen.clear();
        self.tree.markings.differences(self.current, next, |place, tokens| {
            self.game.set(arcs, place, tokens);
            let record = &mut self.records[place.index()];
            if tokens == OMEGA { self.met_omega = true } else { *record = tokens.max(*record) }
        });
        self.current = next;
        self.expanded = 0;
        true
    }

    /// Stores the current marking's successors. After an error, a second call goes on where it stopped.
    pub fn expand(&mut self, arcs: &Arcs, budget: &mut Budget) -> Result<(), Exhausted> {
        let lookup_work = self.tree.markings.lookup_work();
        budget.spend(self.game.take_work() + lookup_work)?;
        for batch in self.game.enabled()[self.expanded..].chunks(1 + 1024 / lookup_work) {
            budget.spend(batch.iter().map(|&t| lookup_work + arcs.changes(t).len()).sum())?;
            self.tree.add_successors(arcs, self.current, self.game.marking(), batch);
            self.expanded += batch.len();
            self.pump_budget += batch.len() as isize;
            budget.hold(self.tree.bytes())?;
        }
        Ok(())
    }

    /// Looks back along the way here, if the last firing took a place to its record.
    pub fn find_pump(&mut self, arcs: &Arcs) -> Option<Pump> {
        let marking = self.game.marking();
        let finite_changes = |t| arcs.changes(t).iter().filter(|c| marking[c.place.index()] != OMEGA);
        if self.pump_budget <= 0 {
            return None;
        }
        let (_, last) = self.tree.ancestry(self.current).next()?;
        let is_record = |place: PlaceId| marking[place.index()] == self.records[place.index()];
        finite_changes(last).find(|change| change.is_gain && is_record(change.place))?;
        if let Some(tested) = &arcs.tested {
            return self.find_untested_pump(tested);
        }
        self.touched.clear();
        let mut decreased = 0isize;
        let mut increased = 0isize;
        let length = self.tree.ancestry(self.current).position(|(_, t)| {
            for change in finite_changes(t) {
                let gain = &mut self.gains[change.place.index()];
                let old = std::mem::replace(gain, *gain + change.delta());
                decreased += isize::from(*gain < 0) - isize::from(old < 0);
                increased += isize::from(*gain > 0) - isize::from(old > 0);
                self.touched.push(change.place);
            }
            decreased == 0 && increased > 0
        });
        self.pump_budget -= 8 * self.touched.len() as isize;
        let touched = self.touched.iter().copied();
        let mut places: Vec<_> =
            touched.filter(|p| std::mem::take(&mut self.gains[p.index()]) > 0 && length.is_some()).collect();
        places.sort_unstable();
        Some(Pump { length: length? + 1, places })
    }

    /// A reset has no fixed effect, so this compares the markings themselves.
    fn find_untested_pump(&mut self, tested: &TestedArcs) -> Option<Pump> {
        let markings = &self.tree.markings;
        let mut tested_on_the_way = HashSet::new();
        let mut places = Vec::new();
        for (index, (ancestor, t)) in self.tree.ancestry(self.current).enumerate() {
            tested_on_the_way.extend(tested.places_of(t));
            let mut can_repeat = true;
            places.clear();
            markings.differences(ancestor, self.current, |place, tokens| {
                can_repeat &=
                    tokens > markings.tokens(ancestor, place) && !tested_on_the_way.contains(&place);
                if tokens != OMEGA {
                    places.push(place);
                }
            });
            self.pump_budget -= (markings.lookup_work() + 8 * places.len()) as isize;
            if can_repeat && !places.is_empty() {
                return Some(Pump { length: index + 1, places });
            }
        }
        None
    }

    /// Karp and Miller's step: the current marking gives way to one with ω in the pumped places.
    /// None of them may be tested, since ω stands for low counts as well as high ones.
    pub fn accelerate(&mut self, pump: &Pump) {
        let raised: Vec<_> = pump.places.iter().map(|&place| (place, OMEGA)).collect();
        let from = self.tree.ancestry(self.current).next().expect("a pump has a last firing");
        self.tree.add(self.current, &raised, from);
        self.expanded = self.game.enabled().len();
    }
}
