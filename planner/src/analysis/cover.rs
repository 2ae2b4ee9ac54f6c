//! Tries the searches for one target in turn.

use fastrand::Rng;
use lsga_net::TransitionId;

use super::method::Method;
use super::proofs::Proofs;
use super::{backward, guided, walk};
use crate::explore::Budget;
use crate::explore::arcs::{Arcs, BagRef};

/// How a search for one target ended, when it had the budget to end.
#[derive(Debug)]
pub(super) enum Cover {
    By(Vec<TransitionId>),
    Impossible,
    Unknown,
}

pub(super) struct Search<'a> {
    pub target: &'a BagRef,
    /// A solution of the state equation that covers the target.
    pub counts: Option<&'a [(TransitionId, u64)]>,
    /// The work of the first method. Each later one gets half as much.
    pub effort: u64,
    /// Whether the forward search estimates its distance from the target.
    pub estimates: bool,
}

impl Search<'_> {
    pub fn run(&self, arcs: &Arcs, proofs: &mut Proofs, rng: &mut Rng, budget: &mut Budget) -> Cover {
        assert!(arcs.tested.is_none(), "these searches take more tokens to be no worse");
        let Self { target, counts, effort, estimates } = *self;
        for counts in counts.iter().cycle().take(2) {
            if let Ok(Some(trace)) =
                budget.slice(effort / 8, |b| walk::follow_counts(arcs, counts, target, rng, b))
            {
                return Cover::By(trace);
            }
        }
        for (rank, method) in proofs.searches.clone().into_iter().enumerate() {
            let cover = budget.slice(effort >> rank, |budget| match method {
                Method::Guided => guided::search(arcs, &proofs.is_dead, target, estimates, budget),
                Method::Generalising => {
                    // Any number of samples will do.
                    let _ = budget.slice(effort / 8, |budget| proofs.samples.gather(arcs, rng, budget));
                    backward::search_generalising(arcs, proofs, target, budget)
                }
                _ => backward::search(arcs, proofs, target, budget),
            });
            if let Ok(cover @ (Cover::By(_) | Cover::Impossible)) = cover {
                proofs.searches[..=rank].rotate_right(1);
                return cover;
            }
        }
        Cover::Unknown
    }
}
