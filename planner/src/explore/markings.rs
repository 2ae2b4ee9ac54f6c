//! A set of markings, packed into as few bits as their token counts need.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use hashbrown::HashTable;

use crate::net::{PlaceId, Tokens, index_type};

index_type!(
    /// An index into [`Markings`], given out in order from 0.
    MarkingId
);

/// Where one place's tokens lie in a packed marking.
#[derive(Debug, Clone, Copy)]
struct Field {
    word: u32,
    shift: u8,
    bits: u8,
}

impl Field {
    fn max(self) -> Tokens {
        Tokens::MAX >> (64 - self.bits)
    }

    fn get(self, packed: &[u64]) -> Tokens {
        (packed[self.word as usize] >> self.shift) & self.max()
    }

    fn set(self, packed: &mut [u64], tokens: Tokens) {
        let word = &mut packed[self.word as usize];
        *word = (*word & !(self.max() << self.shift)) | (tokens << self.shift);
    }
}

/// Each place starts with one bit, and is widened when a marking needs more.
#[derive(Debug, Clone)]
pub struct Markings {
    fields: Vec<Field>,
    /// Words in a marking. Never 0.
    stride: usize,
    words: Vec<u64>,
    table: HashTable<MarkingId>,
    /// The marking that is being looked up.
    packed: Vec<u64>,
    /// Markings rewritten by all widenings so far.
    repacked: usize,
}

impl Markings {
    pub fn new(places: usize) -> Self {
        let (fields, stride) = lay_out(std::iter::repeat_n(1, places));
        let packed = vec![0; stride];
        Self { fields, stride, words: Vec::new(), table: HashTable::new(), packed, repacked: 0 }
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    /// The memory to budget for, which includes the table's next growth when that is near.
    /// It is past any budget once the indices are about to run out.
    pub fn bytes(&self) -> usize {
        if self.len() > (u32::MAX - u32::MAX / 16) as usize {
            return usize::MAX / 2;
        }
        let grows_soon = self.len() >= self.table.capacity() - self.table.capacity() / 64;
        let table = self.table.allocation_size() * if grows_soon { 2 } else { 1 };
        8 * (self.words.len() + self.fields.len()) + table
    }

    /// The units of work that one call of [`Self::intern_changed`] is worth.
    pub fn lookup_work(&self) -> usize {
        24 + self.stride
    }

    /// The marking's index, and whether it is new.
    pub fn intern(&mut self, marking: &[Tokens]) -> (MarkingId, bool) {
        assert_eq!(marking.len(), self.fields.len());
        if self.fields.iter().zip(marking).any(|(field, &tokens)| tokens > field.max()) {
            self.widen(marking.iter().copied().enumerate());
        }
        self.packed.fill(0);
        for (field, &tokens) in self.fields.iter().zip(marking) {
            self.packed[field.word as usize] |= tokens << field.shift;
        }
        self.intern_packed()
    }

    /// Interns `base` with new token counts in a few places. Much faster than [`Self::intern`] in a large net.
    pub fn intern_changed(&mut self, base: MarkingId, changes: &[(PlaceId, Tokens)]) -> (MarkingId, bool) {
        if changes.iter().any(|&(place, tokens)| tokens > self.fields[place.index()].max()) {
            self.widen(changes.iter().map(|&(place, tokens)| (place.index(), tokens)));
        }
        self.packed.copy_from_slice(row(&self.words, self.stride, base));
        for &(place, tokens) in changes {
            self.fields[place.index()].set(&mut self.packed, tokens);
        }
        self.intern_packed()
    }

    /// Overwrites `marking`, which has one entry for each place.
    pub fn read(&self, id: MarkingId, marking: &mut [Tokens]) {
        let packed = row(&self.words, self.stride, id);
        for (tokens, field) in marking.iter_mut().zip(&self.fields) {
            *tokens = field.get(packed);
        }
    }

    pub fn tokens(&self, id: MarkingId, place: PlaceId) -> Tokens {
        self.fields[place.index()].get(row(&self.words, self.stride, id))
    }

    /// Calls `visit` with each place where the two differ, and its tokens in `to`.
    pub fn differences(&self, from: MarkingId, to: MarkingId, mut visit: impl FnMut(PlaceId, Tokens)) {
        let (old, new) = (row(&self.words, self.stride, from), row(&self.words, self.stride, to));
        for word in (0..self.stride).filter(|&word| old[word] != new[word]) {
            let first = self.fields.partition_point(|field| (field.word as usize) < word);
            let fields = self.fields[first..].iter().take_while(|field| field.word as usize == word);
            for (offset, field) in fields.enumerate().filter(|(_, field)| field.get(old) != field.get(new)) {
                visit(PlaceId::new(first + offset), field.get(new));
            }
        }
    }

    fn intern_packed(&mut self) -> (MarkingId, bool) {
        let (words, stride, packed) = (&self.words, self.stride, &self.packed);
        let is_same = |&id: &MarkingId| row(words, stride, id).iter().zip(packed).all(|(a, b)| a == b);
        if let Some(&id) = self.table.find(hash(packed), is_same) {
            return (id, false);
        }
        let id = MarkingId::new(self.len());
        self.words.extend_from_slice(&self.packed);
        if self.table.len() == self.table.capacity() {
            self.reindex(self.len() + 1);
        } else {
            self.index(id);
        }
        (id, true)
    }

    fn index(&mut self, id: MarkingId) {
        let hash_of = |&id: &MarkingId| hash(row(&self.words, self.stride, id));
        self.table.insert_unique(hash_of(&id), id, hash_of);
    }

    /// Unlike the table's own growth, this reads the markings in order and never holds two tables.
    fn reindex(&mut self, capacity: usize) {
        self.table = HashTable::new();
        self.table = HashTable::with_capacity(capacity);
        for id in 0..self.words.len() / self.stride {
            self.index(MarkingId::new(id));
        }
    }

    fn widen(&mut self, counts: impl Iterator<Item = (usize, Tokens)>) {
        let mut widths: Vec<u8> = self.fields.iter().map(|field| field.bits).collect();
        let mut outgrown = 0u128;
        for (place, tokens) in counts.filter(|&(place, tokens)| tokens > self.fields[place].max()) {
            outgrown |= 1 << self.fields[place].bits;
            widths[place] = (tokens.ilog2() + 1).next_power_of_two() as u8;
        }
        // Widening thousands of places one by one would take quadratic time.
        self.repacked += self.len();
        if self.repacked > 4 * self.len() + 256 {
            widths
                .iter_mut()
                .filter(|bits| **bits < 64 && outgrown >> **bits & 1 == 1)
                .for_each(|bits| *bits *= 2);
        }
        let (fields, stride) = lay_out(widths.into_iter());
        let stride = stride.max(self.stride);
        self.packed.resize(stride, 0);
        self.words.resize(self.len() * stride, 0);
        for id in (0..self.len()).rev() {
            let old = row(&self.words, self.stride, MarkingId::new(id));
            self.packed.fill(0);
            for (from, to) in self.fields.iter().zip(&fields) {
                to.set(&mut self.packed, from.get(old));
            }
            self.words[id * stride..][..stride].copy_from_slice(&self.packed);
        }
        (self.fields, self.stride) = (fields, stride);
        self.reindex(self.table.capacity());
    }
}

fn row(words: &[u64], stride: usize, id: MarkingId) -> &[u64] {
    &words[id.index() * stride..][..stride]
}

fn hash(packed: &[u64]) -> u64 {
    FixedState::default().hash_one(packed)
}

/// Fields in order, none across two words, and the number of words.
fn lay_out(widths: impl Iterator<Item = u8>) -> (Vec<Field>, usize) {
    let (mut word, mut shift) = (0, 0);
    let fields = widths.map(|bits| {
        if shift + bits > 64 {
            (word, shift) = (word + 1, 0);
        }
        shift += bits;
        Field { word, shift: shift - bits, bits }
    });
    (fields.collect(), word as usize + 1)
}
