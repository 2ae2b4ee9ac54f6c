//! Which transitions a case enables, and its place in their queues.

use super::{Engine, count, covers, input_data};
use crate::WallTime;
use crate::case::{CaseId, Data};
use crate::engine::actions::shorten;
use crate::program::{CasePlace, LocalTransition};
use crate::state::Case;

impl Engine {
    /// Builds the queues from the journal. If the guards or the failure branches have changed since it was
    /// written, each case is looked at anew.
    pub(in crate::engine) fn resume_cases(&mut self) {
        let rules = self.spec.actions.by_label.iter().filter_map(|(label, action)| {
            let has_rules = action.when.is_some() || action.on_failure.is_some();
            has_rules.then(|| [Some(label.clone()), action.when.clone(), action.on_failure.clone()])
        });
        let rules: Vec<_> = rules.collect();
        let are_rules_new = self.state.case_rules.replace(rules) != self.state.case_rules;
        let mut open = std::mem::take(&mut self.state.cases.open);
        for (&id, case) in &mut open {
            for (transition, since) in &mut case.enabled {
                *since = self.latest_clock_start(*transition).min(*since);
            }
            case.enabled.retain(|&(transition, _)| !self.bindings.is_failure_branch(transition));
            self.join_queues(id, case);
        }
        self.state.cases.open = open;
        if are_rules_new || !self.skipped_labels.is_empty() {
            let ids: Vec<CaseId> = self.state.cases.open.keys().copied().collect();
            for id in ids {
                let Some(mut firing) = self.check_out(id, |_| Data::default()) else { continue };
                firing.case.errors.clear();
                firing.changed_places.extend(firing.case.tokens.iter().map(|group| group.place));
                self.check_in(firing);
            }
        }
    }

    /// Decides anew which of the transitions that take from these places the case enables.
    pub(super) fn review_transitions(&mut self, case: &mut Case, changed_places: &[CasePlace]) {
        let consumers = changed_places.iter().filter_map(|place| self.cases.consumers.get(place));
        let mut transitions: Vec<LocalTransition> = consumers.flatten().copied().collect();
        transitions.sort_unstable();
        transitions.dedup();
        for transition in transitions {
            let verdict = self.is_enabled_for(transition, case);
            let earlier = case.enabled.iter().position(|&(other, _)| other == transition);
            match (&verdict, earlier) {
                (Ok(true), None) => {
                    let start = self.start_case_clock(transition, case);
                    case.enabled.push((transition, start));
                }
                // Its number of busy servers may have changed. An exponential time has no memory to lose.
                (Ok(true), Some(index))
                    if self.has_servers(transition) && case.enabled[index].1 > self.now =>
                {
                    case.enabled[index].1 = self.start_case_clock(transition, case);
                }
                (Ok(false) | Err(_), Some(index)) => _ = case.enabled.swap_remove(index),
                _ => {}
            }
            if let Err(error) = verdict
                && case.errors.iter().all(|&(other, _)| other != transition)
            {
                case.errors.push((transition, shorten(&format!("its guard failed: {error}"))));
            }
        }
    }

    fn start_case_clock(&mut self, transition: LocalTransition, case: &Case) -> WallTime {
        let inputs = self.spec.program.transition(transition).case_pre.iter();
        let degree =
            inputs.filter_map(|&(place, weight)| count(&case.tokens, place).checked_div(weight)).min();
        self.clock_start(transition, degree)
    }

    fn is_enabled_for(&self, transition: LocalTransition, case: &Case) -> Result<bool, String> {
        let inputs = &self.spec.program.transition(transition).case_pre;
        if !covers(&case.tokens, inputs) {
            return Ok(false);
        }
        let Some(guard) = self.bindings.guard(transition) else { return Ok(true) };
        guard.allows(&input_data(&case.tokens, inputs), &case.key)
    }

    /// Each case has its own instance of a component, which does one thing at a time. An error stops it too,
    /// since a rival that fired would treat the error as false.
    fn is_component_free(&self, case: &Case, transition: LocalTransition) -> bool {
        let component = |transition| self.spec.program.transition(transition).component;
        let held = case.held.iter().filter_map(|serial| Some(self.state.held.get(serial)?.transition));
        let mut busy = held.chain(case.errors.iter().map(|&(transition, _)| transition));
        busy.all(|other| component(other) != component(transition))
    }

    pub(super) fn join_queues(&mut self, id: CaseId, case: &Case) {
        for &(transition, since) in &case.enabled {
            if self.is_component_free(case, transition) {
                let queue = self.cases.queues.entry(transition).or_default();
                queue.insert((since, id));
                if queue.first() == Some(&(since, id)) {
                    self.game.unpark(transition);
                }
            }
        }
    }

    pub(super) fn leave_queues(&mut self, id: CaseId, case: &Case) {
        for &(transition, since) in &case.enabled {
            let Some(queue) = self.cases.queues.get_mut(&transition) else { continue };
            if queue.first() == Some(&(since, id)) {
                // Its alarm was for this case.
                self.timers.clear_alarm(transition);
                self.game.unpark(transition);
            }
            queue.remove(&(since, id));
        }
    }

    /// The case `wanted` if it is in the transition's queue, or else the first there, with its time.
    pub(in crate::engine) fn queued_case(
        &self,
        transition: LocalTransition,
        wanted: Option<CaseId>,
    ) -> Option<(WallTime, CaseId)> {
        let queue = self.cases.queues.get(&transition)?;
        let Some(id) = wanted else { return queue.first().copied() };
        let &(_, since) =
            self.state.cases.open.get(&id)?.enabled.iter().find(|&&(other, _)| other == transition)?;
        queue.get(&(since, id)).copied()
    }

    /// Among the transitions that compete with this one for shared tokens and can fire, the one whose case has
    /// waited longest. A tie goes to the one that was drawn.
    pub(in crate::engine) fn longest_waiting_rival(
        &self,
        drawn: LocalTransition,
        case: Option<CaseId>,
    ) -> (LocalTransition, Option<CaseId>) {
        let transition = self.spec.program.transition(drawn);
        if case.is_none() || transition.pre.is_empty() {
            return (drawn, case);
        }
        let rivals = self.cases.pool_users.get(&transition.component).into_iter().flatten().copied();
        let able = [drawn].into_iter().chain(rivals).filter(|&rival| self.offer(rival, None).is_some());
        let first = able
            .filter_map(|rival| Some((self.queued_case(rival, None)?, rival)))
            .min_by_key(|&(queued, _)| queued);
        first.map_or((drawn, case), |((_, case), rival)| (rival, Some(case)))
    }

    /// Whether no case can move here until an item comes or a person acts, whatever plain tokens do.
    pub(in crate::engine) fn are_cases_idle(&self) -> bool {
        let is_active = |held: &crate::state::HeldAction| {
            held.case.is_some()
                && (held.phase != crate::state::Phase::GivenUp
                    || self.bindings.failure_branch(held.transition).is_some())
        };
        !self.cases.has_inputs()
            && self.cases.queues.values().all(|queue| queue.is_empty())
            && !self.state.held.values().any(is_active)
    }
}
