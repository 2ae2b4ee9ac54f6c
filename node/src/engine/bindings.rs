//! Each transition's action, looked up and compiled once.

use std::collections::{BTreeMap, BTreeSet};

use super::delay::Delay;
use crate::NodeError;
use crate::case::Guard;
use crate::program::{LocalTransition, Timing, Transition};
use crate::spec::{Action, NodeSpec, Work};

struct Binding {
    action: Action,
    guard: Option<Guard>,
}

pub(super) struct Bindings {
    bindings: Vec<Binding>,
    /// By transition, an index into `bindings`. Most nets have far fewer actions than transitions.
    indices: Vec<Option<u32>>,
    /// What fires in a transition's place when its retries run out.
    failure_branches: BTreeMap<LocalTransition, LocalTransition>,
    is_failure_branch: BTreeSet<LocalTransition>,
    /// By transition, up to the last that has a timer.
    delays: Vec<Option<Delay>>,
}

impl Bindings {
    pub fn new(spec: &NodeSpec) -> Result<Self, NodeError> {
        let mut bindings = Vec::new();
        let mut index_of_entry = BTreeMap::new();
        let mut indices = Vec::new();
        for transition in &spec.program.transitions {
            let Some(label) = transition.label() else {
                indices.push(None);
                continue;
            };
            // All labels without an entry share the action that the pace gives them.
            let entry = spec.actions.by_label.contains_key(label).then_some(label);
            if !index_of_entry.contains_key(&entry)
                && let Some(action) = spec.actions.of(label)
            {
                let guard = action.when.as_deref().map(Guard::compile).transpose();
                let guard =
                    guard.map_err(|error| NodeError::Program(format!("the guard of {label:?}: {error}")))?;
                index_of_entry.insert(entry, bindings.len() as u32);
                bindings.push(Binding { action, guard });
            }
            indices.push(index_of_entry.get(&entry).copied());
        }
        let mut this = Self {
            bindings,
            indices,
            failure_branches: BTreeMap::new(),
            is_failure_branch: BTreeSet::new(),
            delays: Vec::new(),
        };
        this.find_failure_branches(spec)?;
        for id in spec.program.transition_ids() {
            let delay = match this.action(id).and_then(|action| action.after) {
                Some(after) => Some(Delay::After(after)),
                None => this.timing(spec, id).and_then(Delay::of),
            };
            if delay.is_some() {
                this.delays.resize(id.index(), None);
                this.delays.push(delay);
            }
        }
        Ok(this)
    }

    /// A transition's time from the net's file, unless `after` replaces it or it never fires by itself.
    pub fn timing(&self, spec: &NodeSpec, transition: LocalTransition) -> Option<Timing> {
        let has_after = self.action(transition).is_some_and(|action| action.after.is_some());
        if has_after || self.is_failure_branch(transition) {
            return None;
        }
        spec.program.transition(transition).timing
    }

    fn find_failure_branches(&mut self, spec: &NodeSpec) -> Result<(), NodeError> {
        let program = &spec.program;
        for id in program.transition_ids() {
            let Some(label) = self.action(id).and_then(|action| action.on_failure.clone()) else { continue };
            let failing = program.transition(id);
            let is_branch = |other: &Transition| {
                other.has_label(&label) && other.pre == failing.pre && other.case_pre == failing.case_pre
            };
            let branches: Vec<_> =
                program.transition_ids().filter(|&id| is_branch(program.transition(id))).collect();
            let missing =
                || NodeError::Program(format!("no failure branch {label:?} has the inputs of its action"));
            let has_its_colour = |&&branch: &&LocalTransition| {
                let colours = program.transition(branch).colour.as_ref().zip(failing.colour.as_ref());
                colours.is_some_and(|(one, other)| one.binding == other.binding)
            };
            let branch = branches.iter().find(has_its_colour).or(branches.first());
            self.failure_branches.insert(id, *branch.ok_or_else(missing)?);
            self.is_failure_branch.extend(branches);
        }
        Ok(())
    }

    fn binding(&self, transition: LocalTransition) -> Option<&Binding> {
        Some(&self.bindings[self.indices[transition.index()]? as usize])
    }

    pub fn action(&self, transition: LocalTransition) -> Option<&Action> {
        Some(&self.binding(transition)?.action)
    }

    pub fn work(&self, transition: LocalTransition) -> Option<&Work> {
        self.action(transition)?.work.as_ref()
    }

    pub fn guard(&self, transition: LocalTransition) -> Option<&Guard> {
        self.binding(transition)?.guard.as_ref()
    }

    pub fn delay(&self, transition: LocalTransition) -> Option<Delay> {
        *self.delays.get(transition.index())?
    }

    pub fn is_manual(&self, transition: LocalTransition) -> bool {
        self.action(transition).is_some_and(|action| action.manual)
    }

    pub fn failure_branch(&self, transition: LocalTransition) -> Option<LocalTransition> {
        self.failure_branches.get(&transition).copied()
    }

    /// Such a transition never fires by itself.
    pub fn is_failure_branch(&self, transition: LocalTransition) -> bool {
        self.is_failure_branch.contains(&transition)
    }
}
