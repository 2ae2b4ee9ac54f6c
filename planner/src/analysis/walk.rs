//! Random runs of the net, which stumble on witnesses that lie too deep for enumeration.

use fastrand::Rng;
use lsga_net::TransitionId;

use super::context::Context;
use super::observe::Observer;
use super::part::{LocalCluster, Part};
use crate::explore::Budget;
use crate::explore::Exhausted;
use crate::explore::arcs::{Arcs, BagRef, covers};
use crate::explore::game::Game;

#[derive(Debug)]
pub(super) struct Walker {
    observer: Observer,
    /// For each transition, its firings in all walks.
    pub firings: Vec<u32>,
    walks: u64,
    rng: Rng,
}

impl Walker {
    pub fn new(part: &Part) -> Self {
        let firings = vec![0; part.arcs.transitions()];
        Self { observer: Observer::new(part), firings, walks: 0, rng: Rng::with_seed(1) }
    }

    /// Walks for a while: mostly briefly, and now and then for much longer.
    pub fn take_turn(&mut self, context: &mut Context) {
        self.walks += 1;
        let work = (4 * context.part.arcs.size() as u64 + 2_000) << self.walks.trailing_zeros();
        let style = self.rng.u8(..5);
        // Unless it meets a deadlock, a walk ends when its work does.
        let _ = context.slice(work, |context| self.walk(context, style));
    }

    fn walk(&mut self, context: &mut Context, style: u8) -> Result<(), Exhausted> {
        let part = context.part;
        let salt = self.rng.u64(..) | 1;
        let mut game = Game::new(part.real_arcs());
        let mut trace = Vec::new();
        loop {
            context.budget.spend(game.take_work() + 12)?;
            let findings = &*context.findings;
            let open = |local_cluster: LocalCluster| findings.open(part.clusters[local_cluster.index()]);
            for pattern in self.observer.look(part, &game, open, context.budget)? {
                context.confirm(pattern, &trace)?;
            }
            game.risen.clear();
            let enabled = game.enabled();
            if enabled.is_empty() {
                return Ok(());
            }
            // A bias drives a net into corners that a fair walk would take for ever to reach.
            let cost = |&slot: &usize| match style {
                0 => 0,
                1 => self.firings[enabled[slot].index()].into(),
                2 => (enabled.len() - slot) as u64,
                _ => {
                    (u64::from(enabled[slot].0) ^ salt).wrapping_mul(salt).rotate_left(29).wrapping_mul(salt)
                }
            };
            let drawn = (0..if style == 4 { 12 } else { 3 }).map(|_| self.rng.usize(..enabled.len()));
            let t = enabled[drawn.min_by_key(cost).unwrap_or(0)];
            self.firings[t.index()] = self.firings[t.index()].saturating_add(1);
            game.fire(part.real_arcs(), t);
            trace.push(t);
        }
    }
}

/// Tries to fire each transition about as often as a solution of the state equation says.
pub(super) fn follow_counts(
    arcs: &Arcs,
    counts: &[(TransitionId, u64)],
    target: &BagRef,
    rng: &mut Rng,
    budget: &mut Budget,
) -> Result<Option<Vec<TransitionId>>, Exhausted> {
    budget.spend(arcs.places() / 4)?;
    let mut marking = arcs.initial.clone();
    let mut due = counts.to_vec();
    let mut trace = Vec::new();
    loop {
        let fired = trace.len();
        rng.shuffle(&mut due);
        for (t, count) in &mut due {
            budget.spend(4 + target.len() + arcs.pre(*t).len() + arcs.changes(*t).len())?;
            if covers(&marking, target) {
                return Ok(Some(trace));
            }
            if arcs.rule(*t).is_enabled(&marking) {
                arcs.fire(&mut marking, *t);
                trace.push(*t);
                *count -= 1;
            }
        }
        budget.hold(size_of_val(&trace[..]))?;
        due.retain(|&(_, count)| count > 0);
        if trace.len() == fired {
            return Ok(covers(&marking, target).then_some(trace));
        }
    }
}
