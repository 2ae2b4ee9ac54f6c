//! Assembles a net from any format: looks up ids, adds up repeated entries, and gives read arcs and
//! capacities their P/T meaning.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::error::{ParseError, Quoted, Result, did_you_mean, some_of};
use super::number::{MAX_TOKENS, sum};
use super::{Loaded, ReadOptions};
use crate::net::{Bag, Net, Place, PlaceId, Point, Tokens, Transition, TransitionId, bag};

const MAX_NODES: usize = 10_000_000;
const MAX_ARCS: usize = 50_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Flow {
    Consume,
    Produce,
    /// The tokens must be there, and stay.
    Read,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Node {
    Place(PlaceId),
    Transition(TransitionId),
}

/// What a file may say that limits when a transition fires, but not whether it can.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Ignored {
    Timing,
    Rates,
    Fairness,
}

#[derive(Default)]
pub(super) struct Builder {
    /// Until [`Self::finish`], presets and postsets are in file order and may repeat a place.
    pub net: Net,
    pub notices: Vec<String>,
    hasher: DefaultHashBuilder,
    index: HashTable<(u32, Node)>,
    transition_lines: Vec<usize>,
    arc_count: usize,
    reads: BTreeMap<(TransitionId, PlaceId), Tokens>,
    capacities: BTreeMap<PlaceId, (Tokens, usize)>,
    first_priority: Option<(TransitionId, Tokens)>,
    ignored: BTreeSet<Ignored>,
    dropped: BTreeSet<TransitionId>,
    ignores_guards: bool,
    /// The transitions whose guards were ignored.
    guarded: Vec<String>,
}

/// The index keeps 32 bits of each hash, so that growing it reads no id.
fn spread(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl Builder {
    pub fn new(options: ReadOptions) -> Self {
        Self { ignores_guards: options.ignore_guards, ..Self::default() }
    }

    fn hash(&self, id: &str) -> u32 {
        self.hasher.hash_one(id) as u32
    }

    /// The nodes with this id: at most a place and a transition.
    pub fn find(&self, id: &str) -> impl Iterator<Item = Node> {
        let hash = self.hash(id);
        let id_of = |node| match node {
            Node::Place(place) => &self.net.place(place).id,
            Node::Transition(transition) => &self.net.transition(transition).id,
        };
        let candidates = self.index.iter_hash(spread(hash));
        candidates.filter(move |&&(other, node)| other == hash && id_of(node) == id).map(|&(_, node)| node)
    }

    pub fn find_place(&self, id: &str) -> Option<PlaceId> {
        self.find(id).find_map(|node| if let Node::Place(place) = node { Some(place) } else { None })
    }

    pub fn find_transition(&self, id: &str) -> Option<TransitionId> {
        self.find(id).find_map(|node| if let Node::Transition(t) = node { Some(t) } else { None })
    }

    /// Declares a place, which must be new.
    pub fn new_place(&mut self, id: &str, line: usize) -> Result<PlaceId> {
        self.check_new_node("place", id, self.find_place(id).is_some(), line)?;
        let place = self.net.add_place(id, 0);
        self.enter(id, Node::Place(place));
        Ok(place)
    }

    /// Declares a transition, which must be new. Its label is its id until it is given another.
    pub fn new_transition(&mut self, id: &str, line: usize) -> Result<TransitionId> {
        self.check_new_node("transition", id, self.find_transition(id).is_some(), line)?;
        let transition = self.net.add_transition(id, Some(id.to_owned()), [], []);
        self.enter(id, Node::Transition(transition));
        self.transition_lines.push(line);
        Ok(transition)
    }

    fn enter(&mut self, id: &str, node: Node) {
        let hash = self.hash(id);
        self.index.insert_unique(spread(hash), (hash, node), |&(hash, _)| spread(hash));
    }

    fn check_new_node(&self, kind: &str, id: &str, is_taken: bool, line: usize) -> Result<()> {
        let cause = if is_taken {
            return Err(ParseError::duplicate(line, kind, id));
        } else if id.is_empty() {
            format!("this {kind} has an empty id")
        } else if self.net.places.len() + self.net.transitions.len() >= MAX_NODES {
            format!("the net has more places and transitions than the limit of {MAX_NODES}")
        } else {
            return Ok(());
        };
        Err(ParseError::at(line, cause))
    }

    /// Looks up a place that must have been declared.
    pub fn declared_place(&self, id: &str, line: usize) -> Result<PlaceId> {
        self.find_place(id).ok_or_else(|| {
            let hint = did_you_mean(id, self.net.places.iter().map(|place| place.id.as_str()));
            ParseError::at(line, format!("no place {} is declared{hint}", Quoted(id)))
        })
    }

    pub fn declared_transition(&self, id: &str, line: usize) -> Result<TransitionId> {
        self.find_transition(id).ok_or_else(|| {
            let hint = did_you_mean(id, self.net.transitions.iter().map(|transition| transition.id.as_str()));
            ParseError::at(line, format!("no transition {} is declared{hint}", Quoted(id)))
        })
    }

    /// The first of `wanted`, `wanted_2`, `wanted_3` and so on that no node has as its id.
    pub fn unused_id(&self, wanted: &str) -> String {
        let mut id = wanted.to_owned();
        let mut number = 1;
        while self.find(&id).next().is_some() {
            number += 1;
            id = format!("{wanted}_{number}");
        }
        id
    }

    pub fn place_mut(&mut self, place: PlaceId) -> &mut Place {
        &mut self.net.places[place.index()]
    }

    pub fn transition_mut(&mut self, transition: TransitionId) -> &mut Transition {
        &mut self.net.transitions[transition.index()]
    }

    pub fn set_place_name(&mut self, place: PlaceId, name: &str) {
        let place = self.place_mut(place);
        place.name = (!name.is_empty() && name != place.id).then(|| name.to_owned());
    }

    pub fn add_tokens(&mut self, place: PlaceId, tokens: Tokens, line: usize) -> Result<()> {
        let place = self.place_mut(place);
        place.tokens = sum(place.tokens, tokens, line, format_args!("the marking of {}", Quoted(&place.id)))?;
        Ok(())
    }

    pub fn add_arc(
        &mut self,
        t: TransitionId,
        flow: Flow,
        p: PlaceId,
        weight: Tokens,
        line: usize,
    ) -> Result<()> {
        self.arc_count += 1;
        if self.arc_count > MAX_ARCS {
            return Err(ParseError::at(line, format!("the net has more arcs than the limit of {MAX_ARCS}")));
        }
        let side = match flow {
            Flow::Consume => &mut self.transition_mut(t).pre,
            Flow::Produce => &mut self.transition_mut(t).post,
            Flow::Read => {
                let needed = self.reads.entry((t, p)).or_default();
                *needed = weight.max(*needed);
                return Ok(());
            }
        };
        // Most sides have one arc, and a first push would make room for four.
        if side.is_empty() {
            side.reserve_exact(1);
        }
        side.push((p, weight));
        Ok(())
    }

    pub fn set_capacity(&mut self, place: PlaceId, capacity: Tokens, line: usize) {
        self.capacities.insert(place, (capacity, line));
    }

    /// Priorities mean nothing as long as they are all the same.
    pub fn set_priority(&mut self, transition: TransitionId, priority: Tokens, line: usize) -> Result<()> {
        let (first, expected) = *self.first_priority.get_or_insert((transition, priority));
        if priority == expected {
            return Ok(());
        }
        let [this, first] = [transition, first].map(|t| Quoted(&self.net.transition(t).id));
        let what = format!(
            "unequal priorities: transition {this} has priority {priority} and {first} has {expected}"
        );
        Err(ParseError::beyond_pt(line, what))
    }

    /// Refuses a guard, unless it is empty or just true, or the user wants guards ignored.
    pub fn check_guard(&mut self, transition: &str, guard: &str, line: usize) -> Result<()> {
        let bare = guard.trim_matches(|c: char| c.is_whitespace() || "()[]".contains(c));
        if bare.is_empty() || bare.eq_ignore_ascii_case("true") {
            return Ok(());
        }
        if !self.ignores_guards {
            let what = format!("transition {} has the guard {}", Quoted(transition), Quoted(guard));
            let mut error = ParseError::beyond_pt(line, what);
            error.cause.push_str(". --ignore-guards reads the control flow alone");
            return Err(error);
        }
        if self.guarded.last().is_none_or(|last| last != transition) {
            self.guarded.push(transition.to_owned());
        }
        Ok(())
    }

    pub fn ignore(&mut self, feature: Ignored) {
        self.ignored.insert(feature);
    }

    /// Leaves a transition and its arcs out of the finished net.
    pub fn drop_transition(&mut self, transition: TransitionId) {
        self.dropped.insert(transition);
    }

    pub fn finish(mut self) -> Result<Loaded> {
        if self.net.places.is_empty() && self.net.transitions.is_empty() {
            return Err(ParseError::in_file("the net is empty: it has no places and no transitions"));
        }
        for transition in &mut self.net.transitions {
            for side in [&mut transition.pre, &mut transition.post] {
                *side = bag(std::mem::take(side));
            }
        }
        self.turn_reads_into_loops();
        self.check_weights()?;
        self.add_complement_places()?;
        self.note_ignored();
        let mut ids = self.net.transition_ids();
        self.net.transitions.retain(|_| ids.next().is_some_and(|id| !self.dropped.contains(&id)));
        Ok(Loaded { net: self.net, notices: self.notices })
    }

    /// Tokens that a transition consumes also count towards those that it reads.
    fn turn_reads_into_loops(&mut self) {
        let reads: Vec<_> = std::mem::take(&mut self.reads).into_iter().collect();
        let mut readers = Vec::new();
        for arcs in reads.chunk_by(|a, b| a.0.0 == b.0.0) {
            let transition = self.transition_mut(arcs[0].0.0);
            let lacking = |&((_, p), needed): &((_, PlaceId), Tokens)| {
                (p, needed.saturating_sub(weight(&transition.pre, p)))
            };
            let loops: Bag = arcs.iter().map(lacking).collect();
            for side in [&mut transition.pre, &mut transition.post] {
                *side = bag(side.iter().chain(&loops).copied());
            }
            readers.push(transition.id.clone());
        }
        if !readers.is_empty() {
            let readers = some_of(readers.iter().map(String::as_str), 3);
            self.notices.push(format!(
                "each read arc became a loop that takes the tokens and puts them back: at {readers}"
            ));
        }
    }

    fn check_weights(&self) -> Result<()> {
        for (transition, &line) in self.net.transitions.iter().zip(&self.transition_lines) {
            if let Some(&(place, total)) =
                transition.pre.iter().chain(&transition.post).find(|arc| arc.1 > MAX_TOKENS)
            {
                let place = Quoted(&self.net.place(place).id);
                let transition = Quoted(&transition.id);
                sum(total, 0, line, format_args!("the weight between {place} and {transition}"))?;
            }
        }
        Ok(())
    }

    /// A complement place holds the room that is left, so the capacity bounds the marking after a firing.
    fn add_complement_places(&mut self) -> Result<()> {
        let mut complements = BTreeMap::new();
        for (place, (capacity, line)) in std::mem::take(&mut self.capacities) {
            let Place { id, tokens, position, .. } = self.net.place(place).clone();
            let Some(room) = capacity.checked_sub(tokens) else {
                let cause = format!(
                    "place {} has {tokens} tokens, more than its capacity of {capacity}",
                    Quoted(&id)
                );
                return Err(ParseError::at(line, cause));
            };
            let complement = self.new_place(&self.unused_id(&format!("{id}_free")), line)?;
            self.place_mut(complement).tokens = room;
            self.place_mut(complement).position = position.map(|at| Point { y: at.y + 60.0, ..at });
            complements.insert(place, complement);
        }
        if complements.is_empty() {
            return Ok(());
        }
        let excess = |more: &Bag, less: &Bag| -> Bag {
            let gain = |&(p, tokens): &(PlaceId, Tokens)| {
                Some((*complements.get(&p)?, tokens.saturating_sub(weight(less, p))))
            };
            bag(more.iter().filter_map(gain))
        };
        for transition in &mut self.net.transitions {
            let filled = excess(&transition.post, &transition.pre);
            let freed = excess(&transition.pre, &transition.post);
            // Complements are the last places, so the bags stay sorted.
            transition.pre.extend(filled);
            transition.post.extend(freed);
        }
        let added = some_of(complements.values().map(|&place| self.net.place(place).id.as_str()), 3);
        self.notices
            .push(format!("each capacity became a complement place that holds the room left: {added}"));
        Ok(())
    }

    fn note_ignored(&mut self) {
        let word = |feature: &Ignored| match feature {
            Ignored::Timing => "timing",
            Ignored::Rates => "rates",
            Ignored::Fairness => "fairness",
        };
        if !self.guarded.is_empty() {
            let ids = some_of(self.guarded.iter().map(String::as_str), 3);
            self.notices.push(format!("ignored: the guards of {ids}. The net may now do what they forbade"));
        }
        if !self.ignored.is_empty() {
            let features = self.ignored.iter().map(word).collect::<Vec<_>>().join(", ");
            self.notices.push(format!("ignored: {features}. Any transition that has its tokens may fire"));
        }
    }
}

fn weight(side: &Bag, place: PlaceId) -> Tokens {
    side.binary_search_by_key(&place, |arc| arc.0).map_or(0, |index| side[index].1)
}
