//! Finds the patterns that one marking allows.

use lsga_net::{PlaceId, Tokens, TransitionId};

use super::findings::Questions;
use super::part::{LocalCluster, Part};
use super::pattern::Pattern;
use crate::explore::arcs::tokens_in;
use crate::explore::game::Game;
use crate::explore::{Budget, Exhausted};

type Pair = [TransitionId; 2];

#[derive(Debug)]
pub(super) struct Observer {
    /// For each place, a count of consumers and their lightest arc. All `UNUSED` between calls.
    usage: Vec<(usize, Tokens)>,
    local_clusters: Vec<LocalCluster>,
    enabled: Vec<TransitionId>,
}

const UNUSED: (usize, Tokens) = (0, Tokens::MAX);

impl Observer {
    pub fn new(part: &Part) -> Self {
        Self { usage: vec![UNUSED; part.arcs.places()], local_clusters: Vec::new(), enabled: Vec::new() }
    }

    /// Only a cluster with a risen place can allow more than it did at the marking before.
    pub fn look(
        &mut self,
        part: &Part,
        game: &Game,
        open: impl Fn(LocalCluster) -> Questions,
        budget: &mut Budget,
    ) -> Result<Vec<Pattern>, Exhausted> {
        let mut found = Vec::new();
        self.local_clusters.clear();
        for &(place, old) in &game.risen {
            let local_cluster = part.cluster_of_place[place.index()];
            let open = open(local_cluster);
            if open.meets(Questions::OVERFULL) && game.marking()[place.index()] > 1 {
                found.push(Pattern::Overfull(place));
            }
            let matters = old / 2 < part.arcs.heaviest_demand(place) || part.real_arcs().is_tested(place);
            if open.meets(Questions::DISTRIBUTION) && matters {
                self.local_clusters.push(local_cluster);
            }
        }
        budget.spend(3 * game.risen.len())?;
        self.local_clusters.sort_unstable();
        self.local_clusters.dedup();
        for &local_cluster in &self.local_clusters {
            let members = part.members(local_cluster);
            self.enabled.clear();
            if members.len() < game.enabled().len() {
                self.enabled.extend(members.iter().filter(|&&t| game.is_enabled(t)));
            } else {
                self.enabled.extend(
                    game.enabled().iter().filter(|t| part.cluster_of_transition[t.index()] == local_cluster),
                );
            }
            budget.spend(4 + members.len().min(game.enabled().len()))?;
            let mut view = View { part, game, usage: &mut self.usage, budget };
            view.patterns(&self.enabled, open(local_cluster), &mut found)?;
        }
        Ok(found)
    }
}

struct View<'a> {
    part: &'a Part,
    game: &'a Game,
    usage: &'a mut [(usize, Tokens)],
    budget: &'a mut Budget,
}

impl View<'_> {
    fn patterns(
        &mut self,
        enabled: &[TransitionId],
        open: Questions,
        found: &mut Vec<Pattern>,
    ) -> Result<(), Exhausted> {
        let Some(pair) = self.concurrent_pair(enabled, enabled.len())? else {
            return Ok(());
        };
        if open.meets(Questions::PURE_M) {
            found.extend(self.pure_m(enabled)?.map(Pattern::PureM));
        }
        let part = self.part;
        let mut open = open;
        let mut note = |pair: Option<Pair>, open: &mut Questions| {
            let pattern = pair.map(Pattern::Pair).filter(|pattern| pattern.answers(part).meets(*open));
            *open = *open - pattern.map_or(Questions::NONE, |pattern| pattern.answers(part));
            found.extend(pattern);
        };
        note(Some(pair), &mut open);
        if open.meets(Questions::SHARED) {
            note(self.shared_pair(enabled)?, &mut open);
        }
        if open.meets(Questions::VISIBLE | Questions::BOTH_VISIBLE) {
            let (mut ordered, silent): (Vec<_>, Vec<_>) =
                enabled.iter().partition(|t| part.is_visible[t.index()]);
            let visible = ordered.len();
            note(self.concurrent_pair(&ordered, visible)?, &mut open);
            if open.meets(Questions::VISIBLE) {
                ordered.extend(silent);
                note(self.concurrent_pair(&ordered, visible)?, &mut open);
            }
        }
        Ok(())
    }

    /// Two enabled transitions that can fire together, one of them among the first `leading`.
    fn concurrent_pair(
        &mut self,
        enabled: &[TransitionId],
        leading: usize,
    ) -> Result<Option<Pair>, Exhausted> {
        let arcs = &self.part.arcs;
        let marking = self.game.marking();
        let is_scarce =
            |place: PlaceId, lightest: Tokens| marking[place.index()] < lightest.saturating_mul(2);
        let has_room = |u, (place, weight): (PlaceId, Tokens)| {
            marking[place.index()] >= weight.saturating_add(tokens_in(arcs.pre(u), place))
        };
        self.find_pair(enabled, leading, is_scarce, |t, u| arcs.pre(t).iter().all(|&arc| has_room(u, arc)))
    }

    fn shared_pair(&mut self, enabled: &[TransitionId]) -> Result<Option<Pair>, Exhausted> {
        let arcs = &self.part.arcs;
        let marking = self.game.marking();
        let demands = enabled.iter().flat_map(|&t| arcs.pre(t).iter().map(move |&(place, _)| (place, t)));
        let mut demands: Vec<_> = demands.filter(|(place, _)| marking[place.index()] > 1).collect();
        self.budget.spend(4 * (enabled.len() + demands.len()))?;
        demands.sort_unstable();
        for rivals in demands.chunk_by(|a, b| a.0 == b.0) {
            let rivals: Vec<_> = rivals.iter().map(|demand| demand.1).collect();
            if let Some(pair) = self.concurrent_pair(&rivals, rivals.len())? {
                return Ok(Some(pair));
            }
        }
        Ok(None)
    }

    /// There is no pure M just when the enabled transitions fall into groups that all share pairwise.
    fn pure_m(&mut self, enabled: &[TransitionId]) -> Result<Option<[TransitionId; 3]>, Exhausted> {
        let part = self.part;
        let mut rest = enabled.to_vec();
        while let [t, _, _, ..] = rest[..] {
            self.budget.spend(20 + rest.len() * (4 + part.arcs.pre(t).len()))?;
            let (rivals, others): (Vec<_>, Vec<_>) = rest.iter().partition(|&&u| part.share_preplace(t, u));
            let is_disjoint = |a, b| !part.share_preplace(a, b);
            if let Some([a, b]) = self.find_pair(&rivals, rivals.len(), |_, _| true, is_disjoint)? {
                return Ok(Some([a, t, b]));
            }
            let is_near =
                |usage: &[(usize, Tokens)], v| part.arcs.pre(v).iter().any(|arc| usage[arc.0.index()].0 > 0);
            if let Some(v) =
                self.with_usage(&rivals, |usage| others.iter().copied().find(|&v| is_near(usage, v)))
            {
                return Ok(rivals.into_iter().find(|&u| part.share_preplace(u, v)).map(|u| [t, u, v]));
            }
            rest = others;
        }
        Ok(None)
    }

    /// No two consumers of a place that `separates` are accepted, so the busiest such place saves most tests.
    fn find_pair(
        &mut self,
        list: &[TransitionId],
        leading: usize,
        separates: impl Fn(PlaceId, Tokens) -> bool,
        accepts: impl Fn(TransitionId, TransitionId) -> bool,
    ) -> Result<Option<Pair>, Exhausted> {
        let arcs = &self.part.arcs;
        let mut outsiders = None;
        let mut hub = None;
        if list.len() > 4 {
            let places = || list.iter().flat_map(|&t| arcs.pre(t)).map(|arc| arc.0);
            self.budget.spend(4 * places().count())?;
            hub = self.with_usage(list, |usage| {
                places().filter(|&p| separates(p, usage[p.index()].1)).max_by_key(|p| usage[p.index()].0)
            });
        }
        let is_inside = |t| hub.is_some_and(|hub| tokens_in(arcs.pre(t), hub) > 0);
        for &t in &list[..leading] {
            let partners = match is_inside(t) {
                true => outsiders
                    .get_or_insert_with(|| Vec::from_iter(list.iter().copied().filter(|&u| !is_inside(u)))),
                false => list,
            };
            let found = partners.iter().position(|&u| accepts(t, u));
            self.budget.spend((1 + found.unwrap_or(partners.len())) * (2 + arcs.pre(t).len()))?;
            if let Some(found) = found {
                return Ok(Some([t, partners[found]]));
            }
        }
        Ok(None)
    }

    fn with_usage<T>(&mut self, list: &[TransitionId], read: impl FnOnce(&[(usize, Tokens)]) -> T) -> T {
        let demands = || list.iter().flat_map(|&t| self.part.arcs.pre(t));
        for &(place, weight) in demands() {
            let (count, lightest) = &mut self.usage[place.index()];
            *count += 1;
            *lightest = weight.min(*lightest);
        }
        let outcome = read(self.usage);
        demands().for_each(|&(place, _)| self.usage[place.index()] = UNUSED);
        outcome
    }
}
