//! Answers every question of a part at once, by covering all its reachable markings.

use super::findings::Questions;
use super::inquiry::Inquiry;
use super::observe::Observer;
use super::part::{Part, Site};
use crate::explore::Exhausted;
use crate::explore::search::Search;

/// Breadth first, so its witnesses are shortest ones, and with ω for places that grow without bound.
#[derive(Debug)]
pub(super) struct Enumeration {
    search: Search,
    observer: Observer,
    /// For each site, the questions that only a marking with ω answered. Other methods must find their traces.
    unconfirmed: Vec<Questions>,
}

impl Enumeration {
    pub fn new(part: &Part) -> Self {
        let unconfirmed = vec![Questions::NONE; part.clusters.len()];
        Self { search: Search::new(&part.arcs), observer: Observer::new(part), unconfirmed }
    }

    pub fn bytes(&self) -> usize {
        self.search.tree.bytes()
    }

    /// Goes on until the markings or the budget run out.
    pub fn resume(&mut self, inquiry: &mut Inquiry) -> Result<(), Exhausted> {
        let part = inquiry.part;
        loop {
            let findings = &*inquiry.findings;
            let open =
                |site: Site| findings.open(part.clusters[site.index()]) - self.unconfirmed[site.index()];
            let patterns = self.observer.look(part, &self.search.game, open, inquiry.budget)?;
            let trace = if patterns.is_empty() { Vec::new() } else { self.search.trace() };
            for pattern in patterns {
                inquiry.confirm(pattern, &trace)?;
                self.unconfirmed[pattern.site(part).index()] |= pattern.answers(part);
            }
            self.search.game.risen.clear();
            if let Some(pump) = self.search.find_pump(&part.arcs) {
                self.search.accelerate(&pump);
            }
            self.search.expand(&part.arcs, inquiry.budget)?;
            if !self.search.advance(&part.arcs) {
                break;
            }
        }
        for site in part.sites() {
            inquiry.refute(site, inquiry.open(site) - self.unconfirmed[site.index()]);
        }
        Ok(())
    }
}
