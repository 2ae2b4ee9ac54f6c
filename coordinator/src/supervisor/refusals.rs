//! Says why a manual action cannot fire.

use lsga_net::Transition;
use lsga_net::text::printable;
use lsga_node::journal::Disk;

use super::{FireRequest, FireResult, NamedMarking, Supervisor};
use crate::wording::{self, some_of};

pub(super) fn refused(reason: impl Into<String>) -> FireResult {
    FireResult::Refused { reason: reason.into(), missing: NamedMarking::new() }
}

impl<D: Disk> Supervisor<D> {
    /// A node waits out a busy component by itself, so for a case its refusal is the last word.
    pub(super) fn refusal(&self, wanted: &FireRequest) -> Option<FireResult> {
        if !self.layout.is_per_case_label(&wanted.label) {
            return self.lacking(&wanted.label, &self.free_tokens());
        }
        let label = printable(&wanted.label);
        let Some((key, id)) = &wanted.case else {
            return Some(refused(format!("no case is ready for {label}")));
        };
        let mut marking = self.free_tokens();
        for place in self.layout.per_case_places() {
            marking[place.index()] = 0;
        }
        let key = printable(key.as_str());
        if let Ok(Some(case)) = self.case(*id)
            && case.state.has_ended()
        {
            return Some(refused(format!("the case {key} is {}", case.state.name())));
        }
        let not_ready = || refused(format!("the case {key} is not ready for {label}; `lsga cases` says why"));
        let Some(own_tokens) = self.traced_tokens(*id) else { return Some(not_ready()) };
        for &(place, tokens) in own_tokens {
            marking[place.index()] = tokens;
        }
        Some(self.lacking(&wanted.label, &marking).unwrap_or_else(not_ready))
    }

    /// What the nearest transition with this label lacks, or what inhibits it, unless one is enabled.
    fn lacking(&self, label: &str, free: &[u64]) -> Option<FireResult> {
        let net = &self.layout.plan.source;
        let obstacles = |transition: &Transition| {
            let shortfalls = transition.shortfalls(free);
            let missing: NamedMarking = shortfalls
                .map(|short| (net.place(short.place).id.clone(), short.needed - free[short.place.index()]))
                .collect();
            (missing, transition.rule().first_inhibitor(free))
        };
        let nearest = self.manual_transitions(label).map(obstacles);
        let (missing, inhibitor) =
            nearest.min_by_key(|(missing, inhibitor)| missing.len() + inhibitor.iter().count())?;
        let mut causes = Vec::new();
        if !missing.is_empty() {
            causes.push(format!("it lacks tokens in {}", wording::marking(&missing, 20)));
        }
        if let Some(place) = inhibitor {
            let tokens = wording::count(free[place.index()], "token");
            causes.push(format!("{} inhibits it, with {tokens}", printable(&net.place(place).id)));
        }
        if causes.is_empty() {
            return None;
        }
        let mut reason = format!("{} is not enabled: {}", printable(label), causes.join(", and "));
        if let Some(names) = self.absent_nodes() {
            reason += &format!(", as far as is known without word from {names}");
        }
        Some(FireResult::Refused { reason, missing })
    }

    fn absent_nodes(&self) -> Option<String> {
        let absent = self.layout.nodes().filter(|node| self.members[node.index()].status().is_none());
        let names = some_of(absent.map(|node| self.layout.name(node)), 5);
        (!names.is_empty()).then_some(names)
    }

    pub(super) fn not_on_offer(&self, label: &str) -> FireResult {
        let cause = match self.absent_nodes() {
            Some(names) => format!("there is no word from {names}"),
            None => "its component is busy, its tokens are on their way, its timer is running, or the plan chose a rival"
                .into(),
        };
        refused(format!("the net enables {}, but no node offers it: {cause}", printable(label)))
    }
}
