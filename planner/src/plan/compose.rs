//! Components with interfaces, and their asynchronous parallel composition.

use std::collections::BTreeSet;

use hashbrown::{HashMap, HashSet};
use lsga_net::draw::Frame;
use lsga_net::text::printable;
use lsga_net::{Bag, Net, Place, PlaceId, Tokens, Transition, bag};

use super::Plan;
use super::builder::Names;
use crate::cluster::tested_by;

/// A component with interface. Components that name the same place share it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Interfaced {
    /// The component itself, with its interface places.
    pub net: Net,
    /// Its mailboxes.
    pub inputs: BTreeSet<PlaceId>,
    /// The addresses that it posts to.
    pub outputs: BTreeSet<PlaceId>,
}

/// The condition of the paper that a set of components breaks, with the offending id.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CompositionError {
    /// A component takes tokens from this output place of its own, or tests it.
    #[error("the output place `{}` is also an input or a preplace of its component", printable(.0))]
    OutputIsRead(String),
    /// Two components have this input place.
    #[error("two components have the mailbox `{}`", printable(.0))]
    SharedMailbox(String),
    /// Two components have this id, and it is no interface between them.
    #[error("two components overlap in `{}`, which is not in the interface of both", printable(.0))]
    Overlap(String),
}

impl Interfaced {
    fn is_interface(&self, place: PlaceId) -> bool {
        self.inputs.contains(&place) || self.outputs.contains(&place)
    }

    /// Whether these inner places hold one token between them, which every transition takes and puts back.
    pub fn is_sequential_by(&self, control: &[PlaceId]) -> bool {
        let is_one = |tokens: &mut dyn Iterator<Item = Tokens>| tokens.fold(0, Tokens::saturating_add) == 1;
        let has_one =
            |arcs: &Bag| is_one(&mut arcs.iter().filter(|arc| control.contains(&arc.0)).map(|arc| arc.1));
        !control.iter().any(|&place| self.is_interface(place))
            && is_one(&mut control.iter().map(|&place| self.net.place(place).tokens))
            && self.net.transitions.iter().all(|t| has_one(&t.pre) && has_one(&t.post))
    }

    fn check_outputs(&self) -> Result<(), CompositionError> {
        let read =
            self.net.transitions.iter().flat_map(|t| t.pre.iter().map(|arc| arc.0).chain(tested_by(t)));
        match self.inputs.iter().copied().chain(read).find(|place| self.outputs.contains(place)) {
            Some(place) => Err(CompositionError::OutputIsRead(self.net.place(place).id.clone())),
            None => Ok(()),
        }
    }

    /// The asynchronous parallel composition, which fuses each output with the input of the same id.
    pub fn compose(components: impl IntoIterator<Item = Self>) -> Result<Self, CompositionError> {
        let mut whole = Self::default();
        let mut places = HashMap::new();
        let mut transitions = HashSet::new();
        for part in components {
            part.check_outputs()?;
            let mut fused = Vec::with_capacity(part.net.places.len());
            for (local, place) in part.net.place_ids().zip(&part.net.places) {
                let next = PlaceId::new(whole.net.places.len());
                let global = *places.entry_ref(&place.id).or_insert(next);
                if global == next {
                    whole.net.places.push(place.clone());
                } else if whole.is_interface(global) && part.is_interface(local) {
                    let tokens = &mut whole.net.places[global.index()].tokens;
                    *tokens = tokens.saturating_add(place.tokens);
                } else {
                    return Err(CompositionError::Overlap(place.id.clone()));
                }
                if part.inputs.contains(&local) && !whole.inputs.insert(global) {
                    return Err(CompositionError::SharedMailbox(place.id.clone()));
                }
                if part.outputs.contains(&local) {
                    whole.outputs.insert(global);
                }
                fused.push(global);
            }
            for transition in part.net.transitions {
                if !transitions.insert(transition.id.clone()) {
                    return Err(CompositionError::Overlap(transition.id));
                }
                whole.net.transitions.push(renumbered(transition, |place| fused[place.index()]));
            }
        }
        whole.outputs.retain(|place| !whole.inputs.contains(place));
        Ok(whole)
    }
}

fn renumbered(mut transition: Transition, mut new: impl FnMut(PlaceId) -> PlaceId) -> Transition {
    for arcs in [&mut transition.pre, &mut transition.post, &mut transition.inhibitors] {
        *arcs = bag(arcs.iter().map(|&(place, weight)| (new(place), weight)));
    }
    transition.resets.iter_mut().for_each(|place| *place = new(*place));
    transition.resets.sort_unstable();
    transition
}

impl Plan {
    /// The sequential components, in the order of `components`. The first place of each is its control place.
    pub fn sequential_components(&self) -> impl Iterator<Item = Interfaced> {
        let mut names = Names::avoiding(&self.net);
        self.frames().into_iter().map(move |Frame { title, places, transitions }| {
            let mut part = Interfaced::default();
            let control = part.net.add_place(names.fresh(format!("control({title})")), 1);
            part.net.name = title;
            let mut local = HashMap::new();
            for place in places {
                let input = PlaceId::new(part.net.places.len());
                part.net.places.push(self.net.place(place).clone());
                part.inputs.insert(input);
                local.insert(place, input);
            }
            for transition in transitions {
                let mut transition = renumbered(self.net.transition(transition).clone(), |place| {
                    *local.entry(place).or_insert_with(|| {
                        let output = PlaceId::new(part.net.places.len());
                        part.net.places.push(Place { tokens: 0, ..self.net.place(place).clone() });
                        part.outputs.insert(output);
                        output
                    })
                });
                transition.pre.insert(0, (control, 1));
                transition.post.insert(0, (control, 1));
                part.net.transitions.push(transition);
            }
            part
        })
    }

    /// The composition of the sequential components: the net that is really deployed.
    ///
    /// Places and transitions have the indices that they have in `net`, and the control places follow.
    pub fn lsga_net(&self) -> Net {
        let components = self.sequential_components().inspect(|component| {
            assert!(
                component.is_sequential_by(&[PlaceId(0)]),
                "a control place makes a component sequential"
            );
        });
        let composed =
            Interfaced::compose(components).expect("a plan keeps each preplace with its transitions");
        let Net { mut places, mut transitions, .. } = composed.net;

        let rank: HashMap<&str, _> =
            self.net.places.iter().map(|p| p.id.as_str()).zip(self.net.place_ids()).collect();
        let mut controls = (self.net.places.len()..).map(PlaceId::new);
        let new: Vec<_> = places
            .iter()
            .filter_map(|place| rank.get(place.id.as_str()).copied().or_else(|| controls.next()))
            .collect();
        places.sort_by_cached_key(|place| {
            rank.get(place.id.as_str()).map_or(usize::MAX, |place| place.index())
        });
        let rank: HashMap<&str, usize> =
            self.net.transitions.iter().map(|t| t.id.as_str()).zip(0..).collect();
        transitions.sort_by_cached_key(|transition| rank[transition.id.as_str()]);
        let transitions =
            transitions.into_iter().map(|t| renumbered(t, |place| new[place.index()])).collect();
        Net { name: self.net.name.clone(), places, transitions }
    }
}
