//! An over-approximation of which two tokens can exist at the same time, by the places that they lie on.

use std::collections::VecDeque;

use lsga_net::{PlaceId, TransitionId};

use crate::explore::arcs::{Arcs, BagRef};
use crate::explore::{Budget, Exhausted};

/// The least relation that holds initially and that every firing preserves. A place is related to itself
/// if it may hold two tokens. It is exact for many one-safe nets, whatever their number of markings.
#[derive(Debug)]
pub(super) struct PlacePairs {
    words: usize,
    /// A symmetric matrix of bits.
    rows: Vec<u64>,
    /// The places that may hold a token.
    marked: Vec<u64>,
    /// Places whose rows grew, and transitions that have yet to see that.
    places: Worklist,
    transitions: Worklist,
}

impl PlacePairs {
    pub fn bytes_for(arcs: &Arcs) -> usize {
        8 * arcs.places() * arcs.places().div_ceil(64)
    }

    pub fn new(arcs: &Arcs) -> Self {
        let words = arcs.places().div_ceil(64);
        let mut rows = vec![0; words * arcs.places()];
        let mut marked = vec![0; words];
        let initial = || arcs.place_ids().filter(|place| arcs.initial[place.index()] > 0);
        initial().for_each(|place| set(&mut marked, place, true));
        for place in initial() {
            let row = &mut rows[place.index() * words..][..words];
            row.copy_from_slice(&marked);
            set(row, place, arcs.initial[place.index()] > 1);
        }
        let mut transitions = Worklist::new(arcs.transitions());
        (0..arcs.transitions()).for_each(|t| transitions.push(t));
        Self { words, rows, marked, places: Worklist::new(arcs.places()), transitions }
    }

    /// Goes on towards the fixed point. The relation means nothing until this succeeds.
    pub fn resume(&mut self, arcs: &Arcs, is_dead: &[bool], budget: &mut Budget) -> Result<(), Exhausted> {
        let mut concurrent_places = vec![0; self.words];
        loop {
            while let Some(t) = self.transitions.pop().map(TransitionId::new) {
                let mut work = 4 + arcs.pre(t).len();
                if !is_dead[t.index()] && self.allows(arcs.pre(t)) {
                    work += self.fire(arcs, t, &mut concurrent_places);
                }
                budget.spend(work)?;
            }
            let mut work = 0;
            while let Some(place) = self.places.pop().map(PlaceId::new) {
                work += 1 + arcs.consumers(place).len();
                arcs.consumers(place).iter().for_each(|arc| self.transitions.push(arc.0.index()));
            }
            if work == 0 {
                return Ok(());
            }
            budget.spend(work)?;
        }
    }

    /// False only if no reachable marking covers the bag.
    pub fn allows(&self, bag: &BagRef) -> bool {
        bag.iter().enumerate().all(|(index, &(place, tokens))| {
            get(&self.marked, place)
                && (tokens < 2 || self.relates(place, place))
                && bag[..index].iter().all(|&(other, _)| self.relates(place, other))
        })
    }

    /// Whether `place` may hold a token besides those of `bag`.
    pub fn allows_beside(&self, bag: &BagRef, place: PlaceId) -> bool {
        bag.iter().all(|&(other, _)| self.relates(other, place))
    }

    fn relates(&self, place: PlaceId, other: PlaceId) -> bool {
        get(&self.rows[place.index() * self.words..], other)
    }

    /// Relates each token that `t` makes to the others, and to those that may lie by while it fires.
    fn fire(&mut self, arcs: &Arcs, t: TransitionId, concurrent_places: &mut [u64]) -> usize {
        concurrent_places.fill(u64::MAX);
        for &(place, _) in arcs.pre(t) {
            let row = &self.rows[place.index() * self.words..];
            concurrent_places.iter_mut().zip(row).for_each(|(word, related)| *word &= related);
        }
        let post = arcs.post(t);
        let is_doubled: Vec<_> =
            post.iter().map(|&(place, weight)| weight > 1 || get(concurrent_places, place)).collect();
        post.iter().for_each(|&(place, _)| set(concurrent_places, place, true));
        let mut work = (1 + arcs.pre(t).len() + post.len()) * (2 + self.words / 3);
        for (&(place, _), is_doubled) in post.iter().zip(is_doubled) {
            if !get(&self.marked, place) {
                set(&mut self.marked, place, true);
                self.places.push(place.index());
            }
            set(concurrent_places, place, is_doubled);
            for (word, &related) in concurrent_places.iter().enumerate() {
                let known = &mut self.rows[place.index() * self.words + word];
                let mut news = related & !*known;
                *known |= news;
                while news != 0 {
                    let other = 64 * word + news.trailing_zeros() as usize;
                    news &= news - 1;
                    if other < arcs.places() {
                        set(&mut self.rows[other * self.words..], place, true);
                        self.places.push(place.index());
                        self.places.push(other);
                    }
                    work += 2;
                }
            }
            set(concurrent_places, place, true);
        }
        work
    }
}

fn get(bits: &[u64], place: PlaceId) -> bool {
    bits[place.index() / 64] >> (place.index() % 64) & 1 == 1
}

fn set(bits: &mut [u64], place: PlaceId, value: bool) {
    let word = &mut bits[place.index() / 64];
    let shift = place.index() % 64;
    *word = (*word & !(1 << shift)) | (u64::from(value) << shift);
}

/// A queue that holds each index at most once.
#[derive(Debug)]
struct Worklist {
    queue: VecDeque<usize>,
    is_queued: Vec<bool>,
}

impl Worklist {
    fn new(indices: usize) -> Self {
        Self { queue: VecDeque::new(), is_queued: vec![false; indices] }
    }

    fn push(&mut self, index: usize) {
        if !std::mem::replace(&mut self.is_queued[index], true) {
            self.queue.push_back(index);
        }
    }

    fn pop(&mut self) -> Option<usize> {
        self.queue.pop_front().inspect(|&index| self.is_queued[index] = false)
    }
}
