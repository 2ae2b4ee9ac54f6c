//! The online check: plays the merged trace on the user's net.

use lsga_net::text::printable;
use lsga_net::{FireError, FiringRule, PlaceId, Tokens, TransitionId};
use lsga_node::events::{Batch, Step, Steps};
use lsga_node::{Clock, NodeId};
use serde::{Deserialize, Serialize};

use super::CaseTally;
use crate::run::Layout;

/// The user's net after the trace so far.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Tally {
    /// For a per-case place, it is the sum over all cases less what they started with, and wraps below zero.
    pub marking: Vec<Tokens>,
    /// Firings by transition.
    pub counts: Vec<u64>,
    /// Steps that fire none of the user's transitions.
    pub protocol_steps: u64,
    /// Each case's own tokens.
    pub cases: CaseTally,
    /// The order of steps is not known up to this clock, since a gap reaches that far.
    unordered_until: Clock,
    /// Whether the last batch lay before that, so that the marking may be none that the net had.
    pub is_unordered: bool,
    /// Firings that were counted, but not checked to be enabled.
    pub unchecked_firings: u64,
}

impl Tally {
    /// Before any firing.
    pub(crate) fn initial(layout: &Layout) -> Self {
        let net = &layout.plan.source;
        let tokens = |place| if layout.is_per_case(place) { 0 } else { net.place(place).tokens };
        Self::of_sums(net.place_ids().map(tokens).collect(), vec![0; net.transitions.len()], 0)
    }

    /// With no gap and no case.
    pub(crate) fn of_sums(marking: Vec<Tokens>, counts: Vec<u64>, protocol_steps: u64) -> Self {
        Self {
            marking,
            counts,
            protocol_steps,
            cases: CaseTally::default(),
            unordered_until: Clock::default(),
            is_unordered: false,
            unchecked_firings: 0,
        }
    }

    /// Fires a transition in a run with cases. Only the shared places are checked, since the others are sums.
    fn fire_on_shared(&mut self, layout: &Layout, fires: TransitionId) -> Result<(), FireError> {
        let transition = layout.plan.source.transition(fires);
        if let Some(short) =
            transition.shortfalls(&self.marking).find(|short| !layout.is_per_case(short.place))
        {
            return Err(FireError::NotEnabled(short));
        }
        if let Some(place) = transition.rule().first_inhibitor(&self.marking) {
            return Err(FireError::Inhibited(place));
        }
        self.remove_tokens(&transition.pre, 1);
        for place in &transition.resets {
            self.marking[place.index()] = 0;
        }
        self.add_tokens(&transition.post, 1);
        self.counts[fires.index()] += 1;
        Ok(())
    }

    /// A copy without the cases' own tokens, which may be many.
    pub(crate) fn sums(&self) -> Self {
        Self {
            is_unordered: self.is_unordered,
            ..Self::of_sums(self.marking.clone(), self.counts.clone(), self.protocol_steps)
        }
    }
}

type Arc = (PlaceId, Tokens);

#[derive(Debug, Clone, Copy)]
enum Move {
    Protocol,
    /// From one place to one place, which is the commonest kind, and needs no loop.
    Plain {
        fires: TransitionId,
        from: PlaceId,
        to: PlaceId,
        taken: Tokens,
        given: Tokens,
    },
    General {
        fires: TransitionId,
        pre_start: u32,
        post_start: u32,
        end: u32,
    },
    /// With an inhibitor or a reset arc.
    Extended {
        fires: TransitionId,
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
            let Some(fires) = layout.users_transition(step) else { return Move::Protocol };
            let transition = layout.plan.source.transition(fires);
            if !transition.inhibitors.is_empty() || !transition.resets.is_empty() {
                return Move::Extended { fires };
            }
            if let (&[(from, taken)], &[(to, given)]) = (&transition.pre[..], &transition.post[..]) {
                return Move::Plain { fires, from, to, taken, given };
            }
            let pre_start = arcs.len() as u32;
            arcs.extend(&transition.pre);
            let post_start = arcs.len() as u32;
            arcs.extend(&transition.post);
            Move::General { fires, pre_start, post_start, end: arcs.len() as u32 }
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
        let gap = batch.gap();
        if let Some((until, last_case)) = gap {
            tally.unordered_until = tally.unordered_until.max(until);
            tally.cases.lose_track(last_case);
        }
        tally.is_unordered = batch.clock <= tally.unordered_until;
        if gap.is_some() || tally.is_unordered && layout.cases.is_none() {
            let firings = tally.add_unordered(layout, node, batch)?;
            tally.unchecked_firings = tally.unchecked_firings.saturating_add(firings);
            return Ok(firings);
        }
        let mut steps = Steps(batch.steps);
        let firings = match layout.cases {
            None => self.play_plain(layout, node, &mut steps, tally)?,
            Some(_) => self.play_with_cases(layout, node, &mut steps, tally)?,
        };
        steps.finish().map_err(|cause| format!("events that cannot be read ({cause})"))?;
        Ok(firings)
    }

    // A function of its own, so that its loop has the registers to itself.
    #[inline(never)]
    fn play_plain(
        &self,
        layout: &Layout,
        node: NodeId,
        steps: &mut Steps<'_>,
        tally: &mut Tally,
    ) -> Result<u64, String> {
        let moves = self.moves[node.index()].as_slice();
        let marking = tally.marking.as_mut_slice();
        let counts = tally.counts.as_mut_slice();
        let mut firings = 0;
        // A copy, so that it can stay in registers.
        let mut rest = steps.clone();
        for step in &mut rest {
            let (Step::Fire(local) | Step::Finish { transition: local, .. }) = step else { continue };
            let (fires, has_fired) = match *moves.get(local.index()).ok_or(UNKNOWN_TRANSITION)? {
                Move::Plain { fires, from, to, taken, given } => {
                    (fires, FiringRule::new(&[(from, taken)], &[(to, given)]).fire(marking).is_ok())
                }
                Move::General { fires, pre_start, post_start, end } => {
                    let pre = &self.arcs[pre_start as usize..post_start as usize];
                    (
                        fires,
                        FiringRule::new(pre, &self.arcs[post_start as usize..end as usize])
                            .fire(marking)
                            .is_ok(),
                    )
                }
                Move::Extended { fires } => (fires, false),
                Move::Protocol => {
                    tally.protocol_steps += 1;
                    continue;
                }
            };
            if !has_fired {
                fire_or_explain(layout, fires, marking)?;
            }
            counts[fires.index()] += 1;
            firings += 1;
        }
        *steps = rest;
        Ok(firings)
    }

    fn play_with_cases(
        &self,
        layout: &Layout,
        node: NodeId,
        steps: &mut Steps<'_>,
        tally: &mut Tally,
    ) -> Result<u64, String> {
        let mut firings = 0;
        let mut next_case = None;
        for step in steps {
            let case = next_case.take();
            let local = match step {
                Step::Fire(local) | Step::Finish { transition: local, .. } => local,
                Step::Start(_) | Step::Abort(_) | Step::Gap { .. } | Step::Count { .. } => continue,
                Step::Reset { place, count } => {
                    if tally.is_unordered {
                        tally.add_reset(layout, node, place, count)?;
                    }
                    continue;
                }
                Step::Case { id, .. } => {
                    next_case = Some(id);
                    continue;
                }
                Step::Remove { place, count } => {
                    let place = PlaceId(place.0);
                    tally.add_removal(layout, place, count)?;
                    let case = case.ok_or("a cancellation of no case")?;
                    if tally.cases.is_tracked(case) {
                        let removed =
                            tally.cases.change(layout, case, &vec![(place, count)], &Vec::new(), true);
                        removed.map_err(|cause| format!("a cancellation, {cause}"))?;
                    }
                    continue;
                }
            };
            let step =
                layout.shares[node.index()].transitions.get(local.index()).ok_or(UNKNOWN_TRANSITION)?;
            let Some(fires) = layout.users_transition(*step) else {
                tally.protocol_steps += 1;
                continue;
            };
            let transition = layout.plan.source.transition(fires);
            let mut is_checked = !tally.is_unordered;
            if layout.cases.as_ref().is_some_and(|cases| cases.is_per_case(fires)) {
                let illegal = |cause| format!("a firing of {}, {cause}", printable(&transition.id));
                let case = case.ok_or_else(|| illegal("for no case".to_owned()))?;
                is_checked &= tally.cases.is_tracked(case);
                if tally.cases.is_tracked(case) {
                    tally
                        .cases
                        .change(layout, case, &transition.pre, &transition.post, false)
                        .map_err(illegal)?;
                }
            }
            if tally.is_unordered {
                tally.add_firings(layout, fires, 1);
            } else {
                tally.fire_on_shared(layout, fires).map_err(|error| illegal(layout, fires, error))?;
            }
            tally.unchecked_firings += u64::from(!is_checked);
            firings += 1;
        }
        Ok(firings)
    }
}

/// For what the loop leaves: extended arcs, and a firing that it has refused, whose error it does not carry.
#[cold]
#[inline(never)]
fn fire_or_explain(layout: &Layout, fires: TransitionId, marking: &mut [Tokens]) -> Result<(), String> {
    layout.plan.source.transition(fires).fire(marking).map_err(|error| illegal(layout, fires, error))
}

pub(super) const UNKNOWN_TRANSITION: &str = "a transition that it does not have";

#[cold]
fn illegal(layout: &Layout, fires: TransitionId, error: FireError) -> String {
    let (place, what) = match error {
        FireError::NotEnabled(shortfall) => (shortfall.place, "lacks tokens"),
        FireError::Inhibited(place) => (place, "inhibits it"),
        FireError::Overflow(place) => (place, "overflows 64 bits"),
    };
    let net = &layout.plan.source;
    format!(
        "a firing of {}, for which {} {what}",
        printable(&net.transition(fires).id),
        printable(&net.place(place).id)
    )
}
