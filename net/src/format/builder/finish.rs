//! Completes a net: adds up repeated arcs, and gives read arcs and capacities their P/T meaning.

use std::collections::BTreeMap;

use super::{Builder, Capacity, Ignored};
use crate::format::Loaded;
use crate::format::error::{ParseError, Quoted, Result, some_of};
use crate::format::number::{MAX_TOKENS, sum};
use crate::net::{Bag, PlaceId, Point, Tokens, Transition, bag};

impl Builder {
    pub fn finish(mut self) -> Result<Loaded> {
        if self.net.places.is_empty() && self.net.transitions.is_empty() {
            return Err(ParseError::in_file("the net is empty: it has no places and no transitions"));
        }
        self.net.transitions.iter_mut().for_each(merge_arcs);
        self.turn_reads_into_loops();
        self.check_weights()?;
        self.finish_times();
        self.add_complement_places()?;
        self.note_ignored();
        let mut ids = self.net.transition_ids();
        self.net.transitions.retain(|_| ids.next().is_some_and(|id| !self.dropped.contains(&id)));
        Ok(Loaded { net: self.net, notices: self.notices })
    }

    /// Tokens that a transition consumes also count towards those that it reads.
    fn turn_reads_into_loops(&mut self) {
        let reads: Vec<_> = std::mem::take(&mut self.reads).into_iter().collect();
        let mut readers = Vec::new();
        for arcs in reads.chunk_by(|a, b| a.0.0 == b.0.0) {
            let transition = self.transition_mut(arcs[0].0.0);
            let lacking = |&((_, p), needed): &((_, PlaceId), Tokens)| {
                (p, needed.saturating_sub(weight(&transition.pre, p)))
            };
            let loops: Bag = arcs.iter().map(lacking).collect();
            let is_kept = |(place, _): &&(PlaceId, Tokens)| transition.resets.binary_search(place).is_err();
            transition.pre = bag(transition.pre.iter().chain(&loops).copied());
            transition.post = bag(transition.post.iter().chain(loops.iter().filter(is_kept)).copied());
            readers.push(transition.id.clone());
        }
        if readers.is_empty() {
            return;
        }
        let readers = some_of(readers.iter().map(String::as_str), 3);
        let mut notice =
            format!("each read arc became a loop that takes the tokens and puts them back: at {readers}");
        if self.has_time_unit() {
            notice += ". That restarts the clocks of other transitions that need them";
        }
        self.notices.push(notice);
    }

    fn check_weights(&self) -> Result<()> {
        for (transition, &line) in self.net.transitions.iter().zip(&self.transition_lines) {
            if let Some(&(place, total)) =
                transition.pre.iter().chain(&transition.post).find(|arc| arc.1 > MAX_TOKENS)
            {
                let place = Quoted(&self.net.place(place).id);
                let transition = Quoted(&transition.id);
                sum(total, 0, line, format_args!("the weight between {place} and {transition}"))?;
            }
        }
        Ok(())
    }

    /// A complement place holds the room that is left, so the capacity bounds the marking after a firing.
    fn add_complement_places(&mut self) -> Result<()> {
        let mut complements = BTreeMap::new();
        let mut added = Vec::new();
        for capacity in std::mem::take(&mut self.capacities).into_values() {
            let complement = self.add_complement_place(&capacity)?;
            complements.extend(capacity.places.iter().map(|&place| (place, (complement, capacity.tokens))));
            added.push(complement);
        }
        if added.is_empty() {
            return Ok(());
        }
        for transition in &mut self.net.transitions {
            add_complement_arcs(transition, &complements);
        }
        let added = some_of(added.iter().map(|&place| self.net.place(place).id.as_str()), 3);
        self.notices
            .push(format!("each capacity became a complement place that holds the room left: {added}"));
        self.check_weights()
    }

    fn add_complement_place(&mut self, capacity: &Capacity) -> Result<PlaceId> {
        let Capacity { id, places, tokens: most, line } = capacity;
        let tokens = places.iter().map(|&place| self.net.place(place).tokens).fold(0, Tokens::saturating_add);
        let Some(room) = most.checked_sub(tokens) else {
            let cause = format!("place {} has {tokens} tokens, more than its capacity of {most}", Quoted(id));
            return Err(ParseError::at(*line, cause));
        };
        let position = places.first().and_then(|&place| self.net.place(place).position);
        let complement = self.new_place(&self.unused_id(&format!("{id}_free")), *line)?;
        self.place_mut(complement).tokens = room;
        self.place_mut(complement).position = position.map(|at| Point { y: at.y + 60.0, ..at });
        Ok(complement)
    }

    fn note_ignored(&mut self) {
        let word = |feature: &Ignored| match feature {
            Ignored::Timing => "timing",
            Ignored::Rates => "rates",
            Ignored::Fairness => "fairness",
        };
        if !self.guarded.is_empty() {
            let ids = some_of(self.guarded.iter().map(String::as_str), 3);
            self.notices.push(format!("ignored: the guards of {ids}. The net may now do what they forbade"));
        }
        if self.ignored.is_empty() {
            return;
        }
        let features = self.ignored.iter().map(word).collect::<Vec<_>>().join(", ");
        let mut notice = format!("ignored: {features}. Any transition that has its tokens may fire");
        if self.ignored.iter().any(|&feature| feature != Ignored::Fairness) {
            notice += "; `run`, `simulate` and `deploy` use the file's times with --time-unit";
        }
        self.notices.push(notice);
    }
}

/// Weights add up, except that of two inhibitor arcs the lighter decides.
fn merge_arcs(transition: &mut Transition) {
    for side in [&mut transition.pre, &mut transition.post] {
        *side = bag(std::mem::take(side));
    }
    transition.inhibitors.sort_unstable();
    transition.inhibitors.dedup_by_key(|arc| arc.0);
    transition.resets.sort_unstable();
    transition.resets.dedup();
}

/// `complements` gives each bounded place its complement and its capacity.
fn add_complement_arcs(transition: &mut Transition, complements: &BTreeMap<PlaceId, (PlaceId, Tokens)>) {
    let by_complement = |side: &Bag| {
        bag(side.iter().filter_map(|(place, tokens)| Some((complements.get(place)?.0, *tokens))))
    };
    let given = by_complement(&transition.post);
    let mut taken = by_complement(&transition.pre);
    // A reset frees all the room, whatever was left of it. A complement that is short of what the
    // transition gives then disables it for good, as it should.
    let emptied: BTreeMap<_, _> =
        transition.resets.iter().filter_map(|place| complements.get(place).copied()).collect();
    taken.retain(|(complement, _)| !emptied.contains_key(complement));
    let filled = given.iter().map(|&(complement, tokens)| match emptied.get(&complement) {
        Some(&capacity) if tokens <= capacity => (complement, 0),
        _ => (complement, tokens.saturating_sub(weight(&taken, complement))),
    });
    let freed = taken.iter().copied().chain(emptied.clone());
    let freed = freed.map(|(complement, room)| (complement, room.saturating_sub(weight(&given, complement))));
    // Complements are the last places, so the lists stay sorted.
    transition.pre.extend(bag(filled));
    transition.post.extend(bag(freed));
    transition.resets.extend(emptied.keys());
}

fn weight(side: &Bag, place: PlaceId) -> Tokens {
    side.binary_search_by_key(&place, |arc| arc.0).map_or(0, |index| side[index].1)
}
