//! Each transition's action, looked up and compiled once.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::NodeError;
use crate::case::Guard;
use crate::program::{LocalTransition, Transition};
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
        let mut this =
            Self { bindings, indices, failure_branches: BTreeMap::new(), is_failure_branch: BTreeSet::new() };
        this.find_failure_branches(spec)?;
        Ok(this)
    }

    fn find_failure_branches(&mut self, spec: &NodeSpec) -> Result<(), NodeError> {
        let program = &spec.program;
        for id in program.transition_ids() {
            let Some(label) = self.action(id).and_then(|action| action.on_failure.clone()) else { continue };
            let failing = program.transition(id);
            let is_branch = |other: &Transition| {
                other.label() == Some(&label)
                    && other.pre == failing.pre
                    && other.case_pre == failing.case_pre
            };
            let branches: Vec<_> =
                program.transition_ids().filter(|&id| is_branch(program.transition(id))).collect();
            let missing =
                || NodeError::Program(format!("no failure branch {label:?} has the inputs of its action"));
            self.failure_branches.insert(id, *branches.first().ok_or_else(missing)?);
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

    pub fn after(&self, transition: LocalTransition) -> Option<Duration> {
        self.action(transition)?.after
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
