//! Markings, each with the firing that first reached it.

use lsga_net::{PlaceId, Tokens, TransitionId};

use super::arcs::Arcs;
use super::{MarkingId, Markings};

#[derive(Debug, Clone)]
pub(crate) struct Tree {
    pub markings: Markings,
    /// For each marking but the root.
    parents: Vec<(MarkingId, TransitionId)>,
}

impl Tree {
    pub const ROOT: MarkingId = MarkingId(0);

    pub fn new(initial: &[Tokens]) -> Self {
        let mut markings = Markings::new(initial.len());
        markings.intern(initial);
        Self { markings, parents: Vec::new() }
    }

    pub fn bytes(&self) -> usize {
        self.markings.bytes() + 8 * self.parents.len()
    }

    /// Adds `base` with `changes` made, if it is new, as reached by the firing `from`.
    pub fn add(
        &mut self,
        base: MarkingId,
        changes: &[(PlaceId, Tokens)],
        from: (MarkingId, TransitionId),
    ) -> Option<MarkingId> {
        let (id, is_new) = self.markings.intern_changed(base, changes);
        is_new.then(|| {
            self.parents.push(from);
            id
        })
    }

    /// Adds what each of `enabled` makes of `from`, whose tokens are `marking`.
    pub fn add_successors(
        &mut self,
        arcs: &Arcs,
        from: MarkingId,
        marking: &[Tokens],
        enabled: &[TransitionId],
    ) {
        let changes = |t| arcs.changes(t).iter().map(|c| (c.place, c.applied_to(marking[c.place.index()])));
        match arcs.tested {
            None => self.add_changed(from, enabled, changes),
            Some(_) => self.add_changed(from, enabled, |t| changes(t).chain(arcs.after_resets(t))),
        }
    }

    /// Where `changes` names a place twice, the later count holds.
    fn add_changed<I: Iterator<Item = (PlaceId, Tokens)>>(
        &mut self,
        from: MarkingId,
        enabled: &[TransitionId],
        changes: impl Fn(TransitionId) -> I,
    ) {
        let staged = enabled.iter().take_while(|&&t| self.markings.stage(from, changes(t))).count();
        self.markings.intern_staged(|position| self.parents.push((from, enabled[position])));
        for &t in &enabled[staged..] {
            self.add(from, &Vec::from_iter(changes(t)), (from, t));
        }
    }

    /// The firings that led to `id`, last first, each with the marking that it left.
    pub fn ancestry(&self, id: MarkingId) -> impl Iterator<Item = (MarkingId, TransitionId)> {
        let parent = |id: MarkingId| id.index().checked_sub(1).map(|index| self.parents[index]);
        std::iter::successors(parent(id), move |&(id, _)| parent(id))
    }

    pub fn trace(&self, id: MarkingId) -> Vec<TransitionId> {
        let mut trace: Vec<_> = self.ancestry(id).map(|(_, t)| t).collect();
        trace.reverse();
        trace
    }
}
