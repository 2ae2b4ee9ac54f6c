//! Which page each node is on, and how the pages become one.

use crate::format::builder::Builder;
use crate::net::{PlaceId, Point};

/// Between the drawings of two pages, in pixels.
const PAGE_GAP: f32 = 120.0;

#[derive(Default)]
struct Page {
    id: String,
    parent: usize,
    /// How many subprocesses the page is within. WoPeD saves each as a `<net>` in a `<page>`.
    subprocess_depth: usize,
    is_subprocess: bool,
    has_transitions: bool,
}

/// A subprocess repeats the places on its border, and the outer one counts.
pub enum Border {
    Original,
    Copy,
}

pub struct Pages {
    /// The net itself is the first.
    pages: Vec<Page>,
    current: usize,
    of_places: Vec<usize>,
    of_transitions: Vec<usize>,
}

impl Default for Pages {
    fn default() -> Self {
        Self { pages: vec![Page::default()], current: 0, of_places: Vec::new(), of_transitions: Vec::new() }
    }
}

impl Pages {
    pub fn enter(&mut self, id: &str) {
        let (parent, subprocess_depth) = (self.current, self.pages[self.current].subprocess_depth);
        self.current = self.pages.len();
        self.pages.push(Page { id: id.to_owned(), parent, subprocess_depth, ..Page::default() });
    }

    pub fn leave(&mut self) {
        self.current = self.pages[self.current].parent;
    }

    pub fn mark_subprocess(&mut self) {
        self.pages[self.current].is_subprocess = true;
        self.pages[self.current].subprocess_depth += 1;
    }

    /// What a second declaration of this place is, if it is not simply a duplicate.
    pub fn repeats_border(&self, place: PlaceId) -> Option<Border> {
        let depth = |page: usize| self.pages[page].subprocess_depth;
        match depth(self.current).cmp(&depth(self.of_places[place.index()])) {
            std::cmp::Ordering::Greater => Some(Border::Copy),
            std::cmp::Ordering::Less => Some(Border::Original),
            std::cmp::Ordering::Equal => None,
        }
    }

    pub fn note_place(&mut self, place: PlaceId) {
        match self.of_places.get_mut(place.index()) {
            Some(page) => *page = self.current,
            None => self.of_places.push(self.current),
        }
    }

    pub fn note_transition(&mut self) {
        self.pages[self.current].has_transitions = true;
        self.of_transitions.push(self.current);
    }

    /// Puts each subprocess in the place of its transition, and each page's drawing below the last.
    pub fn flatten(&self, builder: &mut Builder) {
        for page in self.pages.iter().filter(|page| page.is_subprocess && page.has_transitions) {
            if let Some(transition) = builder.find_transition(&page.id) {
                builder.drop_transition(transition);
            }
        }
        let places = builder.net.places.iter_mut().map(|place| &mut place.position).zip(&self.of_places);
        let transitions =
            builder.net.transitions.iter_mut().map(|t| &mut t.position).zip(&self.of_transitions);
        let mut drawings: Vec<Vec<&mut Point>> = self.pages.iter().map(|_| Vec::new()).collect();
        for (position, &page) in places.chain(transitions) {
            drawings[page].extend(position);
        }
        let mut bottom = None;
        for points in drawings.iter_mut().filter(|points| !points.is_empty()) {
            let top = points.iter().map(|point| point.y).fold(f32::INFINITY, f32::min);
            let shift = bottom.map_or(0.0, |bottom: f32| (bottom + PAGE_GAP - top).max(0.0));
            points.iter_mut().for_each(|point| point.y += shift);
            bottom = points.iter().map(|point| point.y).reduce(f32::max);
        }
    }
}
