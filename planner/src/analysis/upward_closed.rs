//! An upward-closed set of markings, given by the bags that they cover.

use hashbrown::HashMap;
use lsga_net::{Bag, PlaceId};

use crate::explore::arcs::{BagRef, tokens_in};

#[derive(Debug, Default)]
pub(super) struct UpwardClosedSet {
    /// Each bag is filed under one of its places, with its fingerprint.
    by_place: HashMap<PlaceId, Vec<(u64, Bag)>>,
    pub bytes: usize,
}

impl UpwardClosedSet {
    /// The bag must not be empty.
    pub fn insert(&mut self, bag: Bag) {
        let load = |place: &PlaceId| self.by_place.get(place).map_or(0, Vec::len);
        let key = bag.iter().map(|arc| arc.0).min_by_key(load).expect("the bag is not empty");
        self.bytes += 80 + 16 * bag.capacity();
        self.by_place.entry(key).or_default().push((fingerprint(&bag), bag));
    }

    /// Whether the bag covers one of the set's. Adds to `work` what it took to tell.
    pub fn contains(&self, bag: &BagRef, work: &mut usize) -> bool {
        let places = fingerprint(bag);
        bag.iter().filter_map(|(place, _)| self.by_place.get(place)).flatten().any(|(others, other)| {
            *work += 1;
            others & !places == 0 && other.iter().all(|&(place, tokens)| tokens_in(bag, place) >= tokens)
        })
    }

    /// In a fixed order.
    pub fn into_bags(self) -> impl Iterator<Item = Bag> {
        let mut lists = Vec::from_iter(self.by_place);
        lists.sort_unstable_by_key(|list| list.0);
        lists.into_iter().flat_map(|list| list.1).map(|entry| entry.1)
    }
}

/// A bag's bits are among those of any bag that covers it.
fn fingerprint(bag: &BagRef) -> u64 {
    bag.iter().fold(0, |bits, (place, _)| bits | 1 << (place.0.wrapping_mul(0x9e37_79b9) >> 26))
}
