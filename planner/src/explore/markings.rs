//! A set of markings, packed into as few bits as their token counts need.

use std::hash::{BuildHasher, Hasher};

use foldhash::quality::FixedState;
use lsga_net::{PlaceId, Tokens, index_type};

use super::hash_index::HashIndex;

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
    table: HashIndex,
    /// The markings that are being looked up, and their hashes.
    staged: Vec<u64>,
    hashes: Vec<u64>,
    /// Markings rewritten by all widenings so far.
    repacked: usize,
}

impl Markings {
    /// An empty set, for markings of this many places.
    pub fn new(places: usize) -> Self {
        let (fields, stride) = lay_out(std::iter::repeat_n(1, places));
        let table = HashIndex::with_room_for(0);
        Self { fields, stride, words: Vec::new(), table, staged: Vec::new(), hashes: Vec::new(), repacked: 0 }
    }

    /// How many markings it holds.
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// Whether it holds none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The memory to budget for, which includes the table's next growth when that is near.
    /// It is past any budget once the indices are about to run out.
    pub fn bytes(&self) -> usize {
        if self.len() > HashIndex::MOST_ENTRIES / 16 * 15 {
            return usize::MAX / 2;
        }
        let grows_soon = self.len() >= self.table.capacity() - self.table.capacity() / 64;
        let table = self.table.bytes() * if grows_soon { 2 } else { 1 };
        8 * (self.words.len() + self.fields.len()) + table
    }

    /// The units of work that one call of [`Self::intern_changed`] is worth.
    pub(crate) fn lookup_work(&self) -> usize {
        16 + self.stride
    }

    /// The marking's index, and whether it is new.
    pub fn intern(&mut self, marking: &[Tokens]) -> (MarkingId, bool) {
        assert_eq!(marking.len(), self.fields.len());
        if self.fields.iter().zip(marking).any(|(field, &tokens)| tokens > field.max()) {
            self.widen(marking.iter().copied().enumerate());
        }
        self.staged.resize(self.stride, 0);
        for (field, &tokens) in self.fields.iter().zip(marking) {
            self.staged[field.word as usize] |= tokens << field.shift;
        }
        self.intern_only_staged()
    }

    /// Interns `base` with new token counts in a few places. Much faster than [`Self::intern`] in a large net.
    pub fn intern_changed(&mut self, base: MarkingId, changes: &[(PlaceId, Tokens)]) -> (MarkingId, bool) {
        while !self.stage(base, changes.iter().copied()) {
            self.widen(changes.iter().map(|&(place, tokens)| (place.index(), tokens)));
        }
        self.intern_only_staged()
    }

    /// Sets a changed marking aside for [`Self::intern_staged`], unless a place would have to be widened.
    #[inline]
    pub(super) fn stage(
        &mut self,
        base: MarkingId,
        changes: impl Iterator<Item = (PlaceId, Tokens)>,
    ) -> bool {
        let start = self.staged.len();
        match row(&self.words, self.stride, base) {
            &[word] => self.staged.push(word),
            words => self.staged.extend_from_slice(words),
        }
        for (place, tokens) in changes {
            let field = self.fields[place.index()];
            if tokens > field.max() {
                self.staged.truncate(start);
                return false;
            }
            field.set(&mut self.staged[start..], tokens);
        }
        true
    }

    /// Interns the staged markings in order, and tells `note` the position of each one that is new.
    pub(super) fn intern_staged(&mut self, mut note: impl FnMut(usize)) {
        self.hashes.clear();
        self.hashes.extend(self.staged.chunks_exact(self.stride).map(hash));
        self.table.fetch(&self.hashes);
        for position in 0..self.hashes.len() {
            if self.intern_one(position, self.hashes[position]).1 {
                note(position);
            }
        }
        self.staged.clear();
    }

    /// Overwrites `marking`, which has one entry for each place.
    pub fn read(&self, id: MarkingId, marking: &mut [Tokens]) {
        let packed = row(&self.words, self.stride, id);
        for (tokens, field) in marking.iter_mut().zip(&self.fields) {
            *tokens = field.get(packed);
        }
    }

    /// One place's tokens in a stored marking.
    pub fn tokens(&self, id: MarkingId, place: PlaceId) -> Tokens {
        self.fields[place.index()].get(row(&self.words, self.stride, id))
    }

    /// Calls `visit` with each place where the two differ, and its tokens in `to`.
    pub fn differences(&self, from: MarkingId, to: MarkingId, mut visit: impl FnMut(PlaceId, Tokens)) {
        let old = row(&self.words, self.stride, from);
        let new = row(&self.words, self.stride, to);
        for word in (0..self.stride).filter(|&word| old[word] != new[word]) {
            let first = self.fields.partition_point(|field| (field.word as usize) < word);
            let fields = self.fields[first..].iter().take_while(|field| field.word as usize == word);
            for (offset, field) in fields.enumerate().filter(|(_, field)| field.get(old) != field.get(new)) {
                visit(PlaceId::new(first + offset), field.get(new));
            }
        }
    }

    fn intern_only_staged(&mut self) -> (MarkingId, bool) {
        let interned = self.intern_one(0, hash(&self.staged));
        self.staged.clear();
        interned
    }

    #[inline]
    fn intern_one(&mut self, position: usize, hash: u64) -> (MarkingId, bool) {
        let packed = &self.staged[position * self.stride..][..self.stride];
        let is_same = |id| row(&self.words, self.stride, id).iter().zip(packed).all(|(a, b)| a == b);
        if let Some(id) = self.table.find(hash, is_same) {
            return (id, false);
        }
        let id = MarkingId::new(self.len());
        self.words.extend_from_slice(packed);
        if self.len() == self.table.capacity() {
            self.reindex()
        } else {
            self.table.push(hash)
        }
        (id, true)
    }

    #[cold]
    fn reindex(&mut self) {
        // The old table goes first, so that two are never held.
        self.table = HashIndex::with_room_for(0);
        self.table = HashIndex::with_room_for(self.words.len() / self.stride);
        for batch in self.words.chunks(32 * self.stride) {
            let hashes: Vec<_> = batch.chunks_exact(self.stride).map(hash).collect();
            self.table.fetch(&hashes);
            hashes.into_iter().for_each(|hash| self.table.push(hash));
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
        self.repacked += self.len() + 1;
        if self.repacked > 2 * self.len() + 2 + (1 << 20) / widths.len() {
            widths
                .iter_mut()
                .filter(|bits| **bits < 64 && outgrown >> **bits & 1 == 1)
                .for_each(|bits| *bits *= 2);
        }
        let (fields, stride) = lay_out(widths.into_iter());
        let stride = stride.max(self.stride);
        let mut packed = vec![0; stride];
        self.words.resize(self.len() * stride, 0);
        for id in (0..self.len()).rev() {
            let old = row(&self.words, self.stride, MarkingId::new(id));
            packed.fill(0);
            for (from, to) in self.fields.iter().zip(&fields) {
                to.set(&mut packed, from.get(old));
            }
            self.words[id * stride..][..stride].copy_from_slice(&packed);
        }
        self.fields = fields;
        self.stride = stride;
        self.reindex();
    }
}

fn row(words: &[u64], stride: usize, id: MarkingId) -> &[u64] {
    &words[id.index() * stride..][..stride]
}

fn hash(packed: &[u64]) -> u64 {
    let mut hasher = FixedState::default().build_hasher();
    packed.iter().for_each(|&word| hasher.write_u64(word));
    hasher.finish()
}

/// Fields in order, none across two words, and the number of words.
fn lay_out(widths: impl Iterator<Item = u8>) -> (Vec<Field>, usize) {
    let mut word = 0;
    let mut shift = 0;
    let fields = widths.map(|bits| {
        if shift + bits > 64 {
            word += 1;
            shift = 0;
        }
        shift += bits;
        Field { word, shift: shift - bits, bits }
    });
    (fields.collect(), word as usize + 1)
}
