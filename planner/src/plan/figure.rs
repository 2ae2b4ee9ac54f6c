//! A plan as a drawing.

use std::collections::BTreeMap;

use lsga_net::draw::{Figure, Frame};
use lsga_net::{Bag, Net, PlaceId, Transition};

use super::{ComponentId, Plan, Treatment};

/// In the title of a replicated cluster.
const NAMED_TRANSITIONS: usize = 4;

impl Plan {
    /// The implementation with a box round each component. The box stands for its control place.
    pub fn figure(&self) -> Figure<'_> {
        Figure { boxes: self.frames(), ..Figure::new(&self.net) }
    }

    /// Like [`Self::figure`], but each replicated cluster is only its components and their links.
    pub fn overview(&self) -> Figure<'_> {
        let mut frames: Vec<_> = self.frames().into_iter().map(Some).collect();
        let mut figure = Figure::new(&self.net);
        for (title, components) in self.replicated_clusters() {
            let mut cluster = Frame { title, ..Frame::default() };
            for frame in components.into_iter().filter_map(|component| frames[component.index()].take()) {
                cluster.places.extend(&frame.places);
                cluster.transitions.extend(&frame.transitions);
                figure.collapsed.push(frame);
            }
            figure.boxes.push(cluster);
        }
        figure.boxes.extend(frames.into_iter().flatten());
        figure
    }

    /// Gives `draw` one component in its box, and outside it the places that it posts to.
    pub fn with_component_figure<T>(&self, component: ComponentId, draw: impl FnOnce(&Figure) -> T) -> T {
        let title = self.components[component.index()].name.clone();
        let mut part = Net { name: title.clone(), ..Net::default() };
        let mut frame = Frame { title, ..Frame::default() };
        let is_own = |place: PlaceId| self.component_of_place[place.index()] == component;
        let transitions: Vec<&Transition> = (self.net.transitions.iter().zip(&self.component_of_transition))
            .filter_map(|(transition, &at)| (at == component).then_some(transition))
            .collect();
        let arcs = transitions.iter().flat_map(|t| t.pre.iter().chain(&t.post).chain(&t.inhibitors));
        let emptied = transitions.iter().flat_map(|transition| transition.resets.iter().copied());
        let own = self.net.place_ids().filter(|&place| is_own(place));
        // In the plan's order, which keeps each transition's arcs sorted.
        let mut indices: BTreeMap<PlaceId, PlaceId> =
            arcs.map(|&(place, _)| place).chain(emptied).chain(own).map(|place| (place, place)).collect();
        for (&place, index) in &mut indices {
            *index = PlaceId::new(part.places.len());
            part.places.push(self.net.place(place).clone());
            if is_own(place) {
                frame.places.push(*index);
            }
        }
        let renumber = |arcs: &Bag| arcs.iter().map(|(place, weight)| (indices[place], *weight)).collect();
        for transition in transitions {
            part.transitions.push(Transition {
                pre: renumber(&transition.pre),
                post: renumber(&transition.post),
                inhibitors: renumber(&transition.inhibitors),
                resets: transition.resets.iter().map(|place| indices[place]).collect(),
                ..transition.clone()
            });
        }
        frame.transitions = part.transition_ids().collect();
        draw(&Figure { boxes: vec![frame], ..Figure::new(&part) })
    }

    /// Each with a title and its components, which are those that the protocol's own places join.
    fn replicated_clusters(&self) -> Vec<(String, Vec<ComponentId>)> {
        let mut neighbours = vec![Vec::new(); self.components.len()];
        for (transition, &from) in self.net.transitions.iter().zip(&self.component_of_transition) {
            for (place, _) in
                transition.post.iter().filter(|(place, _)| place.index() >= self.source.places.len())
            {
                let to = self.component_of_place[place.index()];
                neighbours[from.index()].push(to);
                neighbours[to.index()].push(from);
            }
        }
        let firing = self.components_firing();
        let mut clusters = Vec::new();
        for decision in self.decisions.iter().filter(|decision| decision.treatment == Treatment::Replicated) {
            let mut waiting: Vec<ComponentId> =
                decision.transitions.iter().flat_map(|id| &firing[id.index()]).copied().collect();
            let mut components = Vec::new();
            while let Some(component) = waiting.pop() {
                components.push(component);
                waiting.append(&mut neighbours[component.index()]);
            }
            components.sort_unstable();
            components.dedup();
            let ids = decision.transitions.iter().map(|&id| self.source.transition(id).id.as_str());
            let mut names = ids.take(NAMED_TRANSITIONS).collect::<Vec<_>>().join(", ");
            if decision.transitions.len() > NAMED_TRANSITIONS {
                names += &format!(" and {} more", decision.transitions.len() - NAMED_TRANSITIONS);
            }
            clusters.push((format!("{names}: replicated, as {} components", components.len()), components));
        }
        clusters
    }

    /// Each component's name, places and transitions.
    pub(super) fn frames(&self) -> Vec<Frame> {
        let titled =
            |component: &super::Component| Frame { title: component.name.clone(), ..Frame::default() };
        let mut frames: Vec<_> = self.components.iter().map(titled).collect();
        for (place, at) in self.net.place_ids().zip(&self.component_of_place) {
            frames[at.index()].places.push(place);
        }
        for (transition, at) in self.net.transition_ids().zip(&self.component_of_transition) {
            frames[at.index()].transitions.push(transition);
        }
        frames
    }
}
