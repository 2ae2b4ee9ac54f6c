//! Answers every question of a part at once, by covering all its reachable markings.

use lsga_net::PlaceId;

use super::context::Context;
use super::findings::Questions;
use super::observe::Observer;
use super::part::{LocalCluster, Part};
use crate::explore::Exhausted;
use crate::explore::arcs::OMEGA;
use crate::explore::search::Search;

/// Breadth first, so its witnesses are shortest ones, and with ω for places that grow without bound.
#[derive(Debug)]
pub(super) struct Enumeration {
    search: Search,
    observer: Observer,
    /// For each cluster, the questions that only a marking with ω answered. Other methods must find their traces.
    unconfirmed: Vec<Questions>,
}

impl Enumeration {
    pub fn new(part: &Part) -> Self {
        let unconfirmed = vec![Questions::NONE; part.clusters.len()];
        Self { search: Search::new(part.real_arcs()), observer: Observer::new(part), unconfirmed }
    }

    pub fn bytes(&self) -> usize {
        self.search.tree.bytes()
    }

    /// Goes on until the markings or the budget run out.
    pub fn resume(&mut self, context: &mut Context) -> Result<(), Exhausted> {
        let part = context.part;
        let arcs = part.real_arcs();
        loop {
            let game = &self.search.game;
            let has_overflowed =
                |place: PlaceId| arcs.is_tested(place) && game.marking()[place.index()] == OMEGA;
            if self.search.met_omega && game.risen.iter().any(|&(place, _)| has_overflowed(place)) {
                // With that count lost, the markings from here on prove nothing.
                return Ok(());
            }
            let findings = &*context.findings;
            let open = |local_cluster: LocalCluster| {
                findings.open(part.clusters[local_cluster.index()]) - self.unconfirmed[local_cluster.index()]
            };
            let patterns = self.observer.look(part, &self.search.game, open, context.budget)?;
            let trace = if patterns.is_empty() { Vec::new() } else { self.search.trace() };
            for pattern in patterns {
                context.confirm(pattern, &trace)?;
                self.unconfirmed[pattern.local_cluster(part).index()] |= pattern.answers(part);
            }
            self.search.game.risen.clear();
            if let Some(pump) = self.search.find_pump(arcs)
                && !pump.places.iter().any(|&place| arcs.is_tested(place))
            {
                self.search.accelerate(&pump);
            }
            self.search.expand(arcs, context.budget)?;
            if !self.search.advance(arcs) {
                break;
            }
        }
        for local_cluster in part.local_clusters() {
            context
                .refute(local_cluster, context.open(local_cluster) - self.unconfirmed[local_cluster.index()]);
        }
        Ok(())
    }
}
