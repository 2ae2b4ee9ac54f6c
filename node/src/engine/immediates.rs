//! Immediate transitions, which go before the others of their component: by priority, and then by weight.

use std::collections::BTreeMap;

use super::Engine;
use super::bindings::Bindings;
use crate::case::CaseId;
use crate::program::{LocalTransition, Timing};
use crate::spec::NodeSpec;

#[derive(Debug, Clone, Copy)]
struct Immediate {
    transition: LocalTransition,
    priority: u32,
    weight: f64,
}

/// By component, those that fire by themselves, highest priority first.
#[derive(Debug, Default)]
pub(super) struct Immediates(BTreeMap<u32, Vec<Immediate>>);

impl Immediates {
    pub fn new(spec: &NodeSpec, bindings: &Bindings) -> Self {
        let mut by_component = BTreeMap::<u32, Vec<Immediate>>::new();
        for transition in spec.program.transition_ids().filter(|&id| !bindings.is_manual(id)) {
            if let Some(Timing::Immediate { weight, priority }) = bindings.timing(spec, transition) {
                let component = spec.program.transition(transition).component;
                by_component.entry(component).or_default().push(Immediate { transition, priority, weight });
            }
        }
        for immediates in by_component.values_mut() {
            immediates.sort_by_key(|immediate| std::cmp::Reverse(immediate.priority));
        }
        Self(by_component)
    }

    pub fn are_in(&self, component: u32) -> bool {
        self.0.contains_key(&component)
    }
}

impl Engine {
    /// The immediate transition that fires in place of one that was about to fire for `case`, and its own case.
    pub(super) fn choose_immediate(
        &mut self,
        drawn: LocalTransition,
        case: Option<CaseId>,
    ) -> Option<(LocalTransition, Option<CaseId>)> {
        let all = self.immediates.0.get(&self.spec.program.transition(drawn).component)?;
        let first = all.iter().position(|immediate| self.offer(immediate.transition, None).is_some())?;
        let highest = all[first..].iter().take_while(|immediate| immediate.priority == all[first].priority);

        // Weights are about the choice of one case, so that case is settled first.
        let offer_for = |immediate: &Immediate, case: Option<CaseId>| {
            let is_per_case = self.spec.program.transition(immediate.transition).is_per_case();
            self.offer(immediate.transition, if is_per_case { case } else { None })
        };
        let case_on_offer = |wanted| highest.clone().find_map(|immediate| offer_for(immediate, wanted)?.case);
        let case = case_on_offer(case).or_else(|| case_on_offer(None));
        let offers: Vec<(&Immediate, Option<CaseId>)> =
            highest.filter_map(|immediate| Some((immediate, offer_for(immediate, case)?.case))).collect();

        let mut point = self.rng.f64() * offers.iter().map(|(immediate, _)| immediate.weight).sum::<f64>();
        let chosen = offers.iter().find(|(immediate, _)| {
            point -= immediate.weight;
            point < 0.0
        });
        chosen.or(offers.last()).map(|&(immediate, case)| (immediate.transition, case))
    }
}
