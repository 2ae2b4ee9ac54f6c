//! The items that a node takes in and sends out for its cases.

use super::{CaseFiring, Engine, merge_all};
use crate::Clock;
use crate::case::{CaseId, CaseKey, Content, Credit, Data, Item, RolledBack, Segment, TokenGroup};
use crate::codec::Malformed;
use crate::events::Step;
use crate::program::{CasePlace, NodeId, Tokens};
use crate::state::{Case, StreamChange};

impl Engine {
    /// Refuses a segment with an item that the plan does not let `peer` send.
    pub fn check_segment(&self, peer: NodeId, segment: &Segment) -> Result<(), Malformed> {
        let program = &self.spec.program;
        let is_from_coordinator = peer == NodeId::COORDINATOR;
        let is_allowed = |item: &Item| match &item.content {
            Content::Tokens { tokens, credit, .. } => {
                let place = program.case_places.get(&tokens.place);
                let may_feed = place.is_some_and(|place| place.senders.contains(&peer));
                may_feed && tokens.count > 0 && !credit.is_zero()
            }
            Content::Cancel => is_from_coordinator,
            Content::Forget { end_tokens, .. } => {
                is_from_coordinator
                    && end_tokens.iter().all(|(place, _)| program.case_places.contains_key(place))
            }
            Content::Consumed { .. } | Content::Removed { .. } | Content::Failure(_) => false,
        };
        if segment.clock > Clock::LAST {
            return Err(Malformed::new("its clock is out of range"));
        }
        if !segment.items.iter().all(is_allowed) {
            return Err(Malformed::new("it sends something for a case that the plan does not let it"));
        }
        Ok(())
    }

    /// Takes in a segment that [`Engine::check_segment`] has passed. Says whether any item was new.
    pub fn handle_segment(&mut self, peer: NodeId, segment: Segment) -> Result<bool, RolledBack> {
        let clock = segment.clock;
        let stream = self.state.cases.streams.entry(peer).or_default();
        let items = stream.accept(segment)?;
        if items.is_empty() {
            return Ok(false);
        }
        self.cases.changed_streams.entry(peer).or_insert(stream.sent());
        self.heard = self.heard.max(clock);
        self.cases.arrived.extend(items);
        Ok(true)
    }

    pub(super) fn send(&mut self, peer: NodeId, case: CaseId, content: Content) {
        let stream = self.state.cases.streams.entry(peer).or_default();
        self.cases.changed_streams.entry(peer).or_insert(stream.sent());
        stream.outbox.push_back(Item { case, content });
    }

    pub(super) fn seal_streams(&mut self) {
        for (peer, sent_before) in std::mem::take(&mut self.cases.changed_streams) {
            let stream = &self.state.cases.streams[&peer];
            let appended =
                stream.outbox.range(stream.outbox.len() - (stream.sent() - sent_before) as usize..);
            self.record.cases.streams.push(StreamChange {
                peer,
                received: stream.received,
                acknowledged: stream.acknowledged,
                appended: appended.cloned().collect(),
            });
        }
    }

    pub(super) fn take_up_item(&mut self, Item { case: id, content }: Item) {
        match content {
            Content::Tokens { key, credit, tokens } if self.state.cases.cancelled.contains(&id) => {
                self.remove_tokens(id, &key, tokens.place, tokens.count);
                self.send(NodeId::COORDINATOR, id, Content::Removed { credit, data: tokens.data });
            }
            Content::Tokens { key, credit, tokens } => self.receive_tokens(id, key, credit, tokens),
            Content::Cancel => {
                self.state.cases.cancelled.insert(id);
                self.record.cases.cancelled.push((id, true));
                if let Some(firing) = self.check_out(id, |_| Data::default()) {
                    self.cancel(firing);
                }
            }
            Content::Forget { key, end_tokens } => {
                self.state.cases.cancelled.remove(&id);
                self.record.cases.cancelled.push((id, false));
                for (place, count) in end_tokens {
                    self.remove_tokens(id, &key, place, count);
                }
            }
            Content::Consumed { .. } | Content::Removed { .. } | Content::Failure(_) => {}
        }
    }

    fn receive_tokens(&mut self, id: CaseId, key: CaseKey, credit: Credit, tokens: TokenGroup) {
        if !self.state.cases.open.contains_key(&id) {
            self.cases.changed.entry(id).or_insert(false);
            self.state.cases.open.insert(id, Box::new(Case::new(key)));
        }
        let Some(mut firing) = self.check_out(id, |_| tokens.data.clone()) else { return };
        firing.case.credit.add(credit);
        firing.add(tokens);
        // The batch's bound on data is for firings. What has come must be journalled in any case.
        let batch_bytes = self.cases.batch_bytes;
        self.check_in(firing);
        self.cases.batch_bytes = batch_bytes;
    }

    /// Ends the case's work, removes its tokens, and returns its credit.
    fn cancel(&mut self, firing: CaseFiring) {
        let Case { key, credit, mut tokens, held, .. } = *firing.case;
        for serial in held {
            let Some(action) = self.abort_action(serial) else { continue };
            let data = action.case.map(|(_, data)| data).unwrap_or_default();
            let inputs = &self.spec.program.transition(action.transition).case_pre;
            tokens.extend(inputs.iter().map(|&(place, count)| TokenGroup {
                place,
                count,
                data: data.clone(),
            }));
        }
        for group in &tokens {
            self.remove_tokens(firing.id, &key, group.place, group.count);
        }
        let data = bounded_merge(&tokens);
        self.send(NodeId::COORDINATOR, firing.id, Content::Removed { credit, data });
    }

    /// Records that a cancellation removed tokens, and gives back the shared ones that they stood for.
    fn remove_tokens(&mut self, id: CaseId, key: &CaseKey, place: CasePlace, count: Tokens) {
        Step::Case { id, key: key.as_str() }.write(&mut self.record.steps);
        Step::Remove { place, count }.write(&mut self.record.steps);
        for &(shared, weight) in &self.spec.program.case_places[&place].refund {
            match weight.checked_mul(count) {
                Some(tokens) => self.game.receive(shared, tokens),
                None => self.game.overflowed = Some(shared),
            }
            self.timers.note_change(shared);
        }
    }
}

/// The tokens' data merged, or that of the first if the whole would not fit a message.
pub(super) fn bounded_merge(tokens: &[TokenGroup]) -> Data {
    let merged = merge_all(tokens.iter().map(|group| &group.data));
    match merged.check_size() {
        Ok(()) => merged,
        Err(_) => merge_all(tokens.first().map(|group| &group.data)),
    }
}
