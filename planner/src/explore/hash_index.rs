//! A hash table of indices whose keys are kept elsewhere.
//!
//! A large search spends most of its time waiting for memory. Unlike a general table, this one lets the
//! slots of many lookups be fetched at once.

use super::MarkingId;

/// Open addressing. A slot is 0, or holds an index plus 1 under as many bits of its hash as fit.
#[derive(Debug, Clone)]
pub(super) struct HashIndex {
    slots: Vec<u32>,
    len: usize,
}

impl HashIndex {
    pub const MOST_ENTRIES: usize = 3 << 30;

    pub fn with_room_for(entries: usize) -> Self {
        Self { slots: vec![0; (entries + entries / 3 + 1).next_power_of_two().max(8)], len: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn capacity(&self) -> usize {
        self.slots.len() / 4 * 3
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.slots[..])
    }

    #[inline]
    pub fn find(&self, hash: u64, is_match: impl Fn(MarkingId) -> bool) -> Option<MarkingId> {
        let mask = self.mask();
        let tag = self.tag(hash);
        for slot in self.probes(hash).map(|slot| self.slots[slot]) {
            let id = MarkingId((slot & mask).checked_sub(1)?);
            if slot & !mask == tag && is_match(id) {
                return Some(id);
            }
        }
        None
    }

    /// Adds the next index, for which there must be room.
    #[inline]
    pub fn push(&mut self, hash: u64) {
        let free =
            self.probes(hash).find(|&slot| self.slots[slot] == 0).expect("a quarter of the slots is free");
        self.len += 1;
        self.slots[free] = self.tag(hash) | self.len as u32;
    }

    /// Brings the first slot of each hash into the processor's cache.
    pub fn fetch(&self, hashes: &[u64]) {
        let slots = hashes.iter().map(|&hash| self.slots[(hash as u32 & self.mask()) as usize]);
        std::hint::black_box(slots.fold(0, |all, slot| all | slot));
    }

    fn mask(&self) -> u32 {
        (self.slots.len() - 1) as u32
    }

    fn tag(&self, hash: u64) -> u32 {
        (hash >> 32) as u32 & !self.mask()
    }

    fn probes(&self, hash: u64) -> impl Iterator<Item = usize> + use<> {
        let mask = self.mask();
        (0..).map(move |step| ((hash as u32).wrapping_add(step) & mask) as usize)
    }
}
