//! Some reachable markings, indexed to tell quickly whether any of them covers a bag.

use fastrand::Rng;
use lsga_net::{Bag, PlaceId, Tokens, TransitionId, index_type};

use crate::explore::arcs::{Arcs, BagRef};
use crate::explore::game::Game;
use crate::explore::{Budget, Exhausted};

index_type!(
    /// An index into [`Samples`]. The first is the initial marking.
    SampleId
);

/// Random walks add no samples past this number, since each one slows every query.
const MOST_FROM_WALKS: usize = 4096;

/// A set of samples as bits. Missing words are 0.
type SampleSet = Vec<u64>;

#[derive(Debug, Default)]
pub(super) struct Samples {
    /// For each sample, an earlier one and the firings that lead from there.
    origins: Vec<(Option<SampleId>, Vec<TransitionId>)>,
    /// For each place, token counts in ascending order, each with the samples that have at least as many.
    levels: Vec<Vec<(Tokens, SampleSet)>>,
    pub bytes: usize,
}

impl Samples {
    /// Adds samples from random walks, for as long as the budget lasts.
    pub fn gather(&mut self, arcs: &Arcs, rng: &mut Rng, budget: &mut Budget) -> Result<(), Exhausted> {
        if self.origins.is_empty() {
            budget.spend_if_affordable(8 * arcs.places())?;
            self.levels = vec![Vec::new(); arcs.places()];
            self.add(None, Vec::new(), &arcs.initial, budget)?;
        }
        while self.origins.len() < MOST_FROM_WALKS {
            budget.spend_if_affordable(arcs.size())?;
            let mut game = Game::new(arcs);
            let mut last = None;
            let mut firings = Vec::new();
            let samples = 8 << rng.u32(..5);
            let spacing = 2 << rng.u32(..4);
            for step in 1..=samples * spacing {
                let Some(&t) = rng.choice(game.enabled()) else { break };
                game.fire(arcs, t);
                firings.push(t);
                budget.spend(8 + game.take_work())?;
                if step % spacing == 0 || game.enabled().is_empty() {
                    last = Some(self.add(last, std::mem::take(&mut firings), game.marking(), budget)?);
                }
            }
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.origins.is_empty()
    }

    /// The work of looking up one place of a bag.
    pub fn lookup_work(&self) -> usize {
        8 + self.origins.len() / 128
    }

    pub fn trace(&self, id: SampleId) -> Vec<TransitionId> {
        let ancestors: Vec<_> = std::iter::successors(Some(id), |id| self.origins[id.index()].0).collect();
        ancestors.iter().rev().flat_map(|id| &self.origins[id.index()].1).copied().collect()
    }

    /// The earliest sample that covers the bag.
    pub fn covering(&self, bag: &BagRef) -> Option<SampleId> {
        let common = self.all_covering(bag.iter());
        let word = common.iter().position(|&word| word != 0)?;
        Some(SampleId::new(64 * word + common[word].trailing_zeros() as usize))
    }

    /// A least part of the bag that still no sample covers.
    pub fn least_uncovered(&self, bag: &BagRef) -> Bag {
        let mut kept = bag.to_vec();
        let frequency = |&(place, tokens): &(PlaceId, Tokens)| -> u32 {
            self.having(place, tokens).iter().map(|word| word.count_ones()).sum()
        };
        kept.sort_by_cached_key(frequency);
        for index in (0..kept.len()).rev() {
            let others = self.all_covering(kept[..index].iter().chain(&kept[index + 1..]));
            let (place, tokens) = &mut kept[index];
            let meets_others = |set: &SampleSet| set.iter().zip(&others).any(|(a, b)| a & b != 0);
            let levels = &self.levels[place.index()];
            match levels[..levels.partition_point(|level| meets_others(&level.1))].last() {
                Some(&(most, _)) => *tokens = most.saturating_add(1),
                None if others.iter().any(|&word| word != 0) => *tokens = 1,
                None => _ = kept.remove(index),
            }
        }
        kept.sort_unstable();
        kept
    }

    /// Fires as many of `firings` as it can from a sample, and keeps the marking that they lead to.
    pub fn extend(
        &mut self,
        arcs: &Arcs,
        from: SampleId,
        firings: &[TransitionId],
        budget: &mut Budget,
    ) -> Result<(Vec<Tokens>, SampleId), Exhausted> {
        let mut marking = arcs.initial.clone();
        let trace = self.trace(from);
        trace.iter().for_each(|&t| arcs.fire(&mut marking, t));
        let mut fired = Vec::new();
        for &t in firings {
            if !arcs.rule(t).is_enabled(&marking) {
                break;
            }
            arcs.fire(&mut marking, t);
            fired.push(t);
        }
        budget.spend(8 * (trace.len() + fired.len()))?;
        let id = self.add(Some(from), fired, &marking, budget)?;
        Ok((marking, id))
    }

    fn add(
        &mut self,
        from: Option<SampleId>,
        firings: Vec<TransitionId>,
        marking: &[Tokens],
        budget: &mut Budget,
    ) -> Result<SampleId, Exhausted> {
        let id = SampleId::new(self.origins.len());
        let word = id.index() / 64;
        let bit = 1 << (id.index() % 64);
        self.bytes += 48 + size_of_val(&firings[..]);
        self.origins.push((from, firings));
        let mut work = 20 + marking.len();
        for (levels, &tokens) in self.levels.iter_mut().zip(marking).filter(|(_, tokens)| **tokens > 0) {
            let rank = levels.partition_point(|level| level.0 < tokens);
            if levels.get(rank).is_none_or(|level| level.0 != tokens) {
                let higher = levels.get(rank).map_or(Vec::new(), |level| level.1.clone());
                self.bytes += 48 + 8 * higher.len();
                levels.insert(rank, (tokens, higher));
            }
            for (_, set) in &mut levels[..=rank] {
                self.bytes += 12 * (word + 1 - set.len());
                set.resize(word + 1, 0);
                set[word] |= bit;
            }
            work += 4 * (rank + 1);
        }
        budget.spend(work).map(|()| id)
    }

    fn having(&self, place: PlaceId, tokens: Tokens) -> &[u64] {
        let levels = &self.levels[place.index()];
        levels.get(levels.partition_point(|level| level.0 < tokens)).map_or(&[], |level| &level.1)
    }

    fn all_covering<'a>(&self, bag: impl Iterator<Item = &'a (PlaceId, Tokens)>) -> SampleSet {
        let mut common = vec![u64::MAX; self.origins.len().div_ceil(64)];
        for &(place, tokens) in bag {
            let set = self.having(place, tokens);
            common.truncate(set.len());
            common.iter_mut().zip(set).for_each(|(word, other)| *word &= other);
        }
        common
    }
}
