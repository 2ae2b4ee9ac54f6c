//! Which page each node is on, and how the pages become one.

use std::collections::BTreeMap;

use crate::format::builder::Builder;
use crate::format::error::{ParseError, Result};
use crate::net::{PlaceId, Point};

/// Between the drawings of two pages, in pixels.
const PAGE_GAP: f32 = 120.0;

#[derive(Default)]
struct Page {
    id: String,
    parent: usize,
    /// WoPeD saves a subprocess as a `<net>` in a `<page>` that has its transition's id.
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
    /// Places that two subprocesses declare and, so far, no net around them, with the later line.
    unclaimed: BTreeMap<PlaceId, usize>,
}

impl Default for Pages {
    fn default() -> Self {
        Self {
            pages: vec![Page::default()],
            current: 0,
            of_places: Vec::new(),
            of_transitions: Vec::new(),
            unclaimed: BTreeMap::new(),
        }
    }
}

impl Pages {
    pub fn enter(&mut self, id: &str) {
        let parent = self.current;
        self.current = self.pages.len();
        self.pages.push(Page { id: id.to_owned(), parent, ..Page::default() });
    }

    pub fn leave(&mut self) {
        self.current = self.pages[self.current].parent;
    }

    pub fn mark_subprocess(&mut self) {
        self.pages[self.current].is_subprocess = true;
    }

    /// What a second declaration of this place is, if it is not simply a duplicate.
    pub fn repeat(&mut self, place: PlaceId, line: usize) -> Option<Border> {
        let first = self.of_places[place.index()];
        if self.is_in_subprocess_of(self.current, first) {
            Some(Border::Copy)
        } else if self.is_in_subprocess_of(first, self.current) {
            self.unclaimed.remove(&place);
            Some(Border::Original)
        } else if first != self.current
            && self.pages[first].is_subprocess
            && self.pages[self.current].is_subprocess
        {
            self.unclaimed.insert(place, line);
            Some(Border::Copy)
        } else {
            None
        }
    }

    fn is_in_subprocess_of(&self, inner: usize, outer: usize) -> bool {
        let mut ancestors =
            std::iter::successors(Some(inner), |&page| (page > 0).then(|| self.pages[page].parent));
        inner != outer && self.pages[inner].is_subprocess && ancestors.any(|page| page == outer)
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
    pub fn flatten(&self, builder: &mut Builder) -> Result<()> {
        if let Some((&place, &line)) = self.unclaimed.first_key_value() {
            return Err(ParseError::duplicate(line, "place", &builder.net.place(place).id));
        }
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
        Ok(())
    }
}
