//! Where the tokens of cases go. They travel in streams, and have no slots.

use std::collections::{BTreeMap, BTreeSet};

use lsga_net::{Bag, PlaceId};
use lsga_node::NodeId;
use lsga_node::case::CaseKey;
use lsga_node::program::{self, CaseBag, CasePlace, CasePlaceRule};

use super::{Layout, config};

impl Layout {
    /// Whether a place of the plan's own net exists once for each case.
    pub fn is_per_case(&self, place: PlaceId) -> bool {
        let is_users = place.index() < self.plan.source.places.len();
        self.cases.as_ref().is_some_and(|cases| is_users && !cases.is_shared(place))
    }

    /// Whether some transition with this label fires for a case.
    pub(crate) fn is_per_case_label(&self, label: &str) -> bool {
        let net = &self.plan.source;
        let mut labelled = net.transition_ids().filter(|&id| config::has_label(net.transition(id), label));
        self.cases.as_ref().is_some_and(|cases| labelled.any(|id| cases.is_per_case(id)))
    }

    /// Who gets the tokens of a place.
    pub(crate) fn destination(&self, place: PlaceId) -> NodeId {
        match &self.cases {
            Some(cases) if self.is_per_case(place) && cases.is_end(place) => NodeId::COORDINATOR,
            _ => self.node_of_place(place),
        }
    }

    pub(crate) fn per_case_places(&self) -> impl Iterator<Item = PlaceId> {
        self.plan.source.place_ids().filter(|&place| self.is_per_case(place))
    }

    /// Whether tokens of cases can go from one node to the other.
    pub(crate) fn sends_cases(&self, from: NodeId, to: NodeId) -> bool {
        let mut posts =
            self.shares[from.index()].transitions.iter().flat_map(|&id| &self.plan.net.transition(id).post);
        self.cases.is_some()
            && posts
                .any(|&(place, _)| self.is_per_case(place) && self.destination(place) == self.first_shard(to))
    }

    /// The nodes that may have tokens of the case with this key.
    pub(crate) fn case_nodes(&self, key: &CaseKey) -> BTreeSet<NodeId> {
        self.per_case_places().map(|place| self.shard_for(self.node_of_place(place), key)).collect()
    }

    pub(super) fn case_bag(&self, bag: &Bag) -> CaseBag {
        let per_case = bag.iter().filter(|&&(place, _)| self.is_per_case(place));
        per_case.map(|&(place, weight)| (CasePlace(place.0), weight)).collect()
    }

    /// The per-case places that `node` has or posts to. `local_bag` numbers plain places as the node does.
    pub(super) fn case_place_rules(
        &self,
        node: NodeId,
        local_bag: impl Fn(&Bag) -> program::Bag,
    ) -> BTreeMap<CasePlace, CasePlaceRule> {
        let mut rules = BTreeMap::new();
        let Some(cases) = &self.cases else { return rules };
        let rule = |place| {
            let destination = self.destination(place);
            CasePlaceRule {
                destination,
                shards: self.shard_count(destination),
                senders: Vec::new(),
                refund: Vec::new(),
            }
        };
        let first = self.first_shard(node);
        for place in self.per_case_places().filter(|&place| self.node_of_place(place) == first) {
            rules.insert(
                CasePlace(place.0),
                CasePlaceRule { refund: local_bag(cases.refund(place)), ..rule(place) },
            );
        }
        let net = &self.plan.net;
        let posts = net.transition_ids().map(|id| (self.node_of_transition(id), &net.transition(id).post));
        for (sender, bag) in posts.chain([(NodeId::COORDINATOR, cases.start())]) {
            for &(place, _) in bag.iter().filter(|&&(place, _)| self.is_per_case(place)) {
                if sender != first && self.destination(place) != first {
                    continue;
                }
                let senders = &mut rules.entry(CasePlace(place.0)).or_insert_with(|| rule(place)).senders;
                if sender != first && !senders.contains(&sender) {
                    senders.extend(self.shards_of(sender));
                }
            }
        }
        rules
    }
}
