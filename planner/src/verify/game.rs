//! Explains a difference that lies only in the moments at which choices are made.
//!
//! One side makes a move, and the other follows as well as it can. Each move leads to two states that an earlier
//! round of refinement told apart, so the play ends in a move that cannot be followed.

use super::Side;
use super::alphabet::Label;
use super::bisimulation::{Partition, refine};
use super::lts::{Lts, StateId};
use super::observe::{Difference, Observation};
use crate::explore::{Budget, Exhausted};

/// `None` if the two states are bisimilar.
pub(super) fn play(
    lts: &Lts,
    mut states: [StateId; 2],
    held_bytes: usize,
    budget: &mut Budget,
) -> Result<Option<Difference>, Exhausted> {
    let mut rounds: Vec<Partition> = Vec::new();
    let mut blocks = vec![StateId(0); lts.len()];
    while blocks[states[0].index()] == blocks[states[1].index()] {
        let bytes = held_bytes + rounds.len() * size_of_val(&blocks[..]);
        let Some(refined) = refine(lts, &blocks, bytes, budget)? else { return Ok(None) };
        rounds.push(std::mem::replace(&mut blocks, refined));
    }
    let rounds_alike =
        |[a, b]: [StateId; 2]| rounds.partition_point(|blocks| blocks[a.index()] == blocks[b.index()]);
    let mut moves = Vec::new();
    loop {
        let blocks = &rounds[rounds_alike(states) - 1];
        let home = blocks[states[0].index()];
        let inside = states.map(|state| lts.closure([state], |next| blocks[next.index()] == home));
        let exits = |side: Side| {
            let edges =
                inside[side.index()].iter().flat_map(|&from| lts.edges(from).iter().map(move |&e| (from, e)));
            edges.filter(|&(_, (label, to))| (label, blocks[to.index()]) != (Label::SILENT, home))
        };
        let unmatched = |side: Side| {
            let theirs: hashbrown::HashSet<_> =
                exits(side.other()).map(|(_, e)| (e.0, blocks[e.1.index()])).collect();
            exits(side).find(|(_, e)| !theirs.contains(&(e.0, blocks[e.1.index()]))).map(|exit| (side, exit))
        };
        let (side, (from, (label, to))) = (unmatched(Side::Specification)
            .or_else(|| unmatched(Side::Implementation)))
        .expect("the next round told these states apart by some move");
        budget.spend(lts.size())?;

        let answers = |label| exits(side.other()).filter(move |exit| exit.1.0 == label).map(|exit| exit.1.1);
        let staying = (label == Label::SILENT).then_some(states[side.other().index()]);
        let best = |ours, answers: &mut dyn Iterator<Item = StateId>| {
            answers.max_by_key(|&a| rounds_alike([ours, a]))
        };
        let can_follow = |&state: &StateId| lts.closure([state], |_| true).iter().any(|&s| lts.has(s, label));
        let (ours, theirs) = if let Some(answer) = best(to, &mut answers(label).chain(staying)) {
            moves.push((if label == Label::DIVERGES { Label::SILENT } else { label }, Some(side)));
            (to, answer)
        } else if let Some(detour) = best(from, &mut answers(Label::SILENT).filter(can_follow)) {
            // To follow, the other side must first decide something that this side has left open.
            moves.push((Label::SILENT, Some(side.other())));
            (from, detour)
        } else {
            return Ok(Some(Difference { moves, side, observation: Observation::Offers(label) }));
        };
        states[side.index()] = ours;
        states[side.other().index()] = theirs;
    }
}
