//! One net's reduced transition system, explored breadth first and a part at a time.

use std::ops::Range;

use hashbrown::HashMap;
use lsga_net::{FiringRule, Net, Tokens, TransitionId};

use super::Limit;
use super::alphabet::{Alphabet, Interner, Label, Symbol, interned_bytes};
use super::events::{Events, Kind};
use super::lts::{Lts, StateId};
use super::reduce::Reducer;
use super::steps::largest_steps;
use crate::explore::{Budget, MarkingId, Markings};

/// The most work that reduction may spend on one move, so that the budget is heard in good time.
const REDUCTION_WORK: usize = 20_000_000;
/// How many of the newest states are searched for growth, and how far back along their paths.
const GROWTH_SAMPLES: usize = 16;
const GROWTH_DEPTH: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Semantics {
    Interleaving,
    /// Interleaving, with a loop that names the enabled steps on each stable state, or on every state.
    Steps {
        stable_only: bool,
    },
    Split,
    /// Split, and running actions of one name are told apart by their order. The order between different
    /// names follows from the moves so far, so it is the same in both nets and need not be kept.
    St,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Reduction {
    None,
    /// Inert steps are fired at once. This keeps branching bisimilarity, with explicit divergence.
    Inert,
    /// Also, only a persistent set of silent steps is followed. This keeps the stable failures, and the traces
    /// up to the first divergence.
    Persistent,
}

/// An event, with its position among the running transitions if it ends one in the ST semantics.
type Choice = (usize, Option<usize>);

pub(super) struct Space<'a> {
    net: &'a Net,
    semantics: Semantics,
    reduction: Reduction,
    events: Events,
    reducer: Reducer,
    /// Markings of `events`, with one more entry: an index into `orders`.
    states: Markings,
    /// Running transitions, by label and then by age.
    orders: Interner<Vec<TransitionId>>,
    order_bytes: usize,
    /// The states expanded so far, which are the first ones.
    explored: Lts,
    /// For each state, the one from which it was found, and whether by a silent step.
    parents: Vec<(StateId, bool)>,
    /// Silent paths that end with at least the tokens that they began with, by their first state.
    pumps: HashMap<StateId, Vec<StateId>>,
    pub is_unbounded: bool,
}

impl<'a> Space<'a> {
    pub fn new(net: &'a Net, semantics: Semantics, reduction: Reduction) -> Self {
        let events = Events::of(net, matches!(semantics, Semantics::Split | Semantics::St));
        let mut states = Markings::new(events.initial.len() + 1);
        states.intern(&[&events.initial[..], &[0]].concat());
        let mut orders = Interner::new();
        orders.intern(&Vec::new());
        Self {
            net,
            semantics,
            reduction,
            reducer: Reducer::new(&events),
            events,
            states,
            orders,
            order_bytes: 0,
            explored: Lts::new(),
            parents: vec![(StateId(0), false)],
            pumps: HashMap::new(),
            is_unbounded: false,
        }
    }

    pub fn len(&self) -> usize {
        self.states.len()
    }

    pub fn is_complete(&self) -> bool {
        self.explored.len() == self.len()
    }

    /// What it holds, and what the comparison will hold for it.
    pub fn bytes(&self) -> usize {
        self.states.bytes() + self.order_bytes + 4 * self.explored.bytes() + 48 * self.len()
    }

    fn marking(&self, state: StateId) -> Vec<Tokens> {
        let mut marking = vec![0; self.events.initial.len() + 1];
        self.states.read(MarkingId(state.0), &mut marking);
        marking
    }

    fn name(&self, transition: TransitionId) -> &'a str {
        self.net.transition(transition).label.as_deref().unwrap_or_default()
    }

    fn order(&self, marking: &[Tokens]) -> &[TransitionId] {
        self.orders.get(marking[marking.len() - 1] as usize)
    }

    /// Where the running transitions with this label lie in an order.
    fn same_label(&self, order: &[TransitionId], name: &str) -> Range<usize> {
        order.partition_point(|&t| self.name(t) < name)..order.partition_point(|&t| self.name(t) <= name)
    }

    fn choices(&mut self, marking: &[Tokens]) -> Vec<Choice> {
        if self.reduction == Reduction::Persistent
            && let Some(set) = self.reducer.small_persistent_set(&self.events, marking, REDUCTION_WORK)
        {
            return set.into_iter().map(|event| (event, None)).collect();
        }
        let mut choices = Vec::new();
        for (index, event) in
            self.events.list.iter().enumerate().filter(|(_, event)| event.is_enabled(marking))
        {
            if event.kind == Kind::End && self.semantics == Semantics::St {
                let copies = self.order(marking).iter().enumerate().filter(|(_, t)| **t == event.transition);
                choices.extend(copies.map(|(position, _)| (index, Some(position))));
            } else {
                choices.push((index, None));
            }
        }
        choices
    }

    /// Makes a move and the inert steps after it, and returns what an observer sees.
    fn advance(&mut self, marking: &mut [Tokens], (event, position): Choice) -> Result<Symbol<'a>, Limit> {
        let event = &self.events.list[event];
        event.fire(marking)?;
        let name = self.name(event.transition);
        let mut rank = None;
        if self.semantics == Semantics::St && event.kind != Kind::Silent {
            let mut order = self.order(marking).to_vec();
            let same_label = self.same_label(&order, name);
            match position {
                Some(position) => {
                    order.remove(position);
                    rank = Some(position - same_label.start + 1);
                }
                None => order.insert(same_label.end, event.transition),
            }
            let (number, is_new) = self.orders.intern(&order);
            self.order_bytes += usize::from(is_new) * interned_bytes(&order);
            self.reducer.work += order.len();
            marking[marking.len() - 1] = number as Tokens;
        }
        if self.reduction != Reduction::None {
            self.reducer.settle(&self.events, marking, self.reducer.work + REDUCTION_WORK)?;
        }
        Ok(match event.kind {
            Kind::Silent => Symbol::Reserved(Label::SILENT),
            Kind::Whole => Symbol::Whole(name),
            Kind::Start => Symbol::Start(name),
            Kind::End => Symbol::End(name, rank),
        })
    }

    /// Finds the moves of the next state. `other_bytes` is what the rest of the comparison holds.
    pub fn expand(
        &mut self,
        alphabet: &mut Alphabet<'a>,
        other_bytes: usize,
        budget: &mut Budget,
    ) -> Result<(), Limit> {
        let state = StateId::new(self.explored.len());
        let marking = self.marking(state);
        let choices = self.choices(&marking);
        let mut edges = Vec::new();
        let mut after = marking.clone();
        budget.spend(marking.len() + self.events.list.len() + std::mem::take(&mut self.reducer.work))?;
        for &choice in &choices {
            after.copy_from_slice(&marking);
            let label = alphabet.label(&self.advance(&mut after, choice)?);
            let (MarkingId(target), is_new) = self.states.intern(&after);
            if is_new {
                self.parents.push((state, label == Label::SILENT));
            }
            edges.push((label, StateId(target)));
            budget.spend(self.states.lookup_work() + after.len() + std::mem::take(&mut self.reducer.work))?;
            budget.hold(self.bytes() + alphabet.bytes + other_bytes)?;
        }
        if let Semantics::Steps { stable_only } = self.semantics
            && !(stable_only && edges.iter().any(|edge| edge.0 == Label::SILENT))
        {
            let visible = choices.iter().zip(&edges).filter(|(_, edge)| edge.0 != Label::SILENT);
            // Inhibitor arcs have had their say in `choices`, and a step has one transition at most from a
            // cluster with a tested place.
            let rule = |event: usize| {
                let transition = self.net.transition(self.events.list[event].transition);
                FiringRule::new(&transition.pre, &transition.post)
            };
            let enabled: Vec<_> = visible.map(|(choice, edge)| (edge.0, rule(choice.0))).collect();
            edges.push((alphabet.label(&Symbol::Offers(largest_steps(&enabled, &marking, budget)?)), state));
        }
        self.explored.push(&mut edges);
        Ok(())
    }

    /// Looks for a path that ends with more tokens than it began with, and as many on each tested place. It can
    /// be repeated for ever.
    pub fn look_for_growth(&mut self) {
        let places = self.events.initial.len();
        let stride = (self.len() - self.explored.len()).div_ceil(GROWTH_SAMPLES).max(1);
        for newest in (self.explored.len()..self.len()).step_by(stride).map(StateId::new) {
            let end = self.marking(newest);
            let mut path = vec![newest];
            let mut is_silent = true;
            while let Some(&state) = path.last().filter(|state| state.0 > 0 && path.len() < GROWTH_DEPTH) {
                let (parent, silently) = self.parents[state.index()];
                path.push(parent);
                is_silent &= silently;
                let start = self.marking(parent);
                let is_no_worse = |place: usize| match self.events.is_tested(place) {
                    true => start[place] == end[place],
                    false => start[place] <= end[place],
                };
                if (0..places).all(is_no_worse) {
                    self.is_unbounded |= start[..places] != end[..places];
                    if is_silent {
                        self.pumps.insert(parent, path.into_iter().rev().collect());
                    }
                    break;
                }
            }
        }
    }

    /// All that is known. A state that can grow silently for ever gets a silent loop.
    pub fn lts(&self) -> Lts {
        let mut lts = Lts::new();
        let mut edges = Vec::new();
        for state in (0..self.len()).map(StateId::new) {
            match state.index() < self.explored.len() {
                true => edges.extend_from_slice(self.explored.edges(state)),
                false => edges.push((Label::OPEN, state)),
            }
            if self.pumps.contains_key(&state) {
                edges.push((Label::SILENT, state));
            }
            lts.push(&mut edges);
        }
        lts
    }

    /// The ids of silent transitions that can be repeated for ever, some time after these moves.
    pub fn silent_loop_after(&mut self, moves: &[Label]) -> Result<Vec<String>, Limit> {
        let mut path = self.lts().silent_cycle_after(moves);
        if let Some(pump) = path.first().and_then(|state| self.pumps.get(state)) {
            path.clone_from(pump);
        }
        let mut fired = Vec::new();
        for hop in path.windows(2) {
            let marking = self.marking(hop[0]);
            let target = self.marking(hop[1]);
            for choice in self.choices(&marking) {
                let mut after = marking.clone();
                if self.advance(&mut after, choice)? == Symbol::Reserved(Label::SILENT) && after == target {
                    fired.push(choice.0);
                    fired.extend_from_slice(&self.reducer.fired);
                    break;
                }
            }
            self.reducer.work = 0;
        }
        let ids = self.events.shortest_loop(&fired).iter().map(|&event| self.events.list[event].transition);
        Ok(ids.map(|transition| self.net.transition(transition).id.clone()).collect())
    }
}
