//! What each method does with one turn.

use std::collections::VecDeque;

use lsga_net::TransitionId;

use super::candidates;
use super::context::Context;
use super::enumerate::Enumeration;
use super::findings::Questions;
use super::method::Method;
use super::part::{LocalCluster, Part};
use super::place_pairs::PlacePairs;
use super::proofs::{Estimate, Proofs};
use super::walk::Walker;
use crate::explore::Exhausted;
use crate::explore::arcs::Arcs;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Task {
    Enumerate,
    RelatePlaces,
    TryCandidates,
    Walk,
    FindDead,
}

impl Task {
    pub const ALL: [Self; 5] =
        [Self::Enumerate, Self::RelatePlaces, Self::TryCandidates, Self::Walk, Self::FindDead];

    /// Its part of the work, against the other tasks'.
    pub fn share(self) -> u64 {
        match self {
            Self::RelatePlaces | Self::TryCandidates => 8,
            Self::Enumerate => 6,
            Self::Walk => 2,
            Self::FindDead => 1,
        }
    }

    /// The work that it counts as having had at the start, so that cheaper tasks go first.
    pub fn delay(self, arcs: &Arcs) -> u64 {
        match self {
            Self::RelatePlaces => PlacePairs::bytes_for(arcs) as u64 / 4,
            Self::FindDead => 10_000 + 10 * arcs.size() as u64,
            _ => 0,
        }
    }
}

pub(super) struct Tasks {
    is_done: [bool; Task::ALL.len()],
    enumeration: Option<Enumeration>,
    growing_pairs: Option<PlacePairs>,
    walker: Walker,
    proofs: Proofs,
    /// The clusters to attempt, each with the number of its earlier attempts.
    local_clusters: VecDeque<(LocalCluster, u32)>,
    /// The transitions that may yet be proved dead, likewise.
    dead_candidates: VecDeque<(TransitionId, u32)>,
    /// Candidates that the state equation allowed, which it may not once others have died.
    to_recheck: Vec<TransitionId>,
    /// A task was dropped for lack of memory.
    pub lacked_memory: bool,
}

impl Tasks {
    pub fn new(part: &Part, methods: &'static [Method]) -> Self {
        let is_barred = |task| match task {
            Task::Enumerate => !methods.contains(&Method::Enumeration),
            Task::RelatePlaces => !methods.contains(&Method::PlacePairs),
            Task::TryCandidates => methods == [Method::Enumeration],
            Task::Walk => !methods.contains(&Method::Walks),
            Task::FindDead => !methods.contains(&Method::StateEquation),
        };
        Self {
            is_done: Task::ALL.map(is_barred),
            enumeration: None,
            growing_pairs: None,
            walker: Walker::new(part),
            proofs: Proofs::new(&part.arcs, part.depths.clone(), methods),
            local_clusters: part.local_clusters().map(|local_cluster| (local_cluster, 0)).collect(),
            dead_candidates: part.arcs.transition_ids().map(|t| (t, 0)).collect(),
            to_recheck: Vec::new(),
            lacked_memory: false,
        }
    }

    pub fn is_done(&self, task: Task) -> bool {
        self.is_done[task as usize]
    }

    pub fn bytes(&self, arcs: &Arcs) -> usize {
        self.bytes_counted_by(Task::Enumerate)
            + self.growing_pairs.as_ref().map_or(0, |_| PlacePairs::bytes_for(arcs))
            + self.proofs.bytes(arcs)
            + self.proofs.equation.bytes()
    }

    /// The part of `bytes` that the task claims for itself while it runs.
    pub fn bytes_counted_by(&self, task: Task) -> usize {
        match task {
            Task::Enumerate => self.enumeration.as_ref().map_or(0, Enumeration::bytes),
            Task::TryCandidates | Task::FindDead => self.proofs.equation.bytes(),
            Task::RelatePlaces | Task::Walk => 0,
        }
    }

    /// `None` if there is nothing left that can go.
    pub fn free_memory(&mut self) -> Option<()> {
        self.lacked_memory = true;
        if self.enumeration.take().is_some() {
            self.is_done[Task::Enumerate as usize] = true;
            return Some(());
        }
        (self.proofs.equation.bytes() > 0).then(|| self.proofs.equation.reset())
    }

    /// Does about `work` units of the task.
    pub fn take_turn(&mut self, task: Task, work: u64, context: &mut Context) {
        let outcome = match task {
            Task::Enumerate => {
                let enumeration = self.enumeration.get_or_insert_with(|| Enumeration::new(context.part));
                context.slice(work, |context| enumeration.resume(context))
            }
            Task::RelatePlaces => self.relate_places(work, context),
            Task::TryCandidates => return self.try_candidates(work, context),
            Task::Walk => return self.walker.take_turn(context),
            Task::FindDead => self.find_dead(work, context),
        };
        self.lacked_memory |= outcome == Err(Exhausted::Memory);
        self.is_done[task as usize] = matches!(outcome, Ok(()) | Err(Exhausted::Memory));
        if self.is_done(Task::Enumerate) {
            self.enumeration = None;
        }
    }

    fn relate_places(&mut self, work: u64, context: &mut Context) -> Result<(), Exhausted> {
        let arcs = &context.part.arcs;
        if self.growing_pairs.is_none() {
            context.budget.hold(PlacePairs::bytes_for(arcs))?;
            context.budget.spend(PlacePairs::bytes_for(arcs) / 8)?;
        }
        let pairs = self.growing_pairs.get_or_insert_with(|| PlacePairs::new(arcs));
        context.budget.slice(work, |budget| pairs.resume(arcs, &self.proofs.is_dead, budget))?;
        for t in arcs.transition_ids().filter(|&t| !pairs.allows(arcs.pre(t))) {
            self.proofs.is_dead[t.index()] = true;
        }
        self.proofs.pairs = self.growing_pairs.take();
        self.proofs.equation.reset();
        Ok(())
    }

    fn try_candidates(&mut self, work: u64, context: &mut Context) {
        let until = context.budget.spent() + work;
        while context.budget.spent() < until && context.budget.spend(4).is_ok() {
            let Some((local_cluster, level)) = self.local_clusters.pop_front() else { return };
            let mut tried = Questions::NONE;
            while let Some(question) = (context.wanted(local_cluster) - tried).each().next() {
                // To refute an earlier question is often to refute the later ones too, so they get less.
                let is_later = context.wanted(local_cluster).meets(tried);
                let level = if is_later { level.saturating_sub(2) } else { level };
                candidates::attempt(context, &mut self.proofs, local_cluster, question, level);
                tried |= context.findings.with_equivalents(context.cluster(local_cluster), question);
            }
            if !context.wanted(local_cluster).is_empty() {
                self.local_clusters.push_back((local_cluster, level + 1));
            }
        }
    }

    /// The state equation is blind to what a transition only reads, so it gains much from losing dead ones.
    fn find_dead(&mut self, work: u64, context: &mut Context) -> Result<(), Exhausted> {
        let arcs = &context.part.arcs;
        let proofs = &mut self.proofs;
        let until = context.budget.spent() + work;
        let mut found = false;
        while context.budget.spent() < until && context.budget.spend(4).is_ok() {
            let Some((t, level)) = self.dead_candidates.pop_front() else { break };
            if self.walker.firings[t.index()] > 0 || proofs.is_dead[t.index()] {
                continue;
            }
            let effort = (40_000 + 20 * arcs.size() as u64) << level.min(24);
            match context.budget.slice(effort, |budget| proofs.estimate(arcs, arcs.pre(t), budget)) {
                Ok(Estimate::Impossible) => {
                    proofs.is_dead[t.index()] = true;
                    found = true;
                }
                Ok(_) | Err(Exhausted::Memory) => self.to_recheck.push(t),
                Err(_) => self.dead_candidates.push_back((t, level + 1)),
            }
        }
        if found {
            proofs.equation.reset();
            self.dead_candidates.extend(self.to_recheck.drain(..).map(|t| (t, 0)));
            self.is_done[Task::RelatePlaces as usize] &= proofs.pairs.is_none();
        }
        if self.dead_candidates.is_empty() { Ok(()) } else { Err(Exhausted::Work) }
    }
}
