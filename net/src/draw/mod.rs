//! Drawings of nets, as SVG and as Graphviz DOT.

mod collapse;
mod dot;
mod framed;
mod layered;
mod scene;
mod sketch;
mod svg;

use std::io;

use crate::net::{Net, PlaceId, Point, Tokens, TransitionId};

use scene::Scene;
use sketch::Sketch;

/// The centre of each node, in pixels.
#[derive(Debug, Clone, PartialEq, serde::Serialize)]
pub struct Layout {
    /// For each place of the net.
    pub places: Vec<Point>,
    /// For each transition of the net.
    pub transitions: Vec<Point>,
}

/// Places the nodes as their editor did, if it placed them all, and otherwise in layers from left to
/// right. No two nodes coincide, and one net always gives one layout.
pub fn layout(net: &Net) -> Layout {
    Figure::new(net).layout()
}

/// A titled box round some nodes. A node belongs to the first frame that lists it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Frame {
    /// Shown at the top of the box.
    pub title: String,
    /// The places inside.
    pub places: Vec<PlaceId>,
    /// The transitions inside.
    pub transitions: Vec<TransitionId>,
}

/// A net, and how to show it.
#[derive(Debug, Clone)]
pub struct Figure<'a> {
    /// The net to draw.
    pub net: &'a Net,
    /// Boxes never overlap, so a figure that has any does not use the editor's coordinates.
    pub boxes: Vec<Frame>,
    /// Each of these is drawn as one small box with its title, and its arcs as links. The box lies in the
    /// frame of its first member.
    pub collapsed: Vec<Frame>,
    /// The places to draw in the highlight colour.
    pub highlighted_places: Vec<PlaceId>,
    /// The transitions to draw in the highlight colour.
    pub highlighted_transitions: Vec<TransitionId>,
    /// The tokens to show, if not the initial marking.
    pub marking: Option<&'a [Tokens]>,
}

impl<'a> Figure<'a> {
    /// The net as it stands, with no boxes and nothing highlighted.
    pub fn new(net: &'a Net) -> Self {
        Self {
            net,
            boxes: Vec::new(),
            collapsed: Vec::new(),
            highlighted_places: Vec::new(),
            highlighted_transitions: Vec::new(),
            marking: None,
        }
    }

    /// Where [`Self::write_svg`] puts each node.
    pub fn layout(&self) -> Layout {
        let sketch = Sketch::of(self);
        let centres = Scene::of(&sketch).centres;
        let mut places: Vec<Point> = sketch.node_of.iter().map(|&node| centres[node]).collect();
        Layout { transitions: places.split_off(self.net.places.len()), places }
    }

    /// Writes an SVG image that needs no other file.
    pub fn write_svg(&self, out: &mut dyn io::Write) -> io::Result<()> {
        let sketch = Sketch::of(self);
        svg::write(&sketch, &Scene::of(&sketch), out)
    }

    /// Writes a graph for Graphviz.
    pub fn write_dot(&self, out: &mut dyn io::Write) -> io::Result<()> {
        dot::write(&Sketch::of(self), out)
    }
}
