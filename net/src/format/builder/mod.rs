//! Assembles a net from any format, and looks up its ids.

mod finish;
mod times;

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;
use std::time::Duration;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::ReadOptions;
use super::error::{ParseError, Quoted, Result, did_you_mean};
use super::number::sum;
use crate::net::{Net, Place, PlaceId, Tokens, Transition, TransitionId};

const MAX_NODES: usize = 10_000_000;
const MAX_ARCS: usize = 50_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Flow {
    Consume,
    Produce,
    /// The tokens must be there, and stay.
    Read,
    /// The place must hold fewer tokens than the weight.
    Inhibit,
    /// The place is emptied, whatever the weight.
    Reset,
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

/// A bound on the tokens of a place of the file, which is several places if it was unfolded.
#[derive(Clone)]
pub(super) struct Capacity {
    pub id: String,
    pub places: Vec<PlaceId>,
    pub tokens: Tokens,
    pub line: usize,
}

/// The nodes of a coloured net, before they are unfolded.
pub(super) struct Skeleton {
    pub net: Net,
    pub capacities: BTreeMap<PlaceId, Capacity>,
    pub dropped: BTreeSet<TransitionId>,
}

#[derive(Default)]
pub(super) struct Builder {
    /// Until [`Self::finish`], arcs are in file order and may repeat a place.
    pub net: Net,
    pub notices: Vec<String>,
    hasher: DefaultHashBuilder,
    index: HashTable<(u32, Node)>,
    transition_lines: Vec<usize>,
    arc_count: usize,
    reads: BTreeMap<(TransitionId, PlaceId), Tokens>,
    /// By the place of the file.
    capacities: BTreeMap<PlaceId, Capacity>,
    time_unit: Option<Duration>,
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
        Self { ignores_guards: options.ignore_guards, time_unit: options.time_unit, ..Self::default() }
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

    /// The ids of all nodes.
    pub fn ids(&self) -> impl Iterator<Item = &str> {
        let places = self.net.places.iter().map(|place| place.id.as_str());
        places.chain(self.net.transitions.iter().map(|transition| transition.id.as_str()))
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
            Flow::Inhibit if weight == 0 => {
                let place = Quoted(&self.net.place(p).id);
                let cause =
                    format!("the inhibitor arc from {place} has the weight 0, which must be at least 1");
                return Err(ParseError::at(line, cause));
            }
            Flow::Inhibit => &mut self.transition_mut(t).inhibitors,
            Flow::Reset => {
                self.transition_mut(t).resets.push(p);
                return Ok(());
            }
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

    /// A transition's arcs so far.
    pub fn arcs(&self, id: TransitionId) -> Vec<(Flow, PlaceId, Tokens)> {
        let Transition { pre, post, inhibitors, resets, .. } = self.net.transition(id);
        let mut arcs = Vec::new();
        for (flow, side) in [(Flow::Consume, pre), (Flow::Produce, post), (Flow::Inhibit, inhibitors)] {
            arcs.extend(side.iter().map(|&(place, weight)| (flow, place, weight)));
        }
        arcs.extend(resets.iter().map(|&place| (Flow::Reset, place, 1)));
        let reads = self.reads.range((id, PlaceId(0))..=(id, PlaceId(u32::MAX)));
        arcs.extend(reads.map(|(&(_, place), &weight)| (Flow::Read, place, weight)));
        arcs
    }

    pub fn set_capacity(&mut self, place: PlaceId, tokens: Tokens, line: usize) {
        let id = self.net.place(place).id.clone();
        self.capacities.insert(place, Capacity { id, places: vec![place], tokens, line });
    }

    pub fn set_shared_capacity(&mut self, original: PlaceId, capacity: Capacity) {
        self.capacities.insert(original, capacity);
    }

    pub fn transition_line(&self, transition: TransitionId) -> usize {
        self.transition_lines[transition.index()]
    }

    /// Removes all nodes and arcs. What was noted of the file stays.
    pub fn take_skeleton(&mut self) -> Skeleton {
        self.index.clear();
        self.transition_lines.clear();
        self.reads.clear();
        self.arc_count = 0;
        self.first_priority = None;
        Skeleton {
            net: std::mem::take(&mut self.net),
            capacities: std::mem::take(&mut self.capacities),
            dropped: std::mem::take(&mut self.dropped),
        }
    }

    /// Refuses a guard, unless it is empty or just true, or the user wants guards ignored.
    pub fn check_guard(&mut self, transition: &str, guard: &str, line: usize) -> Result<()> {
        let bare = guard.trim_matches(|c: char| c.is_whitespace() || "()[]".contains(c));
        if bare.is_empty() || bare.eq_ignore_ascii_case("true") {
            return Ok(());
        }
        if !self.ignores_guards {
            let what = format!("transition {} has the guard {}", Quoted(transition), Quoted(guard));
            let mut error = ParseError::unsupported(line, what);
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
}
