//! Branching bisimilarity, by refining a partition with signatures.
//!
//! The systems here have no silent cycles, and each silent edge leads to a lower state. Divergence is a loop
//! with a label of its own, so it needs no special care.

use super::alphabet::{Interner, Label, interned_bytes};
use super::lts::{Edge, Lts, StateId};
use crate::explore::{Budget, Exhausted};

/// For each state, its block. Blocks are numbered in the order of their lowest states.
pub(super) type Partition = Vec<StateId>;

/// Splits each block by the moves out of it that its states have, after silent steps inside it.
/// `None` if nothing splits. `held_bytes` is what the caller holds.
pub(super) fn refine(
    lts: &Lts,
    blocks: &Partition,
    held_bytes: usize,
    budget: &mut Budget,
) -> Result<Option<Partition>, Exhausted> {
    let mut signatures = Interner::<Vec<Edge>>::new();
    let mut refined: Partition = Vec::with_capacity(lts.len());
    let mut signature = Vec::new();
    let mut bytes = held_bytes;
    for state in lts.states() {
        // The block itself is in the signature, so that states of two blocks never meet again.
        let own = (Label::SILENT, blocks[state.index()]);
        signature.clear();
        signature.push(own);
        for &(label, to) in lts.edges(state) {
            match (label, blocks[to.index()]) {
                edge if edge == own => {
                    signature.extend_from_slice(signatures.get(refined[to.index()].index()))
                }
                edge => signature.push(edge),
            }
        }
        budget.spend(16 + 4 * signature.len())?;
        signature.sort_unstable();
        signature.dedup();
        let (block, is_new) = signatures.intern(&signature);
        if is_new {
            bytes += interned_bytes(&signature);
            budget.hold(bytes)?;
        }
        refined.push(StateId::new(block));
    }
    Ok((refined != *blocks).then_some(refined))
}

/// The classes of branching bisimilar states.
pub(super) fn classes(lts: &Lts, held_bytes: usize, budget: &mut Budget) -> Result<Partition, Exhausted> {
    let mut blocks = vec![StateId(0); lts.len()];
    while let Some(refined) = refine(lts, &blocks, held_bytes, budget)? {
        budget.report(refined.iter().max().map_or(0, |block| block.index() + 1), "classes of states");
        blocks = refined;
    }
    Ok(blocks)
}
