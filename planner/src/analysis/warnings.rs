//! Likely slips in a net, found from its structure alone and in linear time.

use hashbrown::HashSet;
use lsga_net::text::suggest;
use lsga_net::{Net, PlaceId, Shortfall, TransitionId};

use super::part::reach_without_consuming;
use super::wording::count;
use crate::explore::arcs::{Arcs, tokens_in};

/// Further transitions that can never fire are only counted.
const CAUSES_SHOWN: usize = 3;

/// Printable notices of a net with no tokens, and of transitions that can never fire. Each is certain.
///
/// With cases, pass the net with one case at its start. What is said then holds for any number of cases.
pub fn warnings(net: &Net) -> Vec<String> {
    let arcs = Arcs::of(net);
    let has_source = net.transitions.iter().any(|transition| transition.pre.is_empty());
    if !has_source && !net.transitions.is_empty() && arcs.initial.iter().all(|&tokens| tokens == 0) {
        return vec![no_tokens(net, &arcs)];
    }
    let mut dead = dead_transitions(net, &arcs);
    // The cause of the others may well be one of those that come first.
    dead.sort_by_key(|&(_, cause)| !cause.is_first(&arcs));
    let mut warnings = Vec::new();
    let mut blamed = HashSet::new();
    for &(t, cause) in &dead {
        let is_news = warnings.is_empty() || cause.is_first(&arcs);
        if warnings.len() < CAUSES_SHOWN && is_news && blamed.insert(cause.place()) {
            warnings.push(format!(
                "`{}` can never fire: {}",
                net.transition(t).shown(),
                cause.words(net, &arcs)
            ));
        }
    }
    if dead.len() > warnings.len() {
        let others = count((dead.len() - warnings.len()) as u64, "other transition");
        warnings.push(format!("{others} can never fire either"));
    }
    warnings
}

fn no_tokens(net: &Net, arcs: &Arcs) -> String {
    let is_start = |&place: &PlaceId| arcs.increasers(place).is_empty() && !arcs.consumers(place).is_empty();
    let starts: Vec<_> = net.place_ids().filter(is_start).take(2).collect();
    let advice = match starts[..] {
        [start] => format!("put one on `{}`", net.place(start).shown()),
        _ => "put some where it starts".to_owned(),
    };
    format!("the net has no tokens, so nothing can fire: {advice}")
}

/// Why a transition can never fire.
#[derive(Clone, Copy)]
enum Cause {
    /// No transition that may fire adds to the preplace.
    Lacks(Shortfall),
    /// The place has enough tokens to inhibit it whenever it has its inputs.
    Inhibited(PlaceId),
}

impl Cause {
    fn place(self) -> PlaceId {
        match self {
            Self::Lacks(Shortfall { place, .. }) | Self::Inhibited(place) => place,
        }
    }

    /// Whether it does not follow from another transition's being dead.
    fn is_first(self, arcs: &Arcs) -> bool {
        matches!(self, Self::Inhibited(_)) || arcs.increasers(self.place()).is_empty()
    }

    fn words(self, net: &Net, arcs: &Arcs) -> String {
        let place = net.place(self.place());
        let name = place.shown();
        match self {
            Self::Inhibited(_) => format!("the inhibitor arc from `{name}` always forbids it"),
            Self::Lacks(Shortfall { needed, .. }) if place.tokens > 0 => {
                format!("it takes {needed} tokens from `{name}`, which never has more than {}", place.tokens)
            }
            Self::Lacks(_) if !self.is_first(arcs) => {
                format!("`{name}` has no token, and what fills it can never fire")
            }
            Self::Lacks(_) => match near_name(net, arcs, &place.id) {
                Some(near) => format!("nothing fills `{name}` (did you mean `{}`?)", net.place(near).shown()),
                None => format!("nothing fills `{name}`"),
            },
        }
    }
}

fn dead_transitions(net: &Net, arcs: &Arcs) -> Vec<(TransitionId, Cause)> {
    let (_, depths) = reach_without_consuming(arcs);
    let mut can_fall = vec![false; arcs.places()];
    for t in arcs.transition_ids() {
        let lowered = arcs.changes(t).iter().filter(|change| !change.is_gain).map(|change| change.place);
        lowered.chain(arcs.resets(t).iter().copied()).for_each(|place| can_fall[place.index()] = true);
    }
    let cause = |t: TransitionId| {
        let lacking =
            arcs.rule(t).shortfalls(&arcs.initial).filter(|lack| depths[lack.place.index()] == u32::MAX);
        let inhibiting = arcs.inhibitors(t).iter().filter(|&&(place, weight)| {
            let stays = if can_fall[place.index()] { 0 } else { arcs.initial[place.index()] };
            stays.max(tokens_in(arcs.pre(t), place)) >= weight
        });
        let causes = lacking.map(Cause::Lacks).chain(inhibiting.map(|arc| Cause::Inhibited(arc.0)));
        causes.min_by_key(|cause| !cause.is_first(arcs))
    };
    let causes: Vec<_> = arcs.transition_ids().map(cause).collect();
    // Most coloured nets have bindings that never occur, which is no slip.
    let coloured = |t: TransitionId| net.transition(t).colour.as_ref().map(|colour| colour.label.as_str());
    let live: HashSet<_> =
        arcs.transition_ids().filter(|t| causes[t.index()].is_none()).filter_map(coloured).collect();
    let suspects = arcs.transition_ids().filter(|&t| coloured(t).is_none_or(|label| !live.contains(label)));
    suspects.filter_map(|t| Some((t, causes[t.index()]?))).collect()
}

/// A place with a like id, whose tokens nothing takes. Ids that differ only in their numbers are no slips.
fn near_name(net: &Net, arcs: &Arcs, id: &str) -> Option<PlaceId> {
    let letters = |id: &str| id.replace(|c: char| c.is_ascii_digit(), "");
    let own_letters = letters(id);
    let is_candidate = |&place: &PlaceId| {
        let gets_tokens = arcs.initial[place.index()] > 0 || !arcs.increasers(place).is_empty();
        gets_tokens && arcs.consumers(place).is_empty() && letters(&net.place(place).id) != own_letters
    };
    let near = suggest(id, net.place_ids().filter(is_candidate).map(|place| net.place(place).id.as_str()))?;
    net.place_ids().find(|&place| net.place(place).id == near)
}
