//! Each transition's action, looked up once.

use std::collections::BTreeMap;

use crate::program::LocalTransition;
use crate::spec::{Action, NodeSpec, Work};

#[derive(Debug)]
pub(super) struct Bindings {
    actions: Vec<Action>,
    /// By transition, an index into `actions`. Most nets have far fewer actions than transitions.
    indices: Vec<Option<u32>>,
}

impl Bindings {
    pub fn new(spec: &NodeSpec) -> Self {
        let mut actions = Vec::new();
        let mut index_of_label = BTreeMap::new();
        let mut indices = Vec::new();
        for transition in &spec.program.transitions {
            let index = transition.label().and_then(|label| {
                // All labels without an entry share the action that the pace gives them.
                let entry = spec.actions.by_label.contains_key(label).then_some(label);
                *index_of_label.entry(entry).or_insert_with(|| {
                    actions.push(spec.actions.of(label)?);
                    Some(actions.len() as u32 - 1)
                })
            });
            indices.push(index);
        }
        Self { actions, indices }
    }

    pub fn action(&self, transition: LocalTransition) -> Option<&Action> {
        Some(&self.actions[self.indices[transition.index()]? as usize])
    }

    pub fn work(&self, transition: LocalTransition) -> Option<&Work> {
        self.action(transition)?.work.as_ref()
    }

    pub fn is_manual(&self, transition: LocalTransition) -> bool {
        self.action(transition).is_some_and(|action| action.manual)
    }
}
