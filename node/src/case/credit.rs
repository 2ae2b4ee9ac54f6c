//! Credit, by which the coordinator knows that a case has ended (Mattern's credit recovery).
//!
//! A case starts with one unit. Whoever passes on some of its tokens passes on some of the credit, and with
//! the last token goes the rest. So when the coordinator holds the whole unit, no token is left elsewhere.

use serde::{Deserialize, Serialize};

/// An exact binary fraction, which can be halved without limit.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Credit {
    /// Runs of set bits, as their first and last position, in ascending order and with gaps between them.
    /// Position n is worth 2^-n. A loop that keeps giving half away makes one long run, not many terms.
    runs: Vec<(u64, u64)>,
}

impl Credit {
    /// All of a case's credit.
    pub fn whole() -> Self {
        Self { runs: vec![(0, 0)] }
    }

    /// Whether this is all of it.
    pub fn is_whole(&self) -> bool {
        self.runs == [(0, 0)]
    }

    /// Whether this is none of it.
    pub fn is_zero(&self) -> bool {
        self.runs.is_empty()
    }

    /// Gives some away, and keeps some.
    pub fn split(&mut self) -> Self {
        let Some((first, last)) = self.runs.pop() else { return Self::default() };
        if first < last {
            self.runs.push((first, last - 1));
            return Self { runs: vec![(last, last)] };
        }
        if !self.runs.is_empty() {
            return Self { runs: vec![(last, last)] };
        }
        let half = last.saturating_add(1);
        self.runs.push((half, half));
        self.clone()
    }

    /// Adds `other`. No sum of one case's credits passes the whole.
    pub fn add(&mut self, other: Self) {
        if self.is_zero() {
            *self = other;
            return;
        }
        for (first, last) in other.runs {
            // A peer could name a run of any length, and an honest one is at most a few forks long.
            for position in (first..=last).take(1 << 20) {
                self.add_bit(position);
            }
        }
    }

    fn add_bit(&mut self, position: u64) {
        let index = self.runs.partition_point(|&(_, last)| last < position);
        match self.runs.get(index).copied() {
            Some((first, last)) if first <= position => {
                // The carry clears the run up to here, and sets the bit before it.
                if position < last {
                    self.runs[index].0 = position + 1;
                } else {
                    self.runs.remove(index);
                }
                if let Some(carry) = first.checked_sub(1) {
                    self.set_bit(index, carry);
                }
            }
            _ => self.set_bit(index, position),
        }
    }

    /// Sets a clear bit that lies just before the run at `index`.
    fn set_bit(&mut self, index: usize, position: u64) {
        let mut run = (position, position);
        if self.runs.get(index).is_some_and(|&(first, _)| first.checked_sub(1) == Some(position)) {
            run.1 = self.runs.remove(index).1;
        }
        match index.checked_sub(1).map(|before| &mut self.runs[before]) {
            Some(before) if before.1.checked_add(1) == Some(position) => before.1 = run.1,
            _ => self.runs.insert(index, run),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credit_is_whole_again_only_with_its_last_part() {
        for seed in 0..300 {
            let rng = &mut fastrand::Rng::with_seed(seed);
            let mut parts = vec![Credit::whole()];
            for _ in 0..200 {
                let index = rng.usize(..parts.len());
                if rng.u8(..3) == 0 && index + 1 < parts.len() {
                    let other = parts.pop().unwrap();
                    parts[index].add(other);
                } else {
                    let part = parts[index].split();
                    parts.push(part);
                }
            }
            rng.shuffle(&mut parts);
            let mut home = Credit::default();
            for part in parts {
                assert!(!home.is_whole() && !part.is_zero(), "seed {seed}");
                home.add(part);
            }
            assert!(home.is_whole(), "seed {seed}");
        }
    }

    #[test]
    fn a_long_loop_keeps_credit_small() {
        let mut looping = Credit::whole();
        let mut home = Credit::default();
        for _ in 0..100_000 {
            home.add(looping.split());
        }
        assert_eq!(home.runs, [(1, 100_000)]);
        home.add(looping);
        assert!(home.is_whole());
    }
}
