//! Unfolds a coloured net: a place for each colour in use, and a transition for each binding.

mod bindings;
pub mod sorts;
pub mod terms;

use std::collections::{BTreeMap, BTreeSet};

use super::builder::{Builder, Capacity, Flow, Skeleton};
use super::error::{ParseError, Quoted, Result, some_of};
use crate::net::{Colour, Place, PlaceId, Tokens, Transition};
use bindings::Bindings;
use sorts::{DOT, SortId, Sorts, Value};
use terms::{Counts, Evaluator, Multiset, Term};

/// For the places, and for the transitions.
const MAX_NODES: usize = 1_000_000;
const MAX_ARCS: usize = 10_000_000;
/// A step is about one operator worked out, so this is a second or two.
const MAX_STEPS: usize = 100_000_000;
/// Of one transition. It bounds the depth of the search.
const MAX_VARIABLES: usize = 64;

/// The colours of a net whose nodes a [`Builder`] holds, in the same order.
#[derive(Default)]
pub struct ColouredNet {
    pub sorts: Sorts,
    pub variables: Vec<Variable>,
    pub places: Vec<ColouredPlace>,
    pub transitions: Vec<ColouredTransition>,
}

pub struct Variable {
    pub name: String,
    pub sort: SortId,
}

pub struct ColouredPlace {
    pub sort: SortId,
    /// It has no variables.
    pub marking: Multiset,
    pub line: usize,
}

pub struct ColouredTransition {
    pub guard: Term,
    pub arcs: Vec<ColouredArc>,
    pub line: usize,
}

pub struct ColouredArc {
    pub flow: Flow,
    pub place: PlaceId,
    /// None for an inhibitor or reset arc that applies to every colour.
    pub tokens: Option<Multiset>,
}

/// Why a place or a transition cannot be unfolded.
#[derive(Debug, Clone, Copy)]
pub enum Failure {
    Places,
    Transitions,
    Arcs,
    Steps,
    Variables,
    Tokens,
    NegativeCount,
    Arithmetic,
}

impl Failure {
    fn at(self, kind: &str, id: &str, line: usize) -> ParseError {
        let past = |limit: usize, what: &str| {
            format!("takes the net past the limit of {limit} {what}; give its sorts fewer colours")
        };
        let problem = match self {
            Self::Places => past(MAX_NODES, "places"),
            Self::Transitions => past(MAX_NODES, "transitions"),
            Self::Arcs => past(MAX_ARCS, "arcs"),
            Self::Steps => past(MAX_STEPS, "steps of work"),
            Self::Variables => format!("needs more variables than the limit of {MAX_VARIABLES}"),
            Self::Tokens => "gives a count of tokens that is too large: the limit is 2^62".to_owned(),
            Self::NegativeCount => "gives a negative count of tokens".to_owned(),
            Self::Arithmetic => "divides by zero, or gives an integer that is too large".to_owned(),
        };
        ParseError::at(line, format!("unfolding {kind} {} {problem}", Quoted(id)))
    }
}

/// An arc of one binding: its place of the file, its colour there, and its weight.
type UnfoldedArc = (Flow, PlaceId, Value, Tokens);

/// Replaces the builder's nodes by their unfolding. Sizes are checked before any node is made.
pub fn unfold(net: &ColouredNet, builder: &mut Builder) -> Result<()> {
    let skeleton = builder.take_skeleton();
    let mut unfolding = Unfolding {
        net,
        skeleton: &skeleton,
        evaluator: Evaluator::new(net.variables.len()),
        colours: vec![BTreeSet::new(); net.places.len()],
        place_count: 0,
        arc_count: 0,
    };
    let markings = unfolding.markings()?;
    let bindings = unfolding.bindings(&markings)?;
    let arcs = unfolding.arcs(&bindings)?;
    let places = unfolding.add_places(&markings, builder)?;
    for (index, (bindings, arcs)) in bindings.iter().zip(arcs).enumerate() {
        unfolding.add_transitions(index, bindings, arcs, &places, builder)?;
    }
    for (place, capacity) in &skeleton.capacities {
        let places = places[place.index()].values().copied().collect();
        builder.set_shared_capacity(*place, Capacity { places, ..capacity.clone() });
    }
    note_unfolding(&skeleton, &bindings, builder);
    Ok(())
}

fn note_unfolding(skeleton: &Skeleton, bindings: &[Bindings], builder: &mut Builder) {
    let places = builder.net.places.len();
    let transitions = builder.net.transitions.len();
    let ending = |count| if count == 1 { "" } else { "s" };
    builder.notices.push(format!(
        "the colours were unfolded into {places} place{} and {transitions} transition{}",
        ending(places),
        ending(transitions)
    ));
    let all = skeleton.net.transition_ids().zip(bindings);
    let unbound = all.filter(|(id, bindings)| bindings.found.is_empty() && !skeleton.dropped.contains(id));
    let ids: Vec<_> = unbound.map(|(id, _)| skeleton.net.transition(id).id.as_str()).collect();
    if !ids.is_empty() {
        let ids = some_of(ids.into_iter(), 3);
        builder.notices.push(format!("left out, since no binding can ever fire: {ids}"));
    }
}

struct Unfolding<'a> {
    net: &'a ColouredNet,
    skeleton: &'a Skeleton,
    evaluator: Evaluator,
    /// For each place, the colours that it starts with or that an arc names.
    colours: Vec<BTreeSet<Value>>,
    place_count: usize,
    arc_count: usize,
}

impl Unfolding<'_> {
    fn place_failure(&self, index: usize, failure: Failure) -> ParseError {
        failure.at("place", &self.skeleton.net.places[index].id, self.net.places[index].line)
    }

    fn transition_failure(&self, index: usize, failure: Failure) -> ParseError {
        failure.at("transition", &self.skeleton.net.transitions[index].id, self.net.transitions[index].line)
    }

    /// The value of `tokens`, whose colours the place now has.
    fn use_colours(&mut self, place: usize, tokens: &Multiset) -> std::result::Result<Counts, Failure> {
        let counts = self.evaluator.counts(tokens)?;
        self.place_count += counts.iter().filter(|&&(colour, _)| self.colours[place].insert(colour)).count();
        if self.place_count > MAX_NODES { Err(Failure::Places) } else { Ok(counts) }
    }

    fn markings(&mut self) -> Result<Vec<Counts>> {
        let mut markings = Vec::new();
        for (index, place) in self.net.places.iter().enumerate() {
            let marking = self.use_colours(index, &place.marking);
            markings.push(marking.map_err(|failure| self.place_failure(index, failure))?);
            // A place without colours is kept even if nothing uses it.
            if place.sort == DOT {
                self.colours[index].insert(0);
            }
        }
        Ok(markings)
    }

    fn bindings(&mut self, markings: &[Counts]) -> Result<Vec<Bindings>> {
        let tables = bindings::tables(self.net, markings);
        let mut room = MAX_NODES;
        let mut all = Vec::new();
        for (id, transition) in self.skeleton.net.transition_ids().zip(&self.net.transitions) {
            let mut bindings = bindings::find(self.net, transition, &tables, room, &mut self.evaluator)
                .map_err(|failure| self.transition_failure(id.index(), failure))?;
            if self.skeleton.dropped.contains(&id) {
                bindings.found.clear();
            }
            room -= bindings.found.len();
            all.push(bindings);
        }
        Ok(all)
    }

    /// For each transition, the arcs of each of its bindings.
    fn arcs(&mut self, bindings: &[Bindings]) -> Result<Vec<Vec<Vec<UnfoldedArc>>>> {
        let mut all = Vec::new();
        for (index, Bindings { variables, found }) in bindings.iter().enumerate() {
            let arcs = found.iter().map(|binding| self.arcs_of(index, variables, binding));
            let arcs: std::result::Result<Vec<_>, _> = arcs.collect();
            all.push(arcs.map_err(|failure| self.transition_failure(index, failure))?);
        }
        // Arcs to every colour can be counted only now that the colours are known.
        for (index, (transition, bindings)) in self.net.transitions.iter().zip(bindings).enumerate() {
            for arc in transition.arcs.iter().filter(|arc| arc.tokens.is_none()) {
                self.arc_count += bindings.found.len() * self.colours[arc.place.index()].len();
                if self.arc_count > MAX_ARCS {
                    return Err(self.transition_failure(index, Failure::Arcs));
                }
            }
        }
        Ok(all)
    }

    fn arcs_of(
        &mut self,
        transition: usize,
        variables: &[usize],
        binding: &[Value],
    ) -> std::result::Result<Vec<UnfoldedArc>, Failure> {
        for (&variable, &value) in variables.iter().zip(binding) {
            self.evaluator.binding[variable] = value;
        }
        let mut arcs = Vec::new();
        for ColouredArc { flow, place, tokens } in &self.net.transitions[transition].arcs {
            self.evaluator.spend(1)?;
            let Some(tokens) = tokens else { continue };
            let counts = self.use_colours(place.index(), tokens)?;
            self.arc_count += counts.len();
            if self.arc_count > MAX_ARCS {
                return Err(Failure::Arcs);
            }
            arcs.extend(counts.into_iter().map(|(colour, weight)| (*flow, *place, colour, weight)));
        }
        Ok(arcs)
    }

    /// Names count as work, since a long one may be copied a million times.
    fn spend_on_names(&mut self, bytes: usize) -> std::result::Result<(), Failure> {
        self.evaluator.spend(bytes / 8)
    }

    /// For each place of the file, its place for each colour.
    fn add_places(
        &mut self,
        markings: &[Counts],
        builder: &mut Builder,
    ) -> Result<Vec<BTreeMap<Value, PlaceId>>> {
        let mut all = Vec::new();
        for (index, marking) in markings.iter().enumerate() {
            let Place { id, name, position, .. } = &self.skeleton.net.places[index];
            let ColouredPlace { sort, line, .. } = self.net.places[index];
            let mut places = BTreeMap::new();
            for colour in std::mem::take(&mut self.colours[index]) {
                let suffix = if sort == DOT {
                    String::new()
                } else {
                    format!("({})", self.net.sorts.name(sort, colour))
                };
                self.spend_on_names(id.len() + name.as_ref().map_or(0, String::len) + 2 * suffix.len())
                    .map_err(|failure| self.place_failure(index, failure))?;
                let place = builder.new_place(&format!("{id}{suffix}"), line)?;
                builder.place_mut(place).name = name.as_ref().map(|name| format!("{name}{suffix}"));
                if sort == DOT {
                    builder.place_mut(place).position = *position;
                }
                places.insert(colour, place);
            }
            for (colour, tokens) in marking {
                builder.place_mut(places[colour]).tokens = *tokens;
            }
            all.push(places);
        }
        Ok(all)
    }

    fn add_transitions(
        &mut self,
        index: usize,
        bindings: &Bindings,
        arcs: Vec<Vec<UnfoldedArc>>,
        places: &[BTreeMap<Value, PlaceId>],
        builder: &mut Builder,
    ) -> Result<()> {
        let original = &self.skeleton.net.transitions[index];
        let coloured = &self.net.transitions[index];
        let line = coloured.line;
        for (binding, arcs) in bindings.found.iter().zip(arcs) {
            let named = bindings.variables.iter().zip(binding).map(|(&variable, &value)| {
                let Variable { name, sort } = &self.net.variables[variable];
                (name.clone(), self.net.sorts.name(*sort, value))
            });
            let unfolded = with_binding(original, named.collect());
            self.spend_on_names(name_bytes(&unfolded))
                .map_err(|failure| self.transition_failure(index, failure))?;
            let transition = builder.new_transition(&unfolded.id, line)?;
            *builder.transition_mut(transition) = unfolded;
            for (flow, place, colour, weight) in arcs {
                builder.add_arc(transition, flow, places[place.index()][&colour], weight, line)?;
            }
            for arc in coloured.arcs.iter().filter(|arc| arc.tokens.is_none()) {
                for &place in places[arc.place.index()].values() {
                    builder.add_arc(transition, arc.flow, place, 1, line)?;
                }
            }
        }
        Ok(())
    }
}

/// One binding of a transition, without its arcs.
fn with_binding(original: &Transition, binding: Vec<(String, String)>) -> Transition {
    let Transition { id, label, timing, position, .. } = original;
    let plain = Transition { timing: *timing, ..Transition::default() };
    if binding.is_empty() {
        return Transition { id: id.clone(), label: label.clone(), position: *position, ..plain };
    }
    let values = binding.iter().map(|(_, value)| value.as_str()).collect::<Vec<_>>().join(",");
    Transition {
        id: format!("{id}({values})"),
        label: label.as_ref().map(|label| format!("{label}({values})")),
        colour: Some(Box::new(Colour { label: label.as_ref().unwrap_or(id).clone(), binding })),
        ..plain
    }
}

fn name_bytes(transition: &Transition) -> usize {
    let binding = transition.colour.iter().flat_map(|colour| &colour.binding);
    let variables: usize = binding.map(|(name, value)| name.len() + value.len()).sum();
    transition.id.len() + 2 * transition.label.as_ref().map_or(0, String::len) + variables
}
