//! When a busy-wait component passes a token on, and when it holds it.
//!
//! The net of a busy-wait plan lets a token move on at any time, so a transition with several shared
//! preplaces might never have all its tokens at once. A runtime therefore has every consumer gather its
//! tokens in one global order. As with lock ordering, no two can then each hold what the other waits for.

use std::collections::BTreeMap;

use lsga_net::{Bag, Tokens, TransitionId};

use super::{Plan, Role};

/// When a [`Role::Pass`] transition should leave the tokens of its preplace to its consumer.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct PassRule {
    /// How many tokens the consumer takes from the preplace. That many stay once `waits_for` is covered.
    pub keeps: Tokens,
    /// The consumer's other inputs that come earlier in the order, as places of [`Plan::net`].
    pub waits_for: Bag,
}

/// The position of one of the user's places in the order. The most widely shared comes last, so idles least.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    copies: usize,
    source_place: usize,
}

impl Plan {
    /// The rule of each [`Role::Pass`] transition of [`Plan::net`], and of no other.
    ///
    /// The rules follow from the plan, and are not stored in its file.
    pub fn pass_rules(&self) -> BTreeMap<TransitionId, PassRule> {
        let ranks = self.ranks();
        let mut rules = BTreeMap::new();
        for (pass, role) in self.net.transition_ids().zip(&self.roles) {
            let Role::Pass { consumer } = *role else { continue };
            let mut rule = PassRule::default();
            if let Some(&(passed, _)) = self.net.transition(pass).pre.first() {
                let rank = ranks[passed.index()];
                let inputs = self.net.transition(consumer).pre.iter().copied();
                let own = inputs.clone().find(|(place, _)| ranks[place.index()] == rank);
                rule.keeps = own.map_or(0, |(_, weight)| weight);
                rule.waits_for = inputs.filter(|(place, _)| ranks[place.index()] < rank).collect();
            }
            rules.insert(pass, rule);
        }
        rules
    }

    /// For each place of [`Plan::net`]. All copies of one place have the same rank.
    fn ranks(&self) -> Vec<Rank> {
        let mut ranks = vec![Rank::default(); self.net.places.len()];
        for (source_place, sums) in self.decodings.iter().enumerate() {
            for copies in sums {
                for (copy, _) in copies {
                    ranks[copy.index()] = Rank { copies: copies.len(), source_place };
                }
            }
        }
        ranks
    }
}
