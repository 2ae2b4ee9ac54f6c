//! Which transitions on shared places alone must come to rest once no case fires.

use lsga_net::{Net, TransitionId};

use super::CaseNet;
use super::invariant::Incidence;

impl CaseNet {
    /// The transitions that fire for no case, and only finitely often between two firings for cases. Each uses
    /// up a place that nothing fills but cases and others of them. In ascending order.
    pub fn finite_shared_transitions(&self, net: &Net) -> Vec<TransitionId> {
        let incidence = Incidence::of(net);
        let is_shared_step = |transition: TransitionId| !self.is_per_case(transition);
        let count_producers = |changes: &Vec<(TransitionId, i128)>| {
            changes.iter().filter(|&&(transition, change)| change > 0 && is_shared_step(transition)).count()
        };
        // For each place, its producers that may yet fire without end.
        let mut producers: Vec<usize> = incidence.of_place.iter().map(count_producers).collect();
        let mut exhaustible: Vec<_> = net.place_ids().filter(|place| producers[place.index()] == 0).collect();
        let mut is_finite = vec![false; net.transitions.len()];
        while let Some(place) = exhaustible.pop() {
            for &(transition, change) in &incidence.of_place[place.index()] {
                if change > 0 || !is_shared_step(transition) || is_finite[transition.index()] {
                    continue;
                }
                is_finite[transition.index()] = true;
                for &(filled, _) in incidence.of_transition[transition.index()].iter().filter(|arc| arc.1 > 0)
                {
                    producers[filled.index()] -= 1;
                    if producers[filled.index()] == 0 {
                        exhaustible.push(filled);
                    }
                }
            }
        }
        net.transition_ids().filter(|transition| is_finite[transition.index()]).collect()
    }
}
