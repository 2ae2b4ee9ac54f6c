//! What a figure shows, before anything has a position.

use std::borrow::Cow;

use super::Figure;
use crate::net::{Bag, Point, Tokens};
use crate::text::printable;

pub const INK: &str = "#27303f";
pub const HIGHLIGHT_INK: &str = "#c2410c";
pub const HIGHLIGHT_FILL: &str = "#ffedd5";
pub const TRANSITION_FILL: &str = "#dbeafe";
pub const FRAME_FILL: &str = "#f5f7fa";
pub const FRAME_INK: &str = "#b6c0ce";

/// Captions are cut to this, and the whole name is left to a tooltip.
const MAX_CAPTION_CHARS: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Shape {
    Place(Tokens),
    Visible,
    Silent,
}

pub struct Node<'a> {
    pub id: &'a str,
    pub name: &'a str,
    pub shape: Shape,
    pub position: Option<Point>,
    pub is_highlighted: bool,
    pub frame: Option<usize>,
}

impl Node<'_> {
    pub fn caption(&self) -> Cow<'_, str> {
        match self.name.char_indices().nth(MAX_CAPTION_CHARS) {
            Some((cut, _)) => format!("{}…", printable(&self.name[..cut])).into(),
            None => printable(self.name),
        }
    }

    pub fn is_marked(&self) -> bool {
        matches!(self.shape, Shape::Place(1..))
    }
}

/// An arc. A loop of equal weights is one link with two arrowheads.
pub struct Link {
    pub from: usize,
    pub to: usize,
    pub weight: Tokens,
    pub is_loop: bool,
    /// Another link joins the same nodes the other way, with another weight.
    pub has_opposite: bool,
}

pub struct Sketch<'a> {
    pub title: &'a str,
    /// The places, then the transitions.
    pub nodes: Vec<Node<'a>>,
    pub links: Vec<Link>,
    pub frame_titles: Vec<&'a str>,
}

impl<'a> Sketch<'a> {
    pub fn of(figure: &'a Figure) -> Self {
        let net = figure.net;
        let node = |id, name, shape, position| Node {
            id,
            name,
            shape,
            position,
            is_highlighted: false,
            frame: None,
        };
        let places = net.places.iter().enumerate().map(|(index, place)| {
            let tokens =
                figure.marking.map_or(place.tokens, |marking| marking.get(index).copied().unwrap_or(0));
            node(&place.id, place.name.as_ref().unwrap_or(&place.id), Shape::Place(tokens), place.position)
        });
        let transitions = net.transitions.iter().map(|t| match &t.label {
            Some(label) => node(&t.id, label, Shape::Visible, t.position),
            None => node(&t.id, &t.id, Shape::Silent, t.position),
        });
        let mut nodes: Vec<_> = places.chain(transitions).collect();

        let (places, transitions) = nodes.split_at_mut(net.places.len());
        figure.highlighted_places.iter().for_each(|p| places[p.index()].is_highlighted = true);
        figure.highlighted_transitions.iter().for_each(|t| transitions[t.index()].is_highlighted = true);
        for (index, frame) in figure.boxes.iter().enumerate().rev() {
            frame.places.iter().for_each(|p| places[p.index()].frame = Some(index));
            frame.transitions.iter().for_each(|t| transitions[t.index()].frame = Some(index));
        }

        let mut links = Vec::new();
        let has = |side: &Bag, place| side.binary_search_by_key(&place, |arc| arc.0).is_ok();
        for (node, transition) in (net.places.len()..).zip(&net.transitions) {
            for arc @ &(place, weight) in &transition.pre {
                let is_loop = transition.post.binary_search(arc).is_ok();
                let has_opposite = !is_loop && has(&transition.post, place);
                links.push(Link { from: place.index(), to: node, weight, is_loop, has_opposite });
            }
            for &(place, weight) in
                transition.post.iter().filter(|arc| transition.pre.binary_search(arc).is_err())
            {
                let has_opposite = has(&transition.pre, place);
                links.push(Link { from: node, to: place.index(), weight, is_loop: false, has_opposite });
            }
        }
        Self {
            title: &net.name,
            nodes,
            links,
            frame_titles: figure.boxes.iter().map(|frame| frame.title.as_str()).collect(),
        }
    }

    pub fn is_highlighted(&self, link: &Link) -> bool {
        self.nodes[link.from].is_highlighted && self.nodes[link.to].is_highlighted
    }

    /// The nodes of each frame, and last those of none.
    pub fn members(&self) -> Vec<Vec<usize>> {
        let mut members = vec![Vec::new(); self.frame_titles.len() + 1];
        for (index, node) in self.nodes.iter().enumerate() {
            members[node.frame.unwrap_or(self.frame_titles.len())].push(index);
        }
        members
    }
}

/// An estimate for the 12-pixel sans-serif font, since the viewer picks the real one.
pub fn text_width(text: &str) -> f32 {
    text.chars()
        .map(|c| {
            if c >= '\u{2e80}' {
                12.5
            } else if c.is_uppercase() {
                8.4
            } else {
                6.6
            }
        })
        .sum()
}
