//! The online check: plays the merged trace on the user's net.

use lsga_node::NodeId;
use lsga_node::events::{Batch, Step, Steps};
use lsga_planner::text::printable;
use lsga_planner::{Tokens, TransitionId};
use serde::{Deserialize, Serialize};

use crate::layout::Layout;

const PROTOCOL: u32 = u32::MAX;

/// The user's net after the trace so far.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Tally {
    pub marking: Vec<Tokens>,
    /// Firings by transition.
    pub counts: Vec<u64>,
    pub protocol_steps: u64,
}

#[derive(Debug, Clone, Copy)]
struct Move {
    fires: u32,
    pre_start: u32,
    post_start: u32,
    end: u32,
}

/// The arcs in flat arrays, by node and by the node's own index, since every firing passes through here.
#[derive(Debug)]
pub(super) struct Replay {
    moves: Vec<Vec<Move>>,
    arcs: Vec<(u32, Tokens)>,
}

impl Replay {
    pub fn new(layout: &Layout) -> Self {
        let mut arcs = Vec::new();
        let mut move_of = |&step: &TransitionId| {
            let Some(fires) = layout.users_transition(step) else {
                return Move { fires: PROTOCOL, pre_start: 0, post_start: 0, end: 0 };
            };
            let (transition, pre_start) = (layout.plan.source.transition(fires), arcs.len() as u32);
            arcs.extend(
                transition.pre.iter().chain(&transition.post).map(|&(place, weight)| (place.0, weight)),
            );
            let post_start = pre_start + transition.pre.len() as u32;
            Move { fires: fires.0, pre_start, post_start, end: arcs.len() as u32 }
        };
        let moves =
            layout.shares.iter().map(|share| share.transitions.iter().map(&mut move_of).collect()).collect();
        Self { moves, arcs }
    }

    /// Returns the number of the user's firings in the batch, or what is illegal about it.
    pub fn play(
        &self,
        layout: &Layout,
        node: NodeId,
        batch: Batch<'_>,
        tally: &mut Tally,
    ) -> Result<u64, String> {
        let (moves, marking) = (self.moves[node.index()].as_slice(), tally.marking.as_mut_slice());
        let (mut steps, mut firings) = (Steps(batch.steps), 0);
        for step in &mut steps {
            let (Step::Fire(local) | Step::Finish { transition: local, .. }) = step else { continue };
            let Some(step) = moves.get(local.index()) else {
                return Err("a transition that it does not have".into());
            };
            if step.fires == PROTOCOL {
                tally.protocol_steps += 1;
                continue;
            }
            for &(place, weight) in &self.arcs[step.pre_start as usize..step.post_start as usize] {
                let tokens = &mut marking[place as usize];
                *tokens =
                    tokens.checked_sub(weight).ok_or_else(|| illegal(layout, step, place, "lacks tokens"))?;
            }
            for &(place, weight) in &self.arcs[step.post_start as usize..step.end as usize] {
                let tokens = &mut marking[place as usize];
                *tokens = tokens
                    .checked_add(weight)
                    .ok_or_else(|| illegal(layout, step, place, "overflows 64 bits"))?;
            }
            tally.counts[step.fires as usize] += 1;
            firings += 1;
        }
        steps.finish().map(|()| firings).map_err(|cause| format!("events that cannot be read ({cause})"))
    }
}

#[cold]
fn illegal(layout: &Layout, step: &Move, place: u32, fault: &str) -> String {
    let net = &layout.plan.source;
    let (transition, place) = (&net.transitions[step.fires as usize].id, &net.places[place as usize].id);
    format!("a firing of {}, for which {} {fault}", printable(transition), printable(place))
}
