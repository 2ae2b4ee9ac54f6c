//! A plan as a drawing.

use lsga_net::draw::{Figure, Frame};

use super::Plan;

impl Plan {
    /// The implementation with a box round each component. The box stands for its control place.
    pub fn figure(&self) -> Figure<'_> {
        Figure { boxes: self.frames(), ..Figure::new(&self.net) }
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
