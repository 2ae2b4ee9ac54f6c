//! Checks a firing sequence in exact arithmetic, and cuts out what its end does not need.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use hashbrown::HashMap;
use lsga_net::{PlaceId, TransitionId};

use super::part::Part;
use super::pattern::Pattern;
use crate::explore::arcs::{Arcs, tokens_in};

/// Scratch space, so that a trace costs in proportion to its length and not to the net.
#[derive(Debug)]
pub(super) struct Replay {
    /// The initial marking, between calls.
    tokens: Vec<i128>,
    /// All 0, between calls.
    needs: Vec<i128>,
    work: usize,
}

type Target = [(PlaceId, i128)];

impl Replay {
    pub fn new(arcs: &Arcs) -> Self {
        Self {
            tokens: arcs.initial.iter().map(|&n| n.into()).collect(),
            needs: vec![0; arcs.places()],
            work: 0,
        }
    }

    pub fn take_work(&mut self) -> usize {
        std::mem::take(&mut self.work)
    }

    /// A subsequence of `trace` that leads to the pattern, unless `trace` itself does not.
    pub fn shorten(
        &mut self,
        part: &Part,
        trace: &[TransitionId],
        pattern: Pattern,
    ) -> Option<Vec<TransitionId>> {
        let arcs = &part.arcs;
        let mut target: Vec<_> =
            pattern.target(arcs).into_iter().map(|(place, n)| (place, i128::from(n))).collect();
        if let Pattern::Pair(pair) = pattern {
            // Unlike the pattern's own target, this sum is never rounded.
            for (place, need) in &mut target {
                *need = pair.iter().map(|&t| i128::from(tokens_in(arcs.pre(t), *place))).sum();
            }
        }
        self.work += 100;
        let short = self.without_detours(arcs, trace, &target)?;
        if part.is_place_transition() {
            return Some(short);
        }
        // A firing that adds no token can still be needed, to empty a tested place.
        let mut candidates = [&short[..], trace].into_iter();
        candidates.find(|trace| self.leads_to(part.real_arcs(), trace, pattern, &target)).map(<[_]>::to_vec)
    }

    /// Replays with the inhibitor and reset arcs.
    fn leads_to(&mut self, arcs: &Arcs, trace: &[TransitionId], pattern: Pattern, target: &Target) -> bool {
        self.work += arcs.places() + 8 * trace.len();
        let mut marking = self.tokens.clone();
        trace.iter().all(|&t| arcs.rule(t).fire(&mut marking).is_ok())
            && target.iter().all(|&(place, need)| marking[place.index()] >= need)
            && pattern.transitions().iter().all(|&t| arcs.rule(t).is_enabled(&marking))
    }

    fn without_detours(
        &mut self,
        arcs: &Arcs,
        trace: &[TransitionId],
        target: &Target,
    ) -> Option<Vec<TransitionId>> {
        let mut short = self.needed_firings(arcs, trace, target)?;
        loop {
            let acyclic = self.without_cycles(arcs, &short, target);
            match self.needed_firings(arcs, &acyclic, target) {
                Some(shorter) if shorter.len() < short.len() => short = shorter,
                _ => return Some(short),
            }
        }
    }

    /// Walks back from the end, and keeps only the firings without which something later would lack tokens.
    fn needed_firings(
        &mut self,
        arcs: &Arcs,
        trace: &[TransitionId],
        target: &Target,
    ) -> Option<Vec<TransitionId>> {
        let mut fired = 0;
        while let Some(&t) = trace.get(fired).filter(|&&t| arcs.rule(t).is_enabled(&self.tokens)) {
            self.apply(arcs, t, 1);
            fired += 1;
        }
        let is_valid =
            fired == trace.len() && target.iter().all(|&(place, need)| self.tokens[place.index()] >= need);
        target.iter().for_each(|&(place, need)| self.needs[place.index()] = need);
        let mut kept = Vec::new();
        for &t in trace[..fired].iter().rev() {
            self.apply(arcs, t, -1);
            if arcs.changes(t).iter().any(|c| self.needs[c.place.index()] > self.tokens[c.place.index()]) {
                for &(place, weight) in arcs.post(t) {
                    self.needs[place.index()] = (self.needs[place.index()] - i128::from(weight)).max(0);
                }
                arcs.pre(t)
                    .iter()
                    .for_each(|&(place, weight)| self.needs[place.index()] += i128::from(weight));
                kept.push(t);
            }
        }
        self.flag_inputs(arcs, &kept, target, 0);
        kept.reverse();
        is_valid.then_some(kept)
    }

    /// Drops what lies between two visits of one marking, as told by a hash of the places that matter.
    fn without_cycles(&mut self, arcs: &Arcs, trace: &[TransitionId], target: &Target) -> Vec<TransitionId> {
        self.flag_inputs(arcs, trace, target, 1);
        let mut hashes = vec![0u64];
        for (step, &t) in trace.iter().enumerate() {
            let changes = arcs.changes(t).iter().filter(|change| self.needs[change.place.index()] == 1);
            let terms =
                changes.map(|c| FixedState::default().hash_one(c.place).wrapping_mul(c.delta() as u64));
            hashes.push(terms.fold(hashes[step], u64::wrapping_add));
        }
        self.flag_inputs(arcs, trace, target, 0);
        self.work += 16 * trace.len();
        let last_visits: HashMap<u64, usize> = hashes.iter().copied().zip(0..).collect();
        let steps =
            std::iter::successors(Some(last_visits[&0]), |step| Some(last_visits[hashes.get(step + 1)?]));
        steps.filter_map(|step| trace.get(step).copied()).collect()
    }

    fn flag_inputs(&mut self, arcs: &Arcs, trace: &[TransitionId], target: &Target, flag: i128) {
        let inputs = trace.iter().flat_map(|&t| arcs.pre(t)).map(|arc| arc.0);
        inputs.chain(target.iter().map(|need| need.0)).for_each(|place| self.needs[place.index()] = flag);
    }

    fn apply(&mut self, arcs: &Arcs, t: TransitionId, times: i128) {
        self.work += 1 + arcs.pre(t).len() + arcs.post(t).len();
        arcs.changes(t).iter().for_each(|change| self.tokens[change.place.index()] += times * change.delta());
    }
}
