//! Answers one question about one cluster, by going through the patterns that would make it a yes.

use fastrand::Rng;
use lsga_net::{PlaceId, TransitionId};

use super::context::Context;
use super::cover::{Cover, Search};
use super::findings::Questions;
use super::part::LocalCluster;
use super::pattern::{Pattern, enabling_each};
use super::proofs::{Estimate, Proofs};
use crate::explore::Exhausted;
use crate::explore::arcs::{BagRef, covers, tokens_in};

/// The work of one search for one target, at the first attempt. It doubles with each further one.
const FIRST_EFFORT: u64 = 10_000;

/// An attempt ends before its last candidate: with a witness, or for lack of budget.
struct Stop;

impl From<Exhausted> for Stop {
    fn from(_: Exhausted) -> Self {
        Self
    }
}

pub(super) fn attempt(
    context: &mut Context,
    proofs: &mut Proofs,
    local_cluster: LocalCluster,
    question: Questions,
    level: u32,
) {
    let effort = FIRST_EFFORT << level.min(40);
    context.slice(16 * effort, |context| {
        let rng = Rng::with_seed(level.into());
        let mut attempt =
            Attempt { context, proofs, local_cluster, question, level, effort, rng, undecided: 0 };
        let outcome = match question {
            Questions::SHARED => attempt.shared_pairs(),
            Questions::PURE_M => attempt.pure_ms(),
            Questions::OVERFULL => attempt.places(),
            _ => attempt.pairs(),
        };
        if outcome.is_ok() && attempt.undecided == 0 {
            context.refute(local_cluster, question);
        }
    });
}

struct Attempt<'a, 'b> {
    context: &'a mut Context<'b>,
    proofs: &'a mut Proofs,
    local_cluster: LocalCluster,
    question: Questions,
    level: u32,
    effort: u64,
    rng: Rng,
    /// The candidates that were neither confirmed nor refuted.
    undecided: u32,
}

impl Attempt<'_, '_> {
    fn places(&mut self) -> Result<(), Stop> {
        let places = self.shuffled(self.context.part.places_of(self.local_cluster).to_vec())?;
        places.into_iter().try_for_each(|place| self.decide(Pattern::Overfull(place)))
    }

    fn pairs(&mut self) -> Result<(), Stop> {
        let part = self.context.part;
        let question = self.question;
        let mut members = self.live(part.members(self.local_cluster).iter().copied())?;
        members.retain(|t| question != Questions::BOTH_VISIBLE || part.is_visible[t.index()]);
        let is_asked = |t: TransitionId, u: TransitionId| {
            question != Questions::VISIBLE || part.is_visible[t.index()] || part.is_visible[u.index()]
        };
        // Only a tested place puts a transition without preplaces into a cluster that needs any work.
        for &t in members.iter().filter(|&&t| part.arcs.pre(t).is_empty()) {
            self.context.budget.spend(members.len())?;
            members
                .iter()
                .filter(|&&u| is_asked(t, u))
                .try_for_each(|&u| self.decide(Pattern::Pair([t, u])))?;
        }
        let (light, heavy) = self.split_off_exclusive(members)?;
        // Each transition is listed under its least used preplace, which must be marked if it is to fire.
        let key = |t| {
            part.arcs.pre(t).iter().map(|arc| arc.0).min_by_key(|&place| part.arcs.consumers(place).len())
        };
        let ranked = light.iter().chain(&heavy).enumerate();
        let mut keyed: Vec<_> = ranked.filter_map(|(rank, &t)| Some((key(t)?, rank, t))).collect();
        keyed.sort_unstable();
        let groups: Vec<_> = keyed.chunk_by(|a, b| a.0 == b.0).collect();
        for (rank, &t) in light.iter().enumerate() {
            self.context.budget.spend(2 * groups.len())?;
            let is_beside = |proofs: &Proofs, place| {
                proofs.pairs.as_ref().is_none_or(|p| p.allows_beside(part.arcs.pre(t), place))
            };
            for group in &groups {
                if !is_beside(self.proofs, group[0].0) {
                    continue;
                }
                self.context.budget.spend(3 * group.len())?;
                for &(_, _, u) in group.iter().filter(|entry| entry.1 >= rank) {
                    if is_asked(t, u) && part.arcs.pre(u).iter().all(|arc| is_beside(self.proofs, arc.0)) {
                        self.decide(Pattern::Pair([t, u]))?;
                    }
                }
            }
        }
        Ok(())
    }

    fn shared_pairs(&mut self) -> Result<(), Stop> {
        let part = self.context.part;
        for place in self.shuffled(part.places_of(self.local_cluster).to_vec())? {
            let Some(twice) = self.twice_the_lightest(place) else { continue };
            if self.is_impossible(&twice)? {
                continue;
            }
            let rivals = self.live(part.arcs.consumers(place).iter().map(|arc| arc.0))?;
            let (light, heavy) = self.split_off_exclusive(rivals)?;
            for (rank, &t) in light.iter().enumerate() {
                light[rank..].iter().chain(&heavy).try_for_each(|&u| self.decide(Pattern::Pair([t, u])))?;
            }
        }
        Ok(())
    }

    fn pure_ms(&mut self) -> Result<(), Stop> {
        let part = self.context.part;
        let arcs = &self.context.part.arcs;
        let members = self.live(part.members(self.local_cluster).iter().copied())?;
        if self.split_off_exclusive(members.clone())?.0.is_empty() {
            return Ok(());
        }
        let hub = self.busiest_place(&members);
        let is_outsider = |t| hub.is_none_or(|hub| tokens_in(arcs.pre(t), hub) == 0);
        if !members.iter().any(|&t| is_outsider(t)) {
            return Ok(());
        }
        for u in members.into_iter().filter(|&u| arcs.pre(u).len() > 1) {
            let mut rivals: Vec<_> =
                arcs.pre(u).iter().flat_map(|arc| arcs.consumers(arc.0)).map(|arc| arc.0).collect();
            self.context.budget.spend(4 * rivals.len())?;
            rivals.sort_unstable();
            // A rival that takes from all of u's preplaces shares one with every other rival.
            let partial = rivals.chunk_by(|a, b| a == b).filter(|same| same.len() < arcs.pre(u).len());
            let mut ends = Vec::new();
            for t in partial.map(|same| same[0]) {
                if !self.proofs.is_dead[t.index()]
                    && !self.proofs.excludes(&enabling_each(arcs, &[t, u]), self.context.budget)?
                {
                    ends.push(t);
                }
            }
            ends.sort_by_key(|&t| !is_outsider(t));
            for (rank, &t) in ends.iter().enumerate().take_while(|&(_, &t)| is_outsider(t)) {
                self.context.budget.spend((ends.len() - rank) * (2 + arcs.pre(t).len()))?;
                for &v in ends[rank + 1..].iter().filter(|&&v| !part.share_preplace(t, v)) {
                    self.decide(Pattern::PureM([t, u, v]))?;
                }
            }
        }
        Ok(())
    }

    /// The second list holds transitions of which no two, nor one twice, are concurrent.
    fn split_off_exclusive(
        &mut self,
        list: Vec<TransitionId>,
    ) -> Result<(Vec<TransitionId>, Vec<TransitionId>), Stop> {
        let arcs = &self.context.part.arcs;
        if list.len() <= 2 {
            return Ok((list, Vec::new()));
        }
        let twice = self.busiest_place(&list).and_then(|hub| self.twice_the_lightest(hub));
        let Some(twice) = twice else { return Ok((list, Vec::new())) };
        if !self.is_impossible(&twice)? {
            return Ok((list, Vec::new()));
        }
        let invariants = &mut self.proofs.invariants;
        let invariant = invariants.excluding(&twice);
        let is_exclusive = |t| match invariant {
            Some(invariant) => invariants.is_over_half(invariant, arcs.pre(t)),
            None => tokens_in(arcs.pre(t), twice[0].0) > 0,
        };
        Ok(list.into_iter().partition(|&t| !is_exclusive(t)))
    }

    fn busiest_place(&self, list: &[TransitionId]) -> Option<PlaceId> {
        let arcs = &self.context.part.arcs;
        list.iter()
            .flat_map(|&t| arcs.pre(t))
            .map(|arc| arc.0)
            .max_by_key(|&place| arcs.consumers(place).len())
    }

    /// What any two firings that share the place need of it.
    fn twice_the_lightest(&self, place: PlaceId) -> Option<[(PlaceId, u64); 1]> {
        let lightest = self.context.part.arcs.consumers(place).iter().map(|arc| arc.1).min()?;
        Some([(place, lightest.saturating_mul(2))])
    }

    fn live(&mut self, list: impl Iterator<Item = TransitionId>) -> Result<Vec<TransitionId>, Stop> {
        let live = list.filter(|t| !self.proofs.is_dead[t.index()]).collect();
        self.shuffled(live)
    }

    /// So that each attempt spends its searches on other candidates.
    fn shuffled<T>(&mut self, mut list: Vec<T>) -> Result<Vec<T>, Stop> {
        self.context.budget.spend(40 + 12 * list.len())?;
        self.rng.shuffle(&mut list);
        Ok(list)
    }

    fn is_impossible(&mut self, target: &BagRef) -> Result<bool, Stop> {
        Ok(matches!(self.estimate(target)?, Estimate::Impossible))
    }

    fn estimate(&mut self, target: &BagRef) -> Result<Estimate, Stop> {
        let arcs = &self.context.part.arcs;
        if covers(&arcs.initial, target) {
            return Ok(Estimate::Counts(Vec::new()));
        }
        let estimate =
            self.context.budget.slice(4 * self.effort, |budget| self.proofs.estimate(arcs, target, budget));
        self.context.budget.spend(1)?;
        Ok(estimate.unwrap_or(Estimate::Unknown))
    }

    fn decide(&mut self, pattern: Pattern) -> Result<(), Stop> {
        let target = pattern.target(&self.context.part.arcs);
        if pattern.is_inhibited(self.context.part.real_arcs(), &target) {
            return Ok(self.context.budget.spend(4 + target.len())?);
        }
        let counts = match self.estimate(&target)? {
            Estimate::Impossible => return Ok(()),
            Estimate::Counts(counts) => Some(counts),
            Estimate::Unknown => None,
        };
        match self.search(&target, counts.as_deref()) {
            Cover::Impossible => {
                self.proofs.impossible.insert(target);
                return Ok(());
            }
            Cover::By(trace) => {
                self.context.confirm(pattern, &trace)?;
                if self.is_open() && !self.context.part.is_place_transition() {
                    // Inhibitor or reset arcs rule the trace out. If that were cheap, the effort would keep
                    // doubling, until one attempt took the whole budget.
                    self.context.budget.spend(usize::try_from(self.effort).unwrap_or(usize::MAX))?;
                }
            }
            Cover::Unknown => {}
        }
        self.undecided += 1;
        if self.undecided < 3 && self.is_open() { Ok(()) } else { Err(Stop) }
    }

    fn is_open(&self) -> bool {
        self.context.open(self.local_cluster).meets(self.question)
    }

    fn search(&mut self, target: &BagRef, counts: Option<&[(TransitionId, u64)]>) -> Cover {
        let Self { context: Context { part, budget, .. }, proofs, rng, .. } = self;
        let search = Search {
            target,
            counts,
            effort: self.effort >> (2 * self.undecided),
            estimates: (self.level + self.undecided) % 3 != 2,
        };
        search.run(&part.arcs, proofs, rng, budget)
    }
}
