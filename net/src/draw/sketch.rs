//! What a figure shows, before anything has a position.

use std::borrow::Cow;

use super::Figure;
use crate::net::{Bag, PlaceId, Point, Tokens, Transition};
use crate::text::printable;

pub const INK: &str = "#27303f";
pub const HIGHLIGHT_INK: &str = "#c2410c";
pub const HIGHLIGHT_FILL: &str = "#ffedd5";
pub const TRANSITION_FILL: &str = "#dbeafe";
pub const FRAME_FILL: &str = "#f5f7fa";
pub const FRAME_INK: &str = "#b6c0ce";

/// Captions are cut to this, and the whole name is left to a tooltip.
const MAX_CAPTION_CHARS: usize = 32;
/// The title of a collapsed group is wrapped into lines of about this length.
const LINE_CHARS: usize = 14;
const MOST_LINES: usize = 4;
pub const LINE_HEIGHT: f32 = 13.0;
/// How far an arc bows to keep clear of another between the same nodes.
const BOW: f32 = 14.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Shape {
    Place(Tokens),
    Visible,
    Silent,
    /// Stands for several nodes.
    Group {
        /// One of them is a visible transition.
        is_visible: bool,
    },
}

/// How an arc ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Head {
    Arrow,
    /// That of an inhibitor arc.
    Circle,
    /// That of a reset arc.
    DoubleArrow,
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
        clip(self.name)
    }

    /// The name as it is written inside a group's box, broken at its brackets and commas.
    pub fn lines(&self) -> Vec<String> {
        let mut lines: Vec<String> = Vec::new();
        for piece in self.name.split_inclusive(['(', ')', ',', ' ']) {
            let is_full = lines.len() == MOST_LINES;
            match lines.last_mut() {
                Some(line) if is_full || line.chars().chain(piece.chars()).count() <= LINE_CHARS => {
                    *line += piece
                }
                _ => lines.push(piece.to_owned()),
            }
        }
        lines.iter().map(|line| clip(line).into_owned()).collect()
    }

    /// Half the width and height of a shape that is no place.
    pub fn half_size(&self) -> (f32, f32) {
        match self.shape {
            Shape::Group { .. } => {
                let lines = self.lines();
                let width = lines.iter().map(|line| text_width(line)).fold(0.0, f32::max);
                (width / 2.0 + 8.0, lines.len() as f32 * LINE_HEIGHT / 2.0 + 6.0)
            }
            Shape::Silent => (5.0, 13.0),
            _ => (13.0, 13.0),
        }
    }

    pub fn is_group(&self) -> bool {
        matches!(self.shape, Shape::Group { .. })
    }

    pub fn is_marked(&self) -> bool {
        matches!(self.shape, Shape::Place(1..))
    }
}

fn clip(text: &str) -> Cow<'_, str> {
    match text.char_indices().nth(MAX_CAPTION_CHARS) {
        Some((cut, _)) => format!("{}…", printable(&text[..cut])).into(),
        None => printable(text),
    }
}

/// An arc. A loop of equal weights is one link with two arrowheads.
pub struct Link {
    pub from: usize,
    pub to: usize,
    pub weight: Tokens,
    pub is_loop: bool,
    pub head: Head,
    /// How far to its left it swings, if another link joins the same nodes.
    pub bow: f32,
}

pub struct Sketch<'a> {
    pub title: &'a str,
    pub nodes: Vec<Node<'a>>,
    /// For each place and then each transition, the node that shows it.
    pub node_of: Vec<usize>,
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
        for (node, transition) in (net.places.len()..).zip(&net.transitions) {
            add_links(transition, node, &mut links);
        }
        let mut sketch = Self {
            title: &net.name,
            node_of: (0..nodes.len()).collect(),
            nodes,
            links,
            frame_titles: figure.boxes.iter().map(|frame| frame.title.as_str()).collect(),
        };
        if !figure.collapsed.is_empty() {
            super::collapse::collapse(&mut sketch, figure);
        }
        sketch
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

fn add_links(transition: &Transition, node: usize, links: &mut Vec<Link>) {
    let Transition { pre, post, inhibitors, resets, .. } = transition;
    let has = |side: &Bag, place: PlaceId| side.binary_search_by_key(&place, |arc| arc.0).is_ok();
    let bow_if = |is_crowded: bool, bow: f32| if is_crowded { bow } else { 0.0 };
    let inward = |place: PlaceId, weight, head, bow| Link {
        from: place.index(),
        to: node,
        weight,
        is_loop: false,
        head,
        bow,
    };
    for arc @ &(place, weight) in pre {
        let is_loop = post.binary_search(arc).is_ok();
        links.push(Link {
            is_loop,
            ..inward(place, weight, Head::Arrow, bow_if(!is_loop && has(post, place), BOW))
        });
    }
    for &(place, weight) in post.iter().filter(|arc| pre.binary_search(arc).is_err()) {
        let bow = bow_if(has(pre, place), BOW);
        links.push(Link { from: node, to: place.index(), weight, is_loop: false, head: Head::Arrow, bow });
    }
    for &(place, weight) in inhibitors {
        links.push(inward(
            place,
            weight,
            Head::Circle,
            bow_if(has(pre, place) || has(post, place), 2.0 * BOW),
        ));
    }
    for &place in resets {
        let is_crowded = [pre, post, inhibitors].into_iter().any(|side| has(side, place));
        links.push(inward(place, 1, Head::DoubleArrow, bow_if(is_crowded, -2.0 * BOW)));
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
