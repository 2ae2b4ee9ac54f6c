//! Collects the implementation as the constructions add to it.

use hashbrown::{HashMap, HashSet};
use lsga_net::{Bag, Net, PlaceId, Tokens, TransitionId};

use super::replicate::{self, ArcBudget};
use super::{Component, ComponentId, Plan, Role, Strategy, Treatment, inexact};
use crate::cluster::{Cluster, tested_by};

/// Hands out names that are all different, and differ from those it began with.
#[derive(Default)]
pub(super) struct Names {
    taken: HashSet<String>,
    clashes: HashMap<String, usize>,
}

impl Names {
    /// Avoids the ids of places and transitions alike, since PNML has one namespace for both.
    pub fn avoiding(net: &Net) -> Self {
        let ids = net.places.iter().map(|place| &place.id).chain(net.transitions.iter().map(|t| &t.id));
        Self { taken: ids.cloned().collect(), clashes: HashMap::new() }
    }

    pub fn fresh(&mut self, wanted: String) -> String {
        let mut name = wanted.clone();
        while !self.taken.insert(name.clone()) {
            let count = self.clashes.entry_ref(&wanted).or_insert(1);
            *count += 1;
            name = format!("{wanted}~{count}");
        }
        name
    }
}

pub(super) struct Builder<'a> {
    pub source: &'a Net,
    /// For each place of `source`. The constructions change those of the places that they copy.
    pub decodings: Vec<Vec<Bag>>,
    net: Net,
    roles: Vec<Role>,
    components: Vec<Component>,
    component_of_transition: Vec<ComponentId>,
    /// Made on first use, since most plans generate no id.
    ids: Option<Names>,
    component_names: Names,
}

impl<'a> Builder<'a> {
    pub fn new(source: &'a Net) -> Self {
        Self {
            source,
            decodings: source.place_ids().map(|place| vec![vec![(place, 1)]]).collect(),
            net: Net { name: source.name.clone(), places: source.places.clone(), transitions: Vec::new() },
            roles: Vec::new(),
            components: Vec::new(),
            component_of_transition: Vec::new(),
            ids: None,
            component_names: Names::default(),
        }
    }

    fn fresh_id(&mut self, wanted: String) -> String {
        self.ids.get_or_insert_with(|| Names::avoiding(self.source)).fresh(wanted)
    }

    pub fn component(&mut self, name: String) -> ComponentId {
        self.components.push(Component { name: self.component_names.fresh(name) });
        ComponentId::new(self.components.len() - 1)
    }

    pub fn place(&mut self, id: String, tokens: Tokens) -> PlaceId {
        let id = self.fresh_id(id);
        self.net.add_place(id, tokens)
    }

    /// Adds a transition with a generated id. If it fires a user's transition, it has its label and colour.
    pub fn step(
        &mut self,
        id: String,
        role: Role,
        at: ComponentId,
        pre: impl IntoIterator<Item = (PlaceId, Tokens)>,
        post: impl IntoIterator<Item = (PlaceId, Tokens)>,
    ) {
        let id = self.fresh_id(id);
        let added = self.net.add_transition(id, None, pre, post);
        if let Role::Fires(original) = role {
            let original = self.source.transition(original);
            let added = &mut self.net.transitions[added.index()];
            added.label.clone_from(&original.label);
            added.colour.clone_from(&original.colour);
        }
        self.roles.push(role);
        self.component_of_transition.push(at);
    }

    /// Adds one of the user's transitions under its own id, with other preplaces if any are given.
    pub fn original(&mut self, original: TransitionId, at: ComponentId, pre: Option<Bag>) -> TransitionId {
        let mut transition = self.source.transition(original).clone();
        transition.pre = pre.unwrap_or(transition.pre);
        self.net.transitions.push(transition);
        self.roles.push(Role::Fires(original));
        self.component_of_transition.push(at);
        TransitionId::new(self.roles.len() - 1)
    }

    /// Adds a cluster. Adds nothing and returns false if replicating it would pass the budget.
    #[must_use]
    pub fn implement(&mut self, cluster: &Cluster, treatment: Treatment, budget: &mut ArcBudget) -> bool {
        match treatment {
            Treatment::Kept | Treatment::Serialised => self.keep(&cluster.transitions),
            Treatment::Prechoice => inexact::prechoice(self, cluster),
            Treatment::BusyWait => inexact::busy_wait(self, cluster),
            Treatment::Replicated => {
                let Some(conflicts) = budget.admit(self.source, cluster) else { return false };
                replicate::implement(self, &conflicts);
            }
        }
        true
    }

    /// Makes one component of a cluster as it stands.
    pub fn keep(&mut self, transitions: &[TransitionId]) {
        let component = self.component(self.joint_name(transitions));
        for &transition in transitions {
            self.original(transition, component, None);
        }
    }

    /// `a|b|c`, or `a|b|+7` for a larger cluster.
    pub fn joint_name(&self, transitions: &[TransitionId]) -> String {
        let id = |&transition| self.source.transition(transition).id.as_str();
        match transitions {
            [first, second, rest @ ..] if rest.len() > 1 => {
                format!("{}|{}|+{}", id(first), id(second), rest.len())
            }
            _ => transitions.iter().map(id).collect::<Vec<_>>().join("|"),
        }
    }

    /// The plan, but for its strategy, source and decisions.
    pub fn finish(mut self) -> Plan {
        if self.components.is_empty() {
            self.component("places".to_owned());
        }
        // Later writes win: a place is with its consumers, else its first producer, else the first component.
        let mut component_of_place = vec![ComponentId(0); self.net.places.len()];
        let located = || self.net.transitions.iter().zip(&self.component_of_transition);
        let producers = located().rev().map(|(transition, at)| (&transition.post, at));
        for (arcs, &at) in producers.chain(located().map(|(transition, at)| (&transition.pre, at))) {
            for &(place, _) in arcs {
                component_of_place[place.index()] = at;
            }
        }
        for (transition, &at) in located() {
            tested_by(transition).for_each(|place| component_of_place[place.index()] = at);
        }
        Plan {
            strategy: Strategy::default(),
            source: Net::default(),
            net: self.net,
            roles: self.roles,
            components: self.components,
            component_of_transition: self.component_of_transition,
            component_of_place,
            decodings: self.decodings,
            decisions: Vec::new(),
        }
    }
}

/// Arcs of weight 1.
pub(super) fn ones<'a>(
    places: impl IntoIterator<Item = &'a PlaceId>,
) -> impl Iterator<Item = (PlaceId, Tokens)> {
    places.into_iter().map(|&place| (place, 1))
}
