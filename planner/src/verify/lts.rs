//! Labelled transition systems, and their silent cycles.

use hashbrown::{HashMap, HashSet};
use lsga_net::index_type;

use super::alphabet::Label;

index_type!(
    /// A state of an [`Lts`].
    StateId
);

pub(super) type Edge = (Label, StateId);

pub(super) struct Lts {
    starts: Vec<usize>,
    /// Each state's are sorted, so its silent ones come first.
    edges: Vec<Edge>,
}

impl Lts {
    pub fn new() -> Self {
        Self { starts: vec![0], edges: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn size(&self) -> usize {
        self.starts.len() + self.edges.len()
    }

    pub fn bytes(&self) -> usize {
        8 * self.size()
    }

    pub fn states(&self) -> impl Iterator<Item = StateId> + use<> {
        (0..self.len()).map(StateId::new)
    }

    /// Adds a state with these edges, and empties the list.
    pub fn push(&mut self, edges: &mut Vec<Edge>) {
        edges.sort_unstable();
        edges.dedup();
        self.edges.append(edges);
        self.starts.push(self.edges.len());
    }

    /// Adds the states of another system, and returns the number that its first one gets.
    pub fn append(&mut self, other: &Self) -> StateId {
        let first = StateId::new(self.len());
        let offset = self.edges.len();
        self.starts.extend(other.starts[1..].iter().map(|start| start + offset));
        self.edges.extend(other.edges.iter().map(|&(label, to)| (label, StateId(to.0 + first.0))));
        first
    }

    pub fn edges(&self, state: StateId) -> &[Edge] {
        &self.edges[self.starts[state.index()]..self.starts[state.index() + 1]]
    }

    pub fn targets(&self, state: StateId, label: Label) -> impl Iterator<Item = StateId> {
        let edges = self.edges(state);
        let from = &edges[edges.partition_point(|edge| edge.0 < label)..];
        from.iter().take_while(move |edge| edge.0 == label).map(|edge| edge.1)
    }

    pub fn has(&self, state: StateId, label: Label) -> bool {
        self.targets(state, label).next().is_some()
    }

    /// The `seeds`, and all that they reach by silent steps through states that are `within`, nearest first.
    pub fn closure(
        &self,
        seeds: impl IntoIterator<Item = StateId>,
        within: impl Fn(StateId) -> bool,
    ) -> Vec<StateId> {
        let mut seen = HashSet::new();
        let mut states: Vec<_> = seeds.into_iter().filter(|&state| seen.insert(state)).collect();
        let mut visited = 0;
        while let Some(&state) = states.get(visited) {
            visited += 1;
            states
                .extend(self.targets(state, Label::SILENT).filter(|&next| within(next) && seen.insert(next)));
        }
        states
    }

    /// Where a move, and any silent steps after it, can lead from these states.
    pub fn after(&self, states: &[StateId], label: Label) -> Vec<StateId> {
        self.closure(states.iter().flat_map(|&state| self.targets(state, label)), |_| true)
    }

    /// Merges the states of each class, which are numbered from 0. A silent edge within a class becomes a loop
    /// with the label `inner`, or is dropped.
    pub fn merge(&self, class_of: &[StateId], inner: Option<Label>) -> Self {
        let mut members: Vec<_> = self.states().collect();
        members.sort_by_key(|state| class_of[state.index()]);
        let mut merged = Self::new();
        let mut edges = Vec::new();
        for class in members.chunk_by(|a, b| class_of[a.index()] == class_of[b.index()]) {
            let own = class_of[class[0].index()];
            for &(label, to) in class.iter().flat_map(|&state| self.edges(state)) {
                let to = class_of[to.index()];
                let label = if (label, to) == (Label::SILENT, own) { inner } else { Some(label) };
                edges.extend(label.map(|label| (label, to)));
            }
            merged.push(&mut edges);
        }
        merged
    }

    /// The strongly connected components of the silent edges, by Tarjan's algorithm.
    /// A silent edge never leads to a higher number.
    pub fn silent_components(&self) -> Vec<StateId> {
        const UNSEEN: u32 = u32::MAX;
        let mut low = vec![UNSEEN; self.len()];
        let mut component_of = vec![StateId(UNSEEN); self.len()];
        let mut open = Vec::new();
        let mut path = Vec::new();
        let mut components = 0;
        for root in self.states() {
            let mut entering = Some(root).filter(|root| low[root.index()] == UNSEEN);
            loop {
                if let Some(state) = entering.take() {
                    low[state.index()] = open.len() as u32;
                    path.push((state, open.len(), 0));
                    open.push(state);
                }
                let Some((state, depth, next_edge)) = path.last_mut() else { break };
                match self.edges(*state).get(*next_edge) {
                    Some(&(Label::SILENT, to)) if low[to.index()] == UNSEEN => entering = Some(to),
                    Some(&(Label::SILENT, to)) => {
                        *next_edge += 1;
                        if component_of[to.index()].0 == UNSEEN {
                            low[state.index()] = low[state.index()].min(low[to.index()]);
                        }
                    }
                    _ => {
                        if low[state.index()] as usize == *depth {
                            open.drain(*depth..)
                                .for_each(|member| component_of[member.index()] = StateId(components));
                            components += 1;
                        }
                        path.pop();
                    }
                }
            }
        }
        component_of
    }

    /// A silent cycle that these moves can lead to from state 0, with its first state again at the end.
    /// Empty if there is none.
    pub fn silent_cycle_after(&self, moves: &[Label]) -> Vec<StateId> {
        let start = self.closure([StateId(0)], |_| true);
        let reached = moves.iter().fold(start, |states, &label| self.after(&states, label));
        let component_of = self.silent_components();
        let stays = |state: StateId| {
            let own = component_of[state.index()];
            self.targets(state, Label::SILENT).find(|to| component_of[to.index()] == own)
        };
        let first = reached.into_iter().find(|&state| stays(state).is_some());
        let mut walk = Vec::new();
        let mut position = HashMap::new();
        for state in std::iter::successors(first, |&state| stays(state)) {
            walk.push(state);
            if let Some(earlier) = position.insert(state, walk.len() - 1) {
                return walk.split_off(earlier);
            }
        }
        walk
    }
}
