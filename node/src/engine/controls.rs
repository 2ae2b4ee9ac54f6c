//! The control places, which keep a component sequential while its actions take time.
//!
//! A firing that takes no time overlaps nothing, so only components with timed actions get one. Its capacity
//! is the highest `concurrency` of the component's actions. Each such label has a control place of its own
//! too, with its own `concurrency`.
//!
//! Each case has its own instance of a component, so across cases only the label's `concurrency` counts.
//!
//! A component with an inhibitor or a reset arc is exclusive: its capacity is one, across cases too. An action
//! counts as fired when it ends, so what it tested at its start must stay as it was until then.
//!
//! They are counted here and not in the token game, because a resumed run may hold more actions than its new
//! configuration allows.

use std::collections::{BTreeMap, BTreeSet};

use crate::program::{Kind, LocalTransition};
use crate::spec::{Action, NodeSpec};
use crate::state::{HeldAction, Phase};

#[derive(Debug, Default)]
struct Control {
    capacity: u32,
    /// Actions that hold it.
    held: u32,
    /// Those of them whose work is under way.
    working: u32,
    /// Parked transitions that wait for it.
    waiting: BTreeSet<LocalTransition>,
}

#[derive(Debug)]
pub(super) struct Controls {
    controls: Vec<Control>,
    /// By transition, indices into `controls`: its component's, and its label's.
    needs: Vec<[Option<u32>; 2]>,
    /// The transitions of the exclusive components.
    exclusive: BTreeSet<LocalTransition>,
}

impl Controls {
    pub fn new<'a>(spec: &NodeSpec, action_of: impl Fn(LocalTransition) -> Option<&'a Action>) -> Self {
        let program = &spec.program;
        let extended = program.transitions.iter().filter(|transition| transition.has_extended_arcs());
        let components: BTreeSet<u32> = extended.map(|transition| transition.component).collect();
        let is_exclusive = |id: &LocalTransition| components.contains(&program.transition(*id).component);
        let names = |id: LocalTransition| {
            let transition = program.transition(id);
            // If passing needed the control place, a given-up action would trap the tokens of its rivals.
            let component = (!transition.is_per_case() || is_exclusive(&id)).then_some(transition.component);
            let is_sequential = component.is_some() && !matches!(transition.kind, Kind::Pass { .. });
            [
                is_sequential.then_some((component, None)),
                transition.label().map(|label| (component, Some(label))),
            ]
        };
        let mut controls: Vec<Control> = Vec::new();
        let mut indices = BTreeMap::new();
        for id in program.transition_ids() {
            let Some(action) = action_of(id).filter(|action| action.work.is_some()) else { continue };
            for name in names(id).into_iter().flatten() {
                let index = *indices.entry(name).or_insert_with(|| {
                    controls.push(Control::default());
                    controls.len() as u32 - 1
                });
                let control = &mut controls[index as usize];
                let concurrency = if is_exclusive(&id) { 1 } else { action.concurrency };
                control.capacity = control.capacity.max(concurrency).max(1);
            }
        }
        let needs = |id| names(id).map(|name| indices.get(&name?).copied());
        Self {
            needs: program.transition_ids().map(needs).collect(),
            exclusive: program.transition_ids().filter(is_exclusive).collect(),
            controls,
        }
    }

    fn of(&self, transition: LocalTransition) -> impl Iterator<Item = usize> + use<> {
        self.needs[transition.index()].into_iter().flatten().map(|index| index as usize)
    }

    pub fn is_controlled(&self, transition: LocalTransition) -> bool {
        self.of(transition).next().is_some() || self.exclusive.contains(&transition)
    }

    /// One case's failure must not hold up the others, so its action counts against `concurrency` only while
    /// it works, unless its component is exclusive.
    pub fn is_held_by(&self, action: &HeldAction) -> bool {
        action.case.is_none() || action.phase == Phase::Working || self.exclusive.contains(&action.transition)
    }

    fn full_control(&self, transition: LocalTransition) -> Option<usize> {
        self.of(transition).find(|&index| self.controls[index].held >= self.controls[index].capacity)
    }

    pub fn has_room(&self, transition: LocalTransition) -> bool {
        self.full_control(transition).is_none()
    }

    /// Says whether the transition must wait. If so, a later [`Controls::release`] hands it back.
    pub fn enqueue_if_full(&mut self, transition: LocalTransition) -> bool {
        let Some(index) = self.full_control(transition) else { return false };
        self.controls[index].waiting.insert(transition);
        true
    }

    pub fn hold(&mut self, transition: LocalTransition) {
        for index in self.of(transition) {
            self.controls[index].held += 1;
        }
    }

    pub fn release(&mut self, transition: LocalTransition, mut wake: impl FnMut(LocalTransition)) {
        for index in self.of(transition) {
            let control = &mut self.controls[index];
            control.held -= 1;
            std::mem::take(&mut control.waiting).into_iter().for_each(&mut wake);
        }
    }

    /// Counts an attempt as under way, unless as many are as the configuration allows.
    pub fn try_start_work(&mut self, transition: LocalTransition) -> bool {
        if self.of(transition).any(|index| self.controls[index].working >= self.controls[index].capacity) {
            return false;
        }
        for index in self.of(transition) {
            self.controls[index].working += 1;
        }
        true
    }

    pub fn end_work(&mut self, transition: LocalTransition) {
        for index in self.of(transition) {
            self.controls[index].working -= 1;
        }
    }
}
