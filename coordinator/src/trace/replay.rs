//! The online check: plays the merged trace on the user's net.

use lsga_net::text::printable;
use lsga_net::{Tokens, TransitionId};
use lsga_node::NodeId;
use lsga_node::events::{Batch, Step, Steps};
use serde::{Deserialize, Serialize};

use crate::run::Layout;

/// The user's net after the trace so far.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Tally {
    pub marking: Vec<Tokens>,
    /// Firings by transition.
    pub counts: Vec<u64>,
    pub protocol_steps: u64,
}

type Arc = (u32, Tokens);

#[derive(Debug, Clone, Copy)]
enum Move {
    Protocol,
    /// From one place to one place, which is the commonest kind, and needs no loop.
    Plain {
        fires: u32,
        from: u32,
        to: u32,
        taken: Tokens,
        given: Tokens,
    },
    General {
        fires: u32,
        pre_start: u32,
        post_start: u32,
        end: u32,
    },
}

/// The arcs in flat arrays, by node and by the node's own index, since every firing passes through here.
#[derive(Debug)]
pub(crate) struct Replay {
    moves: Vec<Vec<Move>>,
    arcs: Vec<Arc>,
}

impl Replay {
    pub fn new(layout: &Layout) -> Self {
        let mut arcs = Vec::new();
        let mut move_of = |&step: &TransitionId| {
            let Some(id) = layout.users_transition(step) else { return Move::Protocol };
            let (transition, fires, pre_start) = (layout.plan.source.transition(id), id.0, arcs.len() as u32);
            if let (&[(from, taken)], &[(to, given)]) = (&transition.pre[..], &transition.post[..]) {
                return Move::Plain { fires, from: from.0, to: to.0, taken, given };
            }
            arcs.extend(
                transition.pre.iter().chain(&transition.post).map(|&(place, weight)| (place.0, weight)),
            );
            Move::General {
                fires,
                pre_start,
                post_start: pre_start + transition.pre.len() as u32,
                end: arcs.len() as u32,
            }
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
        let (moves, arcs) = (self.moves[node.index()].as_slice(), self.arcs.as_slice());
        let (marking, counts) = (tally.marking.as_mut_slice(), tally.counts.as_mut_slice());
        let (mut steps, mut firings) = (Steps(batch.steps), 0);
        for step in &mut steps {
            let (Step::Fire(local) | Step::Finish { transition: local, .. }) = step else { continue };
            let (fires, fired) =
                match *moves.get(local.index()).ok_or("a transition that it does not have")? {
                    Move::Plain { fires, from, to, taken, given } => {
                        (fires, fire(marking, &[(from, taken)], &[(to, given)]))
                    }
                    Move::General { fires, pre_start, post_start, end } => {
                        let (pre, post) = arcs[pre_start as usize..end as usize]
                            .split_at((post_start - pre_start) as usize);
                        (fires, fire(marking, pre, post))
                    }
                    Move::Protocol => {
                        tally.protocol_steps += 1;
                        continue;
                    }
                };
            fired.map_err(|(place, fault)| illegal(layout, fires, place, fault))?;
            counts[fires as usize] += 1;
            firings += 1;
        }
        steps.finish().map(|()| firings).map_err(|cause| format!("events that cannot be read ({cause})"))
    }
}

/// An error is a place, and what is wrong with it.
#[inline(always)]
fn fire(marking: &mut [Tokens], pre: &[Arc], post: &[Arc]) -> Result<(), (u32, &'static str)> {
    for &(place, weight) in pre {
        marking[place as usize] =
            marking[place as usize].checked_sub(weight).ok_or((place, "lacks tokens"))?;
    }
    for &(place, weight) in post {
        marking[place as usize] =
            marking[place as usize].checked_add(weight).ok_or((place, "overflows 64 bits"))?;
    }
    Ok(())
}

#[cold]
fn illegal(layout: &Layout, fires: u32, place: u32, fault: &str) -> String {
    let net = &layout.plan.source;
    let (transition, place) = (&net.transitions[fires as usize].id, &net.places[place as usize].id);
    format!("a firing of {}, for which {} {fault}", printable(transition), printable(place))
}
